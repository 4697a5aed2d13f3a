"""One run of a scan: cuts its span into chunks, hands them out, commits what comes back, and sums it up."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from numbers import Real

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.errors import SettingsError
from obspy_scusum.results.account import outage_text
from obspy_scusum.results.coverage import common, merged
from obspy_scusum.scan.chunk import Chunk, Outcome, Task, failure
from obspy_scusum.scan.gaps import Judge, Verdict, open_outages, watched
from obspy_scusum.scan.preparation import Order, Refresher
from obspy_scusum.scan.runners import Runner, in_order
from obspy_scusum.scan.watch import Watch
from obspy_scusum.scan.writer import Store
from obspy_scusum.sources.base import ALL_TIME, Span, pieces, subtract
from obspy_scusum.store.monitor.searched import read_account
from obspy_scusum.times import DAY, SECOND

log = logging.getLogger(__name__)

MAX_CHUNKS = 2_000_000
LIMITS = {
    "chunk": (10, 86_400),
    "latency": (0, 366 * 86_400),
    "late_days": (0, 36_500),
    "refresh_days": (0, 36_500),
    "report_days": (0.001, 36_500),
    "keep_days": (2, 36_500),  # the trigger is refreshed on the day before
    "workers": (1, 1024),
}

IN_VAIN = 5  # chunks in a row that a remote source may fail before it is left in peace
MOST_UNREACHED = 500  # chunks beyond the source's data that are looked at by a run that finds no data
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
        retries.
    outage : str
        What the operator should hear of, or "" if the gaps are ordinary. With one, the command exits with 3.
    digest : str
        A few lines on what is new since the last digest, and on what is wrong with the network.
    urgent : bool
        Whether the digest has an alert, an error, an `outage`, or a station's fault that is new.
    """

    starttime: UTCDateTime | None
    endtime: UTCDateTime | None
    scanned: int
    empty: int
    events: int
    gaps: int
    outage: str = ""
    digest: str = field(default="", repr=False)
    urgent: bool = False

    def __str__(self) -> str:
        done = f"{self.events:,} event{'s' * (self.events != 1)} in {count_chunks(self.scanned)}"
        done += f", of which {self.empty:,} had no usable data" if self.empty else ""
        left = f"; gaps to retry in {count_chunks(self.gaps)}" if self.gaps else ""
        return (done if self.scanned else "nothing new to scan") + left


def count_chunks(count: int) -> str:
    return f"{count:,} chunk{'s' * (count != 1)}"


@dataclass(frozen=True)
class ScanPlan:
    """The work of one run.

    `span` is what it adds, `scope` where it retries, `new` the chunks never tried, and `again` the
    stored ones that are to be scanned once more.
    """

    span: Span
    scope: Span
    new: list[Span]
    again: list[Span]


def check_number(name: str, value: float) -> None:
    low, high = LIMITS[name]
    whole = name == "workers"
    if isinstance(value, bool) or not isinstance(value, int if whole else Real) or not low <= value <= high:
        unit = " seconds" if name in ("chunk", "latency") else ""
        raise SettingsError(
            f"{name} must be a {'whole ' * whole}number from {low} to {high:,}{unit}, not {value!r}"
        )


def make_plan(
    asked: list[Span],
    stored: list[Span],
    start: int | None,
    end: int | None,
    latest: int,
    chunk: float,
    by_day: bool = False,
    rescan: bool = False,
) -> ScanPlan:
    """Times are in ns, and `latest` is now minus the latency.

    Chunks end on the multiples of their length and at the stored chunks, which are never cut again. With
    `by_day` they end at midnight too.
    """
    scope = ALL_TIME if end is None else (ALL_TIME[0] if start is None else start, end)
    stop = latest // SECOND * SECOND if end is None else end
    if start is not None:
        wanted = [(start, stop)]
    elif asked:
        wanted = [(low, min(high, stop)) for low, high in asked] + [(asked[-1][1], stop)]
    else:
        wanted = [((stop - DAY) // DAY * DAY, stop)]
    gaps = subtract(wanted, stored)
    length = round(chunk * 1000) * SECOND // 1000
    if (count := math.ceil(sum(high - low for low, high in gaps) / length)) > MAX_CHUNKS:
        raise SettingsError(
            f"from {UTCDateTime(ns=gaps[0][0])} there are {count:,} chunks, and one run takes at most "
            f"{MAX_CHUNKS:,}. Check the start, or use a longer chunk."
        )
    gaps = [day for gap in gaps for day in pieces(gap, DAY)] if by_day else gaps
    low, high = wanted[-1]
    again = [span for span in stored if span[0] < high and span[1] > low] if rescan else []
    return ScanPlan(wanted[-1], scope, [piece for gap in gaps for piece in pieces(gap, length)], again)


def clock() -> int:
    return time.time_ns()


class Pace:
    """What paces a run. This one lets it do all at once; a scan that follows its source has other work."""

    def __init__(self) -> None:
        self.said: set[str] = set()  # the warnings that are not to be repeated

    def may_go_on(self) -> bool:
        """It is asked before each chunk."""
        return True

    def is_due(self, chunk: Chunk) -> bool:
        """Whether to ask now for what the chunk lacks."""
        return True


class Coordinator:
    """`remote` says that failures in a row mean a source that is down, and not a few bad files.

    `hollow` says that the source holds nothing at all, like a disk that is not mounted.
    """

    def __init__(
        self,
        store: Store,
        watch: Watch,
        judge: Judge,
        plan: ScanPlan,
        refresher: Refresher | None,
        method: str,
        remote: bool,
        hollow: bool,
        pace: Pace,
    ) -> None:
        self._store, self._judge, self._plan, self._refresher = store, judge, plan, refresher
        self._method, self._remote, self._hollow = method, remote, hollow
        self._watch = watch
        self._now = clock()
        self._visited: set[int] = set()
        self._unreached: set[int] = set()
        self._ahead: set[int] = set()  # chunks that the source is not known to have reached
        self._unprepared: dict[int, str] = {}  # the days for which no version could be made, and why
        self._scanned: list[Span] = []
        self._pace, self._said = pace, pace.said
        self._waiting: dict[int, Verdict] = {}
        self._events = self._empty = self._in_vain = 0
        self._stopped = False
        self._progress = time.monotonic()

    def run(self, runner: Runner) -> None:
        """New chunks come first, so that old trouble never keeps last night from being scanned."""
        following = dict(pairwise(self._plan.new))
        self._do(runner, self._plan.new, lambda span: Task(span, then=following.get(span)))
        self._do(runner, self._plan.again, self._rescan)
        if not self._visited:
            self._do(runner, self._roll_call(), lambda span: self._retry(span, self._judge.open_ended))
        for rounds in count():  # a rescan can bring in a channel that other chunks then turn out to lack
            scope = dict(self._in_scope())
            settled = self._store.settle(self._judge, self._now)
            self._waiting = {start: verdict for start, verdict in settled.items() if start in scope}
            spans = [(start, scope[start]) for start in self._waiting if start not in self._visited]
            spans = self._next_retries(spans, rounds)
            if self._stopped or not spans:
                break
            self._do(runner, spans, self._retry)
        if self._stopped and self._in_vain >= IN_VAIN:
            log.warning("stopped, since %d chunks in a row failed. The next run goes on from here.", IN_VAIN)

    def _next_retries(self, spans: list[Span], rounds: int) -> list[Span]:
        """Those of `spans`, which come longest unchecked first, that the run looks at after so many `rounds`.

        Chunks that the source has not reached go in time order, as new ones do, since versions are made in
        that order. They may pile up without end. So while nothing shows that the source has moved on, a run
        takes only the earliest, which a lagging source reaches first, and then some others in turn.
        """
        stored = filter(None, (self._store.chunk(start) for start, _ in spans))
        chunks = list(filter(self._pace.is_due, stored))
        unreached = [chunk.span for chunk in chunks if chunk.tried > chunk.checked and not chunk.failed]
        beyond = set(unreached)
        others = [chunk.span for chunk in chunks if chunk.span not in beyond]
        if len(self._scanned) == self._empty:
            few = (sorted(unreached), unreached, [])[min(rounds, 2)]
            unreached = few[: MOST_UNREACHED // 2]
        return sorted(unreached) + others

    @property
    def counts(self) -> tuple[int, int, int]:
        """`scanned`, `empty` and `events` of the summary."""
        return len(self._scanned), self._empty, self._events

    def summary(self) -> ScanSummary:
        """After `run`. It checks the stations' health, and makes the digest."""
        waiting = self._waiting
        new = {start for start, _ in self._plan.new}
        gaps = {start for start, verdict in waiting.items() if verdict.grave} | self._unreached
        gaps |= new - self._visited
        edges = [
            UTCDateTime(ns=pick(map(pick, self._scanned))) if self._scanned else None for pick in (min, max)
        ]
        spans = watched(self._in_scope(), self._plan.scope, new)
        account = read_account(self._store.db, self._answered_for(spans))
        errors = []
        if failed := [verdict.reason for verdict in waiting.values() if verdict.status == "failed"]:
            errors.append(f"{count_chunks(len(failed))} failed: {failed[-1]}")
        elif self._unreached and (len(self._scanned) == self._empty or self._plan.again):
            errors.append(f"the source failed for {count_chunks(len(self._unreached))}")
        # An outage that ended before the new chunks has been told already.
        fresh = [span for span in spans if span[0] in waiting and (span[0] in new or not new)]
        outages = open_outages(account.outages, {span: waiting[span[0]] for span in fresh})
        trouble = errors[0] if errors else outage_text(outages)
        digest = self._watch.finish(account, errors)
        return ScanSummary(
            starttime=edges[0],
            endtime=edges[1],
            scanned=len(self._scanned),
            empty=self._empty,
            events=self._events,
            gaps=len(gaps),
            outage=trouble,
            digest=digest.text,
            urgent=digest.is_urgent or bool(trouble),
        )

    def _answered_for(self, spans: list[Span]) -> np.ndarray:
        """The `spans` and what the run did not get to, without what its first and last chunk hold besides."""
        whole = merged(np.array([*spans, *self._plan.new], np.int64).reshape(-1, 2))
        return common(whole, np.array([self._plan.scope], np.int64))

    def _in_scope(self) -> list[Span]:
        low, high = self._plan.scope
        return [(start, end) for start, end in self._store.spans() if start < high and end > low]

    def _rescan(self, span: Span) -> Task:
        chunk = self._store.chunk(span[0])
        return Task(span, chunk if chunk and not chunk.failed else None)

    def _retry(self, span: Span, also: tuple[str, ...] = ()) -> Task:
        task = self._rescan(span)
        return task._replace(probe=self._judge(task.before).probe + also) if task.before else task

    def _roll_call(self) -> list[Span]:
        """Under a wildcard, only a look can show a station never heard of. New chunks are such a look."""
        last = [self._rescan(span).before for span in self._in_scope()[-1:] if self._judge.open_ended]
        return [chunk.span for chunk in last if chunk and chunk.tried + self._judge.late > self._now]

    def _do(self, runner: Runner, spans: list[Span], make: Callable[[Span], Task]) -> None:
        """Scan `spans` and commit them in this order. What was scanned ahead of a new version is redone."""
        done = 0
        while done < len(spans) and not self._stopped:
            order = None
            with closing(runner(self._tasks(spans[done:], make))) as outcomes:
                for outcome in in_order(outcomes, spans[done:]):
                    if order := self._order(outcome):
                        break
                    self._commit(outcome)
                    done += 1
                    self._show_progress(outcome.chunk, done, len(spans))
            if order:
                self._prepare(runner, spans[done], replace(order, faulty=tuple(outcome.chunk.faults)))

    def _tasks(self, spans: list[Span], make: Callable[[Span], Task]) -> Iterator[Task]:
        for span in spans:
            if (self._remote and self._in_vain >= IN_VAIN) or not self._pace.may_go_on():
                self._stopped = True
                return
            yield make(span)._replace(version=self._store.version_of(span[0]))

    def _order(self, outcome: Outcome) -> Order | None:
        """The version that must be made before `outcome`'s chunk can be kept, if any."""
        chunk = outcome.chunk
        if (
            not (self._refresher and outcome.fresh and chunk.searched)
            or chunk.start // DAY in self._unprepared
        ):
            return None
        if chunk.version is None:
            return self._refresher.first(chunk.start)
        stored = self._store.chunk(chunk.start)
        if stored and stored.searched:
            return None
        return self._refresher.next(chunk.start, self._store.version(chunk.version), late=bool(stored))

    def _prepare(self, runner: Runner, span: Span, order: Order) -> None:
        when = _when(order.occasion.start)
        log.info("%s  learning and calibrating for %s", when, order.occasion.reason)
        (outcome,) = runner(iter([Task(span, order=order)]))
        if outcome.version:
            log.info("%s  %s", when, self._store.add_version(outcome.version))
            return
        reason = self._unprepared[span[0] // DAY] = next(iter(outcome.chunk.faults.values()))
        if order.previous:
            self._say(outcome.chunk, f"version {order.previous.number} goes on, not refreshed: {reason}")

    def _show_progress(self, chunk: Chunk, done: int, total: int) -> None:
        if time.monotonic() - self._progress > PROGRESS_SECONDS:
            self._progress = time.monotonic()
            log.info("%s  %d of %d chunks, %d events", _when(chunk.start), done, total, self._events)

    def _commit(self, outcome: Outcome) -> None:
        if self._refresher and outcome.fresh and outcome.chunk.searched and not outcome.chunk.version:
            reason = self._unprepared[outcome.chunk.start // DAY]
            outcome = failure(Task(outcome.chunk.span), f"the store could not prepare itself: {reason}")
        chunk = self._stamped(outcome)
        passed = []
        if outcome.fresh and chunk.searched:
            earlier = (start for start in self._ahead if start < chunk.start)
            passed = [start for start in earlier if self._store.reaches_past(start, chunk.searched)]
            self._ahead.difference_update(passed)
        if chunk.tried > chunk.checked and not outcome.unreached:
            self._ahead.add(chunk.start)
        verdict = self._judge(chunk)
        self._store.commit(replace(outcome, chunk=chunk), verdict, passed, self._watch.recording(outcome))
        self._watch.send_alerts()
        self._visited.add(chunk.start)
        down = (chunk.failed and not chunk.lacking) or (outcome.unreached and not chunk.faults)
        self._in_vain = self._in_vain + 1 if down and not outcome.answered else 0
        if outcome.fresh:
            self._scanned.append(chunk.span)
            self._empty += not chunk.searched
            own = [event for event in outcome.detections if chunk.start <= event.time.ns < chunk.end]
            self._events += sum(event.method == self._method for event in own)
            if verdict.status != "done":
                self._say(chunk, f"{verdict.status}: {verdict.reason}")
        elif outcome.unreached:
            self._unreached.add(chunk.start)
            self._say(chunk, f"could not look for late data: {outcome.unreached}")
        elif self._plan.again and chunk.span in self._plan.again:
            self._say(chunk, "the source now holds less than it did, so the stored events are kept")
        for note in outcome.notes:
            self._say(chunk, note)

    def _stamped(self, outcome: Outcome) -> Chunk:
        """The wait for late data starts when the source has reached the chunk, and only answers count.

        Until it has given data up to the chunk's end or later, `tried` stays just ahead of `checked`. The
        chunk then gets at least one more look, whatever `late_days` is.
        """
        chunk, now = outcome.chunk, clock()
        stored = self._store.chunk(chunk.start)
        if outcome.unreached:
            return replace(chunk, checked=now) if now >= chunk.tried + 2 * self._judge.horizon else chunk
        reached = not chunk.cut_short or (
            stored and not self._hollow and self._store.reaches_past(chunk.start)
        )
        tried = min(stored.tried, now) if stored and not stored.failed else now
        return replace(
            chunk,
            tried=tried if reached else now + 1,
            checked=now,
            scanned=now if outcome.fresh else chunk.scanned,
        )

    def _say(self, chunk: Chunk, text: str) -> None:
        if text not in self._said and len(self._said) < MOST_WARNINGS:
            self._said.add(text)
            log.warning("%s  %s", _when(chunk.start), text)
            if len(self._said) == MOST_WARNINGS:
                log.warning("no more warnings are shown; `scusum status` lists the chunks with gaps")


def _when(time_ns: int) -> str:
    return str(UTCDateTime(ns=time_ns).strftime("%Y-%m-%dT%H:%M:%S"))
