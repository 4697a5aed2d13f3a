"""When a span is scanned again, each earthquake keeps its id and its decisions.

The scan replaces its rows as if nobody had looked at them. Afterwards each event that has gone is matched
with one that has come. A reviewed event that finds no match is put back. So is a preliminary one, until the
time around it has been scanned.
"""

import sqlite3
from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from obspy_scusum.events.detection import MANUAL, Detection
from obspy_scusum.events.flags import PRELIMINARY
from obspy_scusum.results.event_waveforms import Snippet
from obspy_scusum.settings import Settings
from obspy_scusum.sources.base import ALL_TIME, Span
from obspy_scusum.store import schema
from obspy_scusum.store.context import Context
from obspy_scusum.store.decisions import log
from obspy_scusum.store.decisions.solving import solve_again
from obspy_scusum.store.event_rows import (
    Stored,
    fetch_events,
    fetch_keys,
    is_same_solution,
    to_snippets,
    to_stored,
    write_event,
)
from obspy_scusum.times import SECOND

SAME_PICK_STEPS = 5  # two picks of one station and phase are of one wave if they are this close
LEAST_SHARED_PICKS = 2
SAME_ONSET_STEPS = 2  # onsets this close are of one event, however it was picked,
NEAR_ONSET_STEPS = 20  # and this close unless the picks speak against it
NOT_FOUND = "not_found_again"

_LISTED = "SELECT id, event_id FROM events WHERE time_ns >= ? AND time_ns < ? ORDER BY time_ns"
_NOT_RELOCATED = "SELECT id FROM events WHERE time_ns >= ? AND time_ns < ? AND relocation IS NOT ?"
_NEAREST_CHUNK = """SELECT start_ns, end_ns FROM chunks WHERE start_ns = coalesce(
    (SELECT max(start_ns) FROM chunks WHERE start_ns <= ?), (SELECT min(start_ns) FROM chunks))"""
_SEARCHED_AT = """SELECT end_ns > ?1 AND searched > 0 FROM chunks WHERE start_ns <= ?1
    ORDER BY start_ns DESC LIMIT 1"""
_REACHED = "SELECT 1 FROM chunks WHERE start_ns = (SELECT max(start_ns) FROM chunks) AND end_ns > ?"
_TAKEN = """SELECT 1 FROM events WHERE event_id = ?1 AND id != ?2
    UNION ALL SELECT 1 FROM decisions WHERE event_id = ?1"""


def shared_picks(one: Detection, other: Detection, settings: Settings) -> int | None:
    """How many picks two solutions of one earthquake share; None if they are of two.

    The picks decide, since the onset moves by seconds when the nearest station comes or goes.
    """
    times = {(pick.station, pick.phase): pick.time_ns for pick in one.all_phases}
    keys = (((pick.station, pick.phase), pick.time_ns) for pick in other.all_phases)
    steps = [abs(times[key] - time_ns) / settings.step_ns for key, time_ns in keys if key in times]
    shared = sum(apart <= SAME_PICK_STEPS for apart in steps)
    differing = len(steps) - shared
    onset_steps = abs(one.time.ns - other.time.ns) / settings.step_ns
    is_same = (
        (shared >= LEAST_SHARED_PICKS and shared > differing)
        or (onset_steps <= NEAR_ONSET_STEPS and shared >= differing)
        or onset_steps <= SAME_ONSET_STEPS
    )
    return shared if is_same and one.method == other.method else None


def reach_ns(settings: Settings) -> int:
    """How far apart the onsets of two solutions of one earthquake may lie."""
    return round((settings.moveout + settings.dead_time) * SECOND)


@contextmanager
def keeping_events(db: sqlite3.Connection, span: Span, settings: Settings) -> Iterator[None]:
    """Around a block that replaces the chunks that begin in `span`, inside the caller's transaction."""
    reach = reach_ns(settings)
    window = max(span[0] - reach, ALL_TIME[0]), min(span[1] + reach, ALL_TIME[1])
    before = to_stored(fetch_events(db, window))
    snippets = to_snippets(fetch_keys(db, [row.key for row in before if row.event.reviewer], snippets=True))
    # What no scan found as it stands must not take part in the comparison of two chunks at their border.
    apart = {row.key for row in before if _is_apart(db, row.event)}
    db.executemany("DELETE FROM detections WHERE id = ?", [(key,) for key in apart])
    outside = {row.key for row in before if not span[0] <= row.chunk_ns < span[1]} - apart
    yield
    listed = dict(db.execute(_LISTED, window).fetchall())
    untouched = outside & listed.keys()
    gone = [row for row in before if row.key not in untouched]
    come = [key for key in listed if key not in untouched]
    fresh = to_stored(fetch_keys(db, come)) if gone else []
    pairs = _pairs(gone, fresh, settings, least_shared=0)
    # A neighbouring chunk may have listed a reviewed event already, under an id of its own.
    lost = [row for row in gone if row.event.reviewer and row.event.event_id not in pairs]
    neighbours = [row for row in before if row.key in untouched and not row.event.reviewer]
    pairs |= _pairs(lost, neighbours, settings, LEAST_SHARED_PICKS)
    matched = {row.key for row in pairs.values()}
    new = {key: listed[key] for key in come if key not in matched}
    for old in gone:
        match = pairs.get(old.event.event_id)
        if PRELIMINARY in old.event.flags and not match and not _is_decided(db, old.event, reach):
            insert_event(db, old.event, (), old.relocation)
        else:
            _carry(db, old, match, snippets.get(old.event.event_id, ()))
    retired = {row.event.event_id for row in gone}
    for key, name in new.items():
        _name(db, key, free_id(db, name.partition("~")[0], key, retired))
        schema.update(db, "detections", key, **log.NO_VERDICT)  # it may have been listed once before
    context = Context(db)
    behind = [key for (key,) in db.execute(_NOT_RELOCATED, (*window, context.relocation))]
    solve_again(context, to_stored(fetch_keys(db, behind)))


def _is_apart(db: sqlite3.Connection, event: Detection) -> bool:
    is_unscanned = NOT_FOUND in event.flags or PRELIMINARY in event.flags
    return event.community == MANUAL or is_unscanned or bool(log.pick_edits(db, event))


def _is_decided(db: sqlite3.Connection, event: Detection, reach: int) -> bool:
    """Whether the scan has searched its time, and has passed every onset that it might have given it."""
    (is_searched,) = db.execute(_SEARCHED_AT, (event.time.ns,)).fetchone() or (False,)
    return bool(is_searched and db.execute(_REACHED, (event.time.ns + reach,)).fetchone())


def _pairs(
    old: Sequence[Stored], new: Sequence[Stored], settings: Settings, least_shared: int
) -> dict[str, Stored]:
    """By the old event's id, its match among the `new`, which are in time order. The surest pair first."""
    times, reach = [row.event.time.ns for row in new], reach_ns(settings)
    ranked = []
    for row in old:
        event = row.event
        for k in range(bisect_left(times, event.time.ns - reach), bisect_right(times, event.time.ns + reach)):
            counts = (shared_picks(own, new[k].event, settings) for own in (event, event.automatic) if own)
            shared = max((count for count in counts if count is not None), default=-1)
            if shared >= least_shared:
                ranked.append((-shared, abs(times[k] - event.time.ns), event.event_id, k))
    pairs: dict[str, int] = {}
    taken = set()
    for _, _, event_id, k in sorted(ranked):
        if event_id not in pairs and k not in taken:
            pairs[event_id] = k
            taken.add(k)
    return {event_id: new[k] for event_id, k in pairs.items()}


def _carry(db: sqlite3.Connection, old: Stored, match: Stored | None, snippets: Sequence[Snippet]) -> None:
    event = old.event
    is_repicked = bool(log.pick_edits(db, event))
    if match and not is_repicked:
        _name(db, match.key, event.event_id)
        verdict = {name: getattr(event, name) for name in log.NO_VERDICT}
        is_unchanged = is_same_solution(event.automatic or event, match.event.automatic or match.event)
        schema.update(db, "detections", match.key, revision=event.revision + (not is_unchanged), **verdict)
        return
    if not event.reviewer:
        return
    event = _made_final(event)
    if match:  # the reviewer has checked the picks that are there, so those of the rescan are not wanted
        db.execute("DELETE FROM detections WHERE id = ?", (match.key,))
        event = _flagged(event, is_lost=False)
    elif not is_repicked and event.community != MANUAL:  # those rest on the reviewer, and on no scan
        event = _flagged(event, is_lost=True)
    insert_event(db, event, snippets, old.relocation)


def _made_final(event: Detection) -> Detection:
    if PRELIMINARY not in event.flags:
        return event
    flags = tuple(own for own in event.flags if own != PRELIMINARY)
    automatic = event.automatic and _made_final(event.automatic)
    return replace(event, flags=flags, automatic=automatic, revision=event.revision + 1)


def _flagged(event: Detection, is_lost: bool) -> Detection:
    if is_lost == (NOT_FOUND in event.flags):
        return event
    flags = (*event.flags, NOT_FOUND) if is_lost else tuple(own for own in event.flags if own != NOT_FOUND)
    automatic = event.automatic and _flagged(event.automatic, is_lost)
    return replace(event, flags=flags, automatic=automatic, revision=event.revision + 1)


def insert_event(
    db: sqlite3.Connection, event: Detection, snippets: Sequence[Snippet], relocation: int | None
) -> int:
    """List an event that no scan has just found, with the chunk of its time. Gives its key."""
    chunk = db.execute(_NEAREST_CHUNK, (event.time.ns,)).fetchone()
    _make_room(db, chunk[0], event.event_id)
    key = write_event(db, event, chunk, snippets)
    schema.update(db, "detections", key, listed=True, relocation=relocation)
    return key


def free_id(db: sqlite3.Connection, wanted: str, key: int = 0, retired: Container[str] = ()) -> str:
    """`wanted`, with a number after it if that id is or was another event's."""
    name, count = wanted, 1
    while name in retired or db.execute(_TAKEN, (name, key)).fetchone():
        count += 1
        name = f"{wanted}-{count}"
    return name


def _name(db: sqlite3.Connection, key: int, event_id: str) -> None:
    chunk_ns, present = db.execute(
        "SELECT chunk_ns, event_id FROM detections WHERE id = ?", (key,)
    ).fetchone()
    if present != event_id:
        _make_room(db, chunk_ns, event_id)
        schema.update(db, "detections", key, event_id=event_id)


def _make_room(db: sqlite3.Connection, chunk_ns: int, event_id: str) -> None:
    """A chunk holds an id once. The row that steps aside is unlisted, or is about to be named."""
    db.execute(
        "UPDATE detections SET event_id = event_id || '~' || id WHERE chunk_ns = ? AND event_id = ?",
        (chunk_ns, event_id),
    )
