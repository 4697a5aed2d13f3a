"""The extreme eigenpairs of the window that follows each sample, and their correction for noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SINGULAR = 1e-10  # an eigenvalue below this share of the trace counts as zero
BATCH = 32  # windows that share the sum over their common samples


class Spectra(NamedTuple):
    """For each entry t: the chosen eigenvalues of its window, and ``(u'v[t])**2`` or ``u'G[t]u`` for each."""

    eigenvalues: np.ndarray
    energies: np.ndarray
    traces: np.ndarray


def window_sum(samples: np.ndarray) -> np.ndarray:
    """Return the sum of ``vv'``, or of the graphs' symmetric parts."""
    if samples.ndim == 2:
        return samples.T @ samples
    total = samples.sum(axis=0)
    return (total + total.T) / 2


def window_means(samples: np.ndarray, window: int) -> Iterator[np.ndarray]:
    """Yield the mean graph of ``samples[t : t + window]`` for every t.

    Nothing is ever subtracted from a sum, so a spike leaves no rounding behind once it has passed.
    """
    count, batch = len(samples) - window + 1, min(BATCH, window)
    for start in range(0, count, batch):
        extra = min(batch, count - start) - 1
        part = samples[start : start + window + extra]
        common = window_sum(part[extra:window])
        edges = np.concatenate([part[:extra], part[window:]])
        if samples.ndim == 2:
            views = sliding_window_view(edges, extra, axis=0)
            yield from (common + views @ views.transpose(0, 2, 1)) / window
        else:
            yield from ((common + window_sum(edges[t : t + extra])) / window for t in range(extra + 1))


def window_spectra(samples: np.ndarray, window: int, used: np.ndarray) -> Spectra:
    """Decompose ``samples[t + 1 : t + 1 + window]`` for each t. `used` indexes the ascending eigenvalues."""
    from scipy.linalg.lapack import dsyevx

    count = len(samples) - window
    values, traces = np.empty((count, len(used))), np.empty(count)
    vectors = np.empty((count, samples.shape[1], len(used)))
    # A few eigenpairs at one end cost about half of the full decomposition.
    partial = used[-1] - used[0] + 1 == len(used) and 5 * len(used) <= samples.shape[1]
    for t, mean in enumerate(window_means(samples[1:], window)):
        traces[t], found, failed = mean.trace(), 0, 1
        if partial:
            some, vectors[t], found, _, failed = dsyevx(mean, range="I", il=used[0] + 1, iu=used[-1] + 1)
            values[t] = some[: len(used)]
        if failed or found != len(used):
            every, basis = np.linalg.eigh(mean)
            values[t], vectors[t] = every[used], basis[:, used]
    if samples.ndim == 2:
        return Spectra(values, np.einsum("ti,tik->tk", samples[:count], vectors) ** 2, traces)
    return Spectra(values, np.sum(vectors * (samples[:count] @ vectors), axis=1), traces)


def shrunk_variances(eigenvalues: np.ndarray, ratio: float) -> np.ndarray:
    """Estimate the true variance along each sample eigenvector of whitened data; `ratio` is node / window.

    A true variance r appears as the eigenvalue ``r + ratio r / (r - 1)``, with a squared cosine of
    ``c = (1 - ratio / (r - 1)**2) / (1 + ratio / (r - 1))`` between the two eigenvectors. The estimate is
    ``1 + c (r - 1)``, and 1 between the edges ``(1 +- sqrt(ratio))**2``, which noise alone reaches.
    """
    above = eigenvalues > (1 + np.sqrt(ratio)) ** 2
    outside = above | ((eigenvalues < (1 - np.sqrt(ratio)) ** 2) & (ratio < 1))
    seen = eigenvalues[outside]
    half = (seen + 1 - ratio) / 2
    upper = half + np.sqrt(np.maximum(half**2 - seen, 0))
    excess = np.where(above[outside], upper, seen / upper) - 1  # the two roots multiply to `seen`
    variances = np.ones_like(eigenvalues)
    variances[outside] += (excess**2 - ratio) / (excess + ratio)
    return variances


def shrunk_means(eigenvalues: np.ndarray, edge: float) -> np.ndarray:
    """Estimate ``u'E[G]u`` for each eigenvector u of a noisy mean graph, where noise alone reaches `edge`."""
    return np.sign(eigenvalues) * np.sqrt(np.maximum(eigenvalues**2 - edge**2, 0))
