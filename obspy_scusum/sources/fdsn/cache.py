"""An SDS archive that remembers what a data centre was asked, so that nothing is downloaded twice.

A ledger row says: this pattern was asked for this span at this time, and these spans came. It is written
after the samples, and believed only while they are still there. So neither a kill nor a deleted file can
turn data into "no data".
"""

import json
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from obspy import Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import StationList, has_wildcard
from obspy_scusum.sources.base import select
from obspy_scusum.sources.sds import PRIVATE, read_archive, write_archive
from obspy_scusum.sources.spans import Span, coverage, extent, subtract
from obspy_scusum.times import DAY, SECOND

Request = dict[str, Span]
Answer = tuple[list[Trace], dict[str, str]]

_VERSION = 1
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS asked (
    service TEXT, pattern TEXT, end_ns INTEGER, start_ns INTEGER, asked_ns INTEGER, came TEXT,
    PRIMARY KEY (service, pattern, end_ns, start_ns)
);
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class _Row(NamedTuple):
    span: Span
    asked: int
    came: dict[str, list[list[int]]]


class Cache:
    """The cache of one service in the folder `root`. An absence is final `late_days` after its time."""

    def __init__(self, root: Path, service: str, late_days: float) -> None:
        self.root = root
        self._service = service
        self._late = round(min(late_days, 1e6) * DAY)

    def fetch(self, stations: StationList, span: Span, download: Callable[[Request], Answer]) -> Answer:
        """Read `span` from the archive, after calling `download` for what it may lack."""
        rows = self._recall(stations, span)
        held, unread = read_archive(self.root, stations, span)
        covered = coverage(held)
        request = {}
        for pattern in stations:
            if gaps := self._to_ask(pattern, span, rows[pattern], covered):
                request[pattern] = (min(gap[0] for gap in gaps), max(gap[1] for gap in gaps))
        if not request:
            return held, {}
        asked = time.time_ns()
        traces, failed = download(request)
        write_archive(self.root, traces)
        self._remember({key: request[key] for key in request if key not in failed}, asked, traces)
        if traces:  # read back, so that the first run and the second give the very same traces
            del held, traces
            held, unread = read_archive(self.root, stations, span)
            covered = coverage(held)
        return held, {name: why for name, why in unread.items() if name not in covered} | failed

    def _to_ask(
        self, pattern: str, span: Span, rows: list[_Row], covered: dict[str, list[Span]]
    ) -> list[Span]:
        channels = {seed_id for row in rows for seed_id in row.came}
        rows = [row for row in rows if _still_held(row, span, covered)]
        gaps = subtract([span], [row.span for row in rows])
        open_spans = subtract(
            [span], [(row.span[0], min(row.span[1], row.asked - self._late)) for row in rows]
        )
        if not channels or has_wildcard(".".join(pattern.split(".")[:2])):
            return open_spans  # a station that has never been heard of may yet report
        recent = subtract(open_spans, gaps)
        holes = [hole for seed_id in channels for hole in subtract(recent, covered.get(seed_id, []))]
        # A hole begins just after its first lacking sample, so reach beyond it.
        return gaps + [(max(start - SECOND, span[0]), min(end + SECOND, span[1])) for start, end in holes]

    def _recall(self, stations: StationList, span: Span) -> dict[str, list[_Row]]:
        """Rows from a day either side too: they tell which channels to expect under a wildcard."""
        query = (
            "SELECT start_ns, end_ns, asked_ns, came FROM asked "
            "WHERE service = ? AND pattern = ? AND end_ns > ? AND start_ns < ?"
        )
        with self._ledger() as ledger:
            return {
                pattern: [
                    _Row((start, end), asked, json.loads(came))
                    for start, end, asked, came in ledger.execute(
                        query, (self._service, pattern, span[0] - DAY, span[1] + DAY)
                    )
                ]
                for pattern in stations
            }

    def _remember(self, answered: Request, asked: int, traces: list[Trace]) -> None:
        if not answered:
            return
        stations = StationList(answered)
        came: dict[str, dict[str, list[Span]]] = {pattern: {} for pattern in answered}
        for trace in traces:
            for pattern in stations.matching(trace.id):
                for part in select([trace], None, answered[pattern]):
                    came[pattern].setdefault(trace.id, []).append(_core(part))
        with self._ledger() as ledger, ledger:
            ledger.executemany(
                "INSERT OR REPLACE INTO asked VALUES (?, ?, ?, ?, ?, ?)",
                [
                    (self._service, pattern, end, start, asked, json.dumps(came[pattern]))
                    for pattern, (start, end) in answered.items()
                ],
            )

    @contextmanager
    def _ledger(self) -> Iterator[sqlite3.Connection]:
        path = self.root / PRIVATE / "ledger.sqlite"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(path, timeout=120)) as ledger:
                (version,) = ledger.execute("PRAGMA user_version").fetchone()
                if version == 0:
                    ledger.executescript(_SCHEMA)
                elif version != _VERSION:
                    raise ScusumError(f"{path} is from a newer obspy_scusum. Upgrade, or use another folder.")
                yield ledger
        except (OSError, sqlite3.OperationalError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ScusumError(f"cannot use {self.root} as a cache: {reason}") from error
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise ScusumError(f"{path} is damaged ({error}). Delete it; no waveform is lost.") from error


def _core(trace: Trace) -> Span:
    """From the first sample to the last, which a stored copy covers whatever its rounding."""
    start, end = extent(trace)
    first = trace.stats.starttime.ns
    return first, end - (first - start) + 1


def _still_held(row: _Row, span: Span, covered: dict[str, list[Span]]) -> bool:
    for seed_id, spans in row.came.items():
        inside = [(max(start, span[0]), min(end, span[1])) for start, end in spans]
        if subtract(inside, covered.get(seed_id, [])):
            return False
    return True
