"""One run of a scan: hands out the chunks, and commits what comes back."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

from obspy import UTCDateTime

from obspy_scusum.scan.chunk import Chunk, Outcome, Task
from obspy_scusum.scan.gaps import Judge
from obspy_scusum.scan.plan import Plan
from obspy_scusum.scan.runners import Runner
from obspy_scusum.scan.store import Store
from obspy_scusum.sources.spans import Span

log = logging.getLogger(__name__)

IN_VAIN = 5  # chunks in a row that a remote source may fail before it is left in peace
MOST_WARNINGS = 30
PROGRESS_SECONDS = 30.0


@dataclass(frozen=True)
class ScanSummary:
    """What one run did.

    Attributes
    ----------
    starttime, endtime : UTCDateTime or None
        From the first to the last chunk that it scanned; None if there was none.
    scanned : int
        Chunks that it tried, for the first time or with more data.
    empty : int
        Those of them that could not be searched at all, for want of data or through an error.
    events : int
        The main method's events in those chunks.
    gaps : int
        Chunks that failed, were not reached or lack a station for over a minute, and that a later run
        retries. The command exits with 3 unless this is 0.
    """

    starttime: UTCDateTime | None
    endtime: UTCDateTime | None
    scanned: int
    empty: int
    events: int
    gaps: int

    def __str__(self) -> str:
        done = f"{self.events:,} event{'s' * (self.events != 1)} in {_chunks(self.scanned)}"
        done += f", of which {self.empty:,} had no usable data" if self.empty else ""
        left = f"; gaps to retry in {_chunks(self.gaps)}" if self.gaps else ""
        return (done if self.scanned else "nothing new to scan") + left


def clock() -> int:
    return time.time_ns()


class Coordinator:
    """`remote` says that failures in a row mean a source that is down, and not a few bad files."""

    def __init__(self, store: Store, judge: Judge, plan: Plan, method: str, remote: bool) -> None:
        self._store, self._judge, self._plan, self._method, self._remote = store, judge, plan, method, remote
        self._now = clock()
        self._visited: set[int] = set()
        self._unreached: set[int] = set()
        self._scanned: list[Span] = []
        self._said: set[str] = set()
        self._events = self._empty = self._in_vain = 0
        self._stopped = False
        self._progress = time.monotonic()

    def run(self, runner: Runner) -> ScanSummary:
        """New chunks come first, so that old trouble never keeps last night from being scanned."""
        self._do(runner, map(Task, self._plan.new), len(self._plan.new))
        if not self._plan.new:
            self._do(runner, self._roll_call(), 1)
        while True:  # a rescan can bring in a channel that other chunks then turn out to lack
            waiting = self._waiting()
            starts = [start for start in waiting if start not in self._visited]
            if self._stopped or not starts:
                break
            self._do(runner, map(self._retry, starts), len(starts))
        if self._stopped:
            log.warning("stopped, since %d chunks in a row failed. The next run goes on from here.", IN_VAIN)
        gaps = {start for start, grave in waiting.items() if grave} | self._unreached
        gaps |= {start for start, _ in self._plan.new} - self._visited
        edges = [
            UTCDateTime(ns=pick(map(pick, self._scanned))) if self._scanned else None for pick in (min, max)
        ]
        return ScanSummary(edges[0], edges[1], len(self._scanned), self._empty, self._events, len(gaps))

    def _in_scope(self) -> list[int]:
        low, high = self._plan.scope
        return [start for start, end in self._store.spans() if start < high and end > low]

    def _waiting(self) -> dict[int, bool]:
        scope = set(self._in_scope())
        return {
            start: grave
            for start, grave in self._store.settle(self._judge, self._now).items()
            if start in scope
        }

    def _retry(self, start: int, also: tuple[str, ...] = ()) -> Task:
        chunk = self._store.chunk(start)
        assert chunk
        return Task(chunk.span) if chunk.failed else Task(chunk.span, chunk, self._judge(chunk).probe + also)

    def _roll_call(self) -> list[Task]:
        """Under a wildcard, only a look can show a station never heard of. New chunks are such a look."""
        last = [self._retry(start, self._judge.open_ended) for start in self._in_scope()[-1:]]
        recent = [task for task in last if task.before and task.before.tried + self._judge.late > self._now]
        return recent if self._judge.open_ended else []

    def _do(self, runner: Runner, tasks: Iterable[Task], count: int) -> None:
        def until_stopped() -> Iterator[Task]:
            for task in tasks:
                if self._remote and self._in_vain >= IN_VAIN:
                    self._stopped = True
                    return
                self._visited.add(task.span[0])
                yield task

        with closing(runner(until_stopped())) as outcomes:
            for done, outcome in enumerate(outcomes, 1):
                self._commit(outcome)
                if time.monotonic() - self._progress > PROGRESS_SECONDS:
                    self._progress = time.monotonic()
                    log.info(
                        "%s  %d of %d chunks, %d events", _when(outcome.chunk), done, count, self._events
                    )

    def _commit(self, outcome: Outcome) -> None:
        chunk = self._stamped(outcome)
        verdict = self._judge(chunk)
        self._store.commit(replace(outcome, chunk=chunk), verdict)
        down = (chunk.failed and not chunk.lacking) or (outcome.unreached and not chunk.faults)
        self._in_vain = self._in_vain + 1 if down else 0
        if outcome.fresh:
            self._scanned.append(chunk.span)
            self._empty += not chunk.searched
            own = [event for event in outcome.detections if chunk.start <= event.time.ns < chunk.end]
            self._events += sum(event.method == self._method for event in own)
            if verdict.status != "done":
                self._say(chunk, f"{verdict.status}: {verdict.reason}")
        if outcome.unreached:
            self._unreached.add(chunk.start)
            self._say(chunk, f"could not look for late data: {outcome.unreached}")
        for note in outcome.notes:
            self._say(chunk, note)

    def _stamped(self, outcome: Outcome) -> Chunk:
        """The wait for late data starts when the source first answers, and only answers count towards it."""
        chunk, now = outcome.chunk, clock()
        if outcome.fresh:
            stored = self._store.chunk(chunk.start)
            tried = stored.tried if stored and not stored.failed else now
            return replace(chunk, tried=tried, checked=now, scanned=now)
        given_up = now >= chunk.tried + 2 * self._judge.horizon
        return replace(chunk, checked=now) if given_up or not outcome.unreached else chunk

    def _say(self, chunk: Chunk, text: str) -> None:
        if text not in self._said and len(self._said) < MOST_WARNINGS:
            self._said.add(text)
            log.warning("%s  %s", _when(chunk), text)
            if len(self._said) == MOST_WARNINGS:
                log.warning("no more warnings are shown; `scusum status` lists the chunks with gaps")


def _chunks(count: int) -> str:
    return f"{count:,} chunk{'s' * (count != 1)}"


def _when(chunk: Chunk) -> str:
    return str(UTCDateTime(ns=chunk.start).strftime("%Y-%m-%dT%H:%M:%S"))
