"""An SDS archive that remembers what a data centre was asked, so that nothing is downloaded twice.

A ledger entry says: this pattern was asked for this span at this time, and these spans came. It is written
after the samples, and believed only while they are still there. So neither a kill nor a deleted file can
turn data into "no data".
"""

import json
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from obspy import Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import StationList, has_wildcard
from obspy_scusum.sources.base import Span, coverage, extent, select, subtract
from obspy_scusum.sources.fdsn.waveform_request import Request, station_of
from obspy_scusum.sources.sds import PRIVATE, read_archive, write_archive
from obspy_scusum.times import DAY, SECOND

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

_LONGEST_LAG = 365 * DAY  # no archive is taken to be further behind than this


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


class Answer(NamedTuple):
    traces: list[Trace]
    failed: dict[str, str]
    login: str  # the name of the login that the server heard, if any


class Cache:
    """The cache of one service in the folder `root`.

    An absence is final once it was seen `late_days` after its time, at a centre that had later data by then.
    """

    def __init__(self, root: Path, service: str, late_days: float) -> None:
        self.root = root
        self._ledger = Ledger(root, service)
        self._late = round(min(late_days, 1e6) * DAY)

    def fetch(
        self, stations: StationList, span: Span, login: str, download: Callable[[Request], Answer]
    ) -> tuple[list[Trace], dict[str, str]]:
        """Read `span` from the archive, after calling `download` for what it may lack."""
        # Entries from a day either side tell which channels to expect under a wildcard.
        entries = self._ledger.recall(stations, (span[0] - DAY, span[1] + DAY), login)
        held, unread = read_archive(self.root, stations, span)
        covered = coverage(held)
        request = {}
        for pattern in stations:
            if gaps := self._to_ask(pattern, span, entries[pattern], covered):
                request[pattern] = (min(gap[0] for gap in gaps), max(gap[1] for gap in gaps))
        if not request:
            return held, {}
        asked = time.time_ns()
        answer = download(request)
        write_archive(self.root, answer.traces)
        self._ledger.remember(_answered(request, answer), asked, answer.login)
        failed = answer.failed
        if answer.traces:  # read back, so that the first run and the second give the very same traces
            del held, answer
            held, unread = read_archive(self.root, stations, span)
            covered = coverage(held)
        return held, {name: why for name, why in unread.items() if name not in covered} | failed

    def _to_ask(
        self, pattern: str, span: Span, entries: list[Entry], covered: dict[str, list[Span]]
    ) -> list[Span]:
        if not subtract([span], covered.get(pattern, [])):
            return []  # one channel, and all of it is here, whoever asked for it
        channels = {seed_id for entry in entries for seed_id in entry.came}
        entries = [entry for entry in entries if _still_held(entry, span, covered)]
        gaps = subtract([span], [entry.span for entry in entries])
        open_spans = subtract([span], map(self._final, entries))
        if not channels or has_wildcard(station_of(pattern)):
            return open_spans  # a station that has never been heard of may yet report
        recent = subtract(open_spans, gaps)
        holes = [hole for seed_id in channels for hole in subtract(recent, covered.get(seed_id, []))]
        # A hole begins just after its first lacking sample, so reach beyond it.
        return gaps + [(max(start - SECOND, span[0]), min(end + SECOND, span[1])) for start, end in holes]

    def _final(self, entry: Entry) -> Span:
        """The part of an entry's span in which nothing more will come."""
        reached = max(entry.reached + SECOND, entry.asked - _LONGEST_LAG)
        return entry.span[0], min(entry.span[1], entry.asked - self._late, reached)


def _answered(request: Request, answer: Answer) -> dict[str, tuple[Span, Came]]:
    """What came for each pattern of which no part failed."""
    stations = StationList(request)
    failed = {pattern for name in answer.failed for pattern in stations.matching(name)}
    came: dict[str, Came] = {pattern: {} for pattern in request}
    for trace in answer.traces:
        for pattern in stations.matching(trace.id):
            for part in select([trace], None, request[pattern]):
                came[pattern].setdefault(trace.id, []).append(_core(part))
    return {pattern: (span, came[pattern]) for pattern, span in request.items() if pattern not in failed}


def _core(trace: Trace) -> Span:
    """From the first sample to the last, which a stored copy covers whatever its rounding."""
    start, end = extent(trace)
    first = trace.stats.starttime.ns
    return first, end - (first - start) + 1


def _still_held(entry: Entry, span: Span, covered: dict[str, list[Span]]) -> bool:
    for seed_id, spans in entry.came.items():
        inside = [(max(start, span[0]), min(end, span[1])) for start, end in spans]
        if subtract(inside, covered.get(seed_id, [])):
            return False
    return True
