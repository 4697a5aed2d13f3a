"""The trigger's compiled loops. Arrays are float32 (station, step), so that each loop runs along time."""

from collections.abc import Callable

import numpy as np

from obspy_scusum.jit import kernel, thread_map
from obspy_scusum.lanes import LANES, add, larger, load, multiply, splat, store, where_above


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
def cap(v: np.ndarray, k: int) -> None:
    """Lower, in place, each entry of step t to its k-th largest entry, or to 0."""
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
    limit = largest[k - 1]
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
def smear(
    z: np.ndarray, rows: np.ndarray, widths: np.ndarray, noise: np.ndarray, lowest: float
) -> np.ndarray:
    """Return ``(max of z[row, t - w : t + w + 1] - centre) / spread``, at least `lowest`, or 0 in a gap.

    The `rows` for each of the rising `widths` follow those of the last, and `noise` has a centre and a spread
    for each. The result lacks ``widths[-1]`` steps at each end, which must leave a multiple of `LANES`.
    """
    edge = widths[-1]
    count = z.shape[1] - 2 * edge
    out = np.empty((len(widths) * len(rows), count), np.float32)
    for i in range(len(rows)):
        for t in range(0, count, LANES):
            at, reached = rows[i] * z.shape[1] + edge + t, 0
            top = load(z, at)
            for level in range(len(widths)):
                while reached < widths[level]:
                    reached += 1
                    top = larger(load(z, at - reached), larger(load(z, at + reached), top))
                value = multiply(add(top, splat(-noise[level, 0])), splat(1 / noise[level, 1]))
                value = where_above(value, splat(-np.inf), larger(value, splat(lowest)), splat(0))
                store(out, (level * len(rows) + i) * count + t, value)
    return out


@kernel
def flatten_between(z: np.ndarray, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray, sign: int) -> None:
    """Set to 0, in place, the values of ``z[rows[k], starts[k] : ends[k]]`` that have this `sign`."""
    for k in range(len(rows)):
        for t in range(max(starts[k], 0), min(ends[k], z.shape[1])):
            if sign * z[rows[k], t] > 0:
                z[rows[k], t] = 0


@kernel
def first_outside(
    z: np.ndarray, rows: np.ndarray, starts: np.ndarray, end: int, low: float, high: float
) -> np.ndarray:
    """For each k, the first column from ``starts[k]`` at which ``z[rows[k]]`` is under `low` or over `high`.

    It is `end` if there is none before that, and NaN counts as 0.
    """
    found = starts.copy()
    for k in range(len(rows)):
        while found[k] < end:
            value = z[rows[k], found[k]] if 0 <= found[k] < z.shape[1] else 0.0
            if not low <= (value if value == value else 0.0) <= high:
                break
            found[k] += 1
    return found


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


@kernel
def peaks_at(z: np.ndarray, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The largest ``z[rows[k], starts[k] : ends[k]]`` for each k; NaN if all are NaN."""
    peaks = np.full(len(rows), np.nan)
    for k in range(len(rows)):
        for t in range(max(starts[k], 0), min(ends[k], z.shape[1])):
            if z[rows[k], t] > peaks[k] or np.isnan(peaks[k]):
                peaks[k] = z[rows[k], t]
    return peaks
