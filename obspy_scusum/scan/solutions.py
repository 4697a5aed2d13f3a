"""Origins, P and S picks, and sizes, to and from the tables that later formats of the store added."""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.magnitude import LocalMagnitude, Reading
from obspy_scusum.events.solution import Hypocentre, PhasePick
from obspy_scusum.scan import schema
from obspy_scusum.sources.spans import Span

Rows = dict[str, list[Any]]  # by table, in the order of their keys
_TABLES = ("origins", "phases", "sizes", "readings")
_VERSIONS = "SELECT id, version FROM events WHERE time_ns >= ? AND time_ns < ?"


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


def fetch(db: sqlite3.Connection, span: Span) -> Rows:
    """The rows of the events in `span`. Format 1 has none, and format 2 has no versions."""
    rows: Rows = {table: [] for table in (*_TABLES, "versions")}
    within = "JOIN events e ON e.id = detection WHERE e.time_ns >= ? AND e.time_ns < ? ORDER BY 1, 2"
    if (number := schema.version(db)) >= 2:
        rows |= {name: db.execute(f"SELECT t.* FROM {name} t {within}", span).fetchall() for name in _TABLES}
    if number >= 3:
        rows["versions"] = db.execute(_VERSIONS, span).fetchall()
    return rows


def attached(events: dict[int, Detection], rows: Rows) -> list[Detection]:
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
