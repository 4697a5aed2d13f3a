"""Which events are the largest, and which most need a second look."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from obspy_scusum.events.detection import Detection

NEAR_THRESHOLD = 1.2  # a score under this multiple of the threshold is low
FEW_PICKS = 6  # an origin has four unknowns, so fewer picks than this hardly test it


class Standing(NamedTuple):
    """What an event is ranked by. `picks` are those of its origin, and 0 if it has none."""

    score: float
    magnitude: float | None
    amplitude: float | None
    picks: int

    @classmethod
    def of(cls, event: Detection) -> Self:
        picks = event.origin.p_count + event.origin.s_count if event.origin else 0
        return cls(event.score, event.magnitude.value if event.magnitude else None, event.amplitude, picks)

    @property
    def loudness(self) -> tuple[float, float]:
        """The score only settles ties, as among events that were stored without a size."""
        return self.amplitude or 0.0, self.score

    @property
    def size(self) -> tuple[float, ...]:
        return -math.inf if self.magnitude is None else self.magnitude, *self.loudness

    @property
    def support(self) -> tuple[bool, float]:
        return self.picks >= FEW_PICKS, self.score


def largest(events: Sequence[Detection]) -> Detection | None:
    """By magnitude, or by amplitude if no event has one."""
    return max(events, key=lambda event: Standing.of(event).size, default=None)


def doubts(event: Detection, threshold: float, locating: bool) -> list[str]:
    """The reasons to look at an event twice. `locating` says whether it could have had an origin."""
    reasons = ["low score"] if event.score < NEAR_THRESHOLD * threshold else []
    if locating and not event.origin:
        reasons.append("not located")
    elif event.origin and Standing.of(event).picks < FEW_PICKS:
        reasons.append("few picks")
    return reasons


def review_order(standings: Sequence[Standing], each: int | None = None) -> list[int]:
    """Positions in turn from the largest events, the least supported, the loudest and the lowest scores.

    The loudest are there because a large event may lack a magnitude. `each` cuts all four lists, so what is
    chosen from a whole day is also chosen from any part of the day that holds it.
    """
    positions = range(len(standings))
    lists = (
        sorted(positions, key=lambda k: standings[k].size, reverse=True),
        sorted(positions, key=lambda k: standings[k].support),
        sorted(positions, key=lambda k: standings[k].loudness, reverse=True),
        sorted(positions, key=lambda k: standings[k].score),
    )
    return list(dict.fromkeys(itertools.chain(*itertools.islice(zip(*lists, strict=True), each))))
