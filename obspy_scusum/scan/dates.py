"""Keeps a wrong date, in a record or on the system's clock, from making a scan of years of nothing."""

import logging
import sqlite3

from obspy import UTCDateTime

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources import FileSource, Source
from obspy_scusum.sources.base import Span
from obspy_scusum.sources.files import longest_hole
from obspy_scusum.store import schema
from obspy_scusum.times import DAY, SECOND

log = logging.getLogger(__name__)

MAX_HOLE_DAYS = 1000  # longer than the pause between two field seasons
MAX_UNCHECKED_DAYS = 100  # by which a run catches up on the word of the system's clock alone

_PROBE_AGES_DAYS = (0.01, 0.3, 1, 3, 7)
_PROBE_NS = 10 * SECOND
_LAST_SOUND_END = """SELECT max(end_ns) FROM chunks WHERE searched > 0 OR lacking != '{}'
    OR max(checked_ns, end_ns) <= ? OR start_ns IN (SELECT chunk_ns FROM detections)"""


def check_files(source: FileSource, span: Span) -> None:
    """For a `span` with an open end, which the files' first or last sample is to set."""
    found = longest_hole(source, span)
    if not found:
        return
    (start, end), before, after = found
    if end - start > MAX_HOLE_DAYS * DAY:
        raise ScusumError(
            f"the files hold nothing from {_day(start)} ({before}) to {_day(end)} ({after}), which is over "
            f"the limit of {MAX_HOLE_DAYS:,} days. One of the two may have a wrong date. "
            "Give the span to scan with --start and --end."
        )


def check_clock(source: Source, stations: StationList, reached: int, latest: int) -> None:
    """For a run with no end. After a long pause, only recent data shows that the time is really `latest`."""
    if latest - reached <= MAX_UNCHECKED_DAYS * DAY:
        return
    for age_days in _PROBE_AGES_DAYS:
        end = latest - round(age_days * DAY)
        fetched = source.fetch(stations, UTCDateTime(ns=end - _PROBE_NS), UTCDateTime(ns=end))
        if fetched.stream:
            return
    raise ScusumError(
        f"the store stops on {_day(reached)} and this machine's clock says {_day(latest)}, which is over the "
        f"limit of {MAX_UNCHECKED_DAYS} days later, but the source gave no data of the last week"
        + (f" ({fetched.summary()})" if fetched.failed else "")
        + ". Check the clock. If it is right, give the end with --end."
    )


def forget_future(db: sqlite3.Connection, now: int, latest: int) -> None:
    """Drop the empty chunks that a run left when the clock was ahead, so that their time is scanned as new.

    If it is today's clock that is wrong, nothing is lost: they hold no data, and a later run adds them again.
    """
    (asked_until,) = db.execute("SELECT max(end_ns) FROM asked").fetchone()
    if asked_until is None or asked_until <= now:
        return
    with schema.transaction(db):
        (sound_until,) = db.execute(_LAST_SOUND_END, (now,)).fetchone()
        db.execute("DELETE FROM chunks WHERE ?1 IS NULL OR start_ns >= ?1", (sound_until,))
        present = max(latest // SECOND * SECOND, sound_until or 0)
        db.execute("DELETE FROM asked WHERE start_ns >= ?", (present,))
        db.execute("UPDATE asked SET end_ns = min(end_ns, ?)", (present,))
        # Or else no outage would be news until that date.
        db.execute("DELETE FROM troubles_told WHERE until_ns > ?", (max(now, present),))
    log.warning(
        "an earlier run scanned up to %s, but this machine's clock says %s. One of the two clocks was wrong.",
        _day(asked_until),
        _day(now),
    )


def _day(time_ns: int) -> str:
    return str(UTCDateTime(ns=time_ns).date)
