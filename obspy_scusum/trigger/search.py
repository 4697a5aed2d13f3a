"""The one search: accept the best peak, remove its arrivals from the features, score again, and repeat.

An accepted event explains the stretch around each of its arrivals. A second event survives, since it has
arrivals of its own. An S wave or a coda does not.
"""

from bisect import bisect_left, insort
from operator import attrgetter

import numpy as np

from obspy_scusum.compiled.jit import brief
from obspy_scusum.features.wide import WIDE_SMOOTHING_S
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind.wadati import Line, own_arrivals
from obspy_scusum.trigger.candidates import (
    BLIND,
    CLEAR_RISE_SIGMAS,
    GRID,
    WIDE,
    Arrivals,
    Candidate,
    Kind,
    Peak,
    Showing,
)
from obspy_scusum.trigger.communities import longest_event
from obspy_scusum.trigger.kernels import median
from obspy_scusum.trigger.residual import Nodes, Remains, Residual, Spans, rise_at
from obspy_scusum.trigger.stacking.sum_kernels import TILE

# An arrival explains this many times `smoothing` before and after it, and a share of its delay more.
EXPLAINED_BEFORE_SMOOTHINGS = 3.0
EXPLAINED_AFTER_SMOOTHINGS = 3.0
DELAY_ERROR_SHARE = 0.03
LOUD_EVENT_SIGMAS = 5.0  # an event that its stations show this clearly reaches other stations too
STILL_RISING_SIGMAS = 6.0  # a rise that is still above this at the end of its span is explained further,
SETTLED_SIGMAS = 1.5  # until it is under this
RECOVERY_BACKGROUNDS = 2  # times `background`, for which the features dip after an arrival

_rank = attrgetter("rank")


class Explainer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._line = Line.of(settings)
        self._width = settings.steps(settings.smoothing)

    def explain(
        self, found: Candidate, arrivals: Arrivals, residual: Residual, known: int
    ) -> tuple[Showing | None, Spans]:
        """What `found` shows, and what it explains. The features are read up to step `known`."""
        stations = residual.nodes.stations
        onset = found.onset
        is_wide = found.community == WIDE
        width = self._settings.steps(WIDE_SMOOTHING_S) if is_wide else self._width
        phases = residual.wide if is_wide else residual.phases
        if self._settings.feature != "energy":
            everyone = np.arange(len(stations))
            dead = self._settings.steps(self._settings.dead_time)
            starts, ends = (np.full(len(everyone), onset + side) for side in (1 - dead, dead))
            return None, Spans(stations, everyone, starts, ends)
        rows, steps = arrivals
        peaks, expected, typical, unknown = shown(phases, rows, steps, onset, known, width, DELAY_ERROR_SHARE)
        if found.community == BLIND:  # what lay under the clear level helped to lift the sum
            expected[:] = np.nan
            rows, steps = with_unknown(
                rows, steps, unknown, np.arange(len(stations)), np.full(len(stations), onset)
            )
        elif (found.community == GRID or typical >= LOUD_EVENT_SIGMAS) and unknown.any():
            _, *own = own_arrivals(residual.activity, residual.phases, onset, self._line)
            rows, steps = with_unknown(rows, steps, unknown, *own)
        if found.community == GRID and typical < LOUD_EVENT_SIGMAS:
            # Stronger events that begin after its end do not wait for it, so it must leave their arrivals.
            rows, steps = rows[steps <= found.end], steps[steps <= found.end]
        level = (
            CLEAR_RISE_SIGMAS if found.community == BLIND else STILL_RISING_SIGMAS
        )  # a blind event is made of its clear rises
        margins = (
            round(EXPLAINED_BEFORE_SMOOTHINGS * width),
            round(EXPLAINED_AFTER_SMOOTHINGS * width),
            DELAY_ERROR_SHARE,
        )
        starts, ends = spans(residual.activity, rows, steps, onset, known, *margins, level, SETTLED_SIGMAS)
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
    peaks = np.full(count, np.nan)
    firsts = np.full(count, np.nan)
    unknown = np.ones(count, np.bool_)
    for k in range(len(rows)):
        row, step = rows[k], steps[k]
        unknown[row] = False
        if step < known:
            reach = width // 2 + int(doubt * (step - onset))
            peak = peaks[row]
            for t in range(step - reach, min(step + reach, known) + width):
                for value in (rise_at(phases, row, t), rise_at(phases, count + row, t)):
                    peak = value if value > peak or np.isnan(peak) else peak
            peaks[row] = peak
            firsts[row] = np.fmin(firsts[row], step)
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


def patience(settings: Settings) -> int:
    """Steps for which a peak may wait on stronger ones after it.

    Those may wait in turn. A weak peak that gives up too soon takes arrivals from a stronger event.
    """
    return 4 * settings.steps(longest_event(settings))


class Contender:
    """A peak, and whether arrivals near it were removed since it was scored.

    Its score depends on the steps from `reads_from` up to `reads_to`.
    """

    __slots__ = ("kind", "onset", "peak", "rank", "reads_from", "reads_to", "stale", "until")

    def __init__(self, kind: Kind, peak: Peak) -> None:
        self.kind = kind
        self.peak = peak
        self.stale = False
        self.onset = peak.onset
        self.until = peak.onset + peak.span
        self.rank = peak.score, -peak.onset
        self.reads_from = peak.first - kind.history
        self.reads_to = max(peak.end, self.until) + TILE


class Search:
    """Accepts peaks in the order of their scores, as if it saw the whole record, but tile by tile.

    A peak waits while a stronger one that is not yet settled may share its arrivals.
    """

    def __init__(self, settings: Settings, nodes: Nodes, floor: float, placing_reach: int = 0) -> None:
        """An event keeps what others have explained from `placing_reach` steps before it, to be placed by."""
        self._placing_reach = placing_reach
        self._explainer = Explainer(settings)
        self._floor = floor
        self.residual = Residual(nodes, settings.steps(RECOVERY_BACKGROUNDS * settings.background))
        self._clock = nodes.activity.first // TILE * TILE  # the peaks that begin before it have been admitted
        self._coming: list[Contender] = []
        self._admitted: list[Contender] = []  # the best last
        self._accepted: dict[int, Candidate] = {}  # by onset
        self._explained_until = -np.inf
        self._patience = patience(settings)
        self._long_span = settings.steps(settings.max_duration / 2)

    def add(self, kind: Kind, peaks: list[Peak]) -> None:
        self._coming += [Contender(kind, peak) for peak in peaks if peak.score >= self._floor]

    def run(self, horizon: int) -> int:
        """Go on up to `horizon`. Returns the step before which no peak is left."""
        self._coming.sort(key=lambda item: item.peak.first)
        firsts = [item.peak.first for item in self._coming]
        taken = 0
        while self._clock + TILE <= horizon:
            if not self._admitted:  # nothing happens until the next peak
                following = min(firsts[taken] if taken < len(firsts) else horizon, horizon - TILE)
                self._clock = max(self._clock, following // TILE * TILE)
            self._clock += TILE
            due = bisect_left(firsts, self._clock)
            for item in self._coming[taken:due]:
                item.stale = item.reads_from < self._explained_until
                insort(self._admitted, item, key=_rank)
            taken = due
            self._settle()
        del self._coming[:taken]
        return min([self._clock, *(item.peak.first for item in self._admitted)])

    def release(self, before: int) -> list[Candidate]:
        """Hand over, in order, the accepted events that begin before a step."""
        return [self._accepted.pop(onset) for onset in sorted(self._accepted) if onset < before]

    def _settle(self) -> None:
        edge = self._clock
        overdue = self._clock - self._patience
        queue = self._admitted
        at = len(self._admitted) - 1  # those after `at` wait
        while at >= 0:
            item = queue[at]
            waits = item.onset >= edge or (item.until > edge and item.onset >= overdue)
            # A long peak that is gone already would keep all the weaker ones of minutes waiting.
            is_long = item.peak.span > self._long_span and item.onset < edge
            if item.stale and (is_long or not waits):
                del queue[at]
                if peak := item.kind.rescore(item.peak, self.residual, self._floor):
                    insort(queue, Contender(item.kind, peak), hi=at, key=_rank)
                    continue
            elif waits:
                edge = min(edge, item.onset)  # the weaker ones that could overlap it must wait too
            elif changed := self._accept(item):
                self._mark_stale(*changed)
                item.stale = True  # its steps may hold a second event
                continue
            else:
                del queue[at]
            at -= 1

    def _mark_stale(self, first: int, end: int) -> None:
        self._explained_until = max(self._explained_until, end)
        for item in self._admitted:
            if item.reads_from < end and item.reads_to > first:
                item.stale = True

    def _accept(self, item: Contender) -> tuple[int, int] | None:
        """Returns the steps on which the features have changed."""
        kind, peak = item.kind, item.peak
        found, arrivals = kind.claim(peak, self.residual)
        if found.onset in self._accepted:  # an id is made of the onset
            return None
        known = item.until + kind.lookahead // 2  # later data may not have come yet
        found.showing, found.explained = self._explainer.explain(found, arrivals, self.residual, known)
        found.earlier = self.residual.explained_from(found.onset - self._placing_reach)
        self._accepted[found.onset] = found
        return self.residual.explain(found.explained)
