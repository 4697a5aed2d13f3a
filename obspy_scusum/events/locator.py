"""Picks and locates events from trial sources, a batch at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from obspy_scusum.events.layout import Layout, sources_below
from obspy_scusum.events.onsets import TAIL
from obspy_scusum.events.power import QUIET, read_powers, top_rate
from obspy_scusum.events.refinement import OUTLIER, Refinement
from obspy_scusum.events.solution import Corrections, Hypocentre, Solution, Trial
from obspy_scusum.events.windows import nanoseconds
from obspy_scusum.features.filtering import guard
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
LEEWAY = (8.0, 12.0)  # how far from the trial source's times an onset may be
LEEWAY_GROWTH = 0.03  # and this share of the travel time more
WIDEST = 30.0
ROUNDS = (1.0, 0.5)  # the share of the leeway that each round searches
EARLIEST = 20.0  # an arrival predicted this long before the detection's first is not looked for
SAMPLES_AT_ONCE = 2**22  # about; the powers of a batch take 8 bytes each


@dataclass(frozen=True)
class Locator:
    """Picks and locates events. It keeps nothing between them, and may be called from several threads.

    No event's solution depends on the others in its batch. `horizon` is the time in seconds after the first
    arrival beyond which no onset is looked for. By default it is the setting `max_duration`.
    """

    network: Network
    sites: Mapping[str, Site]
    model: VelocityModel
    corrections: Corrections = field(default_factory=dict)
    horizon: float | None = None

    def locate(self, trials: Sequence[Trial], outlier: float = OUTLIER) -> list[Solution]:
        """Each event's picks, and its origin if they support one: pick, locate, pick nearer, locate again.

        A pick is dropped if its residual is over `outlier` times its expected error.
        """
        layout = self.layout(trials, self.network.stations)
        if not trials or not layout.stations:
            return [Solution((), None)] * len(trials)
        step = self.network.settings.step
        expected, leeway = self._windows(trials, layout)
        spans = np.stack([expected - leeway, expected + leeway + TAIL * step], axis=3)
        powers = read_powers(self.network, layout.stations, _origins_ns(trials), spans)
        events = Refinement(_origins_ns(trials), _sources_of(trials), layout, powers, self.model, step)
        for share in ROUNDS:
            events.pick_and_fit(share * leeway)
        return events.conclude(outlier)

    def batch_size(self) -> int:
        """How many events to locate at once, so that their waveforms take little memory."""
        steps = 2 * (QUIET + TAIL + sum(LEEWAY))
        rates = sum(top_rate(self.network, name) for name in self.network.stations)
        return int(SAMPLES_AT_ONCE / max(steps * self.network.settings.step * rates, 1)) + 1

    def margins(self) -> tuple[float, float]:
        """The most seconds before and after an event's first arrival that `locate` reads."""
        settings = self.network.settings
        shifts = [0.0, *(shift for pair in self.corrections.values() for shift in pair)]
        cleaning = guard(settings) / 1e9
        before = (EARLIEST + WIDEST + QUIET) * settings.step - min(shifts)
        after = self._horizon() + (WIDEST + TAIL) * settings.step + max(shifts)
        return before + cleaning, after + cleaning

    def reads_until(self, trials: Sequence[Trial]) -> list[int]:
        """For each, the time (ns) after which no sample matters, whichever of the sites have data."""
        settings = self.network.settings
        names = {*self.sites, *self.corrections}  # a site that names no network has no correction itself
        expected, leeway = self._windows(trials, self.layout(trials, names))
        last = np.fmax.reduce(expected + leeway, axis=(1, 2), initial=0) + TAIL * settings.step
        return list((_origins_ns(trials) + nanoseconds(last) + guard(settings)).tolist())

    def layout(self, centres: Sequence[Trial | Hypocentre | Site], stations: Iterable[str]) -> Layout:
        return Layout(centres, stations, self.sites, self.corrections)

    def _horizon(self) -> float:
        return self.network.settings.max_duration if self.horizon is None else self.horizon

    def _windows(self, trials: Sequence[Trial], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """As (event, station, phase): the onset in s after the origin, or NaN if unwanted; the leeway."""
        step = self.network.settings.step
        travel = layout.travel_times(self.model, _sources_of(trials))
        first_travel = np.array([trial.first_arrival_ns - trial.origin_ns for trial in trials]) / 1e9
        delay = travel - first_travel[:, None, None]
        wanted = (delay >= -EARLIEST * step) & (delay <= self._horizon())
        leeway = np.minimum(np.multiply(LEEWAY, step) + LEEWAY_GROWTH * travel, WIDEST * step)
        return np.where(wanted, travel + layout.corrections, np.nan), leeway


def _origins_ns(trials: Sequence[Trial]) -> np.ndarray:
    return np.array([trial.origin_ns for trial in trials], np.int64)


def _sources_of(trials: Sequence[Trial]) -> np.ndarray:
    """The map and the clock of an event both start at its trial source."""
    return sources_below([trial.depth_km for trial in trials])
