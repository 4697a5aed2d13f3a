"""Flattens the spectrum of the noise before an onset, so that hum, microseism and coda do not hide it."""

import numpy as np

from obspy_scusum.jit import kernel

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
    taps[0] = 1
    for stage in range(1, order + 1):
        ahead, behind = forward[stage - 1 :], backward[: len(noise) - stage]
        energy = np.dot(ahead, ahead) + np.dot(behind, behind)
        if not energy > 0:
            break
        reflection = -2 * np.dot(ahead, behind) / energy
        for t in range(len(ahead)):
            ahead[t], behind[t] = ahead[t] + reflection * behind[t], behind[t] + reflection * ahead[t]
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
        centred = window - window[:quiet].sum() / quiet
        taps = prediction_filter(centred[:quiet], order)
        window[:order], window[order:] = np.nan, 0
        white = window[order:]
        for k in range(order + 1):
            lagged, tap = centred[order - k :], taps[k]
            for t in range(len(white)):
                white[t] += tap * lagged[t]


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
