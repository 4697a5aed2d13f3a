"""Events that are listed before their chunk is scanned. The scan then makes each final, or withdraws it.

Such an event has the flag `PRELIMINARY`, and its row hangs on the store's last chunk. Every function here
works inside the caller's transaction.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import PRELIMINARY
from obspy_scusum.settings import Settings
from obspy_scusum.sources.base import Span
from obspy_scusum.store.context import Context
from obspy_scusum.store.decisions import identity, log
from obspy_scusum.store.decisions.solving import solve_again
from obspy_scusum.store.event_rows import fetch_events, fetch_keys, to_stored

IS_PRELIMINARY = f"coalesce(flags, '') LIKE '%{PRELIMINARY}%'"
_OF_CHUNK = f"SELECT id FROM detections WHERE chunk_ns = ? AND {IS_PRELIMINARY}"
_LAST_END = "SELECT max(end_ns) FROM chunks WHERE start_ns = (SELECT max(start_ns) FROM chunks)"


def announce(db: sqlite3.Connection, event: Detection, settings: Settings) -> Detection | None:
    """List a new event, or give a preliminary one its newer solution. Returns it if anything has changed.

    Nothing happens where a scan has had its say, or a reviewer has worked on the picks.
    """
    reach = identity.reach_ns(settings)
    (scanned_until,) = db.execute(_LAST_END).fetchone()
    if scanned_until is None or event.time.ns < scanned_until:
        return None
    event = replace(event, flags=(PRELIMINARY, *event.flags))
    near = to_stored(fetch_events(db, (event.time.ns - reach, event.time.ns + reach)))
    known = min(
        (row for row in near if _is_same(row.event, event, settings)),
        key=lambda row: abs(row.event.time.ns - event.time.ns),
        default=None,
    )
    if not known:
        event = replace(event, event_id=identity.free_id(db, event.event_id))
    elif _is_outdated(db, known.event, event):
        kept = {name: getattr(known.event, name) for name in ("event_id", *log.NO_VERDICT)}
        event = replace(event, revision=known.event.revision + 1, **kept)
        db.execute("DELETE FROM detections WHERE id = ?", (known.key,))
    else:
        return None
    key = identity.insert_event(db, event, (), None)
    solve_again(Context(db), to_stored(fetch_keys(db, [key])))  # as a relocation has it
    return to_stored(fetch_keys(db, [key]))[0].event


def _is_same(listed: Detection, event: Detection, settings: Settings) -> bool:
    solutions = filter(None, (listed, listed.automatic))
    return any(identity.shared_picks(own, event, settings) is not None for own in solutions)


def _is_outdated(db: sqlite3.Connection, listed: Detection, event: Detection) -> bool:
    is_open = PRELIMINARY in listed.flags and not log.pick_edits(db, listed)
    return is_open and _gist(listed.automatic or listed) != _gist(event)


def _gist(event: Detection) -> tuple[object, ...]:
    """Each look changes the last digits, and each change makes a reviewer's page of the event stale."""
    place = event.origin and (round(event.origin.latitude, 2), round(event.origin.longitude, 2))
    size = event.magnitude and event.magnitude.label
    return len(event.all_phases), place, size, event.kind, event.flags


@contextmanager
def outlasting(db: sqlite3.Connection, span: Span, settings: Settings) -> Iterator[None]:
    """Around the replacing of a chunk, which would take with it the later events that hang on it."""
    reach = identity.reach_ns(settings)
    hanging = to_stored(fetch_keys(db, [key for (key,) in db.execute(_OF_CHUNK, span[:1])]))
    far = [row for row in hanging if not span[0] - reach <= row.event.time.ns < span[1] + reach]
    db.executemany("DELETE FROM detections WHERE id = ?", [(row.key,) for row in far])
    yield
    for row in far:
        identity.insert_event(db, row.event, (), row.relocation)
