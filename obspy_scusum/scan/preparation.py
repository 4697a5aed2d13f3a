"""A store's versions of the trigger: when one is due, which waveforms it is made from, and making it.

A worker learns and calibrates on a sample of a few hours, as `detect` does on its record. Each decision rests
on whole UTC days of the store, and is taken just before a day's first searched chunk is committed. Chunks are
committed in order and none crosses midnight, so neither their length, nor the workers, nor a kill changes it.
"""

import sqlite3
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

from obspy import Stream, Trace

from obspy_scusum import detecting
from obspy_scusum.detecting import can_learn
from obspy_scusum.drivers.record import Record
from obspy_scusum.errors import ScusumError, TooLittleData
from obspy_scusum.options import WIDE_SEARCH, Setup
from obspy_scusum.settings import Settings
from obspy_scusum.sources import Fetched
from obspy_scusum.sources.base import Span, pieces
from obspy_scusum.store.versions import Occasion, Stations, Version
from obspy_scusum.times import DAY, SECOND

MOST_STEPS = 216_000  # bounds the time: six hours with the preset local
MOST_SAMPLES = 64_000_000  # bounds the memory: 256 MB
STRETCH, LEAST = 12, 3  # noise windows: read in one place, and read however large the network is
MOST_FAILURES = 5  # requests in a row that bring nothing but errors

MUCH = 0.25  # the share of a version's stations that must have come or gone
SWARM = 20  # events in a day, from which a version without communities tries again
_WITHIN = "start_ns >= ? AND start_ns < ?"
_LIVE = f"""SELECT station FROM chunks JOIN availability ON chunk_ns = start_ns WHERE {_WITHIN}
    GROUP BY station HAVING total(fraction * (end_ns - start_ns)) >= ?"""
_EVENTS = "FROM events WHERE method = ? AND time_ns >= ? AND time_ns < ?"
_BUSIEST = f"SELECT (time_ns - ?) / ? AS part {_EVENTS} GROUP BY part ORDER BY count(*) DESC, part DESC"


def stretch(settings: Settings) -> int:
    """The length (ns) of the stretches that a sample consists of: an hour with the preset local."""
    return max(round(STRETCH * settings.noise_window), 60) * SECOND


def spread(span: Span, settings: Settings) -> list[Span]:
    """The stretches of `span`, in an order in which any first few cover it evenly, by day and by night."""
    parts = list(pieces(span, stretch(settings)))
    golden = (5**0.5 - 1) / 2
    return [parts[k] for k in sorted(range(len(parts)), key=lambda k: k * golden % 1)]


class Sample:
    """Takes stretches until it is `full`. What it holds depends on the data alone, and on no chunk.

    Errors for the names in `faulty` are known, and no sign of a source that is down.
    """

    def __init__(self, fetch: Callable[[Span], Fetched], settings: Settings, faulty: Iterable[str]) -> None:
        self._fetch, self._settings, self._faulty = fetch, settings, set(faulty)
        self.stream, self.seconds, self.fault = Stream(), 0.0, ""
        self._samples = self._failures = 0
        self._density = 0.0  # samples a second, over the whole network

    @property
    def full(self) -> bool:
        return self._room() < self._settings.noise_window / 2

    def gather(self, rounds: Iterable[list[Span]]) -> None:
        """A later round is for when the earlier ones give less than one stretch.

        Raises ScusumError if the source goes down in the first, so that a later run can do better.
        """
        for number, stretches in enumerate(rounds):
            for start, end in stretches:
                while start < end and not self.full and self._failures < MOST_FAILURES:
                    start = self._take(start, end)
            if self._failures >= MOST_FAILURES and not number:
                raise ScusumError(self.fault)
            if self.seconds * SECOND >= stretch(self._settings):
                return

    def _room(self) -> float:
        """The seconds that still fit. Until the network's size is known, only a few are asked for."""
        least = LEAST * self._settings.noise_window
        if not self._density:
            return least
        by_memory = max((MOST_SAMPLES - self._samples) / self._density, least - self.seconds)
        return min(max(MOST_STEPS * self._settings.step, least) - self.seconds, by_memory)

    def _take(self, start: int, end: int) -> int:
        """Read from `start` towards `end`, and return how far."""
        end = min(end, start + max(int(self._room()), 1) * SECOND)
        fetched = self._fetch((start, end))
        seconds = self._seconds_with_signal(fetched.stream)
        if seconds:
            samples = sum(len(trace) for trace in fetched.stream)
            self.stream += fetched.stream
            self.seconds, self._samples = self.seconds + seconds, self._samples + samples
            self._density = max(self._density, samples / seconds)
        errors = [] if seconds else [why for name, why in fetched.failed.items() if name not in self._faulty]
        self.fault = errors[0] if errors else self.fault
        self._failures = self._failures + 1 if errors and not (fetched.stream or fetched.missing) else 0
        return end

    def _seconds_with_signal(self, traces: Iterable[Trace]) -> float:
        """For how long a typical channel has data, or 0 if too few stations have any that is not flat."""
        channels: dict[str, float] = defaultdict(float)
        for trace in traces:
            if len(trace) and trace.data.min() != trace.data.max():
                channels[trace.id] += len(trace) * trace.stats.delta
        if len({name.rsplit(".", 2)[0] for name in channels}) < self._settings.min_stations:
            return 0.0
        return statistics.median_high(channels.values())


@dataclass(frozen=True)
class Order:
    """Asks for a version from the stretches in `rounds`, to follow `previous`.

    `stations` are those of the day before, where the store knows them. `faulty` names what the source is
    known to fail on.
    """

    occasion: Occasion
    rounds: list[list[Span]]
    previous: Version | None = None
    stations: Stations | None = None
    faulty: tuple[str, ...] = ()


def make_version(order: Order, setup: Setup, fetch: Callable[[Span], Fetched]) -> Version:
    """Raises ScusumError where the source fails, or where the result would be worse than `previous`."""
    sample, previous = Sample(fetch, setup.settings, order.faulty), order.previous
    sample.gather(order.rounds)
    blank = Version(
        order.occasion, fixed_threshold(setup), sample.seconds, sample.full, {}, "", None, None, None
    )
    learns, setup = detecting.can_learn(setup), replace(setup, stated=False)
    try:
        record, threshold, notes = _prepared(sample.stream, setup, learns)
    except TooLittleData as error:
        if sample.fault or previous:
            raise ScusumError(sample.fault or str(error)) from None
        return replace(blank, notes=f"not calibrated: {error}", communities=setup.communities)
    if learns and previous and previous.communities and not record.setup.communities:
        del record  # a quiet month must not make the store forget
        kept = previous.communities.with_corrections(previous.corrections)
        record, threshold, notes = _prepared(sample.stream, replace(setup, communities=kept), learns)
        notes.append(f"too few events to learn from, so it keeps version {previous.number}'s communities")
    if previous and previous.calibration and not record.setup.calibration:
        raise ScusumError("; ".join(notes))
    if previous and previous.narrow and record.setup.is_wide:
        notes.append(f"it takes up {WIDE_SEARCH}")
    return replace(
        blank,
        threshold=threshold,
        stations=order.stations or placed(_live_stations(record), setup),
        notes="; ".join(notes),
        communities=record.setup.communities,
        calibration=record.setup.calibration,
        corrections=record.corrections or (previous.corrections if previous else None),
    )


def placed(names: Iterable[str], setup: Setup) -> Stations:
    return {name: bool(setup.geometry and setup.geometry.site(name)) for name in sorted(names)}


def _prepared(stream: Stream, setup: Setup, learns: bool) -> tuple[Record, float, list[str]]:
    record = Record(stream, setup, _unseen)
    try:
        return record, *record.prepare(learns, progress=False)
    except ScusumError as error:
        if setup.rate is None:
            raise
        reason = str(error)
    # The sample is too short to count false alarms at the stated rate, and a scan must go on all the same.
    threshold, note = fixed_threshold(setup), f"not calibrated: {reason}"
    if setup.method == "scusum" and not isinstance(estimate := record.noise.estimate(_unseen), str):
        record.use_calibration(estimate)
        threshold, note = estimate.threshold(), "the threshold is extrapolated from higher false-alarm rates"
    if learns:
        record.use_corrections(record.find_corrections(threshold))
    return record, threshold, [note]


def fixed_threshold(setup: Setup) -> float:
    return setup.settings.threshold if setup.method == "scusum" else setup.settings.stalta_on


def _live_stations(record: Record) -> list[str]:
    """Those that are live for half of the time or more."""
    least = record.setup.settings.min_stations
    searched = sum(int((block.live_counts >= least).sum()) for block in record.blocks)
    steps = [sum(own) for own in zip(*(block.live.sum(axis=1) for block in record.blocks), strict=True)]
    return [name for name, own in zip(record.network.stations, steps, strict=True) if 2 * own >= searched]


def _unseen(share: float) -> None:
    """A worker shows no progress."""


class Refresher:
    """`latest` is the time (ns) up to which the source should have data. With 0 `days` nothing is renewed."""

    def __init__(self, db: sqlite3.Connection, setup: Setup, days: float, latest: int) -> None:
        self._db, self._setup, self._days, self._latest = db, setup, days, latest

    def first(self, start: int) -> Order:
        """For the chunk at `start`, which has data and lies before every version.

        The sample is the day that begins there, however early the scan itself ends.
        """
        (asked,) = self._db.execute(
            "SELECT max(start_ns) FROM asked WHERE start_ns <= ?", (start,)
        ).fetchone()
        since = max(asked, start // DAY * DAY)
        begin = min(since, self._latest - DAY)
        rounds = [self._spread(day, day + DAY) for day in (begin, begin + DAY, begin - DAY)]
        return Order(Occasion(asked, since, "the first data"), rounds)

    def next(self, start: int, version: Version, late: bool) -> Order | None:
        """For the chunk at `start`, if `version` is not to search its day.

        `late` says that the chunk was tried before. It then gets the version of its span, unless all data
        comes late, as from a centre that lags.
        """
        midnight = start // DAY * DAY
        begun = self._searched(midnight, 2**63 - 1 if late else start)
        if not self._days or version.occasion.since >= midnight or begun:
            return None
        before = midnight - DAY, midnight
        searched, stations = self._searched(*before), self._stations(before)
        (events,) = self._db.execute(f"SELECT count(*) {_EVENTS}", (self._setup.method, *before)).fetchone()
        stretches = self._with_busiest(self._spread(*before), midnight)
        if stations and (change := _change(version.stations, stations)):
            # Whatever is live for half of the day is, as a rule, live in its second half.
            noon = midnight - DAY // 2
            reason, stretches = change, self._spread(noon, midnight) + self._spread(before[0], noon)
        elif midnight - version.occasion.since // DAY * DAY >= self._days * DAY:
            reason = f"the refresh after {self._days:g} day{'s' * (self._days != 1)}"
        elif not version.full and searched > 2 * version.seconds:
            reason = "more data than the last version had"
        elif self._could_learn(version) and events >= max(SWARM, 2 * version.occasion.events):
            reason = "events to learn from"
        else:
            return None
        rounds = [stretches, self._spread(midnight, midnight + DAY)]
        return Order(Occasion(midnight, midnight, reason, events), rounds, version, stations)

    def _could_learn(self, version: Version) -> bool:
        return not version.communities and can_learn(self._setup)

    def _spread(self, start: int, end: int) -> list[Span]:
        end = min(end, self._latest)
        return spread((start, end), self._setup.settings) if start < end else []

    def _with_busiest(self, ordinary: list[Span], midnight: int) -> list[Span]:
        """In turn an `ordinary` stretch, for the noise, and one of those with most events, to learn from."""
        length = stretch(self._setup.settings)
        low = (midnight - round(self._days * DAY)) // length * length
        rows = self._db.execute(_BUSIEST, (low, length, self._setup.method, low, midnight))
        busiest = [(low + part * length, min(low + (part + 1) * length, midnight)) for (part,) in rows]
        mixed = chain.from_iterable(zip_longest(busiest[: len(ordinary)], ordinary))
        return list({span[0] // length: span for span in mixed if span}.values())

    def _searched(self, start: int, end: int) -> float:
        query = f"SELECT total(searched) FROM chunks WHERE {_WITHIN}"
        return round(float(self._db.execute(query, (start, end)).fetchone()[0]), 3)

    def _stations(self, day: Span) -> Stations | None:
        """Those that were live for half of the time that was searched, if that was long enough to tell."""
        searched = self._searched(*day) * SECOND
        if searched < stretch(self._setup.settings):
            return None
        return placed((name for (name,) in self._db.execute(_LIVE, (*day, searched / 2))), self._setup)


def _change(then: Stations, now: Stations) -> str:
    """How the network has changed, if much."""
    counts = {
        "came": len(now.keys() - then.keys()),
        "went": len(then.keys() - now.keys()),
        "got or lost coordinates": sum(then[name] != now[name] for name in then.keys() & now.keys()),
    }
    if sum(counts.values()) < max(MUCH * len(then), 1):
        return ""
    told = [f"{count} station{'s' * (count != 1)} {verb}" for verb, count in counts.items() if count]
    return f"the network changed: {', '.join(told)}"
