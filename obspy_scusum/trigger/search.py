"""The one search: accept the best peak, remove its arrivals from the features, score again, and repeat.

A second event survives, since it has arrivals of its own. An S wave or a coda does not.
"""

from bisect import bisect_left, insort
from dataclasses import dataclass, replace

import numpy as np

from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import BLIND, GRID, Arrivals, Candidate, Kind, Peak, Showing
from obspy_scusum.trigger.geometric import GridCommunities
from obspy_scusum.trigger.kernels import first_outside, peaks_at
from obspy_scusum.trigger.nodes import Residual, Spans
from obspy_scusum.trigger.stack import TILE
from obspy_scusum.trigger.wadati import own_arrivals

BEFORE, AFTER = 3.0, 3.0  # an arrival explains this many times `smoothing` around it
DOUBT = 0.03  # and this share of its delay more on each side
LOUD = 5.0  # an event that its stations show this clearly reaches others than its community's too
RISING = 4.0  # a rise that is still above this at the end of that is explained to its own end


def patience(settings: Settings) -> int:
    """Steps for which a peak may wait on stronger ones after it."""
    return 2 * settings.steps(max(settings.max_duration, settings.moveout))


@dataclass(eq=False, slots=True)
class Contender:
    """A peak, and whether arrivals near it were removed since it was scored."""

    kind: Kind
    peak: Peak
    stale: bool = False


def _rank(item: Contender) -> tuple[float, int]:
    return item.peak.score, -item.peak.onset


class Search:
    """Accepts peaks in the order of their scores, as if it saw the whole record, but tile by tile.

    A peak waits while a stronger one that is not yet settled may share its arrivals.
    """

    def __init__(
        self, settings: Settings, residual: Residual, first: int, floor: float, grid: GridCommunities | None
    ) -> None:
        self._grid = grid
        self.residual, self._settings, self._floor = residual, settings, floor
        self._clock = first // TILE * TILE  # the peaks that begin before it have been admitted
        self._coming: list[Contender] = []
        self._admitted: list[Contender] = []  # the best last
        self._accepted: dict[int, Candidate] = {}  # by onset
        self._explained_until = -np.inf

    def add(self, kind: Kind, peaks: list[Peak]) -> None:
        self._coming += [Contender(kind, peak) for peak in peaks]

    def run(self, horizon: int) -> int:
        """Go on up to `horizon`. Returns the step before which no peak is left."""
        self._coming.sort(key=lambda item: item.peak.first)
        firsts, taken = [item.peak.first for item in self._coming], 0
        while self._clock + TILE <= horizon:
            self._clock += TILE
            for item in self._coming[taken : (taken := bisect_left(firsts, self._clock))]:
                item.stale = item.peak.first - item.kind.history < self._explained_until
                insort(self._admitted, item, key=_rank)
            self._settle()
        del self._coming[:taken]
        return min([self._clock, *(item.peak.first for item in self._admitted)])

    def release(self, before: int) -> list[Candidate]:
        """Hand over, in order, the accepted events that begin before a step."""
        return [self._accepted.pop(onset) for onset in sorted(self._accepted) if onset < before]

    def _settle(self) -> None:
        edge, overdue = self._clock, self._clock - patience(self._settings)
        queue, waiting = self._admitted, list[Contender]()
        while queue:
            item = queue.pop()
            onset, span = item.peak.onset, item.peak.span
            if onset >= edge or (onset + span > edge and onset >= overdue):
                edge = min(edge, onset)  # the weaker ones that could overlap it must wait too
                waiting.append(item)
            elif item.stale:
                if peak := item.kind.rescore(item.peak, self.residual, self._floor):
                    insort(queue, Contender(item.kind, peak), key=_rank)
            elif explained := self._accept(item):
                queue.append(item)  # its steps may hold a second event
                self._mark_stale([*queue, *waiting], explained)
                item.stale = True
        self._admitted = sorted(waiting, key=_rank)

    def _mark_stale(self, items: list[Contender], explained: Spans) -> None:
        first, end = int(explained.starts.min()), int(explained.ends.max()) + self.residual.recovery
        self._explained_until = max(self._explained_until, end)
        for item in items:
            peak = item.peak
            item.stale |= (
                peak.first - item.kind.history < end and max(peak.end, peak.onset + peak.span) + TILE > first
            )

    def _accept(self, item: Contender) -> Spans | None:
        found, arrivals = item.kind.claim(item.peak, self.residual.nodes)
        if found.onset in self._accepted:  # an id is made of the onset
            return None
        if self._grid and not found.source:
            found = replace(found, source=self._grid.source_near(self.residual, found.onset))
        known = item.peak.onset + item.peak.span  # later data may not have come yet
        if self._settings.feature == "energy":
            found = replace(found, showing=self._showing(found, arrivals, known))
            arrivals = self._completed(found, arrivals)
        spans = self._spans(found, arrivals, known)
        self.residual.explain(spans)
        self._accepted[found.onset] = replace(found, explained=spans)
        return spans

    def _completed(self, found: Candidate, arrivals: Arrivals) -> Arrivals:
        """With the arrivals that the event shows at the stations which its community does not know."""
        assert found.showing
        nodes, peaks = self.residual.nodes, found.showing.peaks
        faint = np.median(np.nan_to_num(peaks[arrivals.rows])) < LOUD if len(arrivals.rows) else True
        if (
            found.community == BLIND
            or (faint and found.community != GRID)
            or len(set(arrivals.rows.tolist())) == len(peaks)
        ):
            return arrivals
        rows, steps = own_arrivals(nodes, found.onset, self._settings)[1]
        new = ~np.isin(rows, arrivals.rows)
        return Arrivals(np.append(arrivals.rows, rows[new]), np.append(arrivals.steps, steps[new]))

    def _spans(self, found: Candidate, arrivals: Arrivals, known: int) -> Spans:
        """What `found` explains. At a station for which it predicts nothing, that is its first moments."""
        settings, activity = self._settings, self.residual.nodes.activity
        width, dead = settings.steps(settings.smoothing), settings.steps(settings.dead_time)
        rows = np.arange(len(activity.stations))
        if settings.feature != "energy":
            starts, ends = np.full(len(rows), found.onset - dead), np.full(len(rows), found.end + dead)
            return Spans(activity.stations, rows, starts, ends)
        others = np.setdiff1d(rows, arrivals.rows) if found.community == BLIND else rows[:0]
        rows = np.append(arrivals.rows, others)
        steps = np.append(arrivals.steps, np.full(len(others), found.onset))
        doubt = (DOUBT * (steps - found.onset)).astype(np.int64)
        starts, ends = steps - round(BEFORE * width) - doubt, steps + round(AFTER * width) + doubt
        at = activity.first
        ends = at + first_outside(activity.values, rows, ends - at, known - at, RISING, np.inf)
        return Spans(activity.stations, rows, starts, ends)

    def _showing(self, found: Candidate, arrivals: Arrivals, known: int) -> Showing:
        nodes, width = self.residual.nodes, self._settings.steps(self._settings.smoothing)
        rows, steps = arrivals.rows[arrivals.steps < known], arrivals.steps[arrivals.steps < known]
        doubt = width // 2 + (DOUBT * (steps - found.onset)).astype(np.int64)
        starts, ends = steps - doubt, np.minimum(steps + width + doubt, known + width)
        peaks, expected = np.full((2, len(nodes.stations)), np.nan)
        for phase in range(2):
            at = nodes.phases.first
            np.fmax.at(peaks, rows, peaks_at(nodes.phases.values, 2 * rows + phase, starts - at, ends - at))
        if found.community != BLIND:
            np.fmin.at(expected, rows, steps)
        return Showing(nodes.stations, peaks, expected)
