"""The alerts of a store: one for each state of an event, kept until a command has taken it.

An alert is queued in the transaction that stores its event, and struck off after the command has ended well.
So a kill can repeat one, but cannot lose one.
"""

import json
import sqlite3
import time
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pandas as pd

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import PRELIMINARY
from obspy_scusum.results.tables import events_table
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import fetch_keys, to_detections
from obspy_scusum.times import iso

FINAL, WITHDRAWN = "final", "withdrawn"

# An event's states are sent in their order. Otherwise an alert that keeps failing goes behind the others.
_DUE = """SELECT id, event_id, message, failures, error FROM alerts a WHERE waiting
    AND NOT EXISTS (SELECT 1 FROM alerts b WHERE b.event_id = a.event_id AND b.waiting AND b.id < a.id)
    ORDER BY failures, id"""
_ANNOUNCED = """SELECT a.event_id, message, e.id FROM alerts a
    LEFT JOIN detections e ON e.event_id = a.event_id AND listed WHERE state = ?
    AND NOT EXISTS (SELECT 1 FROM alerts b WHERE b.event_id = a.event_id AND b.state != a.state)"""


class Alert(NamedTuple):
    id: int
    event_id: str
    message: str  # JSON
    failures: int
    error: str  # the last one


def row_of(event: Detection) -> dict[str, Any]:
    """The event's row of events.csv, with None where that has an empty cell, and its state."""
    (row,) = events_table([event]).to_dict("records")
    state = {PRELIMINARY: PRELIMINARY in event.flags, WITHDRAWN: False}
    return {str(name): _plain(value) for name, value in row.items()} | state


def _plain(value: Any) -> Any:
    if pd.isna(value) or value == "":
        return None
    return iso(value.value) if isinstance(value, pd.Timestamp) else value


def queue(
    db: sqlite3.Connection, event_id: str, state: str, message: Mapping[str, Any], to_send: bool = True
) -> None:
    """Inside the caller's transaction. It does nothing if the event has had an alert in this `state`."""
    db.execute(
        """INSERT OR IGNORE INTO alerts (event_id, state, message, queued_ns, waiting, failures, error, told)
        VALUES (?, ?, ?, ?, ?, 0, '', 0)""",
        (event_id, state, json.dumps(message), time.time_ns(), to_send),
    )


def queue_sequels(db: sqlite3.Connection) -> None:
    """Inside the caller's transaction. Whoever heard of a preliminary event hears what became of it."""
    for event_id, message, key in db.execute(_ANNOUNCED, (PRELIMINARY,)).fetchall():
        if key is None:
            queue(db, event_id, WITHDRAWN, json.loads(message) | {PRELIMINARY: False, WITHDRAWN: True})
            continue
        (event,) = to_detections(fetch_keys(db, [key]))
        if PRELIMINARY not in event.flags:
            queue(db, event_id, FINAL, row_of(event))


def next_due(db: sqlite3.Connection, passed_over: Collection[int] = ()) -> Alert | None:
    cursor = db.execute(_DUE)
    alert = next((Alert(*row) for row in cursor if row[0] not in passed_over), None)
    cursor.close()  # or the store would stay locked while the command runs
    return alert


def settle(db: sqlite3.Connection, alert: Alert, error: str) -> None:
    """Record how the command ended. With no `error`, the alert is done."""
    with schema.transaction(db):
        db.execute(
            "UPDATE alerts SET waiting = ?, failures = failures + ?, error = ? WHERE id = ?",
            (bool(error), bool(error), error, alert.id),
        )


def backlog(db: sqlite3.Connection) -> str:
    """A sentence on the alerts that no command has taken yet, or ""."""
    if not schema.columns_of(db, "alerts"):
        return ""
    errors = [error for (error,) in db.execute("SELECT error FROM alerts WHERE waiting ORDER BY failures")]
    if not errors:
        return ""
    waiting = "1 alert waits" if len(errors) == 1 else f"{len(errors):,} alerts wait"
    return f"{waiting} for the next scan with --on-event" + (errors[-1] and f": {errors[-1]}")
