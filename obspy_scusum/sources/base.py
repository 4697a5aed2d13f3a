"""What every source of waveforms promises."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from obspy import Stream, Trace

from obspy_scusum.errors import abridge
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources.spans import ALL_TIME, Span, trim
from obspy_scusum.times import TimeLike, parse_span


@dataclass(frozen=True)
class Fetched:
    """A source's answer for one span.

    Attributes
    ----------
    stream : obspy.Stream
        The samples with ``starttime <= time < endtime``, by id and time; never merged or padded.
    missing : tuple of str
        The patterns for which the source holds no sample in the span, unless the list has them closed then.
    failed : dict
        Pattern or SEED id to the reason why it could not be had, in whole or in part. Asking again may
        help. Nothing is both missing and failed.
    """

    stream: Stream
    missing: tuple[str, ...] = ()
    failed: dict[str, str] = field(default_factory=dict)

    def summary(self) -> str:
        """One line on what is missing and what failed; empty if there is neither."""
        parts = [f"no data for {abridge(self.missing)}"] if self.missing else []
        if self.failed:
            reasons = abridge(dict.fromkeys(self.failed.values()), 2)
            parts.append(f"could not get {abridge(self.failed)}: {reasons}")
        return "; ".join(parts)


@runtime_checkable
class Source(Protocol):
    """Anything that gives waveforms by station list and time."""

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        """Get one span. A fault of the service or of a file is told in `Fetched.failed`, not raised."""
        ...


def span_of(starttime: TimeLike, endtime: TimeLike) -> Span:
    start, end = parse_span(starttime, endtime)
    return start.ns, end.ns


def select(traces: Iterable[Trace], stations: StationList | None, span: Span) -> list[Trace]:
    """The asked channels' samples in `span`. Log channels, which hold text, are left out."""
    return trim((trace for trace in traces if is_wanted(trace, stations)), span)


def is_wanted(trace: Trace, stations: StationList | None) -> bool:
    numeric = 0 < trace.stats.sampling_rate < 1e9 and trace.data.dtype.kind in "iuf"
    return numeric and (stations is None or stations.matches(trace.id))


def in_order(traces: Iterable[Trace]) -> Stream:
    return Stream(sorted(traces, key=lambda trace: (trace.id, trace.stats.starttime.ns)))


def account(traces: Iterable[Trace], stations: StationList, span: Span, failed: Mapping[str, str]) -> Fetched:
    """Compare what came with what was asked."""
    stream = in_order(select(traces, stations, span))
    answered = set(failed)
    for seed_id in {trace.id for trace in stream}.union(failed):
        answered.update(stations.matching(seed_id))
    if span == ALL_TIME and stream:  # whole files: what counts is whether a station ran in their time
        span = (
            min(trace.stats.starttime.ns for trace in stream),
            max(trace.stats.endtime.ns for trace in stream),
        )
    missing = [
        pattern for pattern in stations if pattern not in answered and stations.is_open(pattern, *span)
    ]
    return Fetched(stream, tuple(missing), dict(failed))
