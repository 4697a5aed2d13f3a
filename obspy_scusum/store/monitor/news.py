"""Which events are new. An id is noted when a scan first lists it, and so a rescan brings no news."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from obspy_scusum.sources.base import Span
from obspy_scusum.store.monitor.preliminary import IS_PRELIMINARY

_LISTED = f"""SELECT event_id FROM events WHERE method = ? AND time_ns >= ? AND time_ns < ?
    AND NOT {IS_PRELIMINARY}"""


@contextmanager
def noting_news(db: sqlite3.Connection, span: Span, method: str, watched: bool) -> Iterator[None]:
    """Note the events in `span` that the block adds. Only those that are `watched` can ever be alerts."""
    before = set(db.execute(_LISTED, (method, *span)))
    yield
    added = set(db.execute(_LISTED, (method, *span))) - before
    db.executemany(
        "INSERT OR IGNORE INTO news (event_id, watched, told) VALUES (?, ?, 0)",
        [(event_id, watched) for (event_id,) in sorted(added)],
    )
