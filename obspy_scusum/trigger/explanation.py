"""What an accepted event explains: the stretch around each of its arrivals, and how clearly each showed."""

import numpy as np

from obspy_scusum.jit import brief
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import CLEAR
from obspy_scusum.trigger.candidates import BLIND, GRID, Arrivals, Candidate, Showing
from obspy_scusum.trigger.kernels import median
from obspy_scusum.trigger.nodes import Spans
from obspy_scusum.trigger.remains import Remains, Residual, rise_at
from obspy_scusum.trigger.wadati import Line, own_arrivals

BEFORE, AFTER = 3.0, 3.0  # an arrival explains this many times `smoothing` around it
DOUBT = 0.03  # and this share of its delay more on each side
LOUD = 5.0  # an event that its stations show this clearly reaches others than its community's too
# A rise that is still above RISING at the end of its span is explained until it is under SETTLED.
RISING, SETTLED = 6.0, 1.5


class Explainer:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._line = settings, Line.of(settings)
        self._width = settings.steps(settings.smoothing)

    def explain(
        self, found: Candidate, arrivals: Arrivals, residual: Residual, known: int
    ) -> tuple[Showing | None, Spans]:
        """What `found` shows, and what it explains. The features are read up to step `known`."""
        stations, onset, width = residual.nodes.stations, found.onset, self._width
        if self._settings.feature != "energy":
            everyone, dead = np.arange(len(stations)), self._settings.steps(self._settings.dead_time)
            starts, ends = (np.full(len(everyone), onset + side) for side in (1 - dead, dead))
            return None, Spans(stations, everyone, starts, ends)
        rows, steps = arrivals
        peaks, expected, typical, unknown = shown(residual.phases, rows, steps, onset, known, width, DOUBT)
        if found.community == BLIND:  # what lay under the clear level helped to lift the sum
            expected[:] = np.nan
            rows, steps = with_unknown(
                rows, steps, unknown, np.arange(len(stations)), np.full(len(stations), onset)
            )
        elif (found.community == GRID or typical >= LOUD) and unknown.any():
            _, *own = own_arrivals(residual.activity, residual.phases, onset, self._line)
            rows, steps = with_unknown(rows, steps, unknown, *own)
        level = CLEAR if found.community == BLIND else RISING  # a blind event is made of its clear rises
        margins = round(BEFORE * width), round(AFTER * width), DOUBT
        starts, ends = spans(residual.activity, rows, steps, onset, known, *margins, level, SETTLED)
        return Showing(stations, peaks, expected), Spans(stations, rows, starts, ends)


def with_unknown(
    rows: np.ndarray, steps: np.ndarray, unknown: np.ndarray, more_rows: np.ndarray, more_steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Arrivals, followed by those of some more that are at `unknown` stations."""
    new = unknown[more_rows]
    return np.concatenate([rows, more_rows[new]]), np.concatenate([steps, more_steps[new]])


@brief
def shown(
    phases: Remains, rows: np.ndarray, steps: np.ndarray, onset: int, known: int, width: int, doubt: float
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Each station's highest node around its arrivals, and its first arrival; NaN if it has none.

    Also the median of those peaks over the arrivals, and the mask of the stations that are not among them.
    An arrival is looked for half a `width` on each side, and `doubt` times its delay more. It peaks up to a
    `width` later.
    """
    count = len(phases.values) // 2
    peaks, firsts, unknown = np.full(count, np.nan), np.full(count, np.nan), np.ones(count, np.bool_)
    for k in range(len(rows)):
        row, step = rows[k], steps[k]
        unknown[row] = False
        if step < known:
            reach, peak = width // 2 + int(doubt * (step - onset)), peaks[row]
            for t in range(step - reach, min(step + reach, known) + width):
                for value in (rise_at(phases, row, t), rise_at(phases, count + row, t)):
                    peak = value if value > peak or np.isnan(peak) else peak
            peaks[row], firsts[row] = peak, np.fmin(firsts[row], step)
    each = np.empty(len(rows))
    for k in range(len(rows)):
        each[k] = peaks[rows[k]] if peaks[rows[k]] > 0 else 0
    return peaks, firsts, median(each), unknown


@brief
def spans(
    activity: Remains,
    rows: np.ndarray,
    steps: np.ndarray,
    onset: int,
    known: int,
    before: int,
    after: int,
    doubt: float,
    rising: float,
    settled: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The steps from `before` each arrival to `after` it, and `doubt` times its delay more on each side.

    Where the `activity` is then over `rising`, the span goes on until it is under `settled`.
    """
    starts, ends = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        more = int(doubt * (steps[k] - onset))
        starts[k], ends[k] = steps[k] - before - more, steps[k] + after + more
        if ends[k] < known and rise_at(activity, rows[k], ends[k]) > rising:
            while ends[k] < known and rise_at(activity, rows[k], ends[k]) >= settled:
                ends[k] += 1
    return starts, ends
