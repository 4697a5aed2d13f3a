"""The P and S arrivals of an event that no community knows, from Wadati's line.

Wherever the source is, S is later from station to station by vp/vs times as much as P. So the first
rises give the other phase at every station, up to one unknown time. A second event from the same place
repeats the first rises unstretched, which tells it from an S wave.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from obspy_scusum.features.phases import peak_lag
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import CLEAR
from obspy_scusum.trigger.candidates import Arrivals
from obspy_scusum.trigger.kernels import first_outside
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
    alone = Arrivals(
        np.tile(rows, 2), onset + np.append(rises, rises + settings.steps(CLOSE * settings.smoothing))
    )
    if len(rows) < 2:
        return onset, alone
    both = np.nan_to_num(residual.p_and_s(onset - reach, onset + reach)[rows])
    columns = np.arange(-reach, reach) - peak_lag(settings) - rises[:, None, None]
    both *= abs(columns - WIDTH) > 3 * WIDTH + peak_lag(settings)  # the first rises are spoken for
    p, s = (maximum_filter1d(both, 2 * WIDTH + 1, axis=2) - 1).clip(0, CLEAR).transpose(1, 0, 2)
    peaks = rises + reach + peak_lag(settings)
    later, s_peaks = _best_line(s, p, peaks, settings.vp_vs, np.arange(reach))
    earlier, p_peaks = _best_line(p, s, peaks, 1 / settings.vp_vs, -np.arange(reach))
    if max(earlier, later) < SURE:
        return onset, alone
    other = (p_peaks if earlier > later else s_peaks) - reach - peak_lag(settings)
    first = max(min(int(other.min()), 0), -reach)
    return onset + first, Arrivals(np.tile(rows, 3), np.append(alone.steps, onset + np.maximum(other, first)))


def _best_line(
    nodes: np.ndarray, others: np.ndarray, peaks: np.ndarray, slope: float, shifts: np.ndarray
) -> tuple[float, np.ndarray]:
    """The best score of `nodes` along `peaks` stretched by `slope` and shifted, and that line's columns.

    A line does not count where `others` score more along the unstretched `peaks`.
    """
    middle = np.median(peaks)

    def along(z: np.ndarray, stretch: float) -> tuple[np.ndarray, np.ndarray]:
        columns = np.rint(middle + stretch * (peaks - middle)).astype(int)[:, None] + shifts
        inside = (columns >= 0) & (columns < z.shape[1])
        values = np.take_along_axis(z, columns * inside, axis=1) * inside
        return values.sum(axis=0) / np.sqrt(len(peaks)), columns

    scores, columns = along(nodes, slope)
    repeats = maximum_filter1d(along(others, 1.0)[0], 4 * WIDTH + 1)
    ordered = (np.sign(shifts[-1]) * (columns - peaks[:, None]) >= 0).mean(axis=0) > 0.75
    scores *= ordered & (scores >= TIE * repeats)
    # The nearest good line, since a later event's S waves lie on such a line too.
    at = int((scores >= NEARLY * scores.max()).argmax())
    at += int(scores[at : at + 2 * WIDTH].argmax())
    return float(scores[at]), columns[:, at]
