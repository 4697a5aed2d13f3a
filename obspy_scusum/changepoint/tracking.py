"""Subspace tracking on the Grassmannian (the paper's Algorithm 2), as compiled loops."""

import numpy as np

from obspy_scusum.compiled.jit import kernel


@kernel
def rank_one_step(basis: np.ndarray, vector: np.ndarray, step: float, sign: float) -> float:
    """Move `basis` one geodesic step for the graph ``G = v v'``, in place, in O(nm).

    With ``p = Q'v`` and ``r = v - Qp`` the gradient of ``tr(Q'GQ)`` is ``2 r p'``. It has rank one, so
    the step turns the single direction ``Qp`` towards ``sign * r`` by the angle ``2 step |r| |p|``.

    Parameters
    ----------
    basis : ndarray, (node, m), float64
        Q, with orthonormal columns.
    vector : ndarray, (node,)
        v. One that holds NaN or infinity leaves the basis as it is, and gives a value that is not finite.
    step : float
        Step size, in radians per squared unit of v.
    sign : float
        +1 climbs towards the largest eigenvalues; -1 descends towards the smallest, as printed.

    Returns
    -------
    float
        ``|Q'v|**2`` before the step.
    """
    n, m = basis.shape
    weights = np.zeros(m)
    residual = vector.astype(np.float64)
    # The second pass removes what rounding left of Q in r. Without it descent loses orthogonality.
    for _ in range(2):
        for k in range(m):
            part = 0.0
            for i in range(n):
                part += basis[i, k] * residual[i]
            weights[k] += part
            for i in range(n):
                residual[i] -= part * basis[i, k]
    inside = outside = 0.0
    for k in range(m):
        inside += weights[k] ** 2
    for i in range(n):
        outside += residual[i] ** 2
    if not (inside > 0.0 and 1e-24 * inside < outside < np.inf):
        return inside
    p, r = np.sqrt(inside), np.sqrt(outside)
    angle = 2.0 * step * p * r
    shrink, turn = (np.cos(angle) - 1.0) / inside, sign * np.sin(angle) / (p * r)
    for i in range(n):
        move = shrink * (vector[i] - residual[i]) + turn * residual[i]
        for k in range(m):
            basis[i, k] += move * weights[k]
    return inside


@kernel
def track_subspace(
    v: np.ndarray, basis: np.ndarray, steps: np.ndarray, sign: float, after: bool = False
) -> np.ndarray:
    """Return ``|Q'v[t]|**2`` for each row of `v`, moving `basis` in place by `rank_one_step`.

    Parameters
    ----------
    v : ndarray, (time, node), float32 or float64
    basis : ndarray, (node, m), float64
        Q, with orthonormal columns.
    steps : ndarray, (time,)
        The step size for each row.
    sign : float
        +1 climbs towards the largest eigenvalues; -1 descends towards the smallest, as printed.
    after : bool
        False takes the value before the update, so that Q is independent of ``v[t]``. True takes it
        after the update, as printed.
    """
    if len(steps) != len(v) or v.shape[1] != basis.shape[0]:
        raise ValueError("track_subspace needs one step per row of v and one row of the basis per node")
    values = np.empty(len(v))
    for t in range(len(v)):
        values[t] = rank_one_step(basis, v[t], steps[t], sign)
        if after:
            values[t] = rank_one_step(basis, v[t], 0.0, sign)
    return values


@kernel
def track_graphs(
    graphs: np.ndarray, basis: np.ndarray, steps: np.ndarray, sign: float, after: bool = False
) -> np.ndarray:
    """`track_subspace` for whole graphs (time, node, node), float64: returns ``tr(Q'G[t]Q)``.

    With the thin SVD ``sign (I - QQ')(G + G')Q = U S V'`` the step is
    ``Q = (QV cos(step S) + U sin(step S)) V'``, in O(n**2 m).
    """
    values = np.empty(len(graphs))
    q = basis.copy()
    for t in range(len(graphs)):
        slope = (graphs[t] + graphs[t].T) @ q
        values[t] = 0.5 * np.sum(q * slope)
        u, s, vt = np.linalg.svd(sign * (slope - q @ (q.T @ slope)), full_matrices=False)
        q = ((q @ vt.T) * np.cos(steps[t] * s) + u * np.sin(steps[t] * s)) @ vt
        q = 1.5 * q - 0.5 * (q @ (q.T @ q))  # one Newton step back to Q'Q = I, against rounding
        if after:
            values[t] = np.sum(q * (graphs[t] @ q))
    basis[:] = q
    return values
