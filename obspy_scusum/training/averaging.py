"""Averages a group of lookalike events into a community, from its first arrival to its last."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from obspy_scusum.compiled.jit import brief, kernel
from obspy_scusum.compiled.lanes import splat, store, where_above
from obspy_scusum.features.block import Features
from obspy_scusum.features.energy import peak_lag
from obspy_scusum.settings import Settings
from obspy_scusum.training.similarity import unit
from obspy_scusum.trigger.communities import (
    FAINTEST_ARRIVAL_SHARE,
    Community,
    local_peaks,
    longest_event,
    profile_lead,
)
from obspy_scusum.trigger.kernels import load_or_nan
from obspy_scusum.trigger.stacking.sum_kernels import TILE, kth_largest

ARRIVAL_SIGMAS = 3.5  # standard errors that an arrival stands above the background
MAJORITY_MARGIN_EVENTS = 2  # beyond half of them
CLEAR_PEAK_SHARE = 0.3  # of the highest peak, from which an arrival may begin or end the event
# Arrivals apart from the rest need this sum of squared standard errors beyond ARRIVAL_SIGMAS.
LONE_ARRIVAL_EVIDENCE = 40.0
PAUSE_MOVEOUTS = 1 / 6  # quiet that sets arrivals apart, in units of `moveout`
SILENCE_MOVEOUTS = 1.5  # quiet that ends an event
ARRIVAL_MARGIN_STEPS = 20  # of the mean, which are kept on each side of an arrival
PERIODIC_CORRELATION = 0.6  # a P and its S correlate by up to a half; three events in step by two thirds


def majority(events: int) -> int:
    """How many of them must show an arrival. In a dense sequence, two of three can agree by chance."""
    return min(events // 2 + MAJORITY_MARGIN_EVENTS, events)


def windows(phases: Features, onsets: np.ndarray, before: int, after: int) -> np.ndarray:
    """The nodes around each onset, (event, node, step), with NaN where they are not live."""
    return np.array([phases.window(onset - before, onset + after) for onset in onsets.tolist()])


@kernel
def summaries(z: np.ndarray, starts: np.ndarray, steps: int, k: int) -> np.ndarray:
    """The mean, the mean square and the k-th largest of the windows ``z[:, start : start + steps]``.

    NaN counts as 0. The result is (3, row, step), lengthened to whole tiles.
    """
    count = len(starts)
    size = steps + -steps % TILE
    out, parts = np.empty((3, len(z), size), np.float32), np.empty((2, count, TILE), np.float32)
    for i in range(len(z)):
        for t in range(0, size, TILE):
            total, squares = splat(0), splat(0)
            for event in range(count):
                value = load_or_nan(z, i, starts[event] + t, parts[1])
                value = where_above(value, -np.inf, value, 0)
                store(parts, event * TILE, value)
                total = total + value
                squares = squares + value * value
            store(out[0], i * size + t, total * (1 / count))
            store(out[1], i * size + t, squares * (1 / count))
            store(out[2], i * size + t, kth_largest(parts, count, k, splat(-np.inf)))
    return out


@brief
def around(mask: np.ndarray, before: int, after: int) -> np.ndarray:
    """`mask`, also set in its row from `before` each step that is set to `after` it."""
    wide = np.zeros(mask.shape, np.bool_)
    for i in range(len(mask)):
        for t in range(mask.shape[1]):
            if mask[i, t]:
                wide[i, max(t - before, 0) : t + after + 1] = True
    return wide


@dataclass(frozen=True)
class Averager:
    """Makes communities from the P and S nodes of a record."""

    phases: Features
    stations: tuple[str, ...]
    settings: Settings

    def community(self, onsets: np.ndarray) -> Community | None:
        """What the events at `onsets` share. These may lie on any part of them, such as the S wave.

        It has no name yet.
        """
        settings = self.settings
        longest = settings.steps(longest_event(settings))
        lead = profile_lead(settings)
        count = len(onsets)
        steps = 2 * longest + settings.steps(settings.moveout)
        starts = onsets - longest - self.phases.first
        mean, square, typical = summaries(self.phases.values, starts, steps, majority(count))[:, :, :steps]
        # The background is that of these events' own surroundings, which may be far busier than the record.
        background = mean.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.maximum(square.mean(axis=1, keepdims=True) - background**2, 0) + 1e-6)
        errors = np.sqrt(np.maximum((square - mean**2) / (count - 1), spread**2 / count))
        mean -= background
        typical, sigmas = _by_station(typical - background), _by_station(mean / errors)
        arrivals = (
            local_peaks(typical, float(FAINTEST_ARRIVAL_SHARE * typical.max()))
            & (sigmas > ARRIVAL_SIGMAS)
            & (typical > 0)
        )
        arrivals &= self._one_period(
            typical * around(arrivals, ARRIVAL_MARGIN_STEPS, ARRIVAL_MARGIN_STEPS), longest
        )
        extent = self._extent(typical * arrivals, sigmas, longest)
        if not extent:
            return None
        first, last = extent
        end = min(
            max(last + ARRIVAL_MARGIN_STEPS, first + settings.steps(settings.moveout)),
            first + longest,
            mean.shape[1],
        )
        arrivals[:, :first], arrivals[:, end:] = False, False
        # Shrunk by its standard error, so that noise gets no weight.
        kept = slice(max(first - lead, 0), end)
        shrunk = np.sign(mean[:, kept]) * np.maximum(abs(mean[:, kept]) - spread / np.sqrt(len(onsets)), 0)
        shrunk *= np.tile(
            around(
                arrivals,
                ARRIVAL_MARGIN_STEPS - ARRIVAL_MARGIN_STEPS // 4,
                ARRIVAL_MARGIN_STEPS + ARRIVAL_MARGIN_STEPS // 4,
            )[:, kept],
            (2, 1),
        )
        phases = Features(self.phases.stations, kept.start, shrunk).window(first - lead, end)
        phases = (np.nan_to_num(phases).round(2) + 0.0).astype(np.float32)  # as the file will hold it
        phases = phases.reshape(2, len(self.stations), -1).swapaxes(0, 1)
        rows = np.flatnonzero(phases[:, :, lead:].max(axis=(1, 2)) > 0)
        if len(rows) < settings.min_stations:
            return None
        stations = tuple(self.stations[row] for row in rows)
        return Community(
            name="",
            events=count,
            stations=stations,
            profile=phases[rows].max(axis=1),
            step=settings.step,
            first=lead,
            phases=phases[rows],
        )

    def _one_period(self, typical: np.ndarray, anchor: int) -> np.ndarray:
        """The steps that belong to one event, where the events keep time and so show in each other's mean."""
        moveout = self.settings.steps(self.settings.moveout)
        steps = np.arange(typical.shape[1])
        size = fft.next_fast_len(len(steps) + anchor, real=True)
        spectra = fft.rfft(unit(typical[typical.any(axis=1)].clip(0)[None])[0], size)
        echo = fft.irfft((spectra.real**2 + spectra.imag**2).sum(axis=0), size)[: anchor + 1]
        repeats = np.flatnonzero(local_peaks(echo[None], PERIODIC_CORRELATION)[0])
        repeats = repeats[repeats > moveout // 4]
        if not len(repeats):
            return np.ones(len(steps), bool)
        # The event begins after the quietest moment of the period before the onset.
        level = maximum_filter1d(typical.max(axis=0), ARRIVAL_MARGIN_STEPS)[anchor - repeats[0] : anchor]
        start = anchor - 1 - int(level[::-1].argmin())
        return (steps >= start) & (steps < start + repeats[0])

    def _extent(self, arrivals: np.ndarray, sigmas: np.ndarray, anchor: int) -> tuple[int, int] | None:
        """The columns of the event's first rise and last peak. `arrivals` are the peaks' heights."""
        moveout = self.settings.steps(self.settings.moveout)
        steps = np.arange(arrivals.shape[1])
        near = (steps > anchor - moveout // 5) & (steps < anchor + moveout)
        if not arrivals[:, near].any():
            return None
        clear = arrivals > CLEAR_PEAK_SHARE * arrivals[:, near].max()
        evidence = ((sigmas**2 - ARRIVAL_SIGMAS**2) * clear).sum(axis=0)
        bursts = _split(np.flatnonzero(clear.any(axis=0)), PAUSE_MOVEOUTS * moveout)
        # Also what lies at the onsets needs evidence, or a wrong date would outlast the second round.
        needed = min(LONE_ARRIVAL_EVIDENCE, max(evidence[burst].sum() for burst in bursts))
        kept = np.concatenate([burst for burst in bursts if evidence[burst].sum() >= needed])
        parts = _split(kept, SILENCE_MOVEOUTS * moveout)
        event = max(parts, key=lambda part: ((evidence * near)[part].sum(), evidence[part].sum()))
        return max(int(event[0]) - peak_lag(self.settings), 0), int(event[-1])


def _by_station(values: np.ndarray) -> np.ndarray:
    return np.maximum(*np.split(values, 2))


def _split(steps: np.ndarray, gap: float) -> list[np.ndarray]:
    return np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1)
