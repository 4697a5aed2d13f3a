"""Lists an event on a border once, even when the two chunks disagree on its onset.

They can, when data arrived between their scans, or when they have other versions of the trigger. So each
chunk also stores, unlisted, the events that it finds just outside itself, and the two views are compared.
"""

import sqlite3
from typing import NamedTuple

from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

_VIEW = """SELECT id, method, time_ns, time_ns >= start_ns AND time_ns < end_ns, scanned_ns,
    coalesce(chunks.version, 0) FROM detections JOIN chunks ON chunk_ns = start_ns
    WHERE start_ns = ? AND time_ns >= ? AND time_ns < ?"""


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
    earlier = db.execute(
        "SELECT start_ns, end_ns FROM chunks WHERE start_ns < ? ORDER BY start_ns DESC LIMIT 1", (border,)
    ).fetchone()
    if not earlier or earlier[1] != border:
        return
    left, right = (
        [_Seen(*row) for row in db.execute(_VIEW, (start, border - reach, border + reach))]
        for start in (earlier[0], border)
    )
    listed = {seen.id: seen.own for seen in left + right}
    pairs = [(abs(a.time - b.time), a, b) for a in left for b in right if a.method == b.method]
    paired: set[int] = set()
    for distance, a, b in sorted(pairs):
        if distance <= reach and not paired & {a.id, b.id}:
            paired |= {a.id, b.id}
            if (a.time < border) != (b.time < border):  # both chunks claim it, or neither does
                left_wins = (-a.version, a.scanned) > (-b.version, b.scanned)
                listed[a.id], listed[b.id] = left_wins, not left_wins
    db.executemany("UPDATE detections SET listed = ? WHERE id = ?", [(v, key) for key, v in listed.items()])
