"""The paper's two baselines that ignore the network's structure."""

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint import checks
from obspy_scusum.changepoint.detector import Detector
from obspy_scusum.changepoint.models import as_graphs
from obspy_scusum.compiled.jit import kernel
from obspy_scusum.errors import ScusumError, SettingsError


@kernel
def largest_mean_shift(rows: np.ndarray, old: int, longest: int) -> np.ndarray:
    """For each t from `old` on: the largest ``|sum(rows[t-k+1 : t+1])|**2 / k`` for k up to `longest`."""
    values, total = np.zeros(len(rows) - old), np.empty(rows.shape[1])
    for t in range(old, len(rows)):
        total[:] = 0.0
        for k in range(1, min(longest, t + 1) + 1):
            row = rows[t - k + 1]
            for i in range(len(total)):
                total[i] += row[i]
            values[t - old] = max(values[t - old], total @ total / k)
    return values


class VectorisedGLR(Detector):
    """Window-limited likelihood ratio for a shift in the mean of ``g = vec(G - mean)``.

    For vectors, ``G = vv'``.

    Parameters
    ----------
    window : int
        The statistic is the largest over the last k samples, for k from 1 to ``window - 1``.
    form : {"paper", "classical"}
        "paper" takes ``sum(|g|)**2 / k``, as printed. "classical" takes ``|sum(g)|**2 / k``.
    mean : array_like, (node, node), optional
        The mean graph before the change. By default zero, as the paper assumes.
    """

    def __init__(self, window: int, form: str = "paper", *, mean: ArrayLike | None = None) -> None:
        self._context = checks.whole("window", window, 2) - 2
        self._form = checks.choice("form", form, ("paper", "classical"))
        self._mean = None if mean is None else checks.real_array("mean", mean)
        super().__init__()

    def _begin(self, sample: np.ndarray) -> None:
        shape = (len(sample), len(sample))
        if self._mean is not None and (self._mean.shape != shape or not np.isfinite(self._mean).all()):
            raise SettingsError(f"mean must be a finite graph of the shape {shape}, to match the samples")

    def _scores(self, samples: np.ndarray, old: int, first: int) -> np.ndarray:
        graphs = as_graphs(samples)
        rows = (graphs if self._mean is None else graphs - self._mean).reshape(len(graphs), -1)
        if self._form == "paper":
            rows = np.sqrt(np.einsum("ti,ti->t", rows, rows))[:, None]
        return largest_mean_shift(np.ascontiguousarray(rows), old, self._context + 1)

    def _accumulate(self, increments: np.ndarray) -> np.ndarray:
        return increments.copy()


class HotellingCusum(Detector):
    """CUSUM of ``(x - mu)' inv(Sigma) (x - mu) - drift``, with x the mean of the last `window` samples.

    A vector is used as it is, and a graph through the upper triangle of its symmetric part. Directions that
    never vary in the training record, such as a correlation's diagonal, are ignored.

    Parameters
    ----------
    training : array_like, (time, node) or (time, node, node)
        Samples from before the change, which give mu and Sigma.
    window : int
        Samples in the mean. The statistic is zero until that many have come.
    drift : float
        Subtracted from each score. Before the change the score's mean is near dimension / window.
    diagonal : bool
        Keep only Sigma's diagonal. Otherwise training needs more samples than dimensions.
    """

    def __init__(self, training: ArrayLike, window: int, drift: float, *, diagonal: bool = False) -> None:
        self.warmup = self._context = checks.whole("window", window) - 1
        self.drift = checks.number("drift", drift)
        record = checks.samples(training)
        self._shape = record.shape[1:]
        rows = _rows(record)
        if len(rows) <= (1 if diagonal else rows.shape[1]):
            advice = "give more" if diagonal else "give more, or pass diagonal=True"
            raise ScusumError(
                f"the covariance of {rows.shape[1]} values is singular with {len(rows)} training samples; "
                f"{advice}"
            )
        self._centre, spread = rows.mean(axis=0), rows.std(axis=0, ddof=1)
        varies = spread > 1e-12 * np.abs(self._centre)
        if not varies.any():
            raise ScusumError("the training samples are all the same, so they give no covariance")
        self._scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        self._whiten = None
        if not diagonal:
            scaled = (rows - self._centre) * self._scale
            values, vectors = np.linalg.eigh(scaled.T @ scaled / (len(rows) - 1))
            kept = values > 1e-10 * values[-1]
            self._whiten = vectors[:, kept] / np.sqrt(values[kept])
        super().__init__()

    def _begin(self, sample: np.ndarray) -> None:
        if sample.shape != self._shape:
            raise SettingsError(f"a sample has the shape {sample.shape}, but those in training {self._shape}")

    def _scores(self, samples: np.ndarray, old: int, first: int) -> np.ndarray:
        rows, window = (_rows(samples) - self._centre) * self._scale, self._context + 1
        means = np.array([rows[max(t + 1 - window, 0) : t + 1].sum(axis=0) for t in range(old, len(rows))])
        means /= window
        return np.sum((means if self._whiten is None else means @ self._whiten) ** 2, axis=1)


def _rows(samples: np.ndarray) -> np.ndarray:
    if samples.ndim == 2:
        return samples
    i, j = np.triu_indices(samples.shape[1])
    return np.ascontiguousarray(samples[:, i, j] + samples[:, j, i]) / 2
