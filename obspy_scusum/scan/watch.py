"""What a run keeps for its operator beside the chunks and their events, and how it tells of that."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from obspy_scusum.events.detection import Detection
from obspy_scusum.health.faults import Fault
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.options import Setup
from obspy_scusum.results.account import Account
from obspy_scusum.scan.alerts import Alerter
from obspy_scusum.scan.chunk import Outcome
from obspy_scusum.scan.digest import Digest, Run, make_digest
from obspy_scusum.store import schema
from obspy_scusum.store.decisions.identity import reach_ns
from obspy_scusum.store.monitor import alert_queue, health_rows, preliminary
from obspy_scusum.store.monitor.news import noting_news
from obspy_scusum.store.monitor.searched import write_closed_spans, write_live_spans
from obspy_scusum.store.monitor.told import mark_told


class Watch:
    """Call `begin`, then `recording` and `send_alerts` for each chunk, then `finish` and `mark_told`."""

    def __init__(
        self, db: sqlite3.Connection, store_name: str, setup: Setup, stations: StationList, alerter: Alerter
    ) -> None:
        self._db = db
        self._store_name = store_name
        self._setup = setup
        self._stations = stations
        self._alerter = alerter
        self._digested: Run | None = None

    def begin(self) -> None:
        with schema.transaction(self._db):
            write_closed_spans(self._db, self._stations, self._setup.settings.min_stations)
        self.send_alerts()  # those that an earlier run left

    @contextmanager
    def recording(self, outcome: Outcome) -> Iterator[None]:
        """Goes around the writing of a chunk, inside its transaction."""
        if not outcome.fresh:
            yield
            return
        chunk = outcome.chunk
        reach = reach_ns(self._setup.settings)  # an event may cross a border and keep its id
        span = chunk.start - reach, chunk.end + reach
        with (
            noting_news(self._db, span, self._setup.method, self._alerter.is_on),
            preliminary.outlasting(self._db, chunk.span, self._setup.settings),
        ):
            yield
        alert_queue.queue_sequels(self._db)
        write_live_spans(self._db, chunk.span, outcome.live)
        health_rows.write_probes(self._db, chunk.start, outcome.probes)
        self._alerter.queue_within(self._db, span)

    def send_alerts(self) -> None:
        self._alerter.send_at_once(self._db)

    def announce(self, event: Detection) -> Detection | None:
        """List it as preliminary. Returns it as it is stored, unless that has changed nothing."""
        with schema.transaction(self._db):
            stored = preliminary.announce(self._db, event, self._setup.settings)
            if stored:
                self._alerter.queue_preliminary(self._db, stored)
        if stored:
            self._alerter.send_the_rest(self._db, most_failures=1)
        return stored

    def send_waiting_alerts(self) -> None:
        with schema.transaction(self._db):
            self._alerter.queue_untold(self._db)
        self._alerter.send_the_rest(self._db)

    def finish(self, account: Account, errors: list[str]) -> Digest:
        """`account` is of the time that the run answers for, and `errors` say what failed in it."""
        self.send_waiting_alerts()
        geometry = self._setup.geometry
        self._digested = Run(
            store_name=self._store_name,
            method=self._setup.method,
            sites=geometry.sites if geometry else {},
            alert_magnitude=self._alerter.magnitude,
            account=account,
            errors=errors,
            faults=self._check_health(),
        )
        with schema.transaction(self._db, write=False):
            return make_digest(self._db, self._digested)

    def mark_told(self) -> None:
        """Until this is done, the next run's digest has this one's news too."""
        assert self._digested
        with schema.transaction(self._db):
            mark_told(self._db, self._digested.account.outages, self._digested.faults)

    def _check_health(self) -> list[Fault]:
        days = health_rows.untold_days(self._db)
        for day in days:
            health_rows.sum_up_day(self._db, day, self._setup, self._stations.matches)
        return health_rows.faults_on(self._db, days)
