"""A scan that keeps up with its source. Between its chunks it looks at the newest data for clear events."""

import logging
import math
import threading
import time
from collections.abc import Callable

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.errors import ScusumError
from obspy_scusum.messages import one_line
from obspy_scusum.scan import coordinator, early
from obspy_scusum.scan.chunk import Chunk, widened
from obspy_scusum.scan.coordinator import Coordinator, Pace, ScanPlan, ScanSummary
from obspy_scusum.scan.watch import Watch
from obspy_scusum.scan.worker import Work, collected_notes, safe
from obspy_scusum.scan.writer import Store
from obspy_scusum.store.monitor.lines import event_text
from obspy_scusum.times import DAY, SECOND

log = logging.getLogger(__name__)

CHUNK, LATENCY = 600.0, 120.0  # s; the command's defaults when it follows
LOOK_EVERY_S = 5.0
REMOTE_LOOK_EVERY_S = 60.0  # a data centre serves others too
MOST_LOOKING_SHARE = 0.5  # of the time, so that the chunks get on however large the network is
LOOKED_BACK_S = 120.0, 900.0  # the latency, within these limits, is how old an announced event may be
PATIENCE_S = 1800.0  # for which a chunk waits while most stations are behind
RETRY_AGE_SHARE = 0.25  # of the time since a chunk last got data, after which its gaps are asked for again


class Follower(Pace):
    """`chunk` and `latency` are in seconds. It runs until `stop` is set."""

    def __init__(
        self,
        store: Store,
        work: Work,
        watch: Watch,
        chunk: float,
        latency: float,
        remote: bool,
        stop: threading.Event,
    ) -> None:
        super().__init__()
        self._store, self._work, self._watch, self._stop = store, work, watch, stop
        self._chunk_ns = round(chunk * 1000) * SECOND // 1000
        self._latency_ns = round(latency * SECOND)
        self._margin_ns = widened((0, 0), work.setups[0])[1]
        self._look_every_s = REMOTE_LOOK_EVERY_S if remote else LOOK_EVERY_S
        looked_back_s = min(max(latency, LOOKED_BACK_S[0]), LOOKED_BACK_S[1])
        self._looked_back_ns = round(max(looked_back_s, work.setups[0].settings.max_duration) * SECOND)
        self._attendance = early.Attendance(work, self._looked_back_ns, coordinator.clock())
        self._next_look = -math.inf  # by the monotonic clock
        self._late_since: int | None = None  # while it scans: from when a backlog may have come
        self._trouble = ""  # of the last look

    def run(
        self,
        start: int | None,
        plan_up_to: Callable[[int | None, int], ScanPlan],
        carry_out: Callable[[ScanPlan, int, Pace], Coordinator],
        conclude: Callable[[Coordinator], ScanSummary],
    ) -> ScanSummary:
        """The three functions are the steps of a plain scan. The summary counts all chunks since the call."""
        asked = self._store.asked()
        if start is not None or not asked:
            # A preliminary event needs a chunk before it, so one must be due at once.
            newest = self._border_before(coordinator.clock() - self._latency_ns) - self._chunk_ns
            start = newest if start is None else min(start, newest)
        scanned_until = first = asked[-1][1] if start is None else start
        log.info("following from %s", UTCDateTime(ns=first))
        totals = np.zeros(3, int)
        while self.may_go_on():
            was_ahead = scanned_until > coordinator.clock()  # the clock has been set back
            due = self._due() if was_ahead else max(self._due(), scanned_until)
            if due != scanned_until or self._has_backlog(scanned_until):
                self._late_since, self._attendance.back_since = self._attendance.back_since, None
                plan = plan_up_to(start, due)
                manager = carry_out(plan, coordinator.clock() - self._latency_ns, self)
                self._end_pass(plan, manager, conclude)
                totals += manager.counts
                scanned_until, start = due, None
            self._stop.wait(max(self._next_look - time.monotonic(), 0))
        scanned, empty, events = totals.tolist()
        edges = [UTCDateTime(ns=edge) if scanned else None for edge in (first, scanned_until)]
        return ScanSummary(edges[0], edges[1], scanned, empty, events, gaps=0)

    def may_go_on(self) -> bool:
        """So that a long catch-up delays no announcement, this is where it looks."""
        if not self._stop.is_set() and time.monotonic() >= self._next_look:
            begun = time.monotonic()
            self._look()
            self._next_look = begun + max(self._look_every_s, (time.monotonic() - begun) / MOST_LOOKING_SHARE)
        return not self._stop.is_set()

    def is_due(self, chunk: Chunk) -> bool:
        """One dead station leaves a gap in every chunk, so the older a gap, the more seldom it is tried."""
        if self._late_since is not None and chunk.end + self._margin_ns > self._late_since:
            return True
        now = coordinator.clock()
        return now - chunk.checked >= RETRY_AGE_SHARE * (now - chunk.scanned)

    def _due(self) -> int:
        """The end of the newest chunk to scan. An outage's backlog is given time to come."""
        patience_ns = 0 if self._attendance.is_steady else round(PATIENCE_S * SECOND)
        return self._border_before(coordinator.clock() - max(self._latency_ns, patience_ns))

    def _border_before(self, data_until: int) -> int:
        return (data_until - self._margin_ns) // self._chunk_ns * self._chunk_ns

    def _has_backlog(self, scanned_until: int) -> bool:
        """Whether a station has come back with data that scanned chunks may lack."""
        since = self._attendance.back_since
        return self._attendance.is_steady and since is not None and since < scanned_until + self._margin_ns

    def _end_pass(
        self, plan: ScanPlan, manager: Coordinator, conclude: Callable[[Coordinator], ScanSummary]
    ) -> None:
        if self._stop.is_set():
            return
        if any(start // DAY < end // DAY for start, end in plan.new):
            conclude(manager)
            self.said.clear()
        else:
            self._watch.send_waiting_alerts()

    def _look(self) -> None:
        work, now = self._work, coordinator.clock()
        span = now - self._looked_back_ns - early.lead_ns(work.setups[0]), now
        version = self._store.version_of(now)
        try:
            with collected_notes():
                fetched = work.source.fetch(work.stations, UTCDateTime(ns=span[0]), UTCDateTime(ns=span[1]))
            self._attendance.note(early.station_ends(fetched.stream), now)
            events = early.clear_events(work, version, fetched.stream, span)
            trouble = "" if fetched.stream else next(iter(fetched.failed.values()), "")
        except Exception as error:  # one odd minute must not end a watch of months
            events = []
            trouble = (
                str(error) if isinstance(error, ScusumError) else f"{type(error).__name__}: {one_line(error)}"
            )
        if trouble and not self._trouble:
            log.warning("cannot look for early events: %s", safe(trouble))
        self._trouble = trouble
        geometry = work.setups[0].geometry
        for event in events:
            stored = self._watch.announce(event)
            if stored and not stored.revision:
                log.info("preliminary: %s", event_text(stored, geometry.sites if geometry else {}))
