"""Tells an outage, which somebody should hear of, from the gaps that every network has."""

from collections import Counter, defaultdict

from obspy_scusum.errors import abridge
from obspy_scusum.scan.gaps import Verdict
from obspy_scusum.sources.spans import ALL_TIME, Span
from obspy_scusum.times import DAY, SECOND

STATION_HOURS, NETWORK_HOURS = 3, 1  # of a day: without one station, and without enough to search
SHARE, SHORTEST = 0.25, 300.0  # of a shorter span, and the seconds that are ordinary in any
NEARLY_ALL = 0.9


def watched(spans: list[Span], scope: Span, new: set[int]) -> list[Span]:
    """A run answers for the span that it was given; with none, for its `new` chunks and the last day."""
    if scope[0] != ALL_TIME[0]:
        return spans
    return [span for span in spans if span[0] in new or span[0] >= spans[-1][1] - DAY]


def outage(waiting: dict[int, Verdict], spans: list[Span], new: set[int]) -> str:
    """What is out, or "". Gaps are added up by the day, so the length of the chunks does not matter.

    `waiting` holds the chunks that will be retried, and `spans` those that this run answers for, in order.
    If it has `new` chunks, an outage that ended before them has been told already.
    """
    days: dict[int, list[Span]] = defaultdict(list)
    for span in reversed(spans):
        days[(spans[-1][1] - span[1]) // DAY].append(span)
    whole = min(sum(end - start for start, end in spans), DAY) / SECOND
    for day in days.values():
        gaps = {start: waiting[start] for start, _ in day if start in waiting}
        fresh = [verdict for start, verdict in gaps.items() if start in new or not new]
        blind = sum(verdict.blind for verdict in gaps.values())
        if blind > _limit(NETWORK_HOURS, whole) and any(verdict.blind for verdict in fresh):
            return f"too little data to search for {_duration(blind)}"
        silent: Counter[str] = Counter()
        for verdict in gaps.values():
            silent.update(verdict.silent)
        out = sorted(
            name
            for name, seconds in silent.items()
            if seconds > _limit(STATION_HOURS, whole) and any(name in verdict.silent for verdict in fresh)
        )
        if out:
            return "no data from " + abridge([f"{name} for {_duration(silent[name])}" for name in out], 4)
    return ""


def _limit(hours: float, whole: float) -> float:
    return min(hours * 3600, max(SHARE * whole, SHORTEST), NEARLY_ALL * whole)


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h" if seconds >= 3600 else f"{seconds / 60:.0f} min"
