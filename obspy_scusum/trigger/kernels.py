"""The trigger's compiled loops. Arrays are float32 (station, step), so that each loop runs along time."""

from collections.abc import Callable

import numpy as np

from obspy_scusum.jit import kernel, thread_map


def in_tiles(function: Callable[[int, int], np.ndarray], first: int, end: int, rows: int) -> np.ndarray:
    """Join ``function(low, high)`` over stretches of steps small enough for the processor's cache."""
    size = min(max(2**17 // max(rows, 1), 512), 8192)
    parts = thread_map(lambda low: function(low, min(low + size, end)), range(first, end, size))
    return np.concatenate(parts, axis=-1)


@kernel
def hold(z: np.ndarray, fading: np.ndarray, floor: float, out: np.ndarray) -> None:
    """Raise `out` to ``max over j of fading[j] (z[t-j] - floor)``; NaN counts as no rise.

    `out` stands for the last steps of `z`, which must reach ``len(fading) - 1`` steps further back.
    """
    count = out.shape[1]
    history = z.shape[1] - count
    for i in range(len(z)):
        held, excess = out[i], z[i] - np.float32(floor)
        if not (excess > 0).any():
            continue
        for j in range(len(fading)):
            past, weight = excess[history - j :], fading[j]
            for t in range(count):
                value = weight * past[t]
                held[t] = value if value > held[t] else held[t]


@kernel
def cap(v: np.ndarray, k: int, factor: np.ndarray) -> None:
    """Lower, in place, each entry of step t to ``factor[t]`` times its k-th largest entry, or to 0."""
    count = v.shape[1]
    largest = np.zeros((k, count), np.float32)
    rest = np.empty(count, np.float32)
    for i in range(len(v)):
        for j in range(k):
            top, source = largest[j], v[i] if j == 0 else rest
            for t in range(count):
                a, b = top[t], source[t]
                top[t] = a if a > b else b
                rest[t] = b if a > b else a
    limit = largest[k - 1] * factor
    for i in range(len(v)):
        row = v[i]
        for t in range(count):
            row[t] = row[t] if row[t] < limit[t] else limit[t]


@kernel
def clip(z: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return `z` held between `low` and `high`, with 0 for NaN."""
    out = np.empty(z.shape, np.float32)
    least, most, zero = np.float32(low), np.float32(high), np.float32(0)
    for i in range(len(z)):
        row, source = out[i], z[i]
        for t in range(len(row)):
            value = source[t] if source[t] == source[t] else zero
            value = value if value > least else least
            row[t] = value if value < most else most
    return out


@kernel
def correlate(z: np.ndarray, rows: np.ndarray, filters: np.ndarray, count: int) -> np.ndarray:
    """Return ``sum over j of filters[i, j] z[rows[i], t + j]`` for `count` steps t."""
    out = np.zeros((len(rows), count), np.float32)
    taps = filters.shape[1]
    for i in range(len(rows)):
        total, f = out[i], filters[i]
        for j in range(0, taps - 5, 6):  # six taps a pass, to load and store the total less often
            x, f0, f1, f2, f3, f4, f5 = (
                z[rows[i], j:],
                f[j],
                f[j + 1],
                f[j + 2],
                f[j + 3],
                f[j + 4],
                f[j + 5],
            )
            for t in range(count):
                total[t] = (
                    total[t]
                    + f0 * x[t]
                    + f1 * x[t + 1]
                    + f2 * x[t + 2]
                    + f3 * x[t + 3]
                    + f4 * x[t + 4]
                    + f5 * x[t + 5]
                )
        for j in range(taps - taps % 6, taps):
            x, f0 = z[rows[i], j:], f[j]
            for t in range(count):
                total[t] += f0 * x[t]
    return out


@kernel
def live_sum(z: np.ndarray, rows: np.ndarray, weights: np.ndarray, offset: int, count: int) -> np.ndarray:
    """Return the sum of ``weights[i]`` over the i for which ``z[rows[i], offset + t]`` is not NaN."""
    out = np.zeros(count, np.float32)
    for i in range(len(rows)):
        x, weight = z[rows[i], offset:], weights[i]
        for t in range(count):
            out[t] += weight if x[t] == x[t] else np.float32(0)
    return out


@kernel
def peaks_between(z: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest ``z[i, starts[k, i] : ends[k, i]]`` and its column, as (k, i); NaN if all are NaN."""
    peaks, tops = np.full(starts.shape, np.nan), starts.copy()
    for i in range(len(z)):
        for k in range(len(starts)):
            for t in range(max(starts[k, i], 0), min(ends[k, i], z.shape[1])):
                if z[i, t] > peaks[k, i] or np.isnan(peaks[k, i]):
                    peaks[k, i], tops[k, i] = z[i, t], t
    return peaks, tops


@kernel
def earliest_rise(z: np.ndarray, first: int, end: int, rows: int, level: float, share: float) -> int:
    """Among the `rows` rows that peak highest from column `first` up to `end`, the first column above
    both `level` and `share` times the row's peak; `end` if there is none."""
    first, peaks = max(first, 0), np.zeros(len(z))
    for i in range(len(z)):
        for value in z[i, first:end]:
            peaks[i] = value if value > peaks[i] else peaks[i]
    earliest = end
    for _ in range(min(rows, len(z))):
        i = int(peaks.argmax())
        for t in range(first, min(earliest, z.shape[1])):
            if peaks[i] > 0 and z[i, t] > max(level, share * peaks[i]):
                earliest = t
                break
        peaks[i] = 0
    return earliest
