"""Candidates, and the rules that leave one for each event."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace

import numpy as np

BLIND = -1
STRONGER, WEAKER = 1.3, 0.75  # ratios of the scores of two excursions close together
EXPLAINED = 0.8  # a community explains a blind detection if it reaches this share of the score


@dataclass(frozen=True, slots=True)
class Candidate:
    """A peak of the statistic. Times are steps of the absolute grid."""

    onset: int
    end: int
    score: float
    community: int = BLIND
    # Of a blind candidate: the first step and the scores of each of its excursions, to date the alarm.
    climbs: tuple[tuple[int, np.ndarray], ...] = field(default=(), compare=False, repr=False)


class Repeats:
    """Folds the later excursions of an event (its S wave, its coda) into the first."""

    def __init__(self, dead: int) -> None:
        self._dead = dead
        self._last: Candidate | None = None
        self._open = False

    def add(self, new: Candidate) -> list[Candidate]:
        """Take the next excursion; return the event before it, if that is now finished."""
        last = self._last
        if last and new.onset - last.onset <= self._dead:
            # A much stronger excursion dates the event: what came before was noise.
            onset = max(new.onset, last.onset) if new.score > STRONGER * last.score else last.onset
            self._last = Candidate(
                onset, new.end, max(new.score, last.score), BLIND, last.climbs + new.climbs
            )
            return []
        if last and (gap := (new.onset - last.end) / self._dead) <= 1:
            # Right behind an event, only a much stronger one counts. Further on, all but a much weaker one.
            needed = STRONGER + (WEAKER - STRONGER) * max(2 * gap - 1, 0)
            if new.score < needed * last.score:
                return []
        finished = [last] if last and self._open else []
        self._last, self._open = new, True
        return finished

    def close(self, horizon: int) -> tuple[list[Candidate], int]:
        """No onset will come before `horizon`. Returns what that finishes, and the earliest onset to come."""
        if not (self._last and self._open):
            return [], horizon
        if horizon - self._last.onset <= self._dead:
            return [], min(self._last.onset, horizon)
        self._open = False
        return [self._last], horizon


def merge(blind: list[Candidate], learned: list[Candidate], length: int, near: int) -> list[Candidate]:
    """One list from both passes, each sorted by onset. `length` is that of a community's profile.

    Where a community explains a blind detection, its sharper onset is kept, with the higher score. Where
    none does, the event is from a new place: it is kept, and its partial matches to communities are not.
    """
    onsets = [item.onset for item in learned]
    scores = [item.score for item in learned]
    dropped: set[int] = set()
    kept = []
    for item in blind:
        last = min(max(item.end, item.onset + near), item.onset + length)
        around = range(bisect_right(onsets, item.onset - 0.7 * length), bisect_left(onsets, last))
        best = max(around, key=lambda k: learned[k].score, default=None)
        if best is not None and learned[best].score > EXPLAINED * item.score:
            scores[best] = max(scores[best], item.score)
        else:
            kept.append(item)
            dropped.update(around)
    kept += [replace(item, score=scores[k]) for k, item in enumerate(learned) if k not in dropped]
    return sorted(kept, key=lambda item: item.onset)
