"""The paper's three synthetic data sets: emerging communities, switching membership and density."""

from functools import partial

import numpy as np

from obspy_scusum.changepoint import (
    Detector,
    ExactCusum,
    HotellingCusum,
    Scenario,
    SingleEigenvector,
    SpectralCusum,
    SubspaceTracking,
    VectorisedGLR,
    community_change,
    theory,
)
from obspy_scusum.changepoint.models import Draw, adjacency, as_graphs
from obspy_scusum.experiments.study import Study

SIZES = (10, 10, 15)
STEP = 0.01  # the paper's, for vectors that are not whitened


def emergence(study: Study) -> None:
    """Three communities appear among 50 nodes at sigma = 5; then the window and the noise level vary."""
    emergence_methods(study)
    _emergence_windows(study)
    _emergence_noise(study)


def emergence_methods(study: Study) -> None:
    """Every detector on the paper's first data set."""
    budget, panel = study.budget, "All methods, sigma = 5"
    labels, noise, window = budget.labels(SIZES), 25 * budget.scale, budget.scaled(600)
    scenario, step = community_change(labels, noise), STEP / noise
    study.measure(panel, "exact", ExactCusum(labels, noise), scenario)
    likelihood = SpectralCusum(3, window, form="likelihood", noise_var=noise)
    study.measure(panel, "likelihood", likelihood, scenario, null=window)
    drifting: dict[str, Detector] = {
        "printed": SpectralCusum(3, window, 0),
        "projection": SpectralCusum(3, window, 0, "projection", noise_var=noise),
        "printed, m = 1": SingleEigenvector(window, 0),
        "tracking": SubspaceTracking(3, 0, step, noise_var=noise),
        "tracking, decreasing": SubspaceTracking(3, 0, 4 * step, halve_after=window, noise_var=noise),
    }
    for method, detector in drifting.items():
        study.measure(panel, method, study.tuned(detector, scenario), scenario, null=method)
    study.measure(panel, "GLR, printed", VectorisedGLR(20), scenario)
    study.measure(panel, "GLR", VectorisedGLR(20, "classical", mean=np.eye(len(labels)) / noise), scenario)
    # The vectors' mean never changes, so Hotelling's statistic gets their products, whose mean does.
    graphs = Scenario(
        lambda rng, count: as_graphs(scenario.before(rng, count)),
        lambda rng, count: as_graphs(scenario.after(rng, count)),
    )
    hotelling = HotellingCusum(graphs.simulate(3000, 0, study.seed), 20, 0, diagonal=True)
    study.measure(panel, "Hotelling", study.tuned(hotelling, graphs), graphs)


def _emergence_windows(study: Study) -> None:
    budget, panel = study.budget, "Window, sigma = 5"
    noise = 25 * budget.scale
    for method, sizes in (("likelihood", SIZES), ("likelihood, larger communities", (15, 15, 20))):
        scenario = community_change(budget.labels(sizes), noise)
        for window in map(budget.scaled, (200, 400, 600, 1000)):
            # Whitened noise is the same at every size and noise level, so the window alone names the null.
            detector = SpectralCusum(3, window, form="likelihood", noise_var=noise)
            study.measure(panel, method, detector, scenario, at=("window", window), null=window)
    scenario = community_change(budget.labels(SIZES), noise)
    for full in (400, 600, 1000):
        printed = study.tuned(SpectralCusum(3, budget.scaled(full), 0), scenario)
        null = "printed" if full == 600 else None
        study.measure(panel, "printed", printed, scenario, at=("window", printed.lookahead), null=null)


def _emergence_noise(study: Study) -> None:
    budget, panel = study.budget, "Noise level"
    labels = budget.labels(SIZES)
    for sigma in (1, 2, 3, 5, 8):
        noise = sigma**2 * budget.scale
        window = budget.scaled(round(1.6 * theory.resolving_window(SIZES, sigma**2, 50), -2))
        scenario, at = community_change(labels, noise), ("sigma", sigma)
        study.measure(panel, "exact", ExactCusum(labels, noise), scenario, at=at)
        detector = SpectralCusum(3, window, form="likelihood", noise_var=noise)
        study.measure(panel, "likelihood", detector, scenario, at=at, null=window)


def switching(study: Study) -> None:
    """Both changes that the paper describes. It gives no noise level for them; this takes sigma = 2."""
    budget = study.budget
    noise, window = 4 * budget.scale, budget.scaled(100)
    grown = budget.labels((15, 15, 15))
    small = np.where(np.arange(len(grown)) % budget.scaled(15) < budget.scaled(10), grown, -1)
    changes = {
        "Same sizes, other members": (budget.labels(SIZES), np.roll(budget.labels(SIZES), budget.scaled(5))),
        "Each grows from 10 to 15": (small, grown),
    }
    for panel, (before, after) in changes.items():
        scenario = community_change(after, noise, before=before)
        study.measure(panel, "exact", ExactCusum(after, noise, before=before), scenario)
        for m, suffix in ((3, ""), (1, ", m = 1")):
            both = SpectralCusum(m, window, form="likelihood", side="both", noise_var=noise, before=before)
            study.measure(panel, f"likelihood{suffix}", both, scenario, null=m)
            printed = SpectralCusum(m, window, 0, before=before)
            study.measure(panel, f"printed{suffix}", study.tuned(printed, scenario), scenario)
        tracker = SubspaceTracking(3, 0, STEP / noise, side="both", noise_var=noise, before=before)
        study.measure(panel, "tracking", study.tuned(tracker, scenario), scenario)


def density(study: Study) -> None:
    """In random graphs with an edge probability of 0.2, five communities of six nodes grow denser."""
    budget, chance, window = study.budget, 0.2, 20
    labels = np.repeat(np.arange(5), max(budget.scaled(6), 3))
    inside = adjacency("labels", labels, "adjacency")
    before = chance * (1 - np.eye(len(labels)))

    def random_graphs(probability: np.ndarray) -> Draw:
        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            upper = np.triu(rng.random((count, *probability.shape)) < probability, 1)
            return (upper | upper.transpose(0, 2, 1)).astype(np.float64)

        return draw

    noise = 2 * chance * (1 - chance)  # an undirected edge is one draw entered twice
    scenarios = {
        p: Scenario(random_graphs(before), random_graphs(before + (p - chance) * inside))
        for p in (0.3, 0.325, 0.35, 0.375, 0.4, 0.5, 0.7)
    }
    spectral = partial(
        SpectralCusum, window=window, side="largest", noise_var=noise, before=before, model="adjacency"
    )
    # One drift serves every density, as it must when the density is not known beforehand.
    detectors = {
        f"projection, m = {m}": study.tuned(spectral(m, drift=0, form="projection"), scenarios[0.325])
        for m in range(1, 6)
    }
    detectors["likelihood, m = 5"] = spectral(5, form="likelihood")
    for method, detector in detectors.items():
        for p, scenario in scenarios.items():
            at = ("edge probability within communities", p)
            study.measure("Community density", method, detector, scenario, at=at, null=method)
