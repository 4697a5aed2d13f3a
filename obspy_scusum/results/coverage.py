"""When there was data to trigger on. Spans are (n, 2) arrays of nanoseconds since 1970, end excluded."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import pandas as pd
from obspy import Stream

from obspy_scusum.settings import Settings

NO_SPANS = np.empty((0, 2), np.int64)


class Featured(Protocol):
    """What is read here of a result, which itself builds on this module."""

    settings: Settings

    @property
    def features(self) -> Stream: ...
    @property
    def availability(self) -> pd.DataFrame: ...
    @property
    def stretches(self) -> np.ndarray: ...


def to_ns(times: pd.Series) -> np.ndarray:
    """Nanoseconds since 1970, whatever the column's resolution."""
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True)).as_unit("ns").asi8


def to_times(nanoseconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.to_datetime(np.asarray(nanoseconds, np.int64), unit="ns", utc=True)


def spans_of(table: pd.DataFrame) -> np.ndarray:
    """The columns `start` and `end`."""
    return np.column_stack([to_ns(table["start"]), to_ns(table["end"])])


def merged(spans: np.ndarray, within: float = 0) -> np.ndarray:
    """`spans` in order, joined where they overlap or lie no more than `within` ns apart."""
    if not len(spans):
        return NO_SPANS
    spans = spans[np.argsort(spans[:, 0])]
    ends = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - ends[:-1] > within
    return np.column_stack([spans[np.r_[True, apart], 0], ends[np.r_[apart, True]]])


def gaps(spans: np.ndarray, start: int, end: int) -> np.ndarray:
    """What the merged `spans` leave out of the time from `start` to `end`."""
    between = np.r_[start, np.clip(spans.ravel(), start, end), end].reshape(-1, 2)
    return between[between[:, 1] > between[:, 0]]


def total(spans: np.ndarray) -> int:
    return int(np.diff(spans).sum())


def common(*lists: np.ndarray, least: int | None = None) -> np.ndarray:
    """The time that lies in all of the merged `lists` of spans, or in `least` of them."""
    edges = np.unique(np.concatenate(lists))
    counts = np.sum([inside(edges[:-1], spans) for spans in lists], axis=0)
    return merged(np.column_stack([edges[:-1], edges[1:]])[counts >= (least or len(lists))])


def without(spans: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """What is left of the merged `spans` outside the merged `taken`."""
    if not len(spans) or not len(taken):
        return spans
    return common(spans, gaps(taken, int(spans.min()), int(spans.max())))


def inside(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Which `times` lie in the merged `spans`."""
    return np.searchsorted(spans.ravel(), times, side="right") % 2 == 1


def elapsed(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The nanoseconds of the merged `spans` that have passed at each of `times`."""
    if not len(spans):
        return np.zeros(len(times), np.int64)
    lengths = spans[:, 1] - spans[:, 0]
    which = np.maximum(np.searchsorted(spans[:, 0], times, side="right") - 1, 0)
    return (np.cumsum(lengths) - lengths)[which] + np.clip(times - spans[which, 0], 0, lengths[which])


def feature_blocks(result: Featured) -> Iterator[tuple[int, np.ndarray]]:
    """For each stretch of data, its start (ns) and its features (station, step), with NaN where not live."""
    features, count = result.features, len(result.availability)
    for first in range(0, len(features), count):
        traces = features.traces[first : first + count]
        yield traces[0].stats.starttime.ns, np.array([trace.data for trace in traces])


def live_spans(result: Featured) -> np.ndarray:
    """The spans in which enough stations were live for the trigger to find an event."""
    parts = []
    for start, values in feature_blocks(result):
        enough = (~np.isnan(values)).sum(axis=0) >= result.settings.min_stations
        edges = np.flatnonzero(np.diff(enough, prepend=False, append=False))
        parts.append(start + edges.reshape(-1, 2) * result.settings.step_ns)
    return np.concatenate(parts)


def availability_table(result: Featured, bins: int = 300) -> pd.DataFrame:
    """The `fraction` of each short span, from `start` to `end`, in which each `station` was live."""
    step, stations = result.settings.step_ns, result.availability["station"].to_numpy()
    size = max(int(np.diff(result.stretches).sum()) // step // bins, 1)
    parts = []
    for start, values in feature_blocks(result):
        edges = np.r_[np.arange(0, values.shape[1], size), values.shape[1]]
        live = np.add.reduceat(~np.isnan(values), edges[:-1], axis=1, dtype=np.int32)
        columns = {
            "start": to_times(np.tile(start + edges[:-1] * step, len(stations))),
            "end": to_times(np.tile(start + edges[1:] * step, len(stations))),
            "station": np.repeat(stations, len(edges) - 1),
            "fraction": (live / np.diff(edges)).ravel(),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
