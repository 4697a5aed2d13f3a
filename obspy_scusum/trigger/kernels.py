"""The trigger's compiled loops. Arrays are float32 (station, step), so that each loop runs along time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from obspy_scusum.jit import inlined, kernel, thread_map
from obspy_scusum.lanes import LANES, any_above, larger, load, smaller, store, where_above


def in_tiles(function: Callable[[int, int], np.ndarray], first: int, end: int, rows: int) -> np.ndarray:
    """Join ``function(low, high)`` over stretches of steps small enough for the processor's cache."""
    size = min(max(2**17 // max(rows, 1), 512), 8192)
    if end - first <= size:
        return function(first, end)
    parts = thread_map(lambda low: function(low, min(low + size, end)), range(first, end, size))
    return np.concatenate(parts, axis=-1)


@kernel
def hold(z: np.ndarray, first: int, fading: np.ndarray, floor: float, out: np.ndarray) -> None:
    """Raise `out` to ``max over j of fading[j] (z[t-j] - floor)``; NaN counts as no rise.

    `out` holds a multiple of `LANES` steps, from column `first` of `z`. That is ``len(fading)`` or more.
    """
    count = out.shape[1]
    for i in range(len(z)):
        start, quiet = i * z.shape[1] + first, 0  # steps before t that have no rise
        for t in range(0, count, LANES):
            quiet = 0 if any_above(load(z, start + t), floor) else quiet + LANES
            if quiet >= LANES + len(fading):
                continue
            held = load(out, i * count + t)
            for j in range(len(fading)):
                held = larger(fading[j] * (load(z, start + t - j) - floor), held)
            store(out, i * count + t, held)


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
def cut_out(z: np.ndarray, rows: np.ndarray, first: int, steps: int) -> np.ndarray:
    """``z[rows, first : first + steps]`` with NaN beyond the ends, lengthened to a multiple of `LANES`."""
    steps += -steps % LANES
    out, spare = np.empty((len(rows), steps), np.float32), np.empty((1, LANES), np.float32)
    for i in range(len(rows)):
        for t in range(0, steps, LANES):
            store(out, i * steps + t, load_or_nan(z, rows[i], first + t, spare))
    return out


@inlined
def load_or_nan(z: np.ndarray, row: int, column: int, spare: np.ndarray) -> Any:
    """The lanes from ``z[row, column]`` on, with NaN beyond the ends. It may overwrite ``spare[0]``."""
    if 0 <= column <= z.shape[1] - LANES:
        return load(z, row * z.shape[1] + column)
    for k in range(LANES):
        spare[0, k] = z[row, column + k] if 0 <= column + k < z.shape[1] else np.nan
    return load(spare, 0)


@kernel
def count_live(z: np.ndarray, first: int, steps: int) -> np.ndarray:
    """The rows that are not NaN in each of `steps` columns from `first`."""
    counts = np.zeros(steps, np.int32)
    for i in range(len(z)):
        row = z[i, first:]
        for t in range(steps):
            counts[t] += row[t] == row[t]
    return counts


@kernel
def live_tiles(z: np.ndarray, first: int, tiles: int, size: int, ahead: int) -> np.ndarray:
    """Whether each row has a value in each tile of `size` steps from `first`, or in the `ahead` after it.

    The result is (tile, row).
    """
    live = np.zeros((tiles, len(z)), np.bool_)
    for i in range(len(z)):
        seen = first - 1  # the last step that is known to have a value
        for tile in range(tiles):
            start = first + tile * size
            if seen < start:
                for t in range(min(start + (ahead + 1) * size, z.shape[1]) - 1, max(start, 0) - 1, -1):
                    if not np.isnan(z[i, t]):
                        seen = t
                        break
            live[tile, i] = seen >= start
    return live


@kernel
def smear(
    z: np.ndarray, widths: np.ndarray, noise: np.ndarray, low: float, high: float, count: int
) -> np.ndarray:
    """Return ``(max of z[i, t - w : t + w + 1] - centre) / spread`` held from `low` to `high`; 0 in a gap.

    The rows for each of the rising `widths` follow those of the last, and `noise` has a centre and a spread
    for each. The result begins at ``t = widths[-1]``, and has `count` steps, a multiple of `LANES`.
    """
    out = np.empty((len(widths) * len(z), count), np.float32)
    gains = 1 / noise[:, 1]
    for i in range(len(z)):
        for t in range(0, count, LANES):
            at, reached = i * z.shape[1] + widths[-1] + t, 0
            top = load(z, at)
            for level in range(len(widths)):
                while reached < widths[level]:
                    reached += 1
                    top = larger(load(z, at - reached), larger(load(z, at + reached), top))
                value = (top - noise[level, 0]) * gains[level]
                value = where_above(value, -np.inf, smaller(larger(value, low), high), 0)
                store(out, (level * len(z) + i) * count + t, value)
    return out


@kernel
def flatten_between(
    z: np.ndarray, apart: int, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray, first: int, sign: int
) -> None:
    """Set to 0, in place, the values with this `sign` from step ``starts[k]`` up to ``ends[k]``.

    That is done in the rows ``rows[k]::apart``. `z` begins at step `first`.
    """
    for k in range(len(rows)):
        for row in range(rows[k], len(z), apart):
            values = z[row, max(starts[k] - first, 0) : max(ends[k] - first, 0)]
            for t in range(len(values)):
                values[t] = 0 if sign * values[t] > 0 else values[t]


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
