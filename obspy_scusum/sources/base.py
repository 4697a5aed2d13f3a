"""What every source of waveforms promises, in half-open spans of nanoseconds and the samples in them."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.errors import abridge
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.times import SECOND, TimeLike, parse_span

Span = tuple[int, int]
ALL_TIME: Span = (-(2**62), 2**63 - 1)
_DERIVED = ("starttime", "endtime", "npts", "delta")


def sample_range(trace: Trace, span: Span) -> range:
    """The indices of the samples in `span`. Only the header is needed."""
    stats = trace.stats
    # miniSEED keeps microseconds, so a sample that is less than one before a border lies on it.
    first, stop = (
        math.ceil((edge - 999 - stats.starttime.ns) / SECOND * stats.sampling_rate) for edge in span
    )
    return range(max(first, 0), min(stop, stats.npts))


def trim(traces: Iterable[Trace], span: Span) -> list[Trace]:
    """The samples in `span`, as views; no trace is changed, and none comes back empty."""
    kept = []
    for trace in traces:
        inside = sample_range(trace, span)
        if inside and len(inside) == trace.stats.npts:
            kept.append(trace)
        elif inside:
            stats = trace.stats
            start = stats.starttime.ns + round(inside.start * SECOND / stats.sampling_rate)
            # Stats.copy is deep, and costs a fifth of what decoding an hour does.
            header = {key: copy.copy(value) for key, value in stats.items() if key not in _DERIVED}
            kept.append(
                Trace(trace.data[inside.start : inside.stop], header | {"starttime": UTCDateTime(ns=start)})
            )
    return kept


def extent(trace: Trace) -> Span:
    """The time for which a trace leaves no sample out: up to 3/4 of a sample beyond each end."""
    stats = trace.stats
    step = SECOND / stats.sampling_rate
    return stats.starttime.ns - round(0.75 * step), stats.starttime.ns + round((stats.npts - 0.25) * step)


def coverage(traces: Iterable[Trace]) -> dict[str, list[Span]]:
    """For each SEED id, the spans in which no further sample fits."""
    covered = defaultdict(list)
    for trace in traces:
        first, step = trace.stats.starttime.ns, SECOND / trace.stats.sampling_rate
        # The microseconds absorb rounding, yet leave a sliver open where a single sample is lacking.
        covered[trace.id].append((first - round(step) + 3000, first + round(trace.stats.npts * step) + 1000))
    return dict(covered)


def subtract(spans: Iterable[Span], taken: Iterable[Span]) -> list[Span]:
    """What is left of `spans` outside all of `taken`."""
    ordered = sorted(taken)
    left = []
    for start, end in spans:
        for low, high in ordered:
            if low >= end:
                break
            if low > start:
                left.append((start, low))
            start = max(start, high)
        if start < end:
            left.append((start, end))
    return left


def pieces(span: Span, length: int) -> Iterable[Span]:
    """Cut `span` at the multiples of `length`."""
    for start in range(span[0] // length * length, span[1], length):
        yield max(start, span[0]), min(start + length, span[1])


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
