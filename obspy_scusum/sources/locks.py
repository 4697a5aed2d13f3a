"""A lock between threads and processes that a killed holder gives up by dying."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from obspy_scusum.errors import ScusumError


@contextmanager
def lock_any(paths: Sequence[Path]) -> Iterator[None]:
    """Wait until one of the lock files is free, and hold it. SQLite's locks work on every system."""
    while True:
        for path in paths:
            held = try_lock(path)
            if held is not None:
                with closing(held):
                    yield
                return
        time.sleep(0.01)


def try_lock(path: Path) -> sqlite3.Connection | None:
    """The lock, held until the connection is closed, or None if somebody else has it."""
    connection = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=0, isolation_level=None)
        connection.execute("PRAGMA journal_mode=OFF")
        connection.execute("BEGIN IMMEDIATE")
    except (OSError, sqlite3.Error) as error:
        if connection is not None:
            connection.close()
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            return None
        raise ScusumError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from error
    return connection
