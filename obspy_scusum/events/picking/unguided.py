"""P onsets at sample precision, by Akaike's criterion, on stations whose feature shows an arrival."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import kernel
from obspy_scusum.events.picking.guided import akaike_split
from obspy_scusum.events.picking.windows import (
    Cut,
    by_run,
    highest,
    joined,
    order_for,
    times_of,
    tonal_share,
    whiten,
)
from obspy_scusum.events.records import Arrival
from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import CONTEXT, FLAT_SAMPLES, clean
from obspy_scusum.features.filtering import SETTLE_CYCLES, STATE, TOP, bandpass, design
from obspy_scusum.features.network import is_vertical
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import PICK_NOISE_STEPS, PICK_SIGNAL_STEPS

# The picker's corners over the trigger's: a P wave is sharpest at high frequencies.
FREQMIN_FACTOR, FREQMAX_FACTOR = 1.5, 2.0
FIRST_JUMP_SHARE = 0.5  # a jump smaller than this share of a later one is taken for noise
S_WAVE_SNR_RATIO = 2.0  # an onset this much clearer on the horizontals is an S wave
AIC_TOLERANCE = 8.0  # the onset may lie wherever the criterion is within this of its minimum
TONAL_POWER_SHARE = 0.5  # noise that has this share of its power in steady tones is whitened
# Mains hum of 50 or 60 Hz repeats within these, with all its harmonics and their aliases.
TONE_LAG_STEPS = (3, 4)
FEWEST_TONE_TAPS = 16  # at a low sampling rate every harmonic is folded into the band


class Lengths(NamedTuple):
    """In samples: the parts of a window, the lags at which tones are sought, and the whitening's order."""

    settle: int
    noise: int
    signal: int
    first_lag: int
    end_lag: int
    order: int


def pick_station(sensors: list[list[Channel]], spans: np.ndarray, settings: Settings) -> dict[int, Arrival]:
    """The arrival in each of the `spans`, rows of (start, end) in ns, that shows one; by row."""
    arrivals: dict[int, Arrival] = {}
    waiting = np.ones(len(spans), bool)  # where a sensor has no data, the next may
    for channel, *others in sensors:
        for run, rows in by_run(channel, spans[:, 1], np.flatnonzero(waiting)):
            onsets, widths, snrs = _search(run, spans[rows], settings, settings.min_pick_snr)
            waiting[rows[~np.isnan(snrs)]] = False
            good = snrs >= settings.min_pick_snr
            times = times_of(run, onsets)
            for horizontal in others if is_vertical(channel) else ():
                for other_run, picked in by_run(horizontal, times, np.flatnonzero(good)):
                    at_onsets = np.repeat(times[picked, None], 2, axis=1)
                    _, _, other_snrs = _search(other_run, at_onsets, settings, least=np.inf)
                    is_s_wave = other_snrs > S_WAVE_SNR_RATIO * snrs[picked]
                    good[picked[is_s_wave]] = False
            columns = [column[good].tolist() for column in (rows, times, widths / run.rate, snrs)]
            for row, time_ns, uncertainty, snr in zip(*columns, strict=True):
                arrivals[row] = Arrival(channel.seed_id, time_ns, uncertainty, snr)
    return arrivals


def _search(
    run: Run, spans: np.ndarray, settings: Settings, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`first_onsets` in each span of one run, with the onsets as sample numbers of the run."""
    low = max(min(FREQMIN_FACTOR * settings.freqmin, TOP * run.rate / 3), settings.freqmin)
    settle = round(SETTLE_CYCLES / low * run.rate)
    noise, signal = (
        max(round(steps * settings.step * run.rate), 4) for steps in (PICK_NOISE_STEPS, PICK_SIGNAL_STEPS)
    )
    bounds = run.indices(spans) + np.array([-settle - noise, 2 * signal + 1])
    band = design(run.rate, low, FREQMAX_FACTOR * settings.freqmax)
    per_step = settings.step * run.rate
    first_lag, last_lag = (round(steps * per_step) for steps in TONE_LAG_STEPS)
    order = min(max(order_for(per_step), FEWEST_TONE_TAPS), noise // 3)
    lengths = Lengths(settle, noise, signal, first_lag, end_lag=last_lag + 1, order=order)
    windows = joined(run, bounds, pad=0, spacer=CONTEXT)
    onsets, widths, snrs = _onsets_in(windows, band, lengths, least)
    return bounds[:, 0] + onsets, widths, snrs


@kernel
def _onsets_in(
    windows: Cut, band: np.ndarray, lengths: Lengths, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """They are filtered as one series: the NaN between two windows keeps them apart, as any gap does."""
    raw, starts, ends = windows
    settle, noise, signal, first_lag, end_lag, order = lengths
    clean(raw, FLAT_SAMPLES)
    x = raw.copy()
    bandpass(x, band, np.zeros(STATE), settle)
    for k in range(len(starts)):
        start, end = starts[k], ends[k]
        # The band is wide and its edges are gentle, so hum comes through from far outside it.
        if tonal_share(x[start + settle : start + settle + noise], first_lag, end_lag) > TONAL_POWER_SHARE:
            window = x[start:end]
            whiten(raw[start:end], settle + noise, order, window)
            window[:order] = 0
            bandpass(window, band, np.zeros(STATE), 0)
    return first_onsets(x, starts, ends, settle, noise, signal, least)


@kernel
def first_onsets(
    x: np.ndarray, starts: np.ndarray, ends: np.ndarray, skip: int, noise: int, signal: int, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each window of `x`: the onset, its uncertainty in samples, and its ratio.

    The ratio at a sample is the RMS of the `signal` samples from it over that of the `noise` samples
    before it. The first one that reaches `least`, and `FIRST_JUMP_SHARE` of the largest, is refined by
    `aic_onset`. With none, the largest ratio is given. It is NaN for a window with a gap after its first
    `skip` samples.
    """
    count = len(starts)
    onsets, widths, ratios = np.zeros(count, np.int64), np.zeros(count), np.full(count, np.nan)
    for row in range(count):
        window = x[starts[row] + skip : ends[row]]
        sums, total = np.empty(len(window) + 1), 0.0
        sums[0] = 0
        for k in range(len(window)):
            total += window[k] * window[k]
            sums[k + 1] = total
        if not 0 < sums[noise] <= total < np.inf:
            continue
        middle, late = sums[noise:], sums[noise + signal :]
        power = np.empty(len(sums) - noise - signal)
        for k in range(len(power)):
            power[k] = (late[k] - middle[k]) / (middle[k] - sums[k]) * (noise / signal)
        largest = highest(power[: max(len(power) - signal, 0)])
        ratios[row] = np.sqrt(largest)
        if ratios[row] >= least:
            needed = min(max(least**2, FIRST_JUMP_SHARE**2 * largest), largest)
            at = 0
            while not power[at] >= needed:
                at += 1
            at += int(power[at : at + signal].argmax())
            onset, widths[row] = aic_onset(sums, at + noise // 3, at + noise + signal, signal // 2)
            onsets[row] = skip + onset
            at = min(max(onset - noise, 0), len(power) - 1)
            ratios[row] = np.sqrt(power[at])
    return onsets, widths, ratios


@kernel
def aic_onset(sums: np.ndarray, first: int, end: int, margin: int) -> tuple[int, float]:
    """The split of samples `first` to `end` that minimises ``n1 log mean1 + n2 log mean2`` of the squares.

    `sums` are the running sums of the squares. Only a rise counts, with `margin` samples on each side.
    Also returns half the span, at least one sample, that is within `AIC_TOLERANCE` of the minimum.
    """
    criterion, best = akaike_split(sums[first : end + 1], margin)
    if best < 0:
        return first, max((end - first) / 2, 1.0)
    low, high = 0, len(criterion) - 1
    while criterion[low] > criterion[best] + AIC_TOLERANCE:
        low += 1
    while criterion[high] > criterion[best] + AIC_TOLERANCE:
        high -= 1
    return first + margin + best, max((high - low + 1) / 2, 1.0)
