"""The P and S arrivals of an event that no community knows, from Wadati's line.

Wherever the source is, S is later from station to station by vp/vs times as much as P. So the first
rises give the other phase at every station, up to one unknown time. A second event from the same place
repeats the first rises unstretched, which tells it from an S wave.
"""

import statistics

import numpy as np

from obspy_scusum.features.phases import peak_lag
from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import CLEAR
from obspy_scusum.trigger.candidates import Arrivals
from obspy_scusum.trigger.kernels import cut_out, first_outside
from obspy_scusum.trigger.nodes import Nodes

WIDTH = 4  # steps by which an arrival may miss the line
CLOSE = 1.5  # times `smoothing`; an S wave this soon hides in the P wave's rise, so one is assumed
SURE = 4.0  # standard deviations that a line needs
NEARLY = 0.5  # share of the best line's score that a nearer one needs
TIE = 0.9  # a line that reaches this share of a repeat's score is still the other phase


def own_arrivals(residual: Nodes, onset: int, settings: Settings) -> tuple[int, Arrivals]:
    """The first arrival, which is earlier than `onset` if that lies on the S wave, and all arrivals."""
    reach, activity = settings.steps(settings.moveout), residual.activity
    rows, at = np.arange(len(activity.stations)), onset - activity.first
    rises = first_outside(activity.values, rows, np.full(len(rows), at), at + reach, -np.inf, CLEAR) - at
    rows, rises = rows[rises < reach], rises[rises < reach]
    close = settings.steps(CLOSE * settings.smoothing)
    alone = Arrivals(np.concatenate([rows, rows]), onset + np.concatenate([rises, rises + close]))
    if len(rows) < 2:
        return onset, alone
    both = cut_out(
        residual.phases.values, np.concatenate([rows, rows + len(activity.stations)]), at - reach, 2 * reach
    )
    peaks = rises + reach + peak_lag(settings)
    p, s = later_rises(both.reshape(2, len(rows), -1), peaks, peak_lag(settings), 2 * reach)
    middle = statistics.median(peaks.tolist())
    later, s_peaks = best_line(s, p, peaks, middle, settings.vp_vs, 1)
    earlier, p_peaks = best_line(p, s, peaks, middle, 1 / settings.vp_vs, -1)
    if max(earlier, later) < SURE:
        return onset, alone
    other = (p_peaks if earlier > later else s_peaks) - reach - peak_lag(settings)
    first = max(min(int(other.min()), 0), -reach)
    steps = np.concatenate([alone.steps, onset + np.maximum(other, first)])
    return onset + first, Arrivals(np.concatenate([rows, rows, rows]), steps)


@kernel
def later_rises(both: np.ndarray, peaks: np.ndarray, lag: int, steps: int) -> np.ndarray:
    """The nodes as (phase, station, step), without the first rises, which peak in the columns `peaks`.

    A value is the largest within `WIDTH`, less 1, between 0 and `CLEAR`. Where one phase of `both` is NaN,
    the other stands in.
    """
    out, row = np.zeros((2, len(peaks), steps), np.float32), np.zeros(steps + 2 * WIDTH, np.float32)
    for i in range(len(peaks)):
        for phase in range(2):
            own, other, inner, wide = both[phase, i], both[1 - phase, i], row[WIDTH:], out[phase, i]
            for t in range(steps):
                value = (other[t] if np.isnan(own[t]) else own[t]) - np.float32(1)
                inner[t] = min(value, np.float32(CLEAR)) if value > 0 else 0
            inner[max(peaks[i] - 2 * WIDTH - lag, 0) : peaks[i] + 4 * WIDTH + lag + 1] = 0
            for shift in range(2 * WIDTH + 1):
                moved = row[shift:]
                for t in range(steps):
                    wide[t] = moved[t] if moved[t] > wide[t] else wide[t]
    return out


@kernel
def best_line(
    nodes: np.ndarray, others: np.ndarray, peaks: np.ndarray, middle: float, slope: float, direction: int
) -> tuple[float, np.ndarray]:
    """The best score of `nodes` along `peaks` stretched by `slope` and shifted, and that line's columns.

    It is stretched about `middle`, and shifted in one `direction`. A line does not count where `others` score
    more along the unstretched `peaks`, or where a quarter of it lies on the wrong side of them.
    """
    columns = np.empty(len(peaks), np.int64)
    for i in range(len(peaks)):
        columns[i] = np.rint(middle + slope * (peaks[i] - middle))
    scores, repeats = _along(nodes, columns, direction), _along(others, peaks, direction)
    best = 0.0
    for shift in range(len(scores)):
        ordered, repeat = 0, 0.0
        for i in range(len(peaks)):
            ordered += direction * (columns[i] - peaks[i]) + shift >= 0
        for near in range(max(shift - 2 * WIDTH, 0), min(shift + 2 * WIDTH + 1, len(scores))):
            repeat = max(repeat, repeats[near])
        scores[shift] *= ordered > 0.75 * len(peaks) and scores[shift] >= TIE * repeat
        best = max(best, scores[shift])
    at = 0  # the nearest good line, since a later event's S waves lie on such a line too
    while scores[at] < NEARLY * best:
        at += 1
    for shift in range(at, min(at + 2 * WIDTH, len(scores))):
        at = shift if scores[shift] > scores[at] else at
    for i in range(len(peaks)):
        columns[i] += direction * at
    return scores[at], columns


@kernel
def _along(z: np.ndarray, columns: np.ndarray, direction: int) -> np.ndarray:
    """``sum over i of z[i, columns[i] + direction * shift] / sqrt(len(z))``, for shifts up to half of `z`."""
    sums, scale = np.zeros(z.shape[1] // 2), 1 / np.sqrt(len(z))
    for i in range(len(z)):
        for shift in range(len(sums)):
            column = columns[i] + direction * shift
            if 0 <= column < z.shape[1]:
                sums[shift] += z[i, column] * scale
    return sums
