"""Averages a group of lookalike events into a community, from its first arrival to its last."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from obspy_scusum.features.block import Features
from obspy_scusum.features.phases import peak_lag
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.communities import FAINTEST, Community, local_peaks, longest_event, profile_lead

SIGNIFICANT = 3.5  # standard errors that an arrival stands above the background
MAJORITY = 2  # events beyond half of them
CLEAR = 0.3  # share of the highest peak from which an arrival may begin or end the event
EVIDENCE = 40.0  # arrivals apart from the rest need this sum of squared standard errors beyond SIGNIFICANT
PAUSE, SILENCE = 1 / 6, 1.5  # of `moveout`: quiet that sets arrivals apart, and that ends an event
AROUND = 20  # steps of the mean that are kept on each side of an arrival
PERIODIC = 0.6  # a P and its S correlate by up to a half; three events in step by two thirds


def windows(phases: Features, onsets: np.ndarray, before: int, after: int) -> np.ndarray:
    """The nodes around each onset, (event, node, step), with NaN where they are not live."""
    return np.array([phases.window(onset - before, onset + after) for onset in onsets.tolist()])


def lagged_similarity(a: np.ndarray, b: np.ndarray, reach: int) -> np.ndarray:
    """``out[reach + lag, i, j] = sum of a[i, :, t] b[j, :, t + lag]``, for arrays (item, node, step)."""
    size = fft.next_fast_len(max(a.shape[2], b.shape[2]) + reach, real=True)
    left, right = (np.ascontiguousarray(fft.rfft(x, size, axis=2).transpose(2, 0, 1)) for x in (a, b))
    full = fft.irfft(left.conj() @ right.transpose(0, 2, 1), size, axis=0)
    return np.concatenate([full[size - reach :], full[: reach + 1]])


def unit(patterns: np.ndarray) -> np.ndarray:
    """Each of (item, node, step) with no mean on any node, and a norm of one."""
    centred = patterns - patterns.mean(axis=2, keepdims=True)
    return centred / np.sqrt((centred**2).sum(axis=(1, 2), keepdims=True) + 1e-12)


@dataclass(frozen=True)
class Averager:
    """Makes communities from the P and S nodes of a record."""

    phases: Features
    stations: tuple[str, ...]
    settings: Settings

    def community(self, name: str, onsets: np.ndarray) -> Community | None:
        """What the events at `onsets` share. These may lie on any part of them, such as the S wave."""
        settings = self.settings
        longest, lead = settings.steps(longest_event(settings)), profile_lead(settings)
        around = np.nan_to_num(
            windows(self.phases, onsets, longest, longest + settings.steps(settings.moveout))
        )
        # The background is that of these events' own surroundings, which may be far busier than the record.
        around -= around.mean(axis=(0, 2), keepdims=True)
        spread = np.sqrt(np.einsum("ent,ent->n", around, around) / around[:, 0].size + 1e-6)[:, None]
        mean, errors = (
            around.mean(axis=0),
            np.maximum(around.std(axis=0, ddof=1), spread) / np.sqrt(len(onsets)),
        )
        # An arrival is what a clear majority shows. In a dense sequence, two of three can agree by chance.
        rank = max(len(onsets) - len(onsets) // 2 - MAJORITY, 0)
        typical, sigmas = _by_station(np.sort(around, axis=0)[rank]), _by_station(mean / errors)
        arrivals = local_peaks(typical) & (sigmas > SIGNIFICANT) & (typical > FAINTEST * typical.max())
        arrivals &= self._one_period(typical * maximum_filter1d(arrivals, 2 * AROUND + 1, axis=1), longest)
        if not (extent := self._extent(typical * arrivals, sigmas, longest)):
            return None
        first, last = extent
        end = min(
            max(last + AROUND, first + settings.steps(settings.moveout)), first + longest, mean.shape[1]
        )
        arrivals[:, :first], arrivals[:, end:] = False, False
        # Shrunk by its standard error, so that noise gets no weight.
        shrunk = np.sign(mean) * np.maximum(abs(mean) - spread / np.sqrt(len(onsets)), 0)
        shrunk *= np.repeat(maximum_filter1d(arrivals, 2 * AROUND + 1, axis=1, origin=AROUND // 4), 2, axis=0)
        phases = Features(self.phases.stations, 0, shrunk).window(first - lead, end)
        phases = (np.nan_to_num(phases).round(2) + 0.0).astype(np.float32)  # as the file will hold it
        phases = phases.reshape(len(self.stations), 2, -1)
        rows = np.flatnonzero(phases[:, :, lead:].max(axis=(1, 2)) > 0)
        if len(rows) < settings.min_stations:
            return None
        stations = tuple(self.stations[row] for row in rows)
        return Community(
            name, len(onsets), stations, phases[rows].max(axis=1), settings.step, lead, phases[rows]
        )

    def _one_period(self, typical: np.ndarray, anchor: int) -> np.ndarray:
        """The steps that belong to one event, where the events keep time and so show in each other's mean."""
        moveout, steps = self.settings.steps(self.settings.moveout), np.arange(typical.shape[1])
        pattern = unit(typical.clip(0)[None])
        echo = lagged_similarity(pattern, pattern, anchor)[anchor:, 0, 0]
        repeats = np.flatnonzero(local_peaks(echo[None])[0] & (echo > PERIODIC))
        repeats = repeats[repeats > moveout // 4]
        if not len(repeats):
            return np.ones(len(steps), bool)
        # The event begins after the quietest moment of the period before the onset.
        level = maximum_filter1d(typical.max(axis=0), AROUND)[anchor - repeats[0] : anchor]
        start = anchor - 1 - int(level[::-1].argmin())
        return (steps >= start) & (steps < start + repeats[0])

    def _extent(self, arrivals: np.ndarray, sigmas: np.ndarray, anchor: int) -> tuple[int, int] | None:
        """The columns of the event's first rise and last peak. `arrivals` are the peaks' heights."""
        moveout, steps = self.settings.steps(self.settings.moveout), np.arange(arrivals.shape[1])
        near = (steps > anchor - moveout // 5) & (steps < anchor + moveout)
        if not arrivals[:, near].any():
            return None
        clear = arrivals > CLEAR * arrivals[:, near].max()
        evidence = ((sigmas**2 - SIGNIFICANT**2) * clear).sum(axis=0)
        bursts = _split(np.flatnonzero(clear.any(axis=0)), PAUSE * moveout)
        # Also what lies at the onsets needs evidence, or a wrong date would outlast the second round.
        needed = min(EVIDENCE, max(evidence[burst].sum() for burst in bursts))
        kept = np.concatenate([burst for burst in bursts if evidence[burst].sum() >= needed])
        parts = _split(kept, SILENCE * moveout)
        event = max(parts, key=lambda part: ((evidence * near)[part].sum(), evidence[part].sum()))
        return max(int(event[0]) - peak_lag(self.settings), 0), int(event[-1])


def _by_station(values: np.ndarray) -> np.ndarray:
    return np.maximum(values[::2], values[1::2])


def _split(steps: np.ndarray, gap: float) -> list[np.ndarray]:
    return np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1)
