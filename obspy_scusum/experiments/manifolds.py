"""Changes in the Isomap graph of points on a manifold: two rings, and Swiss rolls.

The paper names no noise for these. Here each graph is seen through Gaussian noise on its entries, so that an
exact CUSUM exists, at the level that leaves one nat of divergence per sample.
"""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from obspy_scusum.changepoint import (
    ExactCusum,
    HotellingCusum,
    SpectralCusum,
    SubspaceTracking,
    VectorisedGLR,
    community_change,
    theory,
)
from obspy_scusum.experiments.study import Study


def isomap_graph(points: np.ndarray, radius: float, reach: float) -> np.ndarray:
    """Link two points if hops shorter than `radius` join them by a path shorter than `reach`."""
    distances = cdist(points, points)
    return (shortest_path(np.where(distances < radius, distances, 0)) < reach).astype(np.float64)


def rings(study: Study) -> None:
    """Two nodes from each of two rings move to form a bridge between them."""
    count = max(study.budget.scaled(20), 10)
    angles = 2 * np.pi * np.arange(count) / count
    left = np.column_stack([np.cos(angles) - 1.8, np.sin(angles)])
    before = np.concatenate([left, -left])
    after = before.copy()
    movers = [count // 3, count - count // 3, count + count // 3, 2 * count - count // 3]
    after[movers] = np.column_stack([np.linspace(-0.48, 0.48, 4), np.zeros(4)])
    _compare(study, "Two rings", before, after, radius=2.05 * angles[1], reach=3.3)


def swiss_rolls(study: Study) -> None:
    """The points of four Swiss rolls gather on two of them."""
    count = max(study.budget.scaled(12), 6)

    def roll(shift: float, place: int) -> np.ndarray:
        turn = np.sqrt(np.pi**2 + 9.6 * (np.arange(count) + shift))  # steps of about 4.8 along the spiral
        x, y = turn * np.cos(turn) + 32 * (place % 2), turn * np.sin(turn) + 30 * (place // 2)
        return np.column_stack([x, y, np.arange(count) % 2])

    before = np.concatenate([roll(0, place) for place in range(4)])
    after = np.concatenate([roll(0.5 * (place // 2), place % 2) for place in range(4)])
    _compare(study, "Swiss rolls", before, after, radius=5.6, reach=2.5 * count)


def _compare(
    study: Study, panel: str, early: np.ndarray, late: np.ndarray, radius: float, reach: float
) -> None:
    before, after = isomap_graph(early, radius, reach), isomap_graph(late, radius, reach)
    noise = theory.kl_divergence(after, 1.0, before=before, model="adjacency")
    nodes = len(before)
    scenario = community_change(after, noise, before=before, model="adjacency")
    study.measure(panel, "exact", ExactCusum(after, noise, before=before, model="adjacency"), scenario)
    spectral = partial(
        SpectralCusum, window=nodes, side="both", noise_var=noise, before=before, model="adjacency"
    )
    for m in (1, 2, 4):
        projection = study.tuned(spectral(m, drift=0, form="projection"), scenario)
        study.measure(panel, f"projection, m = {m}", projection, scenario)
    study.measure(panel, "likelihood", spectral(2, form="likelihood"), scenario)
    step = 0.05 / np.sqrt(noise * nodes)  # noise alone then turns the basis by about four degrees a sample
    tracker = SubspaceTracking(2, 0, step, side="both", before=before, model="adjacency")
    study.measure(panel, "tracking", study.tuned(tracker, scenario), scenario)
    study.measure(panel, "GLR", VectorisedGLR(nodes, "classical", mean=before), scenario)
    hotelling = HotellingCusum(scenario.simulate(3000, 0, study.seed), nodes, 0, diagonal=True)
    study.measure(panel, "Hotelling", study.tuned(hotelling, scenario), scenario)
    study.sketches += [
        partial(_sketch, "Before the change", early, radius),
        partial(_sketch, "After the change", late, radius),
    ]


def _sketch(title: str, points: np.ndarray, radius: float, axes: Axes) -> None:
    hops = np.argwhere(np.triu(cdist(points, points) < radius, 1))
    axes.add_collection(LineCollection(list(points[hops, :2]), colors="0.7", linewidths=0.8, zorder=1))
    axes.scatter(points[:, 0], points[:, 1], s=14, c=np.arange(len(points)), cmap="viridis")
    axes.set(title=f"{title} (colour: node number)", xticks=[], yticks=[])
    axes.set_aspect("equal", adjustable="datalim")
