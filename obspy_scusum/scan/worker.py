"""One chunk's work: fetch it with its margins, and run the trigger. Nothing here touches the store.

The next chunk is read on another thread meanwhile. What a worker has to say is kept for the coordinator,
which says each thing once.
"""

import functools
import logging
import re
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace

import numpy as np
from obspy import Stream, UTCDateTime

from obspy_scusum import detecting
from obspy_scusum.compiled import jit
from obspy_scusum.errors import ScusumError, TooLittleData
from obspy_scusum.events.detection import Detection, printable
from obspy_scusum.features.filtering import usable
from obspy_scusum.health.probes import Probes, probe
from obspy_scusum.messages import one_line
from obspy_scusum.metadata.sites import sac_site
from obspy_scusum.metadata.stations import StationList, has_wildcard
from obspy_scusum.options import Setup
from obspy_scusum.results.account import NETWORK
from obspy_scusum.results.coverage import common, total
from obspy_scusum.results.result import Result
from obspy_scusum.scan.chunk import TOLERANCE, Chunk, Outcome, Task, failure, is_placed_wide, widened
from obspy_scusum.scan.preparation import make_version
from obspy_scusum.sources import Fetched, Source
from obspy_scusum.sources.base import Span, coverage, span_of, subtract
from obspy_scusum.sources.fdsn.login import without_secrets
from obspy_scusum.store.upkeep import cut_snippets, fringe
from obspy_scusum.store.versions import Version
from obspy_scusum.times import SECOND, TimeLike

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_TALKERS = ("obspy_scusum.detecting", "obspy_scusum.sources")

_NEVER = 1e6  # a threshold that nothing reaches
SEARCHED_TOLERANCE_S = 2.0  # by which a warm-up at the edge of the data may differ between releases

Answer = Future[tuple[Fetched, list[str]]]


def safe(reason: str) -> str:
    """A reason that may be stored and printed: a user's own client may put its login into an error."""
    return printable(re.sub(r"://[^/\s]*@", "://***@", without_secrets(reason))[:600])


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Divert what this thread would log for every chunk."""
    for name in list(
        logging.root.manager.loggerDict
    ):  # a logger's filter does not see its children's records
        if name.startswith(_TALKERS):
            logging.getLogger(name).addFilter(_divert)
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def add_notes(texts: list[str]) -> None:
    """Pass on what another thread collected."""
    if (notes := _notes.get()) is not None:
        notes += texts


def drop_notes(texts: list[str]) -> None:
    if (notes := _notes.get()) is not None:
        dropped = set(map(safe, texts))
        notes[:] = [note for note in notes if note not in dropped]


def _divert(record: logging.LogRecord) -> bool:
    if (notes := _notes.get()) is not None:
        notes.append(safe(record.getMessage()))
    return notes is None


@dataclass(frozen=True)
class Work:
    """All that a worker needs. Calling it does one task, and tells any error in the outcome.

    If the store `prepares` itself, a task with no version only finds out whether there is data to search.
    """

    source: Source
    stations: StationList
    setups: tuple[Setup, ...]
    threads: int
    prepares: bool

    def __call__(self, task: Task) -> Outcome:
        with collected_notes() as notes, jit.threads(self.threads):
            try:
                outcome = self._do(task)
            except MemoryError:
                outcome = failure(task, "out of memory; use a shorter chunk or fewer workers")
            except ScusumError as error:
                outcome = failure(task, safe(str(error)))
            except Exception as error:  # one odd chunk must not end a scan of years
                outcome = failure(task, safe(f"{type(error).__name__}: {one_line(error)}"))
        return replace(outcome, notes=notes)

    def _do(self, task: Task) -> Outcome:
        if task.order:
            version = make_version(task.order, self.setups[0], functools.partial(self._fetch, self.stations))
            return Outcome(Chunk(*task.span), version=version)
        return self._recheck(task, task.before) if task.before else self._scan(task)

    def _recheck(self, task: Task, before: Chunk) -> Outcome:
        """Ask only for what was lacking, and scan again if more has come."""
        if task.probe is not None:
            asked = StationList(task.probe)
            fetched = self._fetch(asked, self.widened(task.span, task.version))
            probed = self._facts(task, fetched)
            if not _has_more(probed, before):
                if probed.faults:
                    failed = failure(task, next(iter(probed.faults.values())))
                    return replace(failed, answered=_answered(asked, fetched))
                return Outcome(replace(before, faults={}, to_the_end=probed.to_the_end), fresh=False)
        outcome = self._scan(task)
        now = outcome.chunk
        # A source may fail or drop old data, and a scan of less must not replace a scan of more.
        if now.faults and _has_more(before, now):
            return failure(task, next(iter(now.faults.values())))
        # Only the chunk itself is sure to have been counted alike: its margins may have been others then.
        own_gain, whole_gain = self._held(now, task.version) - self._held(before, task.version)
        if task.probe is None:
            replaces = own_gain >= -TOLERANCE and now.searched >= before.searched - SEARCHED_TOLERANCE_S
        else:
            replaces = own_gain > TOLERANCE or whole_gain > 0
        if not replaces or (before.searched and not now.searched):
            return Outcome(before, fresh=False)
        return outcome

    def _setups(self, version: Version | None) -> tuple[Setup, ...]:
        main, *others = self.setups
        if version:
            return version.applied(main), *others
        return (replace(main, geometry=None, threshold=_NEVER),) if self.prepares else self.setups

    def _scan(self, task: Task) -> Outcome:
        fetched = self._fetch(self.stations, self.widened(task.span, task.version))
        return replace(self._search(task, fetched), answered=_answered(self.stations, fetched))

    def _search(self, task: Task, fetched: Fetched) -> Outcome:
        span, version = task.span, task.version
        chunk = self._facts(task, fetched)
        reach, number = fringe(self.setups[0].settings), version.number if version else None
        outcome, setups = Outcome(chunk), self._setups(version)
        stream = self._to_search(task, fetched)
        for setup in setups:
            corrections = version.corrections if version else None
            try:
                result = detecting.run(
                    stream, setup, False, (span[0] - reach, span[1] + reach), False, corrections
                )
            except TooLittleData as error:
                if setup is setups[0]:
                    return Outcome(replace(chunk, problem=safe(str(error))))
                continue
            drop_notes(result.account.notes)  # an outage is judged over the run, and not over one chunk
            if setup is setups[0]:
                live = _live_spans(result, span)
                searched = total(live[NETWORK]) / SECOND
                fractions = {name: total(live[name]) / (span[1] - span[0]) for name in result.stations}
                outcome = Outcome(chunk, availability=fractions, live=live)
                if not searched:
                    problem = f"fewer than {setup.settings.min_stations} stations are live at any time"
                    return replace(outcome, chunk=replace(chunk, problem=problem))
                outcome = replace(outcome, chunk=replace(chunk, searched=searched, version=number))
                result.detections = [replace(event, version=number) for event in result]
            outcome.detections.extend(result)
            own = [event for event in result if span[0] <= event.time.ns < span[1]]
            if setup is setups[0]:
                outcome = replace(outcome, probes=_probes(result, own, span))
            outcome.snippets.update(cut_snippets(result, own))
        return outcome

    def widened(self, span: Span, version: Version | None) -> Span:
        """A narrow version keeps its shorter margins, over which its chunks counted what they lack."""
        return widened(span, version.applied(self.setups[0]) if version else self.setups[0])

    def _to_search(self, task: Task, fetched: Fetched) -> Stream:
        """Coordinates in the traces' headers show only after the fetch, and call for wider margins."""
        main = self._setups(task.version)[0]
        if not main.geometry or not main.is_wide or is_placed_wide(main):
            return fetched.stream
        sites = {trace.id: site for trace in fetched.stream if (site := sac_site(trace))}
        if not sites:
            return fetched.stream
        placed = replace(main, geometry=replace(main.geometry, sites=sites))
        return self._fetch(self.stations, widened(task.span, placed)).stream

    def _fetch(self, stations: StationList, span: Span) -> Fetched:
        return self.source.fetch(stations, UTCDateTime(ns=span[0]), UTCDateTime(ns=span[1]))

    def _facts(self, task: Task, fetched: Fetched) -> Chunk:
        span, with_margins = task.span, self.widened(task.span, task.version)
        freqmin = self.setups[0].settings.freqmin
        useful = Stream([trace for trace in fetched.stream if usable(trace.stats.sampling_rate, freqmin)])
        pieces = [piece for t in useful for piece in (t.copy().split() if np.ma.is_masked(t.data) else [t])]
        covers, end = coverage(pieces), with_margins[1] - TOLERANCE * SECOND
        lacking = {
            seed_id: [_seconds(subtract([whole], covered)) for whole in (span, with_margins)]
            for seed_id, covered in covers.items()
        }
        return Chunk(
            *span,
            faults={printable(name): safe(why) for name, why in fetched.failed.items()},
            lacking=lacking,
            to_the_end=any(last >= end for covered in covers.values() for _, last in covered),
        )

    def _held(self, chunk: Chunk, version: Version | None) -> np.ndarray:
        """The seconds of all channels in the chunk, and in the chunk with its margins."""
        lengths = np.array([_seconds([chunk.span]), _seconds([self.widened(chunk.span, version)])])
        held = [lengths - lacking for name, lacking in chunk.lacking.items() if self.stations.matches(name)]
        return np.reshape(held, (-1, 2)).sum(axis=0)


def _answered(asked: StationList, fetched: Fetched) -> bool:
    """Whether the source said of any station that it has no data, or failed on only a part of a wildcard."""
    wide = (pattern for pattern in asked if has_wildcard(pattern.rsplit(".", 2)[0]))
    return bool(fetched.missing) or any(pattern not in fetched.failed for pattern in wide)


def _seconds(spans: list[Span]) -> float:
    seconds = round(sum(end - start for start, end in spans) / SECOND, 1)
    return seconds or 0  # written "0", the commonest value in a store


def _has_more(one: Chunk, other: Chunk) -> bool:
    """Whether any channel is more complete in `one`."""
    return any(
        name not in other.lacking or min(np.subtract(lacking, other.lacking[name])) < -TOLERANCE
        for name, lacking in one.lacking.items()
    )


def _probes(result: Result, events: list[Detection], span: Span) -> Probes:
    record = result._record
    return probe(record.network, record.setup.geometry, events, span)


def _live_spans(result: Result, span: Span) -> dict[str, np.ndarray]:
    chunk = np.array([span], np.int64)
    return {name: common(result.account.live_spans(name), chunk) for name in (NETWORK, *result.stations)}


class ReadAhead:
    """A `Source` that, after each fetch, starts on the span that is `expected` next. It holds one at most."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.expected: Span | None = None
        self._begun: dict[Span, Answer] = {}

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        if answer := self._begun.pop(span_of(starttime, endtime), None):
            fetched, notes = answer.result()
            add_notes(notes)
        else:
            fetched = self._source.fetch(stations, starttime, endtime)
        if self.expected and fetched.stream:  # with no data there is no search to overlap with
            self._begun = {self.expected: Future()}
            task = self._read, stations, self.expected, self._begun[self.expected]
            # A daemon, so that Ctrl-C does not wait for a stalled download.
            threading.Thread(target=copy_context().run, args=task, daemon=True).start()
        return fetched

    def _read(self, stations: StationList, span: Span, answer: Answer) -> None:
        try:
            with collected_notes() as notes:
                fetched = self._source.fetch(stations, UTCDateTime(ns=span[0]), UTCDateTime(ns=span[1]))
            answer.set_result((fetched, notes))
        except BaseException as error:
            answer.set_exception(error)
