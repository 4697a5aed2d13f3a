"""Which known events a method saw and which of those it dated correctly, and which detections are a pair.

The rules read no method's name, and a method's verdicts never depend on the other's detections.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from obspy_scusum.events.detection import Detection
from obspy_scusum.scoring.known_events import Tolerance
from obspy_scusum.scoring.matching import Allowed, Windows, match, match_the_rest, shifted
from obspy_scusum.times import SECOND


class Timing(NamedTuple):
    """For each detection, its time, its last P pick (or its end if it has none), and its end, in ns."""

    start: np.ndarray
    last_pick: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, detections: Sequence[Detection]) -> Self:
        rows = []
        for item in detections:
            end = item.time.ns + round(item.duration * SECOND)
            last_pick = max((arrival.time_ns for arrival in item.arrivals), default=end)
            rows.append((item.time.ns, last_pick, max(end, last_pick)))
        return cls(*np.array(rows, np.int64).reshape(-1, 3).T)

    def only(self, positions: np.ndarray) -> "Timing":
        return Timing(*(values[positions] for values in self))


class Verdicts(NamedTuple):
    """For each known event, the position of the detection that saw it or -1, and whether that dated it."""

    seen_by: np.ndarray
    dated: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        return self.seen_by >= 0


def alike(known_kinds: Sequence[str], detections: Sequence[Detection]) -> Allowed:
    """Rules out a local event with a teleseism. Near a border of kinds, either may pass for regional."""
    sides = {"local": -1, "teleseism": 1}
    known = np.array([sides.get(kind, 0) for kind in known_kinds], int)
    found = np.array([sides.get(item.kind or "", 0) for item in detections], int)
    return lambda events, positions: known[events] * found[positions] >= 0


def _any_pair(events: np.ndarray, _: np.ndarray) -> np.ndarray:
    return np.ones(len(events), bool)


def judge(timing: Timing, windows: Windows, tolerance: Tolerance, allowed: Allowed = _any_pair) -> Verdicts:
    """Match one to one in two rounds: inside the windows, and then what is left within the margin of them.

    A detection that came long before an event has seen it only if it holds a pick from that event's time.
    Its duration is no evidence, or a method could gain by staying on.
    """
    dated_by = match(timing.start, windows, allowed)
    shown_until = np.maximum(timing.last_pick, timing.start + round(tolerance.reach * SECOND))
    seen_by = match_the_rest(
        dated_by,
        timing.start,
        windows.widened(round(tolerance.margin * SECOND)),
        lambda events, found: (shown_until[found] >= windows.low[events]) & allowed(events, found),
    )
    return Verdicts(seen_by, dated_by >= 0)


def chance_seen(
    timing: Timing, windows: Windows, tolerance: Tolerance, spans: np.ndarray, allowed: Allowed = _any_pair
) -> float:
    """The mean number of known events that shifted copies of the detections see. NaN on a short record."""
    if not len(timing.start) or not len(windows.low):
        return 0.0
    counts = []
    for starts in shifted(timing.start, windows.widened(round(tolerance.margin * SECOND)), spans):
        copy = Timing(*(values + (starts - timing.start) for values in timing))
        counts.append(judge(copy, windows, tolerance, allowed).seen.sum())
    return float(np.mean(counts)) if counts else np.nan


def partners(first: Timing, second: Timing, tolerance: Tolerance) -> np.ndarray:
    """For each of `first`, the position of the one of `second` that found the same event, or -1.

    Those that lie close are paired first, and then those of which one began while the other was on.
    A pair counts for both methods alike, so here a long duration gains nothing.
    """
    reach = round(tolerance.reach * SECOND)
    close = Windows(first.start, first.start - reach, first.start + reach)
    return match_the_rest(
        match(second.start, close),
        second.start,
        close.widened(round(tolerance.margin * SECOND)),
        lambda a, b: (first.start[a] <= second.end[b]) & (second.start[b] <= first.end[a]),
    )
