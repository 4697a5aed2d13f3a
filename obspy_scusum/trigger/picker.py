"""P onsets at sample precision, by Akaike's criterion, on stations whose feature shows an arrival."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import CONTEXT, FLAT_SAMPLES, clean
from obspy_scusum.features.filtering import SETTLE_CYCLES, STATE, bandpass, design
from obspy_scusum.features.network import is_vertical
from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings

# Lengths are in units of the `smoothing` setting, so that they follow the preset.
BEFORE, AFTER = 5.0, 1.25  # the window around the feature's rise
NOISE, SIGNAL = 2.5, 0.75  # the windows of the signal-to-noise ratio
WIDER = 2.0  # the picker's band reaches this much higher than the trigger's, for a sharper onset
SHEAR = 2.0  # an onset this much clearer on the horizontals is an S wave
DOUBT = 8.0  # the onset may lie wherever the criterion is within this of its minimum


class Arrival(NamedTuple):
    """The numbers of one automatic P pick, which is cheaper to hold than an ObsPy Pick."""

    seed_id: str
    time_ns: int
    uncertainty: float  # s
    snr: float  # RMS amplitude just after the onset over that before it


def pick_station(sensors: list[list[Channel]], guides: list[int], settings: Settings) -> dict[int, Arrival]:
    """The arrivals near each of the `guides` (ns) that show one, by the guide's position in the list."""
    arrivals: dict[int, Arrival] = {}
    waiting = list(range(len(guides)))
    for channels in sensors:
        unseen = []
        for run, chosen in _by_run(channels[0], waiting, guides, unseen).items():
            x, at = _windows(run, [guides[k] for k in chosen], settings)
            unit = settings.smoothing * run.rate
            spans = max(round(NOISE * unit), 4), max(round(SIGNAL * unit), 4)
            onsets, widths = aic_onsets(x, *spans)
            unseen += [k for k, onset in zip(chosen, onsets.tolist(), strict=True) if onset < 0]
            snrs = amplitude_ratios(x, onsets, *spans)
            good = snrs >= settings.min_pick_snr
            if is_vertical(channels[0]):
                for other in channels[1:]:
                    good &= ~_clearer_on(other, run, at + onsets, good, SHEAR * snrs, settings)
            for row in np.flatnonzero(good).tolist():
                time, width = run.time(int(at[row] + onsets[row])), float(widths[row] / run.rate)
                arrivals[chosen[row]] = Arrival(channels[0].seed_id, time, width, float(snrs[row]))
        waiting = unseen  # where this sensor has no data, the next may
    return arrivals


def _by_run(channel: Channel, rows: list[int], times: list[int], missing: list[int]) -> dict[Run, list[int]]:
    """Sort `rows` by the run that holds their time; those in no run join `missing`."""
    if len(channel.runs) == 1 and rows:
        return {channel.runs[0]: rows}
    groups: dict[Run, list[int]] = {}
    for row in rows:
        runs = channel.between(times[row], times[row])
        (groups.setdefault(runs[0], []) if runs else missing).append(row)
    return groups


def _windows(run: Run, times: list[int], settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Cleaned, filtered samples around each time, a row each, and the index in `run` of each row's start."""
    unit, settle = settings.smoothing * run.rate, round(SETTLE_CYCLES / settings.freqmin * run.rate)
    flat = max(FLAT_SAMPLES, settle)
    before, after = round(BEFORE * unit), round(AFTER * unit)
    firsts = np.array([run.index(time) for time in times]) - before
    x = run.take_many(firsts - settle, settle + before + after + CONTEXT)
    _filter_rows(x, flat, design(run.rate, settings.freqmin, WIDER * settings.freqmax), settle)
    return x[:, settle : settle + before + after], firsts


def _clearer_on(
    channel: Channel,
    vertical: Run,
    onsets: np.ndarray,
    asked: np.ndarray,
    limits: np.ndarray,
    settings: Settings,
) -> np.ndarray:
    """For each `asked` onset, a sample of `vertical`: whether its ratio on `channel` is above its limit."""
    clearer = np.zeros(len(onsets), bool)
    times = [vertical.time(onset) for onset in onsets.tolist()]
    for run, rows in _by_run(channel, np.flatnonzero(asked).tolist(), times, []).items():
        unit = settings.smoothing * run.rate
        x, _ = _windows(run, [times[row] for row in rows], settings)
        at = np.full(len(x), round(BEFORE * unit))
        clearer[rows] = amplitude_ratios(x, at, round(NOISE * unit), round(SIGNAL * unit)) > limits[rows]
    return clearer


@kernel
def _filter_rows(x: np.ndarray, flat: int, coefficients: np.ndarray, settle: int) -> None:
    for row in range(len(x)):
        clean(x[row], flat)
        bandpass(x[row], coefficients, np.zeros(STATE), settle)


@kernel
def aic_onsets(x: np.ndarray, noise: int, signal: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the k that minimises ``k log mean(x[:k]**2) + (n - k) log mean(x[k:]**2)``.

    Only a rise counts, with at least ``noise / 2`` samples before it and ``signal / 2`` after. Also
    returns half the width, in samples, of the span within `DOUBT` of the minimum. The onset is -1 for
    a row with a gap, and 0 for one with no rise.
    """
    n = x.shape[1]
    onsets, widths = np.zeros(len(x), np.int64), np.zeros(len(x))
    sums, aic = np.zeros(n + 1), np.empty(n)
    for row in range(len(x)):
        for k in range(n):
            sums[k + 1] = sums[k] + x[row, k] ** 2
        if not sums[n] < np.inf:
            onsets[row] = -1
            continue
        aic[:] = np.inf
        for k in range(noise // 2, n - signal // 2):
            early, late = sums[k] / k, (sums[n] - sums[k]) / (n - k)
            if 0 < early < late:
                aic[k] = k * np.log(early) + (n - k) * np.log(late)
        onsets[row] = aic.argmin()
        close = np.flatnonzero(aic <= aic[onsets[row]] + DOUBT)
        widths[row] = max((close[-1] - close[0] + 1) / 2, 1.0)
    return onsets, widths


@kernel
def amplitude_ratios(x: np.ndarray, onsets: np.ndarray, noise: int, signal: int) -> np.ndarray:
    """The RMS of the `signal` samples from each row's onset over that of the `noise` samples before it."""
    ratios = np.zeros(len(x))
    for row, onset in enumerate(onsets):
        if 0 < onset < x.shape[1]:
            early, late = x[row, max(onset - noise, 0) : onset], x[row, onset : onset + signal]
            ratios[row] = np.sqrt(np.mean(late**2) / np.mean(early**2))
    return ratios
