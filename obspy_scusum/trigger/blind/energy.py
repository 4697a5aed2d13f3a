"""The blind search on energy features: Spectral-CUSUM's increments, with no community known.

Each excursion of their sum is a peak.
"""

import functools

import numpy as np

from obspy_scusum.changepoint.excursions import excursions, sharpen_onset
from obspy_scusum.changepoint.projection import leading_projection
from obspy_scusum.changepoint.tracking import track_subspace
from obspy_scusum.compiled.jit import brief, kernel
from obspy_scusum.compiled.lanes import LANES
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.rises import rises_of
from obspy_scusum.features.scaling import LOWER
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind.drift import NOISE_STEPS, RESET_INCREMENT, increments, score_of
from obspy_scusum.trigger.blind.wadati import Line, own_arrivals
from obspy_scusum.trigger.candidates import CLEAR_RISE_SIGMAS, Arrivals, Candidate, Peak, Scores
from obspy_scusum.trigger.kernels import cap, count_live, earliest_rise, hold, in_tiles
from obspy_scusum.trigger.residual import Nodes, Remains, Residual, cut_out

LEAST_RISE_SIGMAS = 1.5  # a feature counts from this many noise standard deviations up
HOLD_FADE_SHARE = 0.7  # of a held rise, which is lost by the end of the hold
# What exceeds a strong rise is held longer, so that a large event is found on a sparse network.
STRONG_RISE_SIGMAS = 8.0
STRONG_HOLD_FACTOR = 2.5
LOOK_BACK_STEPS = 20  # any further, and a burst of noise would often date the event

CUSUM_FALL = 1.0  # an excursion ends when the sum has dropped this far from its peak
LEAST_CUSUM = 0.02  # that an excursion must reach
ONSET_SHARE = 0.4  # of an excursion's mean increment, which is extra drift while its onset is sought
_CLOSE = np.array([RESET_INCREMENT])


class EnergyWatch:
    """Hold, cap, and project each vector on the leading eigenvectors of the window that follows it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.history = settings.steps(STRONG_HOLD_FACTOR * settings.hold)
        self._fadings = tuple(
            (1 - HOLD_FADE_SHARE * np.arange(steps) / steps).astype(np.float32)
            for steps in (settings.steps(settings.hold), self.history)
        )
        self.tracking = settings.subspace == "tracking"
        self._basis = np.zeros((0, settings.rank))
        self._stations = tuple[str, ...]()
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
        count = len(stations)
        rank = min(self._settings.rank, len(stations))
        basis = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(rank)) / count)
        if self._basis.shape[1] == rank and self._stations:
            basis[:] = 0
            basis[rows_of(self._stations, stations)] = self._basis
        self._basis = np.ascontiguousarray(np.linalg.qr(basis)[0])
        self._stations = stations


@kernel
def first_arrival(activity: Remains, onset: int, back: int, least: int) -> int:
    """The sum rises only once the `least` stations have: go `back` to the first of those that lifted it."""
    z = cut_out(activity, np.arange(len(activity.values)), onset - back, back + 4)
    return min(onset, onset - back + int(earliest_rise(z, back + 4, least, CLEAR_RISE_SIGMAS, 0.4)) - 1)


@kernel
def held_rises(
    activity: Remains, first: int, steps: int, fading: np.ndarray, slow_fading: np.ndarray, least: int
) -> tuple[np.ndarray, np.ndarray]:
    """The held and capped rises, and the live stations' count, for `steps` or more from step `first`."""
    steps = steps + -steps % LANES
    history = len(slow_fading)
    z = cut_out(activity, np.arange(len(activity.values)), first - history, history + steps)
    held = np.zeros((len(z), steps), np.float32)
    hold(z, history, fading, LEAST_RISE_SIGMAS, held)
    hold(z, history, slow_fading, STRONG_RISE_SIGMAS, held)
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


class BlindPass:
    """On the energy feature. An event that no community knows is given the arrivals that it shows."""

    def __init__(self, settings: Settings, first: int) -> None:
        self._settings = settings
        self._watch = EnergyWatch(settings)
        self._line = Line.of(settings)
        self.history = self._watch.history + LOOK_BACK_STEPS
        self.lookahead = self._watch.lookahead
        self._longest = settings.steps(settings.max_duration)
        self._back = min(settings.steps(settings.hold), LOOK_BACK_STEPS)
        self._increments = np.zeros(0)  # of the excursion that is still open
        self._open = first

    def nodes(self, block: Features) -> Nodes:
        """The next block of features as the search reads it."""
        return Nodes.split(block)

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first = self._open
        known = len(self._increments)
        end = end - self.lookahead
        if end <= first + known:
            return Scores([], first + known, np.zeros(0), first)
        activity = Residual(nodes).activity
        series = np.append(
            self._increments, self._watch.increments(activity, nodes.stations, first + known, end)
        )
        peaks, scores, unfinished = self._excursions(series, first, activity, floor)
        self._increments = series[unfinished:].copy()
        self._open = first + unfinished
        return Scores(peaks, first + known, scores[known:], self._open)

    def _excursions(
        self, series: np.ndarray, first: int, activity: Remains, floor: float
    ) -> tuple[list[Peak], np.ndarray, int]:
        """The peaks that the increments from step `first` give, all scores, and where the open one starts."""
        rules = float(floor), self._longest, self._back, self._settings.min_stations
        scores, found, unfinished = _dated_excursions(series, first, activity, *rules)
        peaks = []
        for start, top, onset in found.tolist():
            climb = first + start, scores[start : top + 1].copy()
            peaks.append(
                Peak(climb[0], first + top + 1, onset, scores.item(top), self._line.reach, climb=climb)
            )
        return peaks, scores, unfinished

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        # A tracker has moved on since the peak, so it needs a new one.
        watch = EnergyWatch(self._settings) if self._watch.tracking else self._watch
        series = watch.increments(residual.activity, residual.nodes.stations, peak.first, peak.end)
        left = self._excursions(np.concatenate([series, _CLOSE]), peak.first, residual.activity, floor)[0]
        if not left:
            return None
        best = max(left, key=lambda item: item.score)
        return Peak(
            peak.first, peak.end, best.onset, min(best.score, peak.score), best.span, climb=best.climb
        )

    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]:
        assert peak.climb
        onset, rows, steps = own_arrivals(residual.activity, residual.phases, peak.onset, self._line)
        end = peak.climb[0] + len(peak.climb[1])
        return Candidate(onset, end, peak.score, climb=peak.climb), Arrivals(rows, steps)


@brief
def _dated_excursions(
    series: np.ndarray, first: int, activity: Remains, floor: float, longest: int, back: int, least: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """`excursions` with scores for sums. Those that reach `floor` are kept, with their onsets too."""
    sums, found, unfinished = excursions(series, CUSUM_FALL, longest, LEAST_CUSUM)
    scores = score_of(sums)
    dated = np.empty((len(found), 3), np.int64)
    count = 0
    for start, top in found:
        if scores[top] >= floor:
            onset = first + start + sharpen_onset(series[start : top + 1], ONSET_SHARE)
            dated[count, 0], dated[count, 1] = start, top
            dated[count, 2] = first_arrival(activity, onset, back, least)
            count = count + 1
    return scores, dated[:count], unfinished
