"""Which span a run covers, and how it is cut into chunks."""

import math
from dataclasses import dataclass
from numbers import Real

from obspy import UTCDateTime

from obspy_scusum.errors import SettingsError
from obspy_scusum.sources.spans import ALL_TIME, Span, pieces, subtract
from obspy_scusum.times import DAY, SECOND

MAX_CHUNKS = 2_000_000
LIMITS = {
    "chunk": (10, 86_400),
    "latency": (0, 366 * 86_400),
    "late_days": (0, 36_500),
    "refresh_days": (0, 36_500),
    "report_days": (0.001, 36_500),
    "workers": (1, 1024),
}


@dataclass(frozen=True)
class Plan:
    """The work of one run.

    `span` is what it adds, `scope` where it retries, `new` the chunks never tried, and `again` the
    stored ones that are to be scanned once more.
    """

    span: Span
    scope: Span
    new: list[Span]
    again: list[Span]


def check_number(name: str, value: float) -> None:
    low, high = LIMITS[name]
    whole = name == "workers"
    if isinstance(value, bool) or not isinstance(value, int if whole else Real) or not low <= value <= high:
        unit = " seconds" if name in ("chunk", "latency") else ""
        raise SettingsError(
            f"{name} must be a {'whole ' * whole}number from {low} to {high:,}{unit}, not {value!r}"
        )


def make_plan(
    asked: list[Span],
    stored: list[Span],
    start: int | None,
    end: int | None,
    latest: int,
    chunk: float,
    by_day: bool = False,
    rescan: bool = False,
) -> Plan:
    """Times are in ns, and `latest` is now minus the latency.

    Chunks end on the multiples of their length and at the stored chunks, which are never cut again. With
    `by_day` they end at midnight too.
    """
    scope = ALL_TIME if end is None else (ALL_TIME[0] if start is None else start, end)
    stop = latest // SECOND * SECOND if end is None else end
    if start is not None:
        wanted = [(start, stop)]
    elif asked:
        wanted = [(low, min(high, stop)) for low, high in asked] + [(asked[-1][1], stop)]
    else:
        wanted = [((stop - DAY) // DAY * DAY, stop)]
    gaps = subtract(wanted, stored)
    length = round(chunk * 1000) * SECOND // 1000
    if (count := math.ceil(sum(high - low for low, high in gaps) / length)) > MAX_CHUNKS:
        raise SettingsError(
            f"from {UTCDateTime(ns=gaps[0][0])} there are {count:,} chunks, and one run takes at most "
            f"{MAX_CHUNKS:,}. Check the start, or use a longer chunk."
        )
    gaps = [day for gap in gaps for day in pieces(gap, DAY)] if by_day else gaps
    low, high = wanted[-1]
    again = [span for span in stored if span[0] < high and span[1] > low] if rescan else []
    return Plan(wanted[-1], scope, [piece for gap in gaps for piece in pieces(gap, length)], again)
