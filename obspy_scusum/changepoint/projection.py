"""Projection on the leading eigenvectors of a short future window, at a cost linear in the node count.

With V the window's vectors as columns, the eigenvectors of ``V V'`` are ``V a / sqrt(l)`` for the
eigenpairs (l, a) of the small Gram matrix ``V'V``. So inner products between nearby vectors are enough.
"""

import numpy as np

from obspy_scusum.compiled.jit import kernel

POWER_STEPS = 4


def leading_projection(v: np.ndarray, m: int, window: int, quick: bool = False) -> np.ndarray:
    """Return ``|U'v[t]|``, with U the m leading eigenvectors of the vectors ``v[t+1 : t+1+window]``.

    Parameters
    ----------
    v : ndarray, (time, node)
        Finite values. Directions in which the window has no variance count for nothing.
    quick : bool
        For m = 1 and vectors with no negative entry: use `POWER_STEPS` power iterations from the
        window's mean, which is close to the eigenvector already.
    """
    if len(v) <= window:
        return np.zeros(0)
    products = lagged_products(np.ascontiguousarray(v.T), window)
    return power_projection(products) if quick and m == 1 else _exact_projection(products, m)


@kernel
def lagged_products(rows: np.ndarray, window: int) -> np.ndarray:
    """Return ``P[lag, t] = v[t] . v[t + lag]`` for lags 0 to `window`; `rows` is v as (node, time)."""
    count = rows.shape[1]
    products = np.zeros((window + 1, count), rows.dtype)
    for i in range(len(rows)):
        for lag in range(window + 1):
            early, late, out = rows[i], rows[i, lag:], products[lag]
            for t in range(count - lag):
                out[t] += early[t] * late[t]
    return products


@kernel
def power_projection(products: np.ndarray) -> np.ndarray:
    """Return ``a.c / sqrt(a'Ga)``: G is the Gram matrix, ``c = V'v[t]``, ``a = G**(POWER_STEPS-1) 1``."""
    window = len(products) - 1
    count = products.shape[1] - window
    a, ga = np.ones((window, count), products.dtype), np.zeros((window, count), products.dtype)
    scale = np.full(count, 1e-20, products.dtype)  # the trace of G keeps the iterates in range
    for j in range(window):
        scale += products[0, 1 + j : 1 + j + count]
    for iteration in range(POWER_STEPS):
        for j in range(window):
            out = ga[j]
            out[:] = 0
            for k in range(window):
                gram, weight = products[abs(j - k), 1 + min(j, k) :], a[k]
                for t in range(count):
                    out[t] += gram[t] * weight[t]
        if iteration < POWER_STEPS - 1:
            for j in range(window):
                for t in range(count):
                    a[j, t] = ga[j, t] / scale[t]
    along, norm = np.zeros(count), np.full(count, 1e-30)
    for j in range(window):
        for t in range(count):
            along[t] += a[j, t] * products[j + 1, t]
            norm[t] += a[j, t] * ga[j, t]
    return along / np.sqrt(norm)


def _exact_projection(products: np.ndarray, m: int) -> np.ndarray:
    window = len(products) - 1
    j, k = np.indices((window, window))
    out = np.empty(products.shape[1] - window)
    size = max(2**20 // window**2, 1)
    for low in range(0, len(out), size):
        t = np.arange(low, min(low + size, len(out)))
        values, vectors = np.linalg.eigh(
            products[abs(j - k), t[:, None, None] + 1 + np.minimum(j, k)].astype(float)
        )
        along = np.einsum("tjk,jt->tk", vectors[:, :, -m:], products[1:, t])
        real = values[:, -m:] > window * np.finfo(products.dtype).eps * values[:, -1:]
        out[t] = np.sqrt((along**2 / np.where(real, values[:, -m:], np.inf)).sum(axis=1))
    return out
