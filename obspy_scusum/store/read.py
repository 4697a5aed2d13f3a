"""Reads a store, without changing it, while a scan may be writing.

Origins, P and S picks and sizes have tables of their own. Their rows are made here too, beside their reading.
"""

import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from obspy import Stream, UTCDateTime

from obspy_scusum.errors import ScusumError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Arrival, Hypocentre, LocalMagnitude, PhasePick, Reading
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.metadata.stations import has_wildcard
from obspy_scusum.results.event_waveforms import Snippet
from obspy_scusum.settings import Settings
from obspy_scusum.sources.base import ALL_TIME, Span, span_of, subtract
from obspy_scusum.store import schema
from obspy_scusum.store.versions import version_table
from obspy_scusum.times import TimeLike, parse_time

Rows = dict[str, list[Any]]  # by table, in the order of their keys
_TABLES = ("origins", "phases", "sizes", "readings")
_VERSIONS = "SELECT id, version FROM events WHERE time_ns >= ? AND time_ns < ?"

_EVENTS = """SELECT id, event_id, time_ns, score, alarm_ns, duration, method, community, weights,
    false_alarms_per_day FROM events WHERE time_ns >= ? AND time_ns < ? ORDER BY time_ns, method"""
_OF_EVENTS = (
    "JOIN events e ON e.id = detection WHERE e.time_ns >= ? AND e.time_ns < ? ORDER BY e.id, position"
)
_PICKS = f"SELECT e.id, seed_id, p.time_ns, uncertainty, snr FROM picks p {_OF_EVENTS}"
_SNIPPETS = f"SELECT event_id, seed_id, start_ns, delta, scale, samples FROM snippets {_OF_EVENTS}"
_AVAILABILITY = """SELECT start_ns, station, fraction FROM chunks JOIN availability ON chunk_ns = start_ns
    WHERE end_ns > ? AND start_ns < ?"""


def write(db: sqlite3.Connection, key: int | None, event: Detection) -> None:
    """Inside the caller's transaction."""
    magnitude = event.magnitude
    rows: dict[str, list[Sequence[Any]]] = {
        "origins": [event.origin] if event.origin else [],
        "phases": [(k, *pick) for k, pick in enumerate(event.phases)],
        "sizes": [(event.amplitude, *(magnitude[:3] if magnitude else [None] * 3))],
        "readings": [(k, *reading) for k, reading in enumerate(magnitude.readings if magnitude else ())],
    }
    for table, own in rows.items():
        for row in own:
            # SQLite would keep a NumPy integer as bytes.
            values = [value.item() if isinstance(value, np.generic) else value for value in (key, *row)]
            db.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(values))})", values)


def fetch_solutions(db: sqlite3.Connection, span: Span) -> Rows:
    """The rows of the events in `span`. Format 1 has none, and format 2 has no versions."""
    rows: Rows = {table: [] for table in (*_TABLES, "versions")}
    within = "JOIN events e ON e.id = detection WHERE e.time_ns >= ? AND e.time_ns < ? ORDER BY 1, 2"
    if (number := schema.version(db)) >= 2:
        rows |= {name: db.execute(f"SELECT t.* FROM {name} t {within}", span).fetchall() for name in _TABLES}
    if number >= 3:
        rows["versions"] = db.execute(_VERSIONS, span).fetchall()
    return rows


def with_solutions(events: dict[int, Detection], rows: Rows) -> list[Detection]:
    """`events`, which are keyed as in the store, with what `rows` holds of them."""
    origins = {key: Hypocentre(*values) for key, *values in rows["origins"]}
    sizes = {key: values for key, *values in rows["sizes"]}
    phases, readings = defaultdict(list), defaultdict(list)
    for key, _, *values in rows["phases"]:
        phases[key].append(PhasePick(*values))
    for key, _, *values in rows["readings"]:
        readings[key].append(Reading(*values))
    whole, versions = [], dict(rows["versions"])
    for key, event in events.items():
        amplitude, value, scatter, count = sizes.get(key, [None] * 4)
        magnitude = None if value is None else LocalMagnitude(value, scatter, count, tuple(readings[key]))
        whole.append(
            replace(
                event,
                phases=tuple(phases[key]),
                origin=origins.get(key),
                amplitude=amplitude,
                magnitude=magnitude,
                version=versions.get(key),
            )
        )
    return whole


@dataclass(frozen=True, repr=False)
class Contents:
    """What a store holds for a span.

    Attributes
    ----------
    detections : list of Detection
        In time order; of both methods when STA/LTA ran alongside.
    chunks : DataFrame
        `start` and `end` (UTC, cut to the span), `status`, `reason`, and whether a later scan will `retry`
        it. The status is "done", "partial", "no data", "failed" or "pending".
    availability : DataFrame
        For each chunk that was tried and each station: `start`, `end`, `station`, and the `fraction` of
        the chunk in which it was live.
    settings : Settings
    thresholds : dict
        Method to its lowest score, the main method first.
    coordinates : dict
        ``NET.STA`` to (latitude, longitude) in degrees, where the station list gave them.
    snippets : dict
        Event id to a Stream of filtered waveforms, the heaviest station first, for each day's largest and
        most doubtful events. They are for pictures only: the samples are the extremes of short bins.
    versions : DataFrame
        In a store that prepares itself, each `version` that searched some of the span: its `start`,
        `threshold`, `false_alarms_per_day`, the counts of its `communities`, `corrections` and `stations`,
        the `hours` of data that it was made from, the `reason` for it, and `notes`.
    """

    detections: list[Detection]
    chunks: pd.DataFrame
    availability: pd.DataFrame
    settings: Settings
    thresholds: dict[str, float]
    coordinates: dict[str, tuple[float, float]]
    snippets: dict[str, Stream]
    versions: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        return f"Contents({len(self.detections)} detections in {len(self.chunks)} chunks)"


def read_store(
    path: PathLike, starttime: TimeLike | None = None, endtime: TimeLike | None = None
) -> Contents:
    """Read the events with ``starttime <= time < endtime`` and the chunks that touch that span.

    A scan may be running; each of its chunks is then seen whole or not at all.
    """
    span = open_span(starttime, endtime)
    with snapshot(path) as (db, meta):  # rows only, since the scan's next commit waits for this block
        chunks = chunk_table(db, span)
        events, picks, snippets, live = (
            db.execute(query, span).fetchall() for query in (_EVENTS, _PICKS, _SNIPPETS, _AVAILABILITY)
        )
        solved, used = fetch_solutions(db, span), version_table(db, span)
    streams: dict[str, Stream] = defaultdict(Stream)
    for event_id, *row in snippets:
        streams[event_id].append(Snippet(*row).to_trace())
    return Contents(
        with_solutions(_detections(events, picks), solved),
        chunks,
        _availability(live, chunks, listed_stations(meta), span),
        stored_settings(meta["trigger"]),
        meta["trigger"]["thresholds"],
        {name: (place[0], place[1]) for name, place in meta["coordinates"].items()},
        dict(streams),
        used,
    )


def events_in(db: sqlite3.Connection, span: Span) -> list[Detection]:
    events, picks = (db.execute(query, span).fetchall() for query in (_EVENTS, _PICKS))
    return with_solutions(_detections(events, picks), fetch_solutions(db, span))


@contextmanager
def snapshot(path: PathLike) -> Iterator[tuple[sqlite3.Connection, dict[str, Any]]]:
    """A connection that sees one state of the store, and the store's `meta` table."""
    with schema.connect(absolute(path)) as db, schema.transaction(db, write=False):
        if not (meta := schema.read_meta(db)):
            raise ScusumError(f"{path} is empty: no scan has written to it yet")
        yield db, meta


def open_span(starttime: TimeLike | None, endtime: TimeLike | None) -> Span:
    if starttime is not None and endtime is not None:
        return span_of(starttime, endtime)
    return (
        ALL_TIME[0] if starttime is None else parse_time(starttime).ns,
        ALL_TIME[1] if endtime is None else parse_time(endtime).ns,
    )


def stored_settings(trigger: dict[str, Any], newer: Settings | None = None) -> Settings:
    """A setting that the store lacks is `newer`'s, or the default. One unknown here is left out."""
    values = (newer.model_dump() if newer else {}) | trigger["settings"]
    return Settings(**{name: value for name, value in values.items() if name in Settings.model_fields})


def listed_stations(meta: dict[str, Any]) -> set[str]:
    names = {pattern.rsplit(".", 2)[0] for pattern in meta["stations"]}
    return {name for name in names if not has_wildcard(name)}


def chunk_table(db: sqlite3.Connection, span: Span) -> pd.DataFrame:
    """The stored chunks, and as "pending" what a scan was asked for and has not reached."""
    within = "WHERE end_ns > ? AND start_ns < ?"
    rows = db.execute(f"SELECT start_ns, end_ns, status, reason, retry FROM chunks {within}", span).fetchall()
    asked = db.execute(f"SELECT start_ns, end_ns FROM asked {within}", span).fetchall()
    rows += [(*gap, "pending", "not scanned yet", 1) for gap in subtract(asked, [row[:2] for row in rows])]
    cut = [(max(start, span[0]), min(end, span[1]), *rest) for start, end, *rest in sorted(rows)]
    table = pd.DataFrame(
        [row for row in cut if row[0] < row[1]], columns=["start", "end", "status", "reason", "retry"]
    )
    return table.assign(start=_times(table["start"]), end=_times(table["end"]), retry=table["retry"] > 0)


def _times(nanoseconds: pd.Series) -> pd.DatetimeIndex:
    return pd.to_datetime(nanoseconds.to_numpy(np.int64), unit="ns", utc=True)


def _detections(events: list[Any], picks: list[Any]) -> dict[int, Detection]:
    arrivals = defaultdict(list)
    for key, seed_id, time, *numbers in picks:  # SQLite keeps NaN as NULL
        arrivals[key].append(Arrival(seed_id, time, *(math.nan if x is None else x for x in numbers)))
    return {
        key: Detection(
            event_id=event_id,
            time=UTCDateTime(ns=time),
            score=score,
            alarm_time=UTCDateTime(ns=alarm),
            duration=duration,
            method=method,
            community=community,
            weights=json.loads(weights),
            arrivals=tuple(arrivals[key]),
            false_alarms_per_day=rate,
        )
        for key, event_id, time, score, alarm, duration, method, community, weights, rate in events
    }


def _availability(live: list[Any], chunks: pd.DataFrame, listed: set[str], span: Span) -> pd.DataFrame:
    """A station that is absent from a chunk has no row in the store, and gets 0 here."""
    known = pd.DataFrame(live, columns=["start", "station", "fraction"])
    known = known.assign(start=_times(known["start"].clip(lower=span[0]))).astype({"station": "str"})
    stations = pd.DataFrame({"station": pd.Series(sorted(listed.union(known["station"])), dtype="str")})
    tried = chunks.loc[chunks["status"] != "pending", ["start", "end"]]
    table = tried.merge(stations, how="cross").merge(known, how="left", on=["start", "station"])
    return table.assign(fraction=table["fraction"].astype(float).fillna(0.0))
