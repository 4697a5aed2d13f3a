"""What a run keeps for its operator, beside the chunks and their events."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from obspy_scusum.metadata.stations import StationList
from obspy_scusum.options import Setup
from obspy_scusum.scan.alerts import Alerter
from obspy_scusum.scan.chunk import Outcome
from obspy_scusum.store import schema
from obspy_scusum.store.monitor.alert_queue import mark_alerts_told
from obspy_scusum.store.monitor.news import mark_news_told, noting_news
from obspy_scusum.store.monitor.searched import write_closed_spans, write_live_spans
from obspy_scusum.store.upkeep import fringe


class Watch:
    def __init__(self, db: sqlite3.Connection, setup: Setup, alerter: Alerter) -> None:
        self._db = db
        self._setup = setup
        self._alerter = alerter

    def begin(self, stations: StationList) -> None:
        with schema.transaction(self._db):
            write_closed_spans(self._db, stations, self._setup.settings.min_stations)

    @contextmanager
    def recording(self, outcome: Outcome) -> Iterator[None]:
        """Goes around the writing of a chunk, inside its transaction."""
        if not outcome.fresh:
            yield
            return
        chunk = outcome.chunk
        reach = fringe(self._setup.settings)  # a chunk also decides on its neighbours' events at the borders
        span = chunk.start - reach, chunk.end + reach
        with noting_news(self._db, span, self._setup.method, self._alerter.is_on):
            yield
        write_live_spans(self._db, chunk.span, outcome.live)
        self._alerter.queue_within(self._db, span)

    def send_alerts(self) -> None:
        self._alerter.send_at_once(self._db)

    def finish(self) -> None:
        with schema.transaction(self._db):
            self._alerter.queue_untold(self._db)
        self._alerter.send_the_rest(self._db)

    def mark_told(self) -> None:
        """Until this is done, the next run's digest has this one's news too."""
        with schema.transaction(self._db):
            mark_news_told(self._db)
            mark_alerts_told(self._db)
