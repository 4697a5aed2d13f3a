"""The P and S arrivals of an event that no community knows, from Wadati's line.

Wherever the source is, S is later from station to station by vp/vs times as much as P. So the first
rises give the other phase at every station, up to one unknown time. A second event from the same place
repeats the first rises unstretched, which tells it from an S wave.
"""

from typing import NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import kernel
from obspy_scusum.compiled.lanes import LANES, larger, load, smaller, store, where_above
from obspy_scusum.features.energy import peak_lag
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import CLEAR_RISE_SIGMAS
from obspy_scusum.trigger.kernels import median
from obspy_scusum.trigger.residual import Remains, cut_out, rise_at

LINE_TOLERANCE_STEPS = 4  # by which an arrival may miss the line
HIDDEN_S_SMOOTHINGS = 1.5  # an S wave this many times `smoothing` after P hides in its rise, so is assumed
SURE_LINE_SIGMAS = 4.0  # the score that a line needs
NEARER_LINE_SHARE = 0.5  # of the best line's score, which a nearer one needs
REPEAT_TIE_SHARE = 0.9  # a line that reaches this share of a repeat's score is still the other phase


class Line(NamedTuple):
    """The line's slope, and in steps: an event's reach, the delay of a hidden S, and a node's `peak_lag`."""

    vp_vs: float
    reach: int
    close: int
    lag: int

    @classmethod
    def of(cls, settings: Settings) -> "Line":
        lengths = settings.steps(settings.moveout), settings.steps(HIDDEN_S_SMOOTHINGS * settings.smoothing)
        return cls(float(settings.vp_vs), *lengths, peak_lag(settings))


@kernel
def own_arrivals(
    activity: Remains, phases: Remains, onset: int, line: Line
) -> tuple[int, np.ndarray, np.ndarray]:
    """The first arrival, which is earlier than `onset` if that lies on the S wave, and all `Arrivals`."""
    stations = len(activity.values)
    count = 0
    rows, steps = np.empty(3 * stations, np.int64), np.empty(3 * stations, np.int64)
    for row in range(stations):
        for step in range(onset, onset + line.reach):
            if rise_at(activity, row, step) > CLEAR_RISE_SIGMAS:
                rows[count] = row
                steps[count] = step
                count = count + 1
                break
    for k in range(count):
        rows[count + k] = rows[2 * count + k] = rows[k]
        steps[count + k] = steps[k] + line.close
    if count < 2 or not _other_phase(phases, rows[:count], steps[:count], onset, line, steps[2 * count :]):
        return onset, rows[: 2 * count], steps[: 2 * count]
    first = onset
    for k in range(2 * count, 3 * count):
        steps[k] = max(steps[k], onset - line.reach)
        first = min(first, steps[k])
    return first, rows[: 3 * count], steps[: 3 * count]


@kernel
def _other_phase(
    phases: Remains, rows: np.ndarray, rises: np.ndarray, onset: int, line: Line, out: np.ndarray
) -> bool:
    """Whether the first `rises` at these `rows` have a sure line. Its steps are put in `out`."""
    count = len(rows)
    first = onset - line.reach
    both, peaks = np.empty(2 * count, np.int64), np.empty(count, np.int64)
    for k in range(count):
        both[k] = rows[k]
        both[count + k] = rows[k] + len(phases.values) // 2
        peaks[k] = rises[k] - first + line.lag
    z = later_rises(cut_out(phases, both, first, 2 * line.reach), peaks, line.lag, 2 * line.reach)
    middle = median(peaks)
    later, s_peaks = best_line(z[1], z[0], peaks, middle, line.vp_vs, 1)
    earlier, p_peaks = best_line(z[0], z[1], peaks, middle, 1 / line.vp_vs, -1)
    for k in range(count):
        out[k] = (p_peaks[k] if earlier > later else s_peaks[k]) + first - line.lag
    return bool(max(earlier, later) >= SURE_LINE_SIGMAS)


@kernel
def later_rises(both: np.ndarray, peaks: np.ndarray, lag: int, steps: int) -> np.ndarray:
    """The nodes as (phase, station, step), without the first rises, which peak in the columns `peaks`.

    A value is the largest within `LINE_TOLERANCE_STEPS`, less 1, between 0 and `CLEAR_RISE_SIGMAS`.
    `both` has the P nodes and then the S nodes. Where one is NaN, the other stands in.
    Its rows have whole `LANES`, of which `steps` count.
    """
    size = both.shape[1]
    out = np.empty((2, len(peaks), size), np.float32)
    row = np.zeros(size + 2 * LINE_TOLERANCE_STEPS, np.float32)
    for i in range(len(peaks)):
        for phase in range(2):
            own = (phase * len(peaks) + i) * size
            other = ((1 - phase) * len(peaks) + i) * size
            for t in range(0, size, LANES):
                value = load(both, own + t)
                value = where_above(value, -np.inf, value, load(both, other + t))
                store(row, LINE_TOLERANCE_STEPS + t, smaller(larger(value - 1, 0), CLEAR_RISE_SIGMAS))
            inner = row[LINE_TOLERANCE_STEPS:]
            inner[
                max(peaks[i] - 2 * LINE_TOLERANCE_STEPS - lag, 0) : peaks[i]
                + 4 * LINE_TOLERANCE_STEPS
                + lag
                + 1
            ] = 0
            inner[steps:] = 0
            for t in range(0, size, LANES):
                top = load(row, t)
                for shift in range(1, 2 * LINE_TOLERANCE_STEPS + 1):
                    top = larger(load(row, t + shift), top)
                store(out, own + t, top)
    return out[:, :, :steps].copy()


@kernel
def best_line(
    nodes: np.ndarray, others: np.ndarray, peaks: np.ndarray, middle: float, slope: float, direction: int
) -> tuple[float, np.ndarray]:
    """The best score of `nodes` along `peaks` stretched by `slope` and shifted, and that line's columns.

    It is stretched about `middle`, and shifted in one `direction`. A line does not count where `others` score
    more along the unstretched `peaks`, where a quarter of it lies on the wrong side of them, or where it
    is too faint to stand in for a sure one.
    """
    columns = np.empty(len(peaks), np.int64)
    for i in range(len(peaks)):
        columns[i] = np.rint(middle + slope * (peaks[i] - middle))
    scores, repeats = _along(nodes, columns, direction), _along(others, peaks, direction)
    best = 0.0
    for shift in range(len(scores)):
        if scores[shift] < NEARER_LINE_SHARE * SURE_LINE_SIGMAS:
            scores[shift] = 0
            continue
        ordered, repeat = 0, 0.0
        for i in range(len(peaks)):
            ordered += direction * (columns[i] - peaks[i]) + shift >= 0
        for near in range(
            max(shift - 2 * LINE_TOLERANCE_STEPS, 0), min(shift + 2 * LINE_TOLERANCE_STEPS + 1, len(scores))
        ):
            repeat = max(repeat, repeats[near])
        scores[shift] *= ordered > 0.75 * len(peaks) and scores[shift] >= REPEAT_TIE_SHARE * repeat
        best = max(best, scores[shift])
    at = 0  # the nearest good line, since a later event's S waves lie on such a line too
    while scores[at] < NEARER_LINE_SHARE * best:
        at += 1
    for shift in range(at, min(at + 2 * LINE_TOLERANCE_STEPS, len(scores))):
        at = shift if scores[shift] > scores[at] else at
    for i in range(len(peaks)):
        columns[i] += direction * at
    return scores[at], columns


@kernel
def _along(z: np.ndarray, columns: np.ndarray, direction: int) -> np.ndarray:
    """``sum over i of z[i, columns[i] + direction * shift] / sqrt(len(z))``, for shifts up to half of `z`."""
    sums = np.zeros(z.shape[1] // 2)
    scale = 1 / np.sqrt(len(z))
    for i in range(len(z)):
        row, column = z[i], columns[i]
        low, high = (-column, len(row) - column) if direction > 0 else (column + 1 - len(row), column + 1)
        for shift in range(max(low, 0), min(high, len(sums))):
            sums[np.uint64(shift)] += row[np.uint64(column + direction * shift)] * scale
    return sums
