"""Flattens the spectrum of the noise before an onset, so that hum, microseism and coda do not hide it."""

import numpy as np

from obspy_scusum.jit import kernel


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
        ahead = forward[stage - 1 :]
        cross = energy = 0.0
        for t in range(len(ahead)):
            cross += ahead[t] * backward[t]
            energy += ahead[t] ** 2 + backward[t] ** 2
        if not energy > 0:
            break
        reflection = -2 * cross / energy
        for t in range(len(ahead)):
            ahead[t], backward[t] = ahead[t] + reflection * backward[t], backward[t] + reflection * ahead[t]
        for k in range(stage // 2 + 1):
            low, high = taps[k], taps[stage - k]
            taps[k], taps[stage - k] = low + reflection * high, high + reflection * low
    return taps


@kernel
def whiten(x: np.ndarray, quiet: int, order: int) -> np.ndarray:
    """``y[t] = sum a[k] x[t + order - k]``, with the filter and the mean of the first `quiet` samples.

    The filter is causal and of minimum phase, so an onset stays on its sample. y starts at sample `order`.
    """
    centred = x - x[:quiet].mean()
    taps = prediction_filter(centred[:quiet], order)
    white = np.zeros(len(x) - order)
    for k in range(order + 1):
        lagged, tap = centred[order - k :], taps[k]
        for t in range(len(white)):
            white[t] += tap * lagged[t]
    return white
