"""Flattens the spectrum of the noise before an onset, so that hum, microseism and coda do not hide it."""

import numpy as np

from obspy_scusum.jit import inlined, kernel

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
    taps[0], energy = 1, np.dot(forward, forward) + np.dot(backward, backward)
    for stage in range(1, order + 1):
        ahead, behind = forward[stage - 1 :], backward[: len(noise) - stage]
        if not energy > 0:
            break
        reflection = -2 * np.dot(ahead, behind) / energy
        for t in range(len(ahead)):
            f, b = ahead[t], behind[t]
            ahead[t], behind[t] = f + reflection * b, b + reflection * f
        energy = (1 - reflection**2) * energy - ahead[0] ** 2 - behind[-1] ** 2  # less the two that drop out
        for k in range(stage // 2 + 1):
            low, high = taps[k], taps[stage - k]
            taps[k], taps[stage - k] = low + reflection * high, high + reflection * low
    return taps


@kernel
def whiten(x: np.ndarray, starts: np.ndarray, quiet_ends: np.ndarray, ends: np.ndarray, order: int) -> None:
    """In each window of x, ``x[t] = sum a[k] x[t - k]``, with the filter and the mean of its quiet part.

    The filter is causal and of minimum phase, so an onset stays on its sample. The first `order` samples
    of a window become NaN.
    """
    for row in range(len(starts)):
        window, quiet = x[starts[row] : ends[row]], quiet_ends[row] - starts[row]
        centred, mean = np.empty(len(window)), window[:quiet].sum() / quiet
        for t in range(len(window)):
            centred[t], window[t] = window[t] - mean, np.nan if t < order else 0.0
        _convolve(centred, prediction_filter(centred[:quiet], order), window[order:])


@inlined
def _convolve(x: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """``out += np.convolve(x, taps, "valid")``. Four taps at a time spare most passes over `out`."""
    order, fours = len(taps) - 1, len(taps) // 4 * 4
    for k in range(0, fours, 4):
        lagged, a, b, c, d = x[order - k - 3 :], taps[k + 3], taps[k + 2], taps[k + 1], taps[k]
        for t in range(len(out)):
            out[t] += a * lagged[t] + b * lagged[t + 1] + c * lagged[t + 2] + d * lagged[t + 3]
    for k in range(fours, len(taps)):
        lagged, a = x[order - k :], taps[k]
        for t in range(len(out)):
            out[t] += a * lagged[t]


@kernel
def tonal_shares(x: np.ndarray, starts: np.ndarray, size: int, first_lag: int, end_lag: int) -> np.ndarray:
    """For the `size` samples from each start, ``max 2 sum(x[t] x[t + lag]) / sum(x[t]^2 + x[t + lag]^2)``.

    Noise soon forgets its phase, and a tone does not. So over lags that span a period of the tones, this is
    about their share of the power.
    """
    shares = np.zeros(len(starts))
    for row, start in enumerate(starts):
        early = x[start : start + size - end_lag]
        power = np.dot(early, early)
        for lag in range(first_lag, end_lag):
            late = x[start + lag : start + lag + len(early)]
            share = 2 * np.dot(early, late) / (power + np.dot(late, late))
            shares[row] = share if share > shares[row] else shares[row]
    return shares
