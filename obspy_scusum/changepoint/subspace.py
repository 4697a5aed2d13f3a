"""CUSUM on a tracked subspace (the paper's Algorithm 2): no window, and no decomposition per sample."""

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint import checks
from obspy_scusum.changepoint.detector import Detector
from obspy_scusum.changepoint.kernels import SIDES, side_signs
from obspy_scusum.changepoint.members import labels
from obspy_scusum.changepoint.models import Background
from obspy_scusum.changepoint.tracking import track_graphs, track_subspace
from obspy_scusum.errors import ScusumError, SettingsError


class SubspaceTracking(Detector):
    """CUSUM of ``tr(Q'GQ)``, where the basis Q takes one gradient step on the Grassmannian per sample.

    A vector costs O(nm) and a graph O(n**2 m). Whitening for `before` adds O(n**2) per vector.

    Parameters
    ----------
    m : int
        Dimension of the subspace; fewer than the nodes.
    drift : float
        The increment is ``drift - score`` for the smallest side and ``score - drift`` otherwise.
    step : float
        Step size, constant by default, for samples whitened or centred by `noise_var` and `before`.
    form : {"paper", "projection"}
        "paper" scores a sample after Q has moved towards or away from it. "projection" scores it first,
        so that the mean before the change is exactly m (precision model) or 0 (adjacency model).
    halve_after : float, optional
        Makes the steps decrease: sample t gets ``step / (1 + t / halve_after)``.
    side : {"smallest", "largest", "both"}
        "smallest" descends, as printed. "both" tracks two subspaces and scores largest minus smallest.
    noise_var, before, model
        The state before the change, as for `ExactCusum`.
    seed : int
        Seeds the first basis: the Q factor of a standard normal (node, m) matrix.
    """

    def __init__(
        self,
        m: int,
        drift: float,
        step: float = 0.01,
        form: str = "paper",
        *,
        halve_after: float | None = None,
        side: str = "smallest",
        noise_var: float = 1.0,
        before: ArrayLike | None = None,
        model: str = "precision",
        seed: int = 0,
    ) -> None:
        self._m = checks.whole("m", m)
        self.drift = checks.number("drift", drift)
        self._step = checks.number("step", step, above=0)
        self._after = checks.choice("form", form, ("paper", "projection")) == "paper"
        self._halve_after = np.inf if halve_after is None else checks.number("halve_after", halve_after, 0)
        self._side = checks.choice("side", side, SIDES)
        self.direction = -1 if side == "smallest" else 1
        self._background = Background(noise_var, before, model)
        self._seed = checks.whole("seed", seed, 0)
        super().__init__()

    def members(self) -> np.ndarray:
        """Label the nodes, -1 for none, by the present subspace. With `before`, these are what changed."""
        if self._side == "both":
            raise SettingsError('side="both" tracks two subspaces; choose one side to get members')
        if self._seen == 0:
            raise ScusumError("members need at least one sample")
        return labels(self._bases[self.direction])

    def _begin(self, sample: np.ndarray) -> None:
        self._background.check(sample)
        side_signs(len(sample), self._m, self._side)
        start = np.linalg.qr(np.random.default_rng(self._seed).standard_normal((len(sample), self._m)))[0]
        signs = (1, -1) if self._side == "both" else (self.direction,)
        self._bases = {sign: start.copy(order="C") for sign in signs}

    def _scores(self, samples: np.ndarray, old: int, first: int) -> np.ndarray:
        samples = np.ascontiguousarray(self._background.remove(samples))
        steps = self._step / (1 + (first + np.arange(len(samples))) / self._halve_after)
        track = track_subspace if samples.ndim == 2 else track_graphs
        values = [
            track(samples, basis, steps, float(sign), self._after) for sign, basis in self._bases.items()
        ]
        return values[0] - values[1] if self._side == "both" else values[0]
