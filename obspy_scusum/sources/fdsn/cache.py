"""An SDS archive that remembers what a data centre was asked, so that nothing is downloaded twice.

A ledger entry says: this pattern was asked for this span at this time, and these spans came. It is written
after the samples, and believed only while they are still there. So neither a kill nor a deleted file can
turn data into "no data".
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from obspy import Trace

from obspy_scusum.metadata.stations import StationList, has_wildcard
from obspy_scusum.sources.base import select
from obspy_scusum.sources.fdsn.ledger import Came, Entry, Ledger
from obspy_scusum.sources.fdsn.waveform_replies import Request
from obspy_scusum.sources.fdsn.waveform_requests import station_of
from obspy_scusum.sources.sds import read_archive, write_archive
from obspy_scusum.sources.spans import Span, coverage, extent, subtract
from obspy_scusum.times import DAY, SECOND

_LONGEST_LAG = 365 * DAY  # no archive is taken to be further behind than this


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
