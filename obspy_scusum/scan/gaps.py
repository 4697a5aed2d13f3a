"""Judges a chunk: what it lacks, and whether that is asked for again."""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from obspy_scusum.errors import SettingsError, abridge
from obspy_scusum.metadata.stations import StationList, full_pattern, has_wildcard
from obspy_scusum.options import Setup
from obspy_scusum.results.account import NETWORK, Outage
from obspy_scusum.results.coverage import common, merged
from obspy_scusum.scan.chunk import TOLERANCE, Chunk, widened
from obspy_scusum.sources.base import ALL_TIME, Span, subtract
from obspy_scusum.times import DAY, SECOND

LONG_GAP = 60.0  # s; most networks have shorter gaps every day
FAULT_DAYS = 7  # an error is retried for at least this long, whatever late_days says


class Verdict(NamedTuple):
    status: str
    reason: str
    retry: bool
    grave: bool  # it is to be retried, and lacks enough to count in `ScanSummary.gaps`
    probe: tuple[str, ...]  # the patterns to ask for again
    awaited: frozenset[str]  # the stations that lack data, and `NETWORK` if too few were live to search


class Judge:
    """Compares chunks with what the station list and the rest of the store lead one to expect.

    Parameters
    ----------
    channels : dict
        For each SEED id ever seen, the span from its first chunk to its last.
    first : int
        The start of the store. A listed station that was never heard counts as silent since then.
    """

    def __init__(
        self,
        stations: StationList,
        setup: Setup,
        late_days: float,
        channels: dict[str, Span],
        first: int,
    ) -> None:
        self.late = round(late_days * DAY)
        self.horizon = max(self.late, DAY)  # a channel that is silent for longer is no longer waited for
        self.open_ended = tuple(pattern for pattern in stations if has_wildcard(_station(pattern)))
        self._stations, self._channels, self._first = stations, channels, first
        self._setup = setup
        self._settings = settings = setup.settings
        self._warm_up = 2 * max(settings.warm_up, settings.lta)
        self._patterns = functools.cache(lambda seed_id: tuple(stations.matching(seed_id)))

    def __call__(self, chunk: Chunk) -> Verdict:
        seconds = (chunk.end - chunk.start) / SECOND
        absent, written_off = self._absent(chunk)
        lacking = dict.fromkeys(absent, (seconds, seconds))
        lacking |= {name: (x[0], x[1]) for name, x in chunk.lacking.items() if self._patterns(name)}
        lacking = {name: self._while_open(name, chunk, *lost) for name, lost in lacking.items()}
        written_off = [name for name in written_off if self._stations.is_open(name, *chunk.span)]
        window = max(self.late, FAULT_DAYS * DAY) if chunk.faults else self.late
        in_time = chunk.checked < chunk.tried + window
        if chunk.failed:
            return Verdict("failed", _faults(chunk), True, True, (), frozenset([NETWORK]))
        if not chunk.searched and self._closed(chunk):
            return Verdict(
                "no data", "the station list has too few stations open", False, False, (), frozenset()
            )
        if not chunk.searched:
            warming_up = chunk.lacking and seconds <= self._warm_up and not _silences(lacking)
            grave = in_time and not warming_up
            awaited = frozenset(() if warming_up else (NETWORK, *_silences(lacking)))
            return Verdict("no data", chunk.problem, in_time, grave, self._stations.patterns, awaited)

        short = {name: core for name, (core, _) in sorted(lacking.items()) if core > TOLERANCE}
        blind = seconds - chunk.searched if seconds - chunk.searched > self._warm_up else 0
        reasons = [
            _faults(chunk),
            _shortfall({name: x for name, x in short.items() if name not in chunk.faults}, seconds),
            f"too few live stations for {blind:.0f} s" if blind else "",
        ]
        status = "partial" if any(reasons) else "done"
        if written_off:
            reasons.append(f"no longer waited for: {abridge(written_off, 4)}")
        # Data that is late in a margin changes the events near the border, so a done chunk waits for it too.
        wanted = [name for name, (_, wide) in lacking.items() if wide > TOLERANCE] + list(chunk.faults)
        probe = tuple(sorted({pattern for name in wanted for pattern in self._narrowed(name)}))
        retry = in_time and bool(probe)
        silent = _silences(dict.fromkeys(chunk.faults, (seconds, seconds)) | lacking)
        long = max(silent.values(), default=0) > min(LONG_GAP, seconds / 2)
        grave = retry and (bool(chunk.faults) or long)
        awaited = frozenset([*silent, NETWORK] if blind else silent)
        return Verdict(status, "; ".join(filter(None, reasons)), retry, grave, probe, awaited)

    def _while_open(self, name: str, chunk: Chunk, core: float, wide: float) -> tuple[float, float]:
        """What a channel lacks, less the time in which the station list has it closed."""
        if not self._stations.periods or not wide:
            return core, wide
        opened = [
            (int(max(a, ALL_TIME[0])), int(min(b, ALL_TIME[1]))) for a, b in self._stations.open_spans(name)
        ]
        closed, closed_wide = (
            sum(end - start for start, end in subtract([span], opened)) / SECOND
            for span in (chunk.span, widened(chunk.span, self._setup))
        )
        return max(core - closed, 0), max(wide - closed_wide, core - closed, 0)

    def _closed(self, chunk: Chunk) -> bool:
        """Whether the list's dates leave too few stations to search."""
        if not self._stations.periods or self.open_ended:
            return False
        opened = {
            _station(pattern) for pattern in self._stations if self._stations.is_open(pattern, *chunk.span)
        }
        return len(opened) < self._settings.min_stations <= len(set(map(_station, self._stations)))

    def _absent(self, chunk: Chunk) -> tuple[list[str], list[str]]:
        """The channels and patterns that gave nothing though expected, and the listed ones long silent."""
        expected = [
            seed_id
            for seed_id, (first, last) in self._channels.items()
            if first - self.horizon < chunk.end
            and chunk.start < last + self.horizon
            and self._patterns(seed_id)
        ]
        answered = {pattern for seed_id in (*expected, *chunk.lacking) for pattern in self._patterns(seed_id)}
        silent = [pattern for pattern in self._stations if pattern not in answered]
        absent = [seed_id for seed_id in expected if seed_id not in chunk.lacking]
        return (absent + silent, []) if chunk.start < self._first + self.horizon else (absent, silent)

    def _narrowed(self, name: str) -> list[str]:
        """The list's patterns for a channel, on its station alone. A cache knows them by these names."""
        if name in self._stations.patterns:
            return [name]
        narrowed = []
        for pattern in self._patterns(name):
            try:
                narrowed.append(full_pattern(f"{_station(name)}.{pattern.split('.', 2)[2]}"))
            except SettingsError:  # codes that no request may hold
                narrowed.append(pattern)
        return narrowed


def _station(name: str) -> str:
    return name.rsplit(".", 2)[0]


def _faults(chunk: Chunk) -> str:
    reasons = abridge(dict.fromkeys(chunk.faults.values()), 2)
    return f"could not get {abridge(chunk.faults, 4)}: {reasons}" if chunk.faults else ""


def _shortfall(short: dict[str, float], seconds: float) -> str:
    none = [name for name, lost in short.items() if lost >= seconds - TOLERANCE]
    some = [f"{name} ({lost:.0f} s)" for name, lost in short.items() if lost < seconds - TOLERANCE]
    parts = {"no data for": none, "gaps in": some}
    return "; ".join(f"{text} {abridge(names, 4)}" for text, names in parts.items() if names)


def _silences(lacking: dict[str, tuple[float, float]]) -> dict[str, float]:
    """For each station with a gap, the seconds that it lacks on its best channel."""
    stations = defaultdict(list)
    for name, (core, _) in lacking.items():
        stations[_station(name)].append(core)
    return {name: min(lost) for name, lost in stations.items() if min(lost) > TOLERANCE}


def watched(spans: list[Span], scope: Span, new: set[int]) -> list[Span]:
    """A run answers for the span that it was given; with none, for its `new` chunks and the last day."""
    if scope[0] != ALL_TIME[0]:
        return spans
    return [span for span in spans if span[0] in new or span[0] >= spans[-1][1] - DAY]


def open_outages(outages: list[Outage], waiting: dict[Span, Verdict]) -> list[Outage]:
    """Those whose data is still asked for, in one of the `waiting` chunks."""

    def is_awaited(outage: Outage) -> bool:
        chunks = [span for span, verdict in waiting.items() if outage.station in verdict.awaited]
        return bool(chunks) and bool(len(common(outage.spans, merged(np.array(chunks, np.int64)))))

    return list(filter(is_awaited, outages))
