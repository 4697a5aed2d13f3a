"""How many communities a window holds, and which nodes belong to them."""

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.changepoint import checks
from obspy_scusum.changepoint.kernels import SIDES
from obspy_scusum.changepoint.models import MODELS
from obspy_scusum.changepoint.spectra import SINGULAR, window_sum
from obspy_scusum.errors import ScusumError

MARGIN = 3.0  # beyond the noise's edge, in Tracy-Widom units: noise seldom passes it


def labels(basis: np.ndarray) -> np.ndarray:
    """Find disjoint communities whose indicators span nearly the same space as `basis` (node, m).

    Communities of equal size share an eigenvalue, so the columns are first rotated onto the rows that a
    pivoted QR picks. Each column then keeps the k nodes whose indicator matches it best. Communities are
    numbered by their first node, and -1 is a node in none.
    """
    from scipy.linalg import qr

    nodes, m = basis.shape
    indicator = np.zeros((nodes, m))
    indicator[qr(basis.T, mode="r", pivoting=True)[1][:m], np.arange(m)] = 1
    for _ in range(5):
        left, _, right = np.linalg.svd(basis.T @ indicator)
        rotated = basis @ left @ right
        indicator[:] = 0
        for k in range(m):
            own = np.flatnonzero(np.abs(rotated).argmax(axis=1) == k)
            own = own[np.argsort(-np.abs(rotated[own, k]))]
            if len(own):
                match = np.cumsum(np.abs(rotated[own, k])) / np.sqrt(np.arange(1, len(own) + 1))
                kept = own[: match.argmax() + 1]
                indicator[kept, k] = np.sign(rotated[kept, k]) / np.sqrt(len(kept))
    groups = sorted(np.flatnonzero(column).tolist() for column in indicator.T if column.any())
    result = np.full(nodes, -1)
    for k, group in enumerate(groups):
        result[group] = k
    return result


def window_members(window: np.ndarray, m: int, side: str, model: str) -> np.ndarray:
    """Label the nodes from one window. "both" takes the m eigenvalues furthest from the median."""
    values, vectors = np.linalg.eigh(window_sum(window))
    if not np.any(values):
        return np.full(len(values), -1)
    if side == "both":
        scale = np.log(np.maximum(values, 1e-12 * values[-1])) if model == "precision" else values
        return labels(vectors[:, np.argsort(np.abs(scale - np.median(scale)))[-m:]])
    return labels(vectors[:, :m] if side == "smallest" else vectors[:, -m:])


def suggest_m(data: ArrayLike, *, side: str = "smallest", model: str = "precision") -> int:
    """Count the eigenvalues of a record's mean graph that noise alone would not reach.

    The noise level comes from the record, so communities must take up fewer than half the eigenvalues.
    The count is 0 if there are none, or if the record is too short to show them.

    Parameters
    ----------
    data : array_like, (time, node) or (time, node, node)
        Samples from after the change.
    side : {"smallest", "largest", "both"}
        Where to count. "both" gives the larger of the two counts, since m is per side.
    model : {"precision", "adjacency"}
        As for `ExactCusum`.
    """
    checks.choice("side", side, SIDES)
    checks.choice("model", model, MODELS)
    record = checks.samples(data)
    count, nodes = record.shape[:2]
    if model == "adjacency" and record.ndim == 2:
        raise ScusumError('model="adjacency" needs graphs (time, node, node), but these are vectors')
    if count <= (nodes if model == "precision" else 1):
        raise ScusumError(f"{count} samples of {nodes} nodes are too few to tell communities from noise")
    values = np.linalg.eigvalsh(window_sum(record) / count)
    if model == "adjacency":
        spread = np.sqrt(np.var(record + record.transpose(0, 2, 1), axis=0, ddof=1).mean() / (4 * count))
        reach = spread * (2 * np.sqrt(nodes) + MARGIN * nodes ** (-1 / 6)) + 1e-9 * np.abs(values).max()
        low, high = np.median(values) - reach, np.median(values) + reach
    else:
        if side != "largest" and values[0] <= SINGULAR * values.sum():
            raise ScusumError("the covariance is singular: leave out the node that is dead or copies others")
        root = np.sqrt(nodes / count)
        level = np.median(values) / (1 - root**2 / 3)  # the median of noise's eigenvalues, to first order
        unit = MARGIN * root * nodes ** (-2 / 3)
        low = level * (1 - root) ** 2 * np.exp(-unit * (1 - root) ** (-2 / 3))
        high = level * ((1 + root) ** 2 + unit * (1 + root) ** (4 / 3))
    below, above = int(np.sum(values < low)), int(np.sum(values > high))
    return {"smallest": below, "largest": above, "both": max(below, above)}[side]
