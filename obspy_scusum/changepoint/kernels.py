"""The compiled loops that the paper's detectors and the seismic trigger share."""

import numpy as np

from obspy_scusum.compiled.jit import kernel
from obspy_scusum.errors import ScusumError, SettingsError

SIDES = ("smallest", "largest", "both")


@kernel
def cusum(increments: np.ndarray, start: float = 0.0) -> np.ndarray:
    """Return ``S[t] = max(S[t-1], 0) + increments[t]``, where `start` is the value before the first."""
    sums = np.empty(len(increments))
    last = start
    for t in range(len(increments)):
        last = max(last, 0.0) + increments[t]
        sums[t] = last
    return sums


def side_signs(nodes: int, m: int, side: str) -> np.ndarray:
    """For eigenvalues in ascending order: 1 on those that `side` uses, and for "both" -1 on the smallest."""
    if side not in SIDES:
        raise SettingsError(f"side is {side!r}; choose one of {', '.join(SIDES)}")
    most = nodes // 2 if side == "both" else nodes - 1
    if not 1 <= m <= most:
        raise SettingsError(
            f"m is {m}, but with {nodes} nodes and side={side!r} it must be from 1 to {most}: "
            "the eigenvectors must span less than the whole space, and none may be used twice"
        )
    signs = np.zeros(nodes)
    if side != "largest":
        signs[:m] = 1.0 if side == "smallest" else -1.0
    if side != "smallest":
        signs[-m:] = 1.0
    return signs


def graph_projection(graphs: np.ndarray, m: int, window: int, side: str) -> tuple[np.ndarray, np.ndarray]:
    """Project each graph on m eigenvectors U of the mean of the `window` graphs that follow it.

    Parameters
    ----------
    graphs : ndarray, (time, node, node), float32 or float64
        Finite weights. Only the symmetric part of a graph counts.
    m : int
        Number of eigenvectors on each side.
    window : int
        Entry t takes U from ``graphs[t + 1 : t + 1 + window]``, and depends on no other graph but its own.
    side : {"largest", "smallest", "both"}
        Which eigenvalues. "both" gives the value for the largest minus that for the smallest.

    Returns
    -------
    values : ndarray, (time - window,)
        ``tr(U' graphs[t] U)``. Empty when there are no more than `window` graphs.
    loadings : ndarray, (time - window, node)
        Each node's squared entries, summed over the eigenvectors used (2m of them for "both").
    """
    if graphs.ndim != 3 or graphs.shape[1] != graphs.shape[2]:
        raise SettingsError(f"graphs must have the shape (time, node, node), not {graphs.shape}")
    if window < 1:
        raise SettingsError(f"window is {window}; it must be at least 1")
    if not np.isfinite(graphs).all():
        raise ScusumError("the graphs hold NaN or infinity; give a missing edge the weight 0")
    return _graph_projection(np.ascontiguousarray(graphs), window, side_signs(graphs.shape[1], m, side))


@kernel
def _graph_projection(graphs: np.ndarray, window: int, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, n = max(len(graphs) - window, 0), len(signs)
    values, loadings = np.zeros(count), np.zeros((count, n))
    for t in range(count):
        # Summed afresh: a running sum would make the rounding depend on where the record starts.
        total = np.zeros((n, n))
        for s in range(t + 1, t + 1 + window):
            for i in range(n):
                for j in range(n):
                    total[i, j] += graphs[s, i, j]
        vectors = np.linalg.eigh(total + total.T)[1]
        for k in np.flatnonzero(signs):
            for i in range(n):
                loadings[t, i] += vectors[i, k] ** 2
                for j in range(n):
                    values[t] += signs[k] * vectors[i, k] * graphs[t, i, j] * vectors[j, k]
    return values, loadings
