"""The blind statistic on energy features: Spectral-CUSUM's increments, with no community known."""

import functools

import numpy as np

from obspy_scusum.changepoint.projection import leading_projection
from obspy_scusum.changepoint.tracking import track_subspace
from obspy_scusum.features.block import rows_of
from obspy_scusum.features.rises import rises_of
from obspy_scusum.features.scaling import LOWER
from obspy_scusum.jit import kernel
from obspy_scusum.lanes import LANES
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.kernels import cap, count_live, earliest_rise, hold, in_tiles
from obspy_scusum.trigger.noise import NOISE_STEPS, increments
from obspy_scusum.trigger.remains import Remains, cut_out

FLOOR = 1.5  # a feature counts from this many noise standard deviations up
FADE = 0.7  # the share of a held rise that is lost by the end of the hold
# What exceeds STRONG is held LONGER times as long, so that a large event is found on a sparse network.
STRONG, LONGER = 8.0, 2.5
LOOK_BACK = 20  # steps; any further, and a burst of noise would often date the event
CLEAR = 3.0  # a feature above this shows an arrival on its own


class EnergyWatch:
    """Hold, cap, and project each vector on the leading eigenvectors of the window that follows it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.history = settings.steps(LONGER * settings.hold)
        self._fadings = tuple(
            (1 - FADE * np.arange(steps) / steps).astype(np.float32)
            for steps in (settings.steps(settings.hold), self.history)
        )
        self.tracking = settings.subspace == "tracking"
        self._basis, self._stations = np.zeros((0, settings.rank)), tuple[str, ...]()
        self.lookahead = 0 if self.tracking else settings.steps(settings.window)

    def increments(self, activity: Remains, stations: tuple[str, ...], first: int, end: int) -> np.ndarray:
        """The CUSUM's increments for the steps from `first` up to `end`."""

        def tile(low: int, high: int) -> np.ndarray:
            return increments(*self.project(activity, stations, low, high - low), self._settings, _on_noise)

        if self.tracking:  # each step needs the one before
            return np.concatenate([tile(low, min(low + 4096, end)) for low in range(first, end, 4096)])
        return in_tiles(tile, first, end, len(stations))

    def project(
        self, activity: Remains, stations: tuple[str, ...], first: int, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The projection, and the number of live stations, in `count` steps from `first`."""
        least = self._settings.min_stations
        held, live = held_rises(activity, first, count + self.lookahead, *self._fadings, least)
        return self._projected(held, count, stations), live[:count]

    def _projected(self, held: np.ndarray, count: int, stations: tuple[str, ...]) -> np.ndarray:
        if not self.tracking:
            return leading_projection(held.T, self._settings.rank, self.lookahead, quick=True)[:count]
        held = held[:, :count]
        if stations != self._stations:
            self._widen_basis(stations)
        # Dividing by the energy makes the subspace turn at one pace, in a weak event and a strong one.
        steps = 0.5 / self._settings.steps(self._settings.window) / ((held**2).sum(axis=0, dtype=float) + 1)
        return np.sqrt(track_subspace(np.ascontiguousarray(held.T), self._basis, steps, 1.0))

    def _widen_basis(self, stations: tuple[str, ...]) -> None:
        count, rank = len(stations), min(self._settings.rank, len(stations))
        basis = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(rank)) / count)
        if self._basis.shape[1] == rank and self._stations:
            basis[:] = 0
            basis[rows_of(self._stations, stations)] = self._basis
        self._basis, self._stations = np.ascontiguousarray(np.linalg.qr(basis)[0]), stations


@kernel
def first_arrival(activity: Remains, onset: int, back: int, least: int) -> int:
    """The sum rises only once the `least` stations have: go `back` to the first of those that lifted it."""
    z = cut_out(activity, np.arange(len(activity.values)), onset - back, back + 4)
    return min(onset, onset - back + int(earliest_rise(z, back + 4, least, CLEAR, 0.4)) - 1)


@kernel
def held_rises(
    activity: Remains, first: int, steps: int, fading: np.ndarray, slow_fading: np.ndarray, least: int
) -> tuple[np.ndarray, np.ndarray]:
    """The held and capped rises, and the live stations' count, for `steps` or more from step `first`."""
    steps, history = steps + -steps % LANES, len(slow_fading)
    z = cut_out(activity, np.arange(len(activity.values)), first - history, history + steps)
    held = np.zeros((len(z), steps), np.float32)
    hold(z, history, fading, FLOOR, held)
    hold(z, history, slow_fading, STRONG, held)
    cap(held, least)
    return held, count_live(z, history, steps)


@functools.lru_cache(512)
def _on_noise(settings: Settings, stations: int) -> np.ndarray:
    """The projection on simulated noise that has been through the same feature."""
    settling = settings.steps(settings.smoothing) + settings.steps(settings.background)
    energy = np.random.default_rng(0).standard_gamma(3.0, 4 * NOISE_STEPS + settling)
    rise = rises_of(energy, settings)[settling:]
    low, median = np.quantile(rise, [LOWER, 0.5])
    series = ((rise - median) / (median - low)).astype(np.float32)
    watch = EnergyWatch(settings)
    count = NOISE_STEPS + 1 - watch.lookahead
    steps = np.arange(watch.history + count + watch.lookahead) - 1
    offsets = np.random.default_rng(1).permutation(len(series))[:stations]
    activity = Remains.whole(series.take(offsets[:, None] + steps, mode="wrap"), 0)
    return watch.project(activity, tuple(map(str, range(stations))), watch.history, count)[0]
