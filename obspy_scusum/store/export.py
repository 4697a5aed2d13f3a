"""A store's events and picks as files, in little memory however many there are.

A scan cannot commit while anyone reads its store. So an export reads a private copy, whose rows are copied in
many short transactions. A last one mends what a scan or a reviewer changed meanwhile. The copy is then the
state of the store at that moment.
"""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import no_collections
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.results.formats import export
from obspy_scusum.results.selection import Criteria
from obspy_scusum.sources.base import Span
from obspy_scusum.store import schema
from obspy_scusum.store.context import Context
from obspy_scusum.store.decisions import relocating
from obspy_scusum.store.decisions.suspected import Precedents
from obspy_scusum.store.event_rows import PART_TABLES
from obspy_scusum.store.read import chunk_table, events_in, open_span, snapshot
from obspy_scusum.store.report import check_not_store
from obspy_scusum.store.waveforms import Waveforms, remembered_source, write_cuts
from obspy_scusum.times import TimeLike

log = logging.getLogger(__name__)

EVENTS_PER_TRANSACTION = 2000
EVENTS_IN_MEMORY = 200

_PARTS = ("detections", "detections_by_time", "events", *PART_TABLES)
# SQLite gives a deleted row's number to a new one, so the time of the chunk's scan is part of a row's name.
_STATE = "id, scanned_ns, time_ns, event_id, revision"
_WANTED = """SELECT id, scanned_ns, time_ns, event_id, {revision}
    FROM store.events JOIN store.chunks ON start_ns = chunk_ns
    WHERE time_ns >= ? AND time_ns < ? AND method = ?"""
_BORDER = "SELECT time_ns FROM events WHERE time_ns > ? ORDER BY time_ns LIMIT 1 OFFSET ?"


class EventCopy:
    """One method's events in a span. Iterate over it, as often as needed, for them in time order."""

    def __init__(self, db: sqlite3.Connection, span: Span, method: str) -> None:
        self._db = db
        self._span = span
        self._method = method
        self._columns: dict[str, list[str]] = {}  # by table; the first is the event's number
        self._wanted = ""  # `_WANTED`, for the store's format
        self.versioned = False  # whether the store names the version of its trigger that found each event

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM copied").fetchone()[0])

    def __iter__(self) -> Iterator[Detection]:
        start, end = self._span
        while start < end:
            (border,) = self._db.execute(_BORDER, (start, EVENTS_IN_MEMORY - 1)).fetchone() or (end,)
            with no_collections():
                batch = events_in(self._db, (start, border))
            yield from batch
            start = border

    def fill(self) -> None:
        db = self._db
        with schema.transaction(db, write=False):
            self._make_tables()
        start: int | None = self._span[0]
        while start is not None:
            with schema.transaction(db, write=False):
                start = self._copy_from(start, EVENTS_PER_TRANSACTION)
        with schema.transaction(db, write=False):
            if self._format("store") != self._format("main"):  # a newer release began to scan it meanwhile
                self._make_tables()
            self._drop_stale()
            self._copy_from(self._span[0], most=-1)
            if "version" in self._columns["detections"]:
                self.versioned = bool(db.execute("SELECT 1 FROM store.versions LIMIT 1").fetchall())

    def _format(self, database: str) -> int:
        return int(self._db.execute(f"PRAGMA {database}.user_version").fetchone()[0])

    def _make_tables(self) -> None:
        """Empty, and as the store has them in its format, so that the same queries read both."""
        db = self._db
        for kind, name, statement in db.execute("SELECT type, name, sql FROM store.sqlite_master").fetchall():
            if name in _PARTS:
                db.execute(f"DROP {kind} IF EXISTS main.{name}")
                db.execute(statement)
                if kind == "table":
                    self._columns[name] = schema.columns_of(db, name)
        db.execute(f"PRAGMA main.user_version = {self._format('store')}")
        for name in ("copied", "chosen"):
            db.execute(f"DROP TABLE IF EXISTS main.{name}")
            db.execute(f"CREATE TABLE {name} ({_STATE.replace('id', 'id INTEGER PRIMARY KEY', 1)})")
        self._wanted = _WANTED.format(revision="revision" if "revision" in self._columns["detections"] else 0)

    def _copy_from(self, start: int, most: int) -> int | None:
        """Copy the earliest events that are lacking (-1 for all). Gives the last one's time, or None."""
        db = self._db
        db.execute("DELETE FROM main.chosen")
        db.execute(
            f"INSERT INTO main.chosen {self._wanted} AND id NOT IN (SELECT id FROM main.copied) "
            "ORDER BY time_ns LIMIT ?",
            (start, self._span[1], self._method, most),
        )
        db.execute(f"INSERT INTO main.copied SELECT {_STATE} FROM main.chosen")
        for table, columns in self._columns.items():
            # An event that was scanned again may meet its own stale copy here.
            db.execute(
                f"INSERT OR REPLACE INTO main.{table} SELECT {', '.join(columns)} FROM store.{table} "
                f"WHERE {columns[0]} IN (SELECT id FROM main.chosen)"
            )
        last: int | None = db.execute("SELECT max(time_ns) FROM main.chosen").fetchone()[0]
        return last

    def _drop_stale(self) -> None:
        db = self._db
        db.execute("DELETE FROM main.chosen")
        stale = f"SELECT {_STATE} FROM main.copied EXCEPT {self._wanted}"
        db.execute(f"INSERT INTO main.chosen {stale}", (*self._span, self._method))
        for table, columns in (*self._columns.items(), ("copied", ["id"])):
            db.execute(f"DELETE FROM main.{table} WHERE {columns[0]} IN (SELECT id FROM main.chosen)")


class _Chosen:
    """The events of a copy that meet the criteria, with suspected types. `count` is of the last pass."""

    def __init__(self, copy: EventCopy, criteria: Criteria, precedents: Precedents) -> None:
        self._copy, self._criteria, self._precedents = copy, criteria, precedents
        self.count = self.rejected = 0

    def __iter__(self) -> Iterator[Detection]:
        self.count = self.rejected = 0
        for event in self._copy:
            self.rejected += event.status == "rejected"
            if self._criteria.accepts(event):
                self.count += 1
                yield self._precedents.applied(event)


@contextmanager
def copy_events(path: Path, span: Span, method: str) -> Iterator[EventCopy]:
    """The copy is in SQLite's temporary folder, and goes when the block or the process ends."""
    connection = sqlite3.connect("", uri=True, timeout=schema.LOCK_TIMEOUT_S, isolation_level=None)
    # The store's own connection only checks its format, and explains errors.
    with schema.connect(path), closing(connection) as db:
        copy = EventCopy(db, span, method)
        db.execute("ATTACH ? AS store", (schema.sqlite_uri(path, "rw"),))  # rw, to undo a killed scan's chunk
        try:
            copy.fill()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname not in ("SQLITE_FULL", "SQLITE_IOERR_WRITE"):
                raise
            raise ScusumError(
                f"cannot make a temporary copy of the events: {error}. Free some space, set TMPDIR to a "
                "larger folder, or export a shorter span."
            ) from error
        db.execute("DETACH store")
        yield copy


def export_store(
    store: PathLike,
    out: PathLike | None,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    *,
    picks: PathLike | None = None,
    method: str | None = None,
    format: str | None = None,
    status: str | None = None,
    min_magnitude: float | None = None,
    waveforms: PathLike | None = None,
    source: object = None,
) -> int:
    """Write the events with ``starttime <= time < endtime``, and give their number.

    A scan may be running. The files then show one state of the store, and the scan hardly waits.

    Parameters
    ----------
    store : path
    out : path or None
        The events' file, whose ending chooses the format as for `Result.write`. None prints them.
    starttime, endtime : time, optional
    picks : path, optional
        A CSV file for the picks.
    method : {"scusum", "stalta"}, optional
        By default the scan's main method.
    format : str, optional
        As for `Result.write`.
    status : {"automatic", "confirmed", "rejected", "all"}, optional
        By default all but the rejected events.
    min_magnitude : float, optional
    waveforms : path, optional
        A folder, which gets each event's raw data as a miniSEED file named by its id.
    source : optional
        Where those are read, as for `scan`. By default where they were when the store was made.
    """
    criteria = Criteria(status, min_magnitude)
    if waveforms is not None and absolute(waveforms).is_file():
        raise SettingsError(f"{waveforms} is a file; name a folder for the waveforms")
    for path in (out, picks):
        check_not_store(path, store)
    if out and picks and absolute(out).resolve() == absolute(picks).resolve():
        raise SettingsError("the events and the picks need different files")
    format = export.events_format(out, format)
    span = open_span(starttime, endtime)
    with snapshot(store) as (db, meta):
        # Read before the events, so that a chunk that lands between the two can only cause a spare warning.
        statuses = set(chunk_table(db, span)["status"])
        methods = list(meta["trigger"]["thresholds"])
        context = Context(db)
        geometry, listed = context.geometry(context.relocation), context.listed
        precedents = Precedents(db, context.settings)
        raw = Waveforms(absolute(store), remembered_source(db), source)
        is_unfinished = relocating.is_unfinished(context)
    method = methods[0] if method is None else method
    if method not in methods:
        raise SettingsError(f"{store} holds the events of {' and '.join(methods)}, not of {method!r}")
    if waveforms is not None:
        raw.open()  # to fail before any file is written
    with copy_events(absolute(store), span, method) as copy:
        events = _Chosen(copy, criteria, precedents)
        versions = copy.versioned and method == methods[0]  # STA/LTA alongside is never prepared
        export.write_events(events, out, format, geometry if geometry.sites else None, versions)
        if picks:
            export.write_text(export.picks_text(events), picks)
        if waveforms is not None:
            write_cuts(events, waveforms, raw, listed, geometry, context.settings)
    if events.rejected and status is None:
        log.info("left out %d rejected event%s", events.rejected, "s" * (events.rejected != 1))
    if is_unfinished:
        log.warning("%s", relocating.UNFINISHED)
    if not statuses:
        log.warning("nothing in this span has been scanned")
    elif statuses != {"done"}:
        log.warning("the span has gaps, in which events may be missing: see `scusum status %s`", store)
    return events.count
