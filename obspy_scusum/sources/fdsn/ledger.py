"""The cache's record of what a data centre was asked, and of how far its data had reached by then."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from obspy_scusum.errors import ScusumError
from obspy_scusum.sources.sds import PRIVATE
from obspy_scusum.sources.spans import Span

# A release that does not know the table `reached` passes over it, so it needs no version of its own.
_VERSION = 1
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS asked (
    service TEXT, pattern TEXT, end_ns INTEGER, start_ns INTEGER, asked_ns INTEGER, came TEXT,
    PRIMARY KEY (service, pattern, end_ns, start_ns)
);
CREATE TABLE IF NOT EXISTS reached (
    service TEXT, seen_ns INTEGER, until_ns INTEGER, PRIMARY KEY (service, seen_ns)
);
PRAGMA user_version = {_VERSION};
COMMIT;
"""
_RECALL = """
SELECT start_ns, end_ns, asked_ns, came, (
    SELECT until_ns FROM reached WHERE service = :url AND seen_ns <= asked_ns ORDER BY seen_ns DESC LIMIT 1
)
FROM asked WHERE service = :service AND pattern = :pattern AND end_ns > :start AND start_ns < :end
"""

Came = dict[str, list[Span]]  # SEED id to the spans from a first sample to a last


class Entry(NamedTuple):
    """A pattern was asked for `span` at the time `asked`, when the centre's data went up to `reached`."""

    span: Span
    asked: int
    came: Came
    reached: int


class Ledger:
    """The ledger of the service at `url`. `login` is `Login.name`, or empty for an anonymous user.

    The column ``service`` holds the URL, followed by a space and `login` if there was one.
    """

    def __init__(self, root: Path, url: str) -> None:
        self._root = root
        self._url = url

    def recall(self, patterns: Iterable[str], span: Span, login: str) -> dict[str, list[Entry]]:
        """The entries that touch `span`. With a login, only its own count: it may be shown more."""
        found: dict[str, list[Entry]] = {pattern: [] for pattern in patterns}
        with self._open() as ledger:
            for service in [self._service(login)] if login else self._services(ledger):
                values = {"url": self._url, "service": service, "start": span[0], "end": span[1]}
                for pattern, entries in found.items():
                    rows = ledger.execute(_RECALL, values | {"pattern": pattern})
                    for start, end, asked, text, reached in rows:
                        came = json.loads(text)
                        entries.append(Entry((start, end), asked, came, max(reached or 0, _latest(came))))
        return found

    def remember(self, answers: dict[str, tuple[Span, Came]], asked: int, login: str) -> None:
        if not answers:
            return
        latest = min(max(_latest(came) for _, came in answers.values()), asked)
        with self._open() as ledger, ledger:
            ledger.executemany(
                "INSERT OR REPLACE INTO asked VALUES (?, ?, ?, ?, ?, ?)",
                [
                    (self._service(login), pattern, end, start, asked, json.dumps(came))
                    for pattern, ((start, end), came) in answers.items()
                ],
            )
            ledger.execute(
                "INSERT OR REPLACE INTO reached SELECT :url, :asked, :latest "
                "WHERE :latest > (SELECT coalesce(max(until_ns), 0) FROM reached WHERE service = :url)",
                {"url": self._url, "asked": asked, "latest": latest},
            )

    def _service(self, login: str) -> str:
        return f"{self._url} {login}".strip()

    def _services(self, ledger: sqlite3.Connection) -> Iterator[str]:
        """The URL with each login that was used, found by steps along the index."""
        service = self._url
        while service is not None and service.partition(" ")[0] == self._url:
            yield service
            (service,) = ledger.execute(
                "SELECT min(service) FROM asked WHERE service > ?", [service]
            ).fetchone()

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        path = self._root / PRIVATE / "ledger.sqlite"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(path, timeout=120)) as ledger:
                (version,) = ledger.execute("PRAGMA user_version").fetchone()
                if version > _VERSION:
                    raise ScusumError(f"{path} is from a newer obspy_scusum. Upgrade, or use another folder.")
                if not ledger.execute("PRAGMA table_info(reached)").fetchall():
                    _add_tables(ledger, version)
                yield ledger
        except (OSError, sqlite3.OperationalError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ScusumError(f"cannot use {self._root} as a cache: {reason}") from error
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise ScusumError(f"{path} is damaged ({error}). Delete it; no waveform is lost.") from error


def _add_tables(ledger: sqlite3.Connection, version: int) -> None:
    try:
        ledger.executescript(_SCHEMA)
    except sqlite3.OperationalError as error:
        if not (version and error.sqlite_errorname.startswith("SQLITE_READONLY")):
            raise
        ledger.rollback()  # an older cache that may be read but not written
        ledger.execute("CREATE TEMP TABLE reached (service, seen_ns, until_ns)")


def _latest(came: Came) -> int:
    return max((end for spans in came.values() for _, end in spans), default=0)
