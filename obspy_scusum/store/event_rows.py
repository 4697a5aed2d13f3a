"""An event to and from its rows in the store's tables.

A record's fields are named as its table's columns are.
"""

import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

from obspy import UTCDateTime

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Arrival, Hypocentre, LocalMagnitude, MagnitudeType, PhasePick, Reading
from obspy_scusum.results.event_waveforms import Snippet
from obspy_scusum.sources.base import Span
from obspy_scusum.store import schema

_IN_SPAN = "e.time_ns >= ? AND e.time_ns < ?"
# The fields of a Detection that the table `detections` holds as they are.
_PLAIN_FIELDS = (
    "event_id",
    "score",
    "duration",
    "method",
    "community",
    "false_alarms_per_day",
    "version",
    "kind",
    "back_azimuth_deg",
    "slowness_s_per_deg",
)
_REVIEW_FIELDS = ("status", "event_type", "comment", "reviewer", "reviewed_ns", "revision")
_EVENT_COLUMNS = (
    "id",
    "chunk_ns",
    "relocation",
    "time_ns",
    "alarm_ns",
    "weights",
    "flags",
    *_PLAIN_FIELDS,
    *_REVIEW_FIELDS,
)
# Those that a new solution changes, beside its records.
_SOLUTION_FIELDS = ("kind", "back_azimuth_deg", "slowness_s_per_deg")


class _Size(NamedTuple):
    amplitude: float | None = None
    magnitude: float | None = None
    magnitude_uncertainty: Any = None
    station_count: Any = None
    magnitude_type: Any = None  # before format 4 there was only ML
    lower_bound: Any = None


class _SecondSize(NamedTuple):
    """The magnitude that is not preferred. Its fields are the last of `_Size`."""

    magnitude: float
    magnitude_uncertainty: float | None
    station_count: int
    magnitude_type: MagnitudeType
    lower_bound: bool

    @classmethod
    def of(cls, found: LocalMagnitude) -> Self:
        return cls(found.value, found.uncertainty, found.station_count, found.type, found.lower_bound)


class _Replaced(NamedTuple):
    automatic: str  # as `_solution_text` gives it


_RECORDS: dict[str, Any] = {  # by table
    "picks": Arrival,
    "snippets": Snippet,
    "origins": Hypocentre,
    "phases": PhasePick,
    "sizes": _Size,
    "second_sizes": _SecondSize,
    "readings": Reading,
    "replaced": _Replaced,
}
PART_TABLES = tuple(table for table in _RECORDS if table != "snippets")  # with `detections`, a whole event
_ONE_PER_EVENT = (
    "origins",
    "sizes",
    "second_sizes",
    "replaced",
)  # the others number an event's rows by `position`


class EventRows(NamedTuple):
    """The bare rows of some events, which are quick to fetch while a scan waits."""

    events: list[sqlite3.Row]
    parts: dict[str, list[Any]]  # by table; a row is the event's key, and then the record's fields


class Stored(NamedTuple):
    """An event with the number of its row, its chunk's start, and the relocation that it has been through."""

    key: int
    chunk_ns: int
    relocation: int | None
    event: Detection


def write_event(db: sqlite3.Connection, event: Detection, chunk: Span, snippets: Sequence[Snippet]) -> int:
    """In the caller's transaction; gives its key. An event outside the `chunk` that found it is unlisted."""
    start, end = chunk
    key = schema.insert(
        db,
        "detections",
        chunk_ns=start,
        listed=start <= event.time.ns < end,
        time_ns=event.time.ns,
        alarm_ns=event.alarm_time.ns,
        weights=schema.to_json(event.weights),
        flags=" ".join(event.flags),
        **{name: getattr(event, name) for name in (*_PLAIN_FIELDS, *_REVIEW_FIELDS)},
    )
    _write_solution(db, key, event)
    _write_list(db, "snippets", key, snippets)
    return key


def replace_solution(db: sqlite3.Connection, key: int, event: Detection, relocation: int | None) -> None:
    """Give a stored event the picks, origin, size and flags of `event`. Its verdict stays."""
    for table in PART_TABLES:
        db.execute(f"DELETE FROM {table} WHERE detection = ?", (key,))
    _write_solution(db, key, event)
    plain = {name: getattr(event, name) for name in _SOLUTION_FIELDS}
    schema.update(db, "detections", key, flags=" ".join(event.flags), relocation=relocation, **plain)
    db.execute("UPDATE detections SET revision = revision + 1 WHERE id = ?", (key,))


def _write_solution(db: sqlite3.Connection, key: int, event: Detection) -> None:
    if event.automatic:
        schema.insert(db, "replaced", detection=key, automatic=_solution_text(event.automatic))
    if event.origin:
        schema.insert(db, "origins", detection=key, **event.origin._asdict())
    schema.insert(db, "sizes", detection=key, **_size_of(event)._asdict())
    if event.magnitude and event.magnitude.second:
        schema.insert(db, "second_sizes", detection=key, **_SecondSize.of(event.magnitude.second)._asdict())
    _write_list(db, "picks", key, event.arrivals)
    _write_list(db, "phases", key, event.phases)
    _write_list(db, "readings", key, event.magnitude.readings if event.magnitude else ())


def _write_list(db: sqlite3.Connection, table: str, key: int, records: Sequence[Any]) -> None:
    for position, record in enumerate(records):
        schema.insert(db, table, detection=key, position=position, **record._asdict())


def is_same_solution(one: Detection, other: Detection) -> bool:
    return _solution_text(one) == _solution_text(other)


def _solution_text(event: Detection) -> str:
    """JSON, in which a record is the list of its fields. So a record may only gain fields at its end."""
    names = ("arrivals", "phases", "origin", "amplitude", "magnitude", "flags", *_SOLUTION_FIELDS)
    return schema.to_json({name: getattr(event, name) for name in names})


def _with_solution(event: Detection, text: str) -> Detection:
    def magnitude_of(fields: list[Any]) -> LocalMagnitude:
        own = LocalMagnitude(*fields)
        readings = tuple(Reading(*reading) for reading in own.readings)
        return own._replace(readings=readings, second=own.second and magnitude_of(list(own.second)))

    stored = json.loads(text, parse_constant=lambda word: math.nan if word == "NaN" else float(word))
    records = {
        "arrivals": tuple(Arrival(*fields) for fields in stored["arrivals"]),
        "phases": tuple(PhasePick(*fields) for fields in stored["phases"]),
        "origin": stored["origin"] and Hypocentre(*stored["origin"]),
        "magnitude": stored["magnitude"] and magnitude_of(stored["magnitude"]),
        "flags": tuple(stored["flags"]),
    }
    return replace(event, **stored | records)


def _size_of(event: Detection) -> _Size:
    if not event.magnitude:
        return _Size(amplitude=event.amplitude)
    return _Size(amplitude=event.amplitude, **_SecondSize.of(event.magnitude)._asdict())


def fetch_events(db: sqlite3.Connection, span: Span, snippets: bool = False) -> EventRows:
    """The listed events in `span`. What an earlier format has no column or table for is empty."""
    return _fetch(db, _IN_SPAN, span, snippets)


def fetch_keys(db: sqlite3.Connection, keys: Sequence[int], snippets: bool = False) -> EventRows:
    """The same for the events in these rows."""
    if not keys:
        return EventRows([], {})
    return _fetch(db, "e.id IN (SELECT value FROM json_each(?))", [schema.to_json(keys)], snippets)


def _fetch(db: sqlite3.Connection, condition: str, values: Sequence[Any], snippets: bool) -> EventRows:
    tables = (*PART_TABLES, "snippets") if snippets else PART_TABLES
    columns = column_list(_EVENT_COLUMNS, schema.columns_of(db, "detections"), "e")
    query = f"SELECT {columns} FROM events e WHERE {condition} ORDER BY time_ns, method"
    events = schema.named_rows(db, query, values)
    return EventRows(
        events, {table: _fetch_parts(db, table, condition, values) for table in tables if events}
    )


def column_list(wanted: Sequence[str], stored: Sequence[str], alias: str) -> str:
    return ", ".join(f"{alias}.{name}" if name in stored else f"NULL AS {name}" for name in wanted)


def _fetch_parts(db: sqlite3.Connection, table: str, condition: str, values: Sequence[Any]) -> list[Any]:
    stored = schema.columns_of(db, table)
    if not stored:
        return []
    columns = column_list(_RECORDS[table]._fields, stored, "t")
    order = "detection" if table in _ONE_PER_EVENT else "detection, position"
    query = f"""SELECT detection, {columns} FROM {table} t JOIN events e ON e.id = detection
        WHERE {condition} ORDER BY {order}"""
    return db.execute(query, values).fetchall()


def to_detections(rows: EventRows) -> list[Detection]:
    """In time order."""
    return [row.event for row in to_stored(rows)]


def to_stored(rows: EventRows) -> list[Stored]:
    """In time order."""
    replaced = {key: own.automatic for key, (own,) in _records(rows, "replaced").items()}
    picks = _records(rows, "picks")
    phases = _records(rows, "phases")
    readings = _records(rows, "readings")
    origins = {key: origin for key, (origin,) in _records(rows, "origins").items()}
    sizes = {key: size for key, (size,) in _records(rows, "sizes").items()}
    seconds = {key: size for key, (size,) in _records(rows, "second_sizes").items()}
    stored = []
    for row in rows.events:
        key = row["id"]
        size = sizes.get(key, _Size())
        event = Detection(
            time=UTCDateTime(ns=row["time_ns"]),
            alarm_time=UTCDateTime(ns=row["alarm_ns"]),
            weights=json.loads(row["weights"]),
            arrivals=tuple(map(_with_nan, picks[key])),
            phases=tuple(map(_phase_with_nan, phases[key])),
            origin=origins.get(key),
            amplitude=size.amplitude,
            magnitude=_magnitude(size, readings[key], seconds.get(key)),
            flags=flags_of(row["flags"], origins.get(key)),
            event_type_certainty="known" if row["event_type"] else None,
            **{name: row[name] for name in _PLAIN_FIELDS},
            **{name: row[name] for name in _REVIEW_FIELDS if row[name] is not None},
        )
        if key in replaced:
            event = replace(event, automatic=_with_solution(event, replaced[key]))
        stored.append(Stored(key, row["chunk_ns"], row["relocation"], event))
    return stored


def to_snippets(rows: EventRows) -> dict[str, list[Snippet]]:
    """By event id, for the events that have any."""
    event_ids = {row["id"]: row["event_id"] for row in rows.events}
    return {event_ids[key]: snippets for key, snippets in _records(rows, "snippets").items()}


def _records(rows: EventRows, table: str) -> defaultdict[int, list[Any]]:
    """By the event's key."""
    record = _RECORDS[table]
    by_event = defaultdict(list)
    for key, *fields in rows.parts.get(table, ()):
        by_event[key].append(record(*fields))
    return by_event


def flags_of(stored: str | None, origin: Hypocentre | None) -> tuple[str, ...]:
    """An event from before format 4 has none stored, and gets the two that its origin states outright."""
    if stored is not None:
        return tuple(stored.split())
    if not origin:
        return ()
    stated = {"wide_gap": origin.outside_network, "fixed_depth": origin.depth_fixed}
    return tuple(word for word, holds in stated.items() if holds)


def _with_nan(arrival: Arrival) -> Arrival:
    """SQLite keeps NaN as NULL."""
    uncertainty = math.nan if arrival.uncertainty is None else arrival.uncertainty
    snr = math.nan if arrival.snr is None else arrival.snr
    return Arrival(arrival.seed_id, arrival.time_ns, uncertainty, snr)


def _phase_with_nan(pick: PhasePick) -> PhasePick:
    if pick.uncertainty_s is not None and pick.snr is not None:
        return pick
    _, _, uncertainty, snr = _with_nan(Arrival(pick.seed_id, pick.time_ns, pick.uncertainty_s, pick.snr))
    return pick._replace(uncertainty_s=uncertainty, snr=snr)


def _magnitude(
    size: _Size | _SecondSize, readings: list[Reading], second: _SecondSize | None = None
) -> LocalMagnitude | None:
    if size.magnitude is None:
        return None
    return LocalMagnitude(
        value=size.magnitude,
        uncertainty=size.magnitude_uncertainty,
        station_count=size.station_count,
        readings=tuple(readings),
        type=size.magnitude_type or "ML",
        lower_bound=bool(size.lower_bound),
        second=second and _magnitude(second, readings if second.magnitude_type == "ML" else []),
    )
