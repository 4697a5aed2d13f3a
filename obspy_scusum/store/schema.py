"""The store's tables, and how a connection to it is opened."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from obspy_scusum.errors import ScusumError

VERSION = 4
APPLICATION_ID = 0x53435553  # "SCUS"
LOCK_TIMEOUT_S = 300.0  # for which a reader and the writer wait for one another

_TABLES_1 = """
CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE history (time_ns INTEGER NOT NULL, release TEXT, source TEXT, stations TEXT);
CREATE TABLE asked (start_ns INTEGER PRIMARY KEY, end_ns INTEGER NOT NULL);
CREATE TABLE channels (seed_id TEXT PRIMARY KEY, first_ns INTEGER NOT NULL, last_ns INTEGER NOT NULL);
CREATE TABLE chunks (
    start_ns INTEGER PRIMARY KEY, end_ns INTEGER NOT NULL, status TEXT NOT NULL, reason TEXT NOT NULL,
    retry INTEGER NOT NULL, tried_ns INTEGER NOT NULL, checked_ns INTEGER NOT NULL,
    scanned_ns INTEGER NOT NULL, searched REAL NOT NULL, problem TEXT NOT NULL, faults TEXT NOT NULL,
    lacking TEXT NOT NULL
);
CREATE TABLE availability (
    chunk_ns INTEGER NOT NULL REFERENCES chunks ON DELETE CASCADE, station TEXT NOT NULL,
    fraction REAL NOT NULL, PRIMARY KEY (chunk_ns, station)
) WITHOUT ROWID;
CREATE TABLE detections (
    id INTEGER PRIMARY KEY, chunk_ns INTEGER NOT NULL REFERENCES chunks ON DELETE CASCADE,
    listed INTEGER NOT NULL, event_id TEXT NOT NULL, time_ns INTEGER NOT NULL, score REAL NOT NULL,
    alarm_ns INTEGER NOT NULL, duration REAL NOT NULL, method TEXT NOT NULL, community TEXT NOT NULL,
    weights TEXT NOT NULL, false_alarms_per_day REAL, UNIQUE (chunk_ns, event_id)
);
CREATE INDEX detections_by_time ON detections (time_ns);
CREATE VIEW events AS SELECT * FROM detections WHERE listed;
CREATE TABLE picks (
    detection INTEGER NOT NULL REFERENCES detections ON DELETE CASCADE, position INTEGER NOT NULL,
    seed_id TEXT NOT NULL, time_ns INTEGER NOT NULL, uncertainty REAL, snr REAL,
    PRIMARY KEY (detection, position)
) WITHOUT ROWID;
CREATE TABLE snippets (
    detection INTEGER NOT NULL REFERENCES detections ON DELETE CASCADE, position INTEGER NOT NULL,
    seed_id TEXT NOT NULL, start_ns INTEGER NOT NULL, delta REAL NOT NULL, scale REAL NOT NULL,
    samples BLOB NOT NULL, PRIMARY KEY (detection, position)
);
"""
_TABLES_2 = """
CREATE TABLE origins (
    detection INTEGER PRIMARY KEY REFERENCES detections ON DELETE CASCADE, time_ns INTEGER NOT NULL,
    latitude REAL NOT NULL, longitude REAL NOT NULL, depth_km REAL NOT NULL, time_error_s REAL,
    horizontal_error_km REAL, depth_error_km REAL, rms_s REAL, gap_deg REAL, p_count INTEGER NOT NULL,
    s_count INTEGER NOT NULL, station_count INTEGER NOT NULL
);
CREATE TABLE phases (
    detection INTEGER NOT NULL REFERENCES detections ON DELETE CASCADE, position INTEGER NOT NULL,
    seed_id TEXT NOT NULL, phase TEXT NOT NULL, time_ns INTEGER NOT NULL, uncertainty_s REAL, snr REAL,
    residual_s REAL, correction_s REAL, distance_km REAL, azimuth_deg REAL, PRIMARY KEY (detection, position)
) WITHOUT ROWID;
CREATE TABLE sizes (
    detection INTEGER PRIMARY KEY REFERENCES detections ON DELETE CASCADE, amplitude REAL, magnitude REAL,
    magnitude_uncertainty REAL, station_count INTEGER
);
CREATE TABLE readings (
    detection INTEGER NOT NULL REFERENCES detections ON DELETE CASCADE, position INTEGER NOT NULL,
    seed_id TEXT NOT NULL, time_ns INTEGER NOT NULL, amplitude_nm REAL NOT NULL, period_s REAL NOT NULL,
    magnitude REAL NOT NULL, PRIMARY KEY (detection, position)
) WITHOUT ROWID;
"""
_TABLES_3 = """
CREATE TABLE versions (
    number INTEGER PRIMARY KEY, start_ns INTEGER NOT NULL UNIQUE, since_ns INTEGER NOT NULL,
    reason TEXT NOT NULL, events INTEGER NOT NULL, threshold REAL NOT NULL, false_alarms_per_day REAL,
    seconds REAL NOT NULL, filled INTEGER NOT NULL, stations TEXT NOT NULL, notes TEXT NOT NULL,
    communities TEXT, calibration TEXT, corrections TEXT
);
ALTER TABLE chunks ADD COLUMN version INTEGER REFERENCES versions;
ALTER TABLE detections ADD COLUMN version INTEGER REFERENCES versions;
"""
# Until a release writes format 4, add to it here and run tests/scan/make_store_v4.py. The readers take a
# column or a table that a store lacks as empty, so they need not know which format brought it.
_TABLES_4 = """
ALTER TABLE detections ADD COLUMN kind TEXT;
ALTER TABLE detections ADD COLUMN back_azimuth_deg REAL;
ALTER TABLE detections ADD COLUMN slowness_s_per_deg REAL;
ALTER TABLE detections ADD COLUMN flags TEXT;
ALTER TABLE origins ADD COLUMN major_error_km REAL;
ALTER TABLE origins ADD COLUMN minor_error_km REAL;
ALTER TABLE origins ADD COLUMN major_azimuth_deg REAL;
ALTER TABLE sizes ADD COLUMN magnitude_type TEXT;
ALTER TABLE sizes ADD COLUMN lower_bound INTEGER;
CREATE TABLE second_sizes (
    detection INTEGER PRIMARY KEY REFERENCES detections ON DELETE CASCADE, magnitude REAL NOT NULL,
    magnitude_uncertainty REAL, station_count INTEGER NOT NULL, magnitude_type TEXT NOT NULL,
    lower_bound INTEGER NOT NULL
);
ALTER TABLE detections ADD COLUMN status TEXT NOT NULL DEFAULT 'automatic';
ALTER TABLE detections ADD COLUMN event_type TEXT;
ALTER TABLE detections ADD COLUMN comment TEXT NOT NULL DEFAULT '';
ALTER TABLE detections ADD COLUMN reviewer TEXT;
ALTER TABLE detections ADD COLUMN reviewed_ns INTEGER;
ALTER TABLE detections ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;
ALTER TABLE detections ADD COLUMN relocation INTEGER;
CREATE INDEX detections_by_id ON detections (event_id);
CREATE INDEX typed_detections ON detections (time_ns) WHERE event_type IS NOT NULL;
ALTER TABLE phases ADD COLUMN author TEXT;
CREATE TABLE replaced (
    detection INTEGER PRIMARY KEY REFERENCES detections ON DELETE CASCADE, automatic TEXT NOT NULL
);
CREATE TABLE decisions (
    number INTEGER PRIMARY KEY, event_id TEXT, time_ns INTEGER NOT NULL, author TEXT NOT NULL,
    action TEXT NOT NULL, details TEXT NOT NULL, undone_by INTEGER
);
CREATE INDEX decisions_by_event ON decisions (event_id);
CREATE TABLE context (name TEXT PRIMARY KEY, value TEXT NOT NULL);
ALTER TABLE versions ADD COLUMN narrow INTEGER NOT NULL DEFAULT 1;
CREATE TABLE news (event_id TEXT PRIMARY KEY, watched INTEGER NOT NULL, told INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY, event_id TEXT NOT NULL, state TEXT NOT NULL, message TEXT NOT NULL,
    queued_ns INTEGER NOT NULL, waiting INTEGER NOT NULL, failures INTEGER NOT NULL, error TEXT NOT NULL,
    told INTEGER NOT NULL, UNIQUE (event_id, state)
);
CREATE INDEX alerts_waiting ON alerts (failures, id) WHERE waiting;
CREATE TABLE live_spans (
    chunk_ns INTEGER NOT NULL REFERENCES chunks ON DELETE CASCADE, station TEXT NOT NULL, spans TEXT NOT NULL,
    PRIMARY KEY (chunk_ns, station)
);
CREATE TABLE probes (
    chunk_ns INTEGER PRIMARY KEY REFERENCES chunks ON DELETE CASCADE, told INTEGER NOT NULL,
    levels TEXT NOT NULL, lags TEXT NOT NULL
);
CREATE TABLE health (
    day_ns INTEGER NOT NULL, seed_id TEXT NOT NULL, availability REAL NOT NULL, noise_db REAL,
    noise_change_db REAL, events INTEGER NOT NULL, picked INTEGER NOT NULL, time_residual_s REAL,
    magnitude_residual REAL, faults TEXT NOT NULL, hourly_db TEXT NOT NULL, PRIMARY KEY (day_ns, seed_id)
);
CREATE TABLE troubles_told (station TEXT, kind TEXT, until_ns INTEGER NOT NULL, PRIMARY KEY (station, kind));
"""
_TABLES_BY_VERSION = (_TABLES_1, _TABLES_2, _TABLES_3, _TABLES_4)  # what each added


@contextmanager
def connect(path: Path, write: bool = False) -> Iterator[sqlite3.Connection]:
    """Open the store. SQLite's errors, inside the block too, become a ScusumError.

    The journal is SQLite's default and not WAL, so a store is one file, and works on a network disk.
    """
    if path.is_dir():
        raise ScusumError(f"{path} is a folder; name the store's file")
    if not write and not path.exists():
        raise ScusumError(
            f"there is no store {path}. `scusum scan` makes one, and so does `scusum detect --store`."
        )
    # A reader asks for rw too, so that it can undo a killed scan's half-written chunk. SQLite falls back
    # to reading alone on a protected file.
    address = sqlite_uri(path.absolute(), "rwc" if write else "rw")
    try:
        with closing(sqlite3.connect(address, uri=True, timeout=LOCK_TIMEOUT_S, isolation_level=None)) as db:
            db.execute("PRAGMA foreign_keys = ON" if write else "PRAGMA query_only = ON")
            _check_format(db, path)
            yield db
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise ScusumError(_explain(error, path, write)) from error


def sqlite_uri(path: PurePath, mode: str) -> str:
    """SQLite takes no host, so the server of a Windows share goes into the URI's path."""
    address = path.as_uri()
    if not address.startswith("file:///"):
        address = address.replace("file://", "file:////", 1)
    return f"{address}?mode={mode}"


@contextmanager
def transaction(db: sqlite3.Connection, write: bool = True) -> Iterator[None]:
    """All of the block's changes or none; for a reader, one state of the store."""
    db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
    with db:
        yield


def is_blank(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master").fetchone() is None


def version(db: sqlite3.Connection) -> int:
    return 0 if is_blank(db) else int(db.execute("PRAGMA user_version").fetchone()[0])


def upgrade(db: sqlite3.Connection) -> None:
    """Add what the store lacks, inside the caller's transaction (which ``executescript`` would end).

    The version's number is part of that transaction, so a kill leaves the old store whole.
    """
    stored = version(db)
    lacking = _TABLES_BY_VERSION[stored:]
    if not lacking:
        return
    for statement in "".join(lacking).split(";"):
        db.execute(statement)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {VERSION}")


def insert(db: sqlite3.Connection, table: str, **columns: Any) -> int:
    """Add one row, and give its number."""
    # SQLite would keep a NumPy integer as bytes.
    values = [value.item() if isinstance(value, np.generic) else value for value in columns.values()]
    marks = ", ".join("?" * len(values))
    cursor = db.execute(f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})", values)
    return cursor.lastrowid or 0


def update(db: sqlite3.Connection, table: str, key: int, **columns: Any) -> None:
    changes = ", ".join(f"{name} = ?" for name in columns)
    db.execute(f"UPDATE {table} SET {changes} WHERE id = ?", (*columns.values(), key))


def named_rows(db: sqlite3.Connection, query: str, parameters: Sequence[Any] = ()) -> list[sqlite3.Row]:
    """Rows that are read by the names of their columns."""
    cursor = db.cursor()
    cursor.row_factory = sqlite3.Row  # type: ignore[assignment]
    return cursor.execute(query, parameters).fetchall()


def columns_of(db: sqlite3.Connection, table: str) -> list[str]:
    """Empty if the store's format has no such table."""
    return [column["name"] for column in named_rows(db, f"PRAGMA main.table_info({table})")]


def to_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), default=np.generic.item)


def read_meta(db: sqlite3.Connection) -> dict[str, Any]:
    rows = [] if is_blank(db) else db.execute("SELECT name, value FROM meta").fetchall()
    return {name: json.loads(value) for name, value in rows}


def write_meta(db: sqlite3.Connection, values: dict[str, Any]) -> None:
    for name, value in values.items():
        db.execute("INSERT OR REPLACE INTO meta (name, value) VALUES (?, ?)", (name, to_json(value)))


def lock_path(path: Path) -> Path:
    """Of a scan's lock. It lies beside the file itself, so that a link to the store is the same store."""
    return Path(f"{path.resolve()}.lock")


def release() -> str:
    try:
        return metadata.version("obspy_scusum")
    except metadata.PackageNotFoundError:  # a checkout that was never installed
        return "unknown"


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if is_blank(db):
        return
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise ScusumError(f"{path} is a database, but not a scan's store. Name another file.")
    if not 1 <= version(db) <= VERSION:
        raise ScusumError(
            f"{path} has format version {version(db)}, and this release reads up to {VERSION}: "
            "upgrade obspy_scusum"
        )


def _explain(error: Exception, path: Path, write: bool) -> str:
    kind = getattr(error, "sqlite_errorname", "")
    if kind == "SQLITE_NOTADB":
        return f"{path} is not a scan's store. Name another file."
    if kind.startswith("SQLITE_CORRUPT") or isinstance(error, json.JSONDecodeError):
        return f"{path} is damaged or cut short ({error}). Restore it from a copy, or scan into a new store."
    if write and kind.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        return (
            f"cannot write {path}: {error}. If the disk is full, free some space and run the scan again; "
            "the finished chunks are kept."
        )
    return f"cannot {'write' if write else 'read'} {path}: {error}"
