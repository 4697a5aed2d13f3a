"""A store's events in little memory, for the report of a long span.

The report needs every event's time, place and size, but the picks and waveforms of few. Those are read when
they are asked for, each in a moment of its own, so that a scan is not kept waiting.
"""

import functools
import json
import marshal
import sqlite3
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from obspy import Stream, UTCDateTime

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Arrival, Hypocentre, LocalMagnitude, PhasePick
from obspy_scusum.results.event_waveforms import Snippet
from obspy_scusum.sources.base import Span
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import column_list, flags_of
from obspy_scusum.times import SECOND

MOST_MOVE_NS = 600 * SECOND  # by which a rescan may meanwhile have moved an event that keeps its id

_TEXTS = ("method", "community", "kind", "status", "event_type", "comment")  # with few values
_OTHERS = ("event_id", "score", "duration", "false_alarms_per_day", "version", "back_azimuth_deg")
_PLAIN = (*_TEXTS, *_OTHERS, "slowness_s_per_deg")
_SIZE = ("magnitude", "magnitude_uncertainty", "station_count", "magnitude_type", "lower_bound")
_IN_SPAN = "e.time_ns >= ? AND e.time_ns < ?"
_ONE_EVENT = f"{_IN_SPAN} AND e.event_id = ?"


class _OnDemand:
    """A field that is read or made each time, unless the instance was made with a value for it."""

    def __init__(self, read: Callable[["Outlines", "Outline"], Any]) -> None:
        self._read = read

    def __get__(self, event: "Outline", owner: type) -> Any:
        return self._read(event.store, event)


class Outlines:
    """The events of `span`, and in `snippets` their waveforms. `db` must stay open while they are in use.

    Their magnitudes have no readings, and they do not say who reviewed them.
    """

    def __init__(self, db: sqlite3.Connection, span: Span) -> None:
        self._db = db
        self._span = span
        self._stored = functools.cache(functools.partial(schema.columns_of, db))
        self._records = functools.lru_cache(64)(self._read_records)
        self.events = self._read_events()
        query = f"""SELECT event_id, time_ns FROM events e
            WHERE {_IN_SPAN} AND EXISTS (SELECT 1 FROM snippets WHERE detection = id)"""
        self.snippets = _Snippets(self, dict(db.execute(query, span)))

    def _read_events(self) -> list[Detection]:
        origins = {row[0]: marshal.dumps(row[1:]) for row in self._parts("origins", Hypocentre._fields)}
        seconds = {key: _magnitude(size) for key, *size in self._parts("second_sizes", _SIZE)}
        sizes = {
            key: (amplitude, _magnitude(size, seconds.get(key)))
            for key, amplitude, *size in self._parts("sizes", ("amplitude", *_SIZE))
        }
        columns = column_list(("id", "time_ns", "flags", *_PLAIN), self._stored("detections"), "e")
        query = f"SELECT {columns} FROM events e WHERE {_IN_SPAN} ORDER BY time_ns, method"
        events: list[Detection] = []
        shared = functools.cache(lambda value: value)  # equal values become one object
        for key, time_ns, flags, *plain in self._db.execute(query, self._span):
            plain[: len(_TEXTS)] = map(shared, plain[: len(_TEXTS)])
            origin = origins.get(key)
            amplitude, magnitude = sizes.get(key, (None, None))
            words = shared(flags_of(flags, _unpacked(origin) if flags is None else None))
            events.append(Outline.of(self, time_ns, origin, amplitude, magnitude, words, plain))
        return events

    def _parts(self, table: str, names: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
        if stored := self._stored(table):
            query = f"""SELECT detection, {column_list(names, stored, "t")}
                FROM events e JOIN {table} t ON detection = e.id WHERE {_IN_SPAN}"""
            yield from self._db.execute(query, self._span)

    def records(self, table: str, record: Any, event_id: str, time_ns: int) -> tuple[Any, ...]:
        return self._records(table, record, event_id, time_ns)

    def _read_records(self, table: str, record: Any, event_id: str, time_ns: int) -> tuple[Any, ...]:
        if not (stored := self._stored(table)):
            return ()
        query = f"""SELECT {column_list(record._fields, stored, "t")}
            FROM events e JOIN {table} t ON detection = e.id WHERE {_ONE_EVENT} ORDER BY position"""
        return tuple(map(record._make, self._db.execute(query, _near(event_id, time_ns))))

    def count(self, table: str, event: Detection) -> int:
        query = f"SELECT count(*) FROM events e JOIN {table} ON detection = e.id WHERE {_ONE_EVENT}"
        rows = self._db.execute(query, _near(event.event_id, event.time.ns)) if self._stored(table) else ()
        return sum(count for (count,) in rows)

    def column(self, name: str, event: Detection, if_gone: Any) -> Any:
        query = f"SELECT {name} FROM events e WHERE {_ONE_EVENT}"
        (value,) = self._db.execute(query, _near(event.event_id, event.time.ns)).fetchone() or (if_gone,)
        return value


def _near(event_id: str, time_ns: int) -> tuple[int, int, str]:
    """Older formats have no index of the ids, but one of the times."""
    return time_ns - MOST_MOVE_NS, time_ns + MOST_MOVE_NS, event_id


def _unpacked(origin: bytes | None) -> Hypocentre | None:
    """Packed, an origin takes a third of the room."""
    return None if origin is None else Hypocentre._make(marshal.loads(origin))


def _magnitude(size: list[Any], second: LocalMagnitude | None = None) -> LocalMagnitude | None:
    value, uncertainty, count, kind, lower_bound = size
    if value is None:
        return None
    return LocalMagnitude(value, uncertainty, count, (), sys.intern(kind or "ML"), bool(lower_bound), second)  # type: ignore[arg-type]


class Outline(Detection):
    store: Outlines
    time_ns: int
    packed_origin: bytes | None

    origin = _OnDemand(lambda store, e: _unpacked(e.packed_origin))  # type: ignore[assignment]
    time = _OnDemand(lambda store, e: UTCDateTime(ns=e.time_ns))  # which takes ten times the room
    weights = _OnDemand(lambda store, e: json.loads(store.column("weights", e, "{}")))  # type: ignore[assignment]
    alarm_time = _OnDemand(lambda store, e: UTCDateTime(ns=store.column("alarm_ns", e, e.time.ns)))
    arrivals = _OnDemand(lambda store, e: store.records("picks", Arrival, e.event_id, e.time.ns))  # type: ignore[assignment]
    phases = _OnDemand(lambda store, e: store.records("phases", PhasePick, e.event_id, e.time.ns))  # type: ignore[assignment]

    @classmethod
    def of(
        cls,
        store: Outlines,
        time_ns: int,
        packed_origin: bytes | None,
        amplitude: float | None,
        magnitude: LocalMagnitude | None,
        flags: tuple[str, ...],
        plain: list[Any],
    ) -> "Outline":
        """Fields are set one by one, since a dict for each event would take several times the room."""
        event, put = cls.__new__(cls), object.__setattr__
        put(event, "store", store)
        put(event, "time_ns", time_ns)
        put(event, "packed_origin", packed_origin)
        put(event, "amplitude", amplitude)
        put(event, "magnitude", magnitude)
        put(event, "flags", flags)
        for name, value in zip(_PLAIN, plain, strict=True):
            if value is not None:
                put(event, name, value)
        if event.event_type:
            put(event, "event_type_certainty", "known")
        return event

    @property
    def pick_count(self) -> int:
        if not hasattr(self, "store"):  # a copy, which holds its picks
            return super().pick_count
        return self.store.count("phases", self) or self.store.count("picks", self)


class _Snippets(Mapping[str, Stream]):
    def __init__(self, store: Outlines, times_ns: dict[str, int]) -> None:
        self._store = store
        self._times_ns = times_ns

    def __getitem__(self, event_id: str) -> Stream:
        snippets = self._store.records("snippets", Snippet, event_id, self._times_ns[event_id])
        return Stream([snippet.to_trace() for snippet in snippets])

    def __iter__(self) -> Iterator[str]:
        return iter(self._times_ns)

    def __len__(self) -> int:
        return len(self._times_ns)
