"""Lists an event on a border of chunks once, and chooses the events that keep waveforms for the report.

Two chunks can disagree on an onset, when data arrived between their scans, or when they have other versions
of the trigger. So each chunk also stores, unlisted, the events that it finds just outside itself, and the two
views are compared.
"""

import sqlite3
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import LACKS
from obspy_scusum.results.event_waveforms import Snippet, by_station, shrink, telling_waveforms
from obspy_scusum.results.findings import Findings
from obspy_scusum.results.sizes import Standing, review_order
from obspy_scusum.settings import Settings
from obspy_scusum.store import schema
from obspy_scusum.times import DAY, SECOND

_SEEN_NEAR_BORDER = """SELECT id, method, time_ns AS time, time_ns >= start_ns AND time_ns < end_ns AS own,
    scanned_ns AS scanned, coalesce(chunks.version, 0) AS version
    FROM detections JOIN chunks ON chunk_ns = start_ns WHERE start_ns = ? AND time_ns >= ? AND time_ns < ?"""
_CHUNK_BEFORE = "SELECT start_ns, end_ns FROM chunks WHERE start_ns < ? ORDER BY start_ns DESC LIMIT 1"

# From each of the four lists of `review_order`, for each method. Cutting costs time, and keeping costs room.
SNIPPET_EVENTS_PER_CHUNK = 12
SNIPPET_EVENTS_PER_DAY = 20
SNIPPET_STATIONS = 10  # of each event

_WITH_SNIPPETS = f"""SELECT id, score, magnitude, amplitude,
    coalesce(flags, '') NOT IN {("", *LACKS)} AS flagged
    FROM detections d LEFT JOIN sizes ON sizes.detection = id
    WHERE method = ? AND d.time_ns >= ? AND d.time_ns < ?
    AND EXISTS (SELECT 1 FROM snippets WHERE snippets.detection = id) ORDER BY d.time_ns"""


class _Seen(NamedTuple):
    id: int
    method: str
    time: int
    own: bool  # the onset is inside the chunk that found it
    scanned: int
    version: int


def fringe(settings: Settings) -> int:
    """How far outside itself a chunk looks (ns). Onsets that are closer than this are one event."""
    return round(settings.dead_time * SECOND)


def reconcile(db: sqlite3.Connection, border: int, reach: int) -> None:
    """Set `listed` for the events within `reach` of `border`.

    Where the views differ, the older version wins, so that a new one changes no finished span. Under one
    version the later scan wins, since it had more data.
    """
    earlier_start, earlier_end = db.execute(_CHUNK_BEFORE, (border,)).fetchone() or (None, None)
    if earlier_end != border:
        return
    near = border - reach, border + reach
    left = [_Seen(**row) for row in schema.named_rows(db, _SEEN_NEAR_BORDER, (earlier_start, *near))]
    right = [_Seen(**row) for row in schema.named_rows(db, _SEEN_NEAR_BORDER, (border, *near))]
    listed = {seen.id: seen.own for seen in left + right}
    pairs = [(abs(a.time - b.time), a, b) for a in left for b in right if a.method == b.method]
    paired: set[int] = set()
    for distance, a, b in sorted(pairs):
        if distance <= reach and not paired & {a.id, b.id}:
            paired |= {a.id, b.id}
            if (a.time < border) != (b.time < border):  # both chunks claim it, or neither does
                left_wins = (-a.version, a.scanned) > (-b.version, b.scanned)
                listed[a.id], listed[b.id] = left_wins, not left_wins
    for key, is_listed in listed.items():
        db.execute("UPDATE detections SET listed = ? WHERE id = ?", (is_listed, key))


def cut_snippets(result: Findings, events: Sequence[Detection]) -> dict[str, list[Snippet]]:
    """By event id, for those of a chunk's `events` that may be among their day's largest or most doubtful."""
    snippets = {}
    for _, group in groupby(events, lambda event: event.time.ns // DAY):
        day = list(group)
        for k in review_order([Standing.of(event) for event in day], SNIPPET_EVENTS_PER_CHUNK):
            traces = by_station(telling_waveforms(result, day[k], SNIPPET_STATIONS))
            snippets[day[k].event_id] = [shrink(trace) for trace in traces.values()]
    return snippets


def prune_snippets(db: sqlite3.Connection, method: str, day: int) -> None:
    """Keep only the chosen events' waveforms in the day that begins at `day` (ns)."""
    rows = schema.named_rows(db, _WITH_SNIPPETS, (method, day, day + DAY))
    standings = [
        Standing(
            score=row["score"],
            magnitude=row["magnitude"],
            amplitude=row["amplitude"],
            flagged=bool(row["flagged"]),
        )
        for row in rows
    ]
    chosen = set(review_order(standings, SNIPPET_EVENTS_PER_DAY))
    dropped = [(row["id"],) for k, row in enumerate(rows) if k not in chosen]
    db.executemany("DELETE FROM snippets WHERE detection = ?", dropped)
