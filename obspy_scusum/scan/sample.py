"""Gathers the waveforms that a version is made from: a few hours, fewer on a large network."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable

from obspy import Stream, Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.settings import Settings
from obspy_scusum.sources import Fetched
from obspy_scusum.sources.spans import Span, pieces
from obspy_scusum.times import SECOND

MOST_STEPS = 216_000  # bounds the time: six hours with the preset local
MOST_SAMPLES = 64_000_000  # bounds the memory: 256 MB
STRETCH, LEAST = 12, 3  # noise windows: read in one place, and read however large the network is
MOST_FAILURES = 5  # requests in a row that bring nothing but errors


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
