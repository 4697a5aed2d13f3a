"""Keeps an archive up with a SeedLink server, through cut links and restarts of either end."""

import functools
import logging
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from obspy import UTCDateTime
from seedlink_client import SeedLinkError

from obspy_scusum.errors import ScusumError
from obspy_scusum.events.detection import printable
from obspy_scusum.live.archive import Archive, Heading, heading_of
from obspy_scusum.live.link import Link, selectors_of
from obspy_scusum.messages import one_line
from obspy_scusum.metadata.stations import StationList, code_matches
from obspy_scusum.scan import coordinator
from obspy_scusum.sources.locks import try_lock
from obspy_scusum.sources.sds import PRIVATE
from obspy_scusum.times import DAY, SECOND

log = logging.getLogger(__name__)

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 60.0  # before connecting again; it doubles while no new data comes
DEAD_CHANNEL_NS = DAY // 4  # a channel so far behind its station's others does not hold the station back
FUTURE_S = 10.0  # a record that ends so long after the machine's time has a wrong clock
LOST_S = 60.0  # a gap at a new connection that is worth a warning
STOP_WAIT_S = 2.0  # for a thread that is still connecting, and so has nothing to lose
MOST_CHANNELS = 10_000
MOST_WARNINGS = 200  # in a day


class Recorder:
    """A station of which the archive holds nothing is asked for from `since` (ns)."""

    def __init__(self, address: str, root: Path, stations: StationList, since: int) -> None:
        self._link = Link.to(address)
        self._address, self._root, self._since = address, root, since
        self._selectors = selectors_of(stations)
        self._is_listed = functools.lru_cache(MOST_CHANNELS)(stations.matches)
        self.archive = Archive(root, stations)
        self._newest: dict[str, int] = {}  # the start of each channel's newest record
        self._resumed: set[str] = set()  # the channels that this connection has brought
        self._said: set[tuple[str, str]] = set()
        self._said_on_day = 0
        self._failure: BaseException | None = None

    @contextmanager
    def running(self, stop: threading.Event) -> Iterator[None]:
        """Record on another thread during the block. If that fails, it sets `stop` and raises."""
        lock = try_lock(self._root / PRIVATE / "recorder.lock")
        if lock is None:
            raise ScusumError(f"another `scusum live` is recording into {self._root}")
        thread = threading.Thread(target=self._run, args=(stop,), name="recorder", daemon=True)
        with closing(lock):
            thread.start()
            try:
                yield
            finally:
                stop.set()
                self._link.interrupt()
                thread.join(STOP_WAIT_S)
        if self._failure:
            raise self._failure

    def _run(self, stop: threading.Event) -> None:
        try:
            self._newest = self.archive.newest_starts(coordinator.clock())
            self._keep_connected(stop)
        except BaseException as error:
            self._failure = error
            stop.set()

    def _keep_connected(self, stop: threading.Event) -> None:
        pause_s, trouble = FIRST_PAUSE_S, ""
        while not stop.is_set():
            reason = "the server ended the transfer"
            try:
                for count, _ in enumerate(self._new_records(stop)):
                    if not count:
                        log.info("%s  receiving from %s", _now(), self._address)
                        pause_s, trouble = FIRST_PAUSE_S, ""
            except (SeedLinkError, OSError) as error:
                reason = printable(one_line(error.__cause__ or error))
            finally:
                self._link.close()
            if reason != trouble and not stop.is_set():
                log.warning("%s  no link to %s: %s. It is tried again.", _now(), self._address, reason)
            trouble = reason
            stop.wait(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    def _new_records(self, stop: threading.Event) -> Iterator[Heading]:
        """Connect, and write what comes. It asks by time: a packet's number may not outlast an outage."""
        link = self._link = Link.to(self._address)
        self._resumed.clear()
        link.connect()
        refused = link.ask(self._selectors, {name: self._start_of(name) for name in self._selectors})
        for name, reason in refused.items():
            self._say("the server refuses", name.replace("_", "."), f" ({reason})")
        for packet in link.collect(reconnect=False):
            if stop.is_set():
                return
            try:
                heading = heading_of(packet.payload)
                if heading and self._is_listed(heading.seed_id) and self._keep(heading, packet.payload):
                    yield heading
            except ValueError as error:
                self._say("left out a packet of", printable(packet.station_id), f": {error}")

    def _start_of(self, asked: str) -> int:
        """From the newest record of the channel that is furthest behind. What comes twice is dropped."""
        stations: dict[str, list[int]] = {}
        for seed_id, start in self._newest.items():
            name = "_".join(seed_id.split(".")[:2])
            if code_matches(name.upper(), asked):
                stations.setdefault(name, []).append(start)
        behind = (start for own in stations.values() for start in own if start > max(own) - DEAD_CHANNEL_NS)
        return min(behind, default=self._since)

    def _keep(self, heading: Heading, payload: bytes) -> bool:
        name, now = heading.seed_id, coordinator.clock()
        is_new = self.archive.add(heading, payload)
        if heading.end > now + FUTURE_S * SECOND:
            ahead = f", by {(heading.end - now) / SECOND:.0f} s; its clock is wrong, or this machine's"
            self._say("stamped in the future:", name, ahead)
            return is_new
        newest = self._newest.get(name, heading.start)
        # The newest record is asked for again, so anything later means that the server has lost it.
        if (
            name not in self._resumed
            and heading.start - newest > heading.end - heading.start + LOST_S * SECOND
        ):
            span = f" between {UTCDateTime(ns=newest)} and {UTCDateTime(ns=heading.start)}"
            self._say("the server has no data of", name.rsplit(".", 2)[0], span)
        self._resumed.add(name)
        self._newest[name] = max(newest, heading.start)
        return is_new

    def _say(self, text: str, name: str, details: str) -> None:
        """Each trouble of a station once a day."""
        if (day := coordinator.clock() // DAY) != self._said_on_day:
            self._said_on_day = day
            self._said.clear()
        if (text, name) not in self._said and len(self._said) < MOST_WARNINGS:
            self._said.add((text, name))
            log.warning("%s  %s %s%s", _now(), text, name, details)


def _now() -> str:
    return str(UTCDateTime(ns=coordinator.clock()).strftime("%Y-%m-%dT%H:%M:%S"))
