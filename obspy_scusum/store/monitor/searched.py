"""When each station was live in a store's chunks, and the account of any span from that."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from obspy_scusum.metadata.stations import StationList
from obspy_scusum.results.account import (
    FOREVER,
    NETWORK,
    Account,
    Pieces,
    closed_spans,
    is_named,
    station_of,
    unheard_stations,
)
from obspy_scusum.results.coverage import NO_SPANS, merged, total, without
from obspy_scusum.sources.base import ALL_TIME, Span
from obspy_scusum.store import schema
from obspy_scusum.times import DAY, SECOND

_WITHIN = "WHERE end_ns > ? AND start_ns < ?"
_CHUNKS = f"SELECT start_ns, end_ns, searched FROM chunks {_WITHIN} ORDER BY start_ns"
_FRACTIONS = "SELECT chunk_ns, station, fraction FROM availability WHERE chunk_ns BETWEEN ? AND ?"
_SPANS = "SELECT chunk_ns, station, spans FROM live_spans WHERE chunk_ns BETWEEN ? AND ?"
_EDGES = """SELECT min(start_ns), max(end_ns)
    FROM (SELECT start_ns, end_ns FROM asked UNION ALL SELECT start_ns, end_ns FROM chunks)"""


def write_live_spans(db: sqlite3.Connection, chunk: Span, live: Mapping[str, np.ndarray]) -> None:
    """Inside the caller's transaction. Spans are kept only where a chunk's share does not tell them."""
    db.execute("DELETE FROM live_spans WHERE chunk_ns = ?", (chunk[0],))
    for name, spans in live.items():
        if 0 < total(spans) < chunk[1] - chunk[0]:
            offsets = schema.to_json((spans - chunk[0]).tolist())
            schema.insert(db, "live_spans", chunk_ns=chunk[0], station=name, spans=offsets)


def write_closed_spans(db: sqlite3.Connection, listed: StationList, min_stations: int) -> None:
    """Inside the caller's transaction, keep the list's dates, so that a closed station is no gap."""
    closed = {name: spans.tolist() for name, spans in closed_spans(listed, min_stations).items()}
    db.execute("DELETE FROM meta WHERE name = 'closed'")
    if closed:
        schema.insert(db, "meta", name="closed", value=schema.to_json(closed))


def asked_span(db: sqlite3.Connection, span: Span, now_ns: int) -> np.ndarray:
    """`span` up to now, as no span or one. The store's own edges take the place of open ends."""
    first, last = db.execute(_EDGES).fetchone()
    start = first if span[0] == ALL_TIME[0] else span[0]
    end = last if span[1] == ALL_TIME[1] else min(span[1], max(now_ns, last or now_ns))
    return NO_SPANS if start is None or end is None or start >= end else np.array([[start, end]], np.int64)


def read_account(db: sqlite3.Connection, asked: np.ndarray) -> Account:
    rows = db.execute(_CHUNKS, (int(asked.min()), int(asked.max()))).fetchall() if len(asked) else []
    chunks = np.array([row[:2] for row in rows], np.int64).reshape(-1, 2)
    positions = {start: k for k, (start, _, _) in enumerate(rows)}
    starts = (rows[0][0], rows[-1][0]) if rows else (1, 0)
    shares: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(rows)))
    # The rounding takes off what a round trip through seconds adds to a whole chunk.
    shares[NETWORK] = (np.array([row[2] for row in rows]) * SECOND / np.diff(chunks).ravel()).round(14)
    for start, station, fraction in db.execute(_FRACTIONS, starts):
        shares[station][positions[start]] = fraction
    exact: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    for start, name, spans in db.execute(_SPANS, starts) if schema.columns_of(db, "live_spans") else ():
        exact[positions[start]][name] = start + np.array(json.loads(spans), np.int64)
    closed = _closed(db, schema.read_meta(db), list(shares))
    for name, spans in closed.items():
        if name not in shares and len(without(asked, spans)):
            shares[name] = np.zeros(len(rows))
    return Account.of(asked, Pieces(chunks, shares, exact), closed)


def _closed(db: sqlite3.Connection, meta: dict[str, Any], live: list[str]) -> dict[str, np.ndarray]:
    """For every station that the store has heard or lists, the spans in which it is not expected."""
    listed = StationList(meta["stations"] or "*.*")
    horizon = max(round(meta.get("late_days", 0) * DAY), DAY)
    channels = db.execute("SELECT seed_id, first_ns, last_ns FROM channels").fetchall()
    expected: dict[str, list[Span]] = defaultdict(list)
    for seed_id, first, last in channels:
        patterns = list(listed.matching(seed_id))
        if any(map(is_named, patterns)):
            span = -FOREVER, FOREVER
        elif patterns:  # a wildcard expects a station for as long as a scan waits for it
            span = max(first - horizon, -FOREVER), min(last + horizon, FOREVER)
        else:  # it has left the list
            span = first, last
        expected[station_of(seed_id)].append(span)
    spelt = {name.upper() for name in live}
    unheard = [name for name in unheard_stations(listed, (row[0] for row in channels)) if name not in spelt]
    always = np.array([[-FOREVER, FOREVER]])
    closed = {}
    for name in dict.fromkeys([*live, *expected, *unheard]):
        spans = merged(np.array(expected[name], np.int64)) if expected[name] else always
        dated = np.array(meta.get("closed", {}).get(name.upper(), []), np.int64).reshape(-1, 2)
        closed[name] = without(always, without(spans, dated))
    return closed
