"""Half-open spans of time in nanoseconds, and the samples that lie in them."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable

from obspy import Trace, UTCDateTime

from obspy_scusum.times import SECOND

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
