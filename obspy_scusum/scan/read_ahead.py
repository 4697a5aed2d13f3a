"""Reads the next chunk on another thread while this one is searched."""

import threading
from concurrent.futures import Future
from contextvars import copy_context

from obspy import UTCDateTime

from obspy_scusum.metadata.stations import StationList
from obspy_scusum.scan.notes import add_notes, collected_notes
from obspy_scusum.sources import Fetched, Source
from obspy_scusum.sources.base import span_of
from obspy_scusum.sources.spans import Span
from obspy_scusum.times import TimeLike

Answer = Future[tuple[Fetched, list[str]]]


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
