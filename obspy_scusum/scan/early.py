"""A look at a source's newest minutes: which stations send, and which clear events have just begun.

It runs the store's own trigger, on too little data for its weak events to be trusted.
"""

import logging
from dataclasses import replace
from statistics import median_low

from obspy import Stream, UTCDateTime

from obspy_scusum import detecting
from obspy_scusum.compiled import jit
from obspy_scusum.errors import TooLittleData, abridge
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import score_flags
from obspy_scusum.metadata.stations import has_wildcard
from obspy_scusum.options import Setup
from obspy_scusum.scan.preparation import fixed_threshold
from obspy_scusum.scan.worker import Work, collected_notes
from obspy_scusum.sources.base import Span
from obspy_scusum.store.versions import Version
from obspy_scusum.times import SECOND

log = logging.getLogger(__name__)

CLEAR_FACTOR = 2.0  # times the threshold
LEAD_MOVEOUTS = 2.0  # before an event, after the warm-up; with less, a late wave may pass for a first one
SEEN_MOVEOUTS = 0.5  # after an event's onset, by when its P wave has crossed the network
SILENT_S = 600.0  # a slow channel takes minutes to fill a record
FORGOTTEN_S = 3600.0  # a station that is silent for so long is no longer one of "most stations"


def lead_ns(setup: Setup) -> int:
    """The data that a look needs before an event."""
    return round((setup.settings.warm_up + LEAD_MOVEOUTS * setup.settings.moveout) * SECOND)


def station_ends(stream: Stream) -> dict[str, int]:
    """The time (ns) of each station's last sample."""
    ends: dict[str, int] = {}
    for trace in stream:
        name, end = f"{trace.stats.network}.{trace.stats.station}", trace.stats.endtime.ns
        ends[name] = max(end, ends.get(name, end))
    return ends


def clear_events(work: Work, version: Version | None, stream: Stream, span: Span) -> list[Detection]:
    """Those in the `stream` of a look at `span` that are fit to be announced."""
    setup = version.applied(work.setups[0]) if version else work.setups[0]
    threshold = fixed_threshold(setup) if setup.threshold is None else setup.threshold
    # The ratio of STA/LTA has a ceiling, and a stated threshold may be far above the noise already.
    least = max(threshold, CLEAR_FACTOR * min(threshold, fixed_threshold(setup)))
    ends = station_ends(stream)
    if len(ends) < setup.settings.min_stations:
        return []
    seen_until = median_low(ends.values()) - round(SEEN_MOVEOUTS * setup.settings.moveout * SECOND)
    onsets = span[0] + lead_ns(setup), seen_until
    if onsets[0] >= onsets[1]:
        return []
    corrections = version.corrections if version else None
    try:
        with collected_notes(), jit.threads(1):  # the chunk's scan says it all again
            found = detecting.run(stream, replace(setup, threshold=least), False, onsets, False, corrections)
    except TooLittleData:
        return []
    number = version.number if version else None
    placed = (event for event in found if _is_placed(event, setup))
    return [replace(event, version=number, flags=_flags(event, threshold)) for event in placed]


def _flags(event: Detection, threshold: float) -> tuple[str, ...]:
    """Its score is low or not beside the store's threshold, and not beside that of a look."""
    return *score_flags(event.score, threshold), *(flag for flag in event.flags if flag != "low_score")


def _is_placed(event: Detection, setup: Setup) -> bool:
    """Where stations have coordinates, waves that fit neither a source nor a direction are not clear."""
    has_sites = bool(setup.geometry and setup.geometry.sites)
    return not has_sites or bool(event.origin) or event.back_azimuth_deg is not None


class Attendance:
    """Which stations send, from look to look. It names those that fall silent, and those that come back.

    Attributes
    ----------
    is_steady : bool
        Whether most stations are up to date, and no backlog is coming in.
    back_since : int or None
        The earliest time (ns) from which a station that has come back may have brought a backlog.
    """

    def __init__(self, work: Work, latency_ns: int, now: int) -> None:
        self.is_steady = False
        self.back_since: int | None = None
        self._work, self._latency_ns, self._begun = work, latency_ns, now
        self._listed = {pattern.rsplit(".", 2)[0] for pattern in work.stations}
        self._heard: dict[str, int] = {}  # the end of each station's data
        self._current: set[str] = set()
        self._silent: set[str] = set()
        self._is_blind = False

    def note(self, ends: dict[str, int], now: int) -> None:
        current = {name for name, end in ends.items() if end >= now - self._latency_ns}
        come = current - self._current
        if come:
            before = min(self._heard.get(name, 0) for name in come)
            self.back_since = before if self.back_since is None else min(before, self.back_since)
        self._current = current
        self._heard |= ends
        lately = sum(end > now - FORGOTTEN_S * SECOND for end in self._heard.values())
        self.is_steady = not come and 2 * len(current) > lately
        self._name_silences(now)

    def _name_silences(self, now: int) -> None:
        limit = now - self._latency_ns - SILENT_S * SECOND
        expected = {name for name in self._listed if not has_wildcard(name) and self._is_open(name, now)}
        last = dict.fromkeys(expected, self._begun - self._latency_ns) | self._heard
        silent = {name for name, end in last.items() if end < limit}
        when = UTCDateTime(ns=now).strftime("%Y-%m-%dT%H:%M:%S")
        if fallen := sorted(silent - self._silent):
            log.warning("%s  silent for over %.0f minutes: %s", when, SILENT_S / 60, abridge(fallen, 30))
        if back := sorted(self._silent & last.keys() - silent):
            log.warning("%s  sending again: %s", when, abridge(back, 30))
        self._silent = silent
        least = self._work.setups[0].settings.min_stations
        is_blind = self._begun < limit and len(self._heard.keys() - silent) < least
        if is_blind and not self._is_blind:
            log.warning("%s  nothing can be found: fewer than %d stations send data", when, least)
        self._is_blind = is_blind

    def _is_open(self, station: str, now: int) -> bool:
        stations = self._work.stations
        return any(stations.is_open(own, now, now + 1) for own in stations if own.startswith(f"{station}."))
