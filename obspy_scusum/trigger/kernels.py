"""The trigger's compiled loops. Arrays are float32 (station, step), so that each loop runs along time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from obspy_scusum.compiled.jit import brief, inlined, kernel, thread_map
from obspy_scusum.compiled.lanes import LANES, any_above, larger, load, smaller, splat, store
from obspy_scusum.trigger.stacking.sum_kernels import kth_largest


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
        start = i * z.shape[1] + first
        quiet = 0  # steps before t that have no rise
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
    """Lower, in place, each entry of step t to its k-th largest entry, or to 0. `v` has whole `LANES`.

    Without the ``+ 0``, LLVM stores only the lanes that change, which is far slower on some processors.
    """
    count = v.shape[1]
    parts = np.empty((2, len(v), LANES), np.float32)
    for t in range(0, count, LANES):
        for i in range(len(v)):
            store(parts, i * LANES, load(v, i * count + t))
        limit = kth_largest(parts, len(v), k, splat(0))
        for i in range(len(v)):
            store(v, i * count + t, smaller(load(v, i * count + t), limit) + 0)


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


@brief
def live_tiles(z: np.ndarray, first: int, tiles: int, size: int, behind: int, ahead: int) -> np.ndarray:
    """Whether each row has a value in each tile of `size` steps from `first`, or in the tiles around it.

    Those are the `behind` before it and the `ahead` after it. The result is (tile, row).
    """
    live = np.zeros((tiles, len(z)), np.bool_)
    for i in range(len(z)):
        seen = first - behind * size - 1  # the last step that is known to have a value
        searched = 0  # no step from `seen` up to this one has a value
        for tile in range(tiles):
            start = first + (tile - behind) * size
            if seen < start:
                end = min(first + (tile + ahead + 1) * size, z.shape[1])
                for t in range(end - 1, max(start, searched) - 1, -1):
                    if not np.isnan(z[i, t]):
                        seen = t
                        break
                searched = max(end, 0)
            live[tile, i] = seen >= start
    return live


@brief
def flatten_between(planes: np.ndarray, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    """Set to 0, in place, what is positive in each ``planes[:, rows[k], starts[k] : ends[k]]``."""
    for k in range(len(rows)):
        for plane in range(len(planes)):
            values = planes[plane, rows[k], max(starts[k], 0) : max(ends[k], 0)]
            for t in range(len(values)):
                values[t] = (0 if values[t] > 0 else values[t]) + np.float32(0)  # as in `cap`


@inlined
def median(x: np.ndarray) -> float:
    """Of a few numbers, by counting. numba takes seconds to compile NumPy's."""
    low = high = 0.0
    for value in x:
        under = same = 0
        for k in range(len(x)):
            under, same = under + (x[k] < value), same + (x[k] == value)
        low = value if under <= (len(x) - 1) // 2 < under + same else low
        high = value if under <= len(x) // 2 < under + same else high
    return (low + high) / 2


@kernel
def peaks_between(z: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest ``z[i, starts[k, i] : ends[k, i]]`` and its column, as (k, i); NaN if all are NaN."""
    peaks = np.full(starts.shape, np.nan)
    tops = starts.copy()
    for i in range(len(z)):
        for k in range(len(starts)):
            for t in range(max(starts[k, i], 0), min(ends[k, i], z.shape[1])):
                if z[i, t] > peaks[k, i] or np.isnan(peaks[k, i]):
                    peaks[k, i] = z[i, t]
                    tops[k, i] = t
    return peaks, tops


@kernel
def earliest_rise(z: np.ndarray, end: int, rows: int, level: float, share: float) -> int:
    """Among the `rows` rows that peak highest before column `end`, the first column above both `level` and
    `share` times the row's peak; `end` if there is none."""
    peaks = np.zeros(len(z))
    for i in range(len(z)):
        for value in z[i, :end]:
            peaks[i] = value if value > peaks[i] else peaks[i]
    earliest = end
    for _ in range(min(rows, len(z))):
        i = int(peaks.argmax())
        for t in range(earliest):
            if peaks[i] > 0 and z[i, t] > max(level, share * peaks[i]):
                earliest = t
                break
        peaks[i] = 0
    return earliest
