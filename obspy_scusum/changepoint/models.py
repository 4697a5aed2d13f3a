"""The paper's two models of a network with communities, and simulators for them.

``"precision"``
    Node vectors ``v ~ N(0, inv(AA' + noise_var I))``. A graph stands for ``vv'``, or a mean of such.
    The paper's noise level is an inverse variance here: a lone node has the variance ``1 / noise_var``.
``"adjacency"``
    Graphs ``G = AA' + noise``, where every entry has its own noise of variance ``noise_var``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint import checks
from obspy_scusum.errors import SettingsError

MODELS = ("precision", "adjacency")
Draw = Callable[[np.random.Generator, int], np.ndarray]


def adjacency(name: str, membership: ArrayLike, model: str) -> np.ndarray:
    """Return AA' for any of the kinds of membership that `ExactCusum` lists."""
    a = checks.real_array(name, membership)
    if a.ndim not in (1, 2) or len(a) == 0 or not np.isfinite(a).all():
        raise SettingsError(f"{name} must be a finite (node, m) indicator matrix or one label per node")
    if a.ndim == 1 and np.asarray(membership).dtype == bool:
        a = a[:, None]
    elif a.ndim == 1:
        if np.any(a != np.round(a)):
            raise SettingsError(f"the labels in {name} must be whole numbers; give weights as (node, m)")
        a = (a[:, None] == np.unique(a[a >= 0])).astype(np.float64)
    elif model == "adjacency" and a.shape[0] == a.shape[1] and np.allclose(a, a.T):
        return a
    if a.shape[1] >= len(a):
        raise SettingsError(
            f"{name} has m = {a.shape[1]} communities for {len(a)} nodes; "
            "it must have the shape (node, m), with fewer communities than nodes"
        )
    return a @ a.T


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """Raise a symmetric positive definite matrix to a real power."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


class Background:
    """What is known before the change: the model, the noise level and any communities."""

    def __init__(self, noise_var: float, before: ArrayLike | None, model: str) -> None:
        self.noise_var = checks.number("noise_var", noise_var, above=0)
        self.model = checks.choice("model", model, MODELS)
        self.graph = None if before is None else adjacency("before", before, model)
        self._root = None
        if self.graph is not None and model == "precision":
            self._root = matrix_power(self.precision(self.graph), 0.5)

    def precision(self, graph: np.ndarray) -> np.ndarray:
        """Return ``graph + noise_var I``."""
        return graph + self.noise_var * np.eye(len(graph))

    def change_to(self, membership: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return AA' before and after a change to `membership`."""
        after = adjacency("membership", membership, self.model)
        if self.graph is not None and len(self.graph) != len(after):
            raise SettingsError(f"before has {len(self.graph)} nodes, but membership has {len(after)}")
        return np.zeros_like(after) if self.graph is None else self.graph, after

    def check(self, sample: np.ndarray) -> None:
        """Refuse a stream whose first sample cannot come from this model."""
        if self.graph is not None and len(self.graph) != len(sample):
            raise SettingsError(f"before has {len(self.graph)} nodes, but the samples have {len(sample)}")
        if self.model == "adjacency" and sample.ndim == 1:
            raise SettingsError('model="adjacency" needs graphs (time, node, node), but these are vectors')
        if self.model == "precision" and sample.ndim == 2:
            slack = 1e-5 * np.abs(sample).max() * len(sample)
            if np.abs(sample - sample.T).max() > slack or np.linalg.eigvalsh(sample)[0] < -slack:
                raise SettingsError(
                    "the first graph is not a product vv' or a covariance, as the precision model needs; "
                    'for edge weights pass model="adjacency"'
                )

    def remove(self, samples: np.ndarray) -> np.ndarray:
        """Whiten (precision) or centre (adjacency), so that no direction stands out before the change."""
        if self.model == "adjacency":
            return samples if self.graph is None else samples - self.graph
        if self._root is None:
            return samples * (np.sqrt(self.noise_var) if samples.ndim == 2 else self.noise_var)
        return samples @ self._root if samples.ndim == 2 else self._root @ samples @ self._root


def weigh(samples: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return ``v'Mv`` for each vector, or ``tr(M'G)`` for each graph."""
    if samples.ndim == 2:
        return np.einsum("ti,ti->t", samples @ matrix, samples)
    return np.tensordot(samples, matrix, 2)


def as_graphs(samples: np.ndarray) -> np.ndarray:
    """Return ``vv'`` for each vector; graphs stay as they are."""
    return samples[:, :, None] * samples[:, None, :] if samples.ndim == 2 else samples


@dataclass(frozen=True)
class Scenario:
    """A change to simulate.

    Attributes
    ----------
    before, after : callable
        ``draw(rng, count)`` gives `count` independent samples from before, or after, the change.
    """

    before: Draw
    after: Draw

    def simulate(self, before: int, after: int, seed: int = 0) -> np.ndarray:
        """Return `before` samples from before the change, followed by `after` samples from after it."""
        rng = np.random.default_rng(checks.whole("seed", seed, 0))
        early = self.before(rng, checks.whole("before", before, 0))
        return np.concatenate([early, self.after(rng, checks.whole("after", after, 0))])


def community_change(
    membership: ArrayLike, noise_var: float, *, before: ArrayLike | None = None, model: str = "precision"
) -> Scenario:
    """Return the scenario for which `ExactCusum`, with the same arguments, is the best detector."""
    background = Background(noise_var, before, model)

    def source(graph: np.ndarray) -> Draw:
        if model == "adjacency":
            return lambda rng, count: graph + rng.normal(0, np.sqrt(noise_var), (count, *graph.shape))
        root = matrix_power(background.precision(graph), -0.5)
        return lambda rng, count: rng.standard_normal((count, len(graph))) @ root

    return Scenario(*map(source, background.change_to(membership)))
