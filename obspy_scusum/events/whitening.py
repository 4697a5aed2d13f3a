"""Flattens the spectrum of the noise before an onset, so that hum, microseism and coda do not hide it."""

from typing import Any

import numpy as np

from obspy_scusum.jit import inlined, kernel
from obspy_scusum.lanes import DOUBLE_LANES as WIDE
from obspy_scusum.lanes import added, load, splat_doubles, store

MEMORY = 1.5  # feature steps that the filter spans
FEWEST_TAPS, MOST_TAPS = 6, 48


def order_for(samples_per_step: float) -> int:
    """The filter's order. Each steady tone that it cancels takes two."""
    return min(max(round(MEMORY * samples_per_step), FEWEST_TAPS), MOST_TAPS)


@kernel
def prediction_filter(noise: np.ndarray, order: int) -> np.ndarray:
    """The filter a, with a[0] = 1, that leaves least of `noise`, by Burg's recursion.

    Each order adds the reflection ``k = -2 sum(f b) / sum(f^2 + b^2)`` of the forward and backward errors.
    Unlike a fit to the autocorrelation, it cancels a pure tone from a short window.
    """
    forward, backward = noise[1:].copy(), noise[:-1].copy()
    taps = np.zeros(order + 1)
    taps[0], energy = 1, dot(forward, forward) + dot(backward, backward)
    for stage in range(1, order + 1):
        ahead, behind = forward[stage - 1 :], backward[: len(noise) - stage]
        if not energy > 0:
            break
        reflection = -2 * dot(ahead, behind) / energy
        for t in range(len(ahead)):
            f, b = ahead[t], behind[t]
            ahead[t], behind[t] = f + reflection * b, b + reflection * f
        energy = (1 - reflection**2) * energy - ahead[0] ** 2 - behind[-1] ** 2  # less the two that drop out
        for k in range(stage // 2 + 1):
            low, high = taps[k], taps[stage - k]
            taps[k], taps[stage - k] = low + reflection * high, high + reflection * low
    return taps


@kernel
def whiten(x: np.ndarray, quiet: int, order: int, out: np.ndarray) -> None:
    """``out[t] = sum a[k] x[t - k]``, with the filter and the mean of the first `quiet` samples.

    The filter is causal and of minimum phase, so an onset stays on its sample. The first `order` samples
    become NaN. `out` may be `x`.
    """
    centred, mean = np.empty(len(x)), x[:quiet].sum() / quiet
    for t in range(len(x)):
        centred[t] = x[t] - mean
    out[:order] = np.nan
    _convolve(centred, prediction_filter(centred[:quiet], order), out[order:])


@inlined
def _convolve(x: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """``out[:] = np.convolve(x, taps, "valid")``."""
    order, whole = len(taps) - 1, len(out) - len(out) % (4 * WIDE)
    for t in range(0, whole, 4 * WIDE):
        a = b = c = d = splat_doubles(0)
        for k in range(len(taps)):
            at = t + order - k
            a, b = a + taps[k] * load(x, at), b + taps[k] * load(x, at + WIDE)
            c, d = c + taps[k] * load(x, at + 2 * WIDE), d + taps[k] * load(x, at + 3 * WIDE)
        for k, total in enumerate((a, b, c, d)):
            store(out, t + k * WIDE, total)
    rest = out[whole:]
    rest[:] = 0
    for k in range(len(taps)):
        lagged = x[whole + order - k :]
        for t in range(len(rest)):
            rest[t] += taps[k] * lagged[t]


@inlined
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """``np.dot``, without the cost of a call."""
    whole = len(a) - len(a) % (4 * WIDE)
    p = q = r = s = splat_doubles(0)
    for t in range(0, whole, 4 * WIDE):
        p, q = p + _product(a, b, t), q + _product(a, b, t + WIDE)
        r, s = r + _product(a, b, t + 2 * WIDE), s + _product(a, b, t + 3 * WIDE)
    rest = 0.0
    for t in range(np.uint64(whole), np.uint64(len(a))):
        rest += a[t] * b[t]
    return float(added((p + r) + (q + s)) + rest)


@inlined
def _product(a: np.ndarray, b: np.ndarray, t: int) -> Any:
    return load(a, t) * load(b, t)


@inlined
def tonal_share(x: np.ndarray, first_lag: int, end_lag: int) -> float:
    """``max 2 sum(x[t] x[t + lag]) / sum(x[t]^2 + x[t + lag]^2)``.

    Noise soon forgets its phase, and a tone does not. So over lags that span a period of the tones, this is
    about their share of the power.
    """
    size = len(x) - end_lag
    if size <= 0:
        return 0.0
    early, late, best = x[:size], x[first_lag : first_lag + size], 0.0
    power = dot(early, early) + dot(late, late)
    for lag in range(first_lag, end_lag):
        share = 2 * dot(early, x[lag:]) / power
        best, power = share if share > best else best, power + x[lag + size] ** 2 - x[lag] ** 2
    return best
