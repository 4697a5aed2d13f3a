"""Reads a store, without changing it, while a scan may be writing."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from obspy import Stream

from obspy_scusum.errors import ScusumError
from obspy_scusum.events.detection import Detection
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.metadata.stations import has_wildcard
from obspy_scusum.settings import Settings
from obspy_scusum.sources.base import ALL_TIME, Span, span_of, subtract
from obspy_scusum.store import schema
from obspy_scusum.store.context import stored_coordinates as stored_coordinates
from obspy_scusum.store.context import stored_settings as stored_settings
from obspy_scusum.store.decisions.suspected import Precedents
from obspy_scusum.store.event_rows import fetch_events, to_detections, to_snippets
from obspy_scusum.store.monitor.searched import read_account
from obspy_scusum.store.versions import version_table
from obspy_scusum.times import TimeLike, parse_time

_AVAILABILITY = """SELECT start_ns, station, fraction FROM chunks JOIN availability ON chunk_ns = start_ns
    WHERE end_ns > ? AND start_ns < ?"""
_CUT = """SELECT start_ns, end_ns FROM chunks
    WHERE end_ns > ?1 AND start_ns < ?2 AND (start_ns < ?1 OR end_ns > ?2)"""


@dataclass(frozen=True, repr=False)
class Contents:
    """What a store holds for a span.

    Attributes
    ----------
    detections : list of Detection
        In time order; of both methods when STA/LTA ran alongside. Rejected events are among them.
    chunks : DataFrame
        `start` and `end` (UTC, cut to the span), `status`, `reason`, and whether a later scan will `retry`
        it. The status is "done", "partial", "no data", "failed" or "pending".
    availability : DataFrame
        For each chunk that was tried and each station: `start`, `end`, `station`, and the `fraction` of
        that span in which it was live.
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
        rows = fetch_events(db, span, snippets=True)
        live = _live_fractions(db, span)
        versions = version_table(db, span)
        settings = stored_settings(meta["trigger"])
        precedents = Precedents(db, settings)
    streams = {
        event_id: Stream([snippet.to_trace() for snippet in snippets])
        for event_id, snippets in to_snippets(rows).items()
    }
    return Contents(
        detections=list(map(precedents.applied, to_detections(rows))),
        chunks=chunks,
        availability=_availability(live, chunks, listed_stations(meta), span),
        settings=settings,
        thresholds=meta["trigger"]["thresholds"],
        coordinates=stored_coordinates(meta),
        snippets=streams,
        versions=versions,
    )


def events_in(db: sqlite3.Connection, span: Span) -> list[Detection]:
    return to_detections(fetch_events(db, span))


@contextmanager
def snapshot(path: PathLike) -> Iterator[tuple[sqlite3.Connection, dict[str, Any]]]:
    """A connection that sees one state of the store, and the store's `meta` table."""
    with schema.connect(absolute(path)) as db, schema.transaction(db, write=False):
        yield db, checked_meta(db, path)


def checked_meta(db: sqlite3.Connection, path: PathLike) -> dict[str, Any]:
    meta = schema.read_meta(db)
    if not meta:
        raise ScusumError(f"{path} is empty: no scan has written to it yet")
    return meta


def open_span(starttime: TimeLike | None, endtime: TimeLike | None) -> Span:
    if starttime is not None and endtime is not None:
        return span_of(starttime, endtime)
    return (
        ALL_TIME[0] if starttime is None else parse_time(starttime).ns,
        ALL_TIME[1] if endtime is None else parse_time(endtime).ns,
    )


def listed_stations(meta: dict[str, Any]) -> set[str]:
    names = {pattern.rsplit(".", 2)[0] for pattern in meta["stations"]}
    return {name for name in names if not has_wildcard(name)}


def chunk_table(db: sqlite3.Connection, span: Span) -> pd.DataFrame:
    """The stored chunks, and as "pending" what a scan was asked for and has not reached."""
    within = "WHERE end_ns > ? AND start_ns < ?"
    rows = db.execute(f"SELECT start_ns, end_ns, status, reason, retry FROM chunks {within}", span).fetchall()
    asked = db.execute(f"SELECT start_ns, end_ns FROM asked {within}", span).fetchall()
    stored = [(start, end) for start, end, *_ in rows]
    for start, end in subtract(asked, stored):
        rows.append((start, end, "pending", "not scanned yet", 1))
    inside = []
    for start, end, status, reason, retry in sorted(rows):
        start, end = max(start, span[0]), min(end, span[1])
        if start < end:
            inside.append((start, end, status, reason, retry))
    table = pd.DataFrame(inside, columns=["start", "end", "status", "reason", "retry"])
    return table.assign(start=_times(table["start"]), end=_times(table["end"]), retry=table["retry"] > 0)


def _times(nanoseconds: pd.Series) -> pd.DatetimeIndex:
    return pd.to_datetime(nanoseconds.to_numpy(np.int64), unit="ns", utc=True)


def _live_fractions(db: sqlite3.Connection, span: Span) -> list[tuple[int, str, float]]:
    """A chunk that the span cuts gets the fractions of its part within the span."""
    cut = {}
    for start, end in db.execute(_CUT, span).fetchall():
        cut[start] = read_account(db, np.array([[max(start, span[0]), min(end, span[1])]]))
    return [
        (start, station, cut[start].live_ns(station) / cut[start].length if start in cut else fraction)
        for start, station, fraction in db.execute(_AVAILABILITY, span)
    ]


def _availability(live: list[Any], chunks: pd.DataFrame, listed: set[str], span: Span) -> pd.DataFrame:
    """A station that is absent from a chunk has no row in the store, and gets 0 here."""
    known = pd.DataFrame(live, columns=["start", "station", "fraction"])
    known = known.assign(start=_times(known["start"].clip(lower=span[0]))).astype({"station": "str"})
    stations = pd.DataFrame({"station": pd.Series(sorted(listed.union(known["station"])), dtype="str")})
    tried = chunks.loc[chunks["status"] != "pending", ["start", "end"]]
    table = tried.merge(stations, how="cross").merge(known, how="left", on=["start", "station"])
    return table.assign(fraction=table["fraction"].astype(float).fillna(0.0))
