"""The one search: accept the best peak, remove its arrivals from the features, score again, and repeat.

A second event survives, since it has arrivals of its own. An S wave or a coda does not.
"""

from bisect import bisect_left, insort
from operator import attrgetter

import numpy as np

from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Candidate, Kind, Peak
from obspy_scusum.trigger.communities import longest_event
from obspy_scusum.trigger.explanation import Explainer
from obspy_scusum.trigger.geometric import BEFORE
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.remains import Residual
from obspy_scusum.trigger.stack import TILE

RECOVERY = 2  # times `background`, for which the features dip after an arrival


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
        self.kind, self.peak, self.stale = kind, peak, False
        self.onset, self.until = peak.onset, peak.onset + peak.span
        self.rank = peak.score, -peak.onset
        self.reads_from, self.reads_to = peak.first - kind.history, max(peak.end, self.until) + TILE


_rank = attrgetter("rank")


class Search:
    """Accepts peaks in the order of their scores, as if it saw the whole record, but tile by tile.

    A peak waits while a stronger one that is not yet settled may share its arrivals.
    """

    def __init__(self, settings: Settings, nodes: Nodes, floor: float) -> None:
        self._explainer, self._floor = Explainer(settings), floor
        self.residual = Residual(nodes, settings.steps(RECOVERY * settings.background))
        self._clock = nodes.activity.first // TILE * TILE  # the peaks that begin before it have been admitted
        self._coming: list[Contender] = []
        self._admitted: list[Contender] = []  # the best last
        self._accepted: dict[int, Candidate] = {}  # by onset
        self._explained_until, self._patience = -np.inf, patience(settings)

    def add(self, kind: Kind, peaks: list[Peak]) -> None:
        self._coming += [Contender(kind, peak) for peak in peaks if peak.score >= self._floor]

    def run(self, horizon: int) -> int:
        """Go on up to `horizon`. Returns the step before which no peak is left."""
        self._coming.sort(key=lambda item: item.peak.first)
        firsts, taken = [item.peak.first for item in self._coming], 0
        while self._clock + TILE <= horizon:
            if not self._admitted:  # nothing happens until the next peak
                following = min(firsts[taken] if taken < len(firsts) else horizon, horizon - TILE)
                self._clock = max(self._clock, following // TILE * TILE)
            self._clock += TILE
            for item in self._coming[taken : (taken := bisect_left(firsts, self._clock))]:
                item.stale = item.reads_from < self._explained_until
                insort(self._admitted, item, key=_rank)
            self._settle()
        del self._coming[:taken]
        return min([self._clock, *(item.peak.first for item in self._admitted)])

    def release(self, before: int) -> list[Candidate]:
        """Hand over, in order, the accepted events that begin before a step."""
        return [self._accepted.pop(onset) for onset in sorted(self._accepted) if onset < before]

    def _settle(self) -> None:
        edge, overdue = self._clock, self._clock - self._patience
        queue, at = self._admitted, len(self._admitted) - 1  # those after `at` wait
        while at >= 0:
            item = queue[at]
            if item.onset >= edge or (item.until > edge and item.onset >= overdue):
                if item.onset < edge:  # the weaker ones that could overlap it must wait too
                    edge = item.onset
            elif item.stale:
                del queue[at]
                if peak := item.kind.rescore(item.peak, self.residual, self._floor):
                    insort(queue, Contender(item.kind, peak), hi=at, key=_rank)
                    continue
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
        found.earlier = self.residual.explained_from(found.onset - BEFORE)
        self._accepted[found.onset] = found
        return self.residual.explain(found.explained)
