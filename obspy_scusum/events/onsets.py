"""P and S onsets near the times that a source predicts, at sample precision."""

import math
from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.events.power import Powers
from obspy_scusum.events.solution import P, S
from obspy_scusum.events.whitening import dot
from obspy_scusum.events.windows import highest
from obspy_scusum.jit import inlined, kernel
from obspy_scusum.quick_math import quick_exp, quick_log

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
NOISE = 7.0  # the window before an onset
SIGNAL = (3.5, 6.0)  # the window after it
BACK = 12.0  # an onset may come this long before the steepest rise
AHEAD = 1.5  # signal windows after that rise that Akaike's criterion sees
TAIL = AHEAD * max(SIGNAL)  # steps that are read after the latest onset
PULL = 1.0  # at the edge of the search, a rise in log power counts this much less
DOUBT = 6.0  # the criterion's scale: 2 for independent samples, and more since these are band-passed
LATE = 0.6  # an onset starts under the noise, so the split is late by this share of its uncertainty
CLEAR = 2.5  # the least clarity of a pick
_NONE = (math.nan,) * 4


class Onsets(NamedTuple):
    """Picks as (event, station, phase), with NaN where there is none."""

    times: np.ndarray  # s after the event's zero
    uncertainties: np.ndarray  # s
    snrs: np.ndarray  # RMS amplitude just after it over that before it
    clarities: np.ndarray  # the rise in log power, in standard deviations of that in steady noise

    @property
    def picked(self) -> np.ndarray:
        return ~np.isnan(self.times)

    def only(self, chosen: np.ndarray) -> "Onsets":
        return Onsets(*(np.where(chosen, column, np.nan) for column in self))


def pick_onsets(
    powers: Powers, expected: np.ndarray, leeway: np.ndarray, step: float, chosen: np.ndarray, into: Onsets
) -> None:
    """For the `chosen` events, find the clear onsets within `leeway` of the `expected` times."""
    _pick(powers.windows, powers.sums, expected, leeway, step, chosen.nonzero()[0], into)


@kernel
def _pick(
    windows: Any,
    sums: np.ndarray,
    expected: np.ndarray,
    leeway: np.ndarray,
    step: float,
    events: np.ndarray,
    into: Onsets,
) -> None:
    """P comes before, and S after, the time midway between the two."""
    for event in events:
        for station in range(windows.shape[1]):
            p_time, s_time = expected[event, station, P], expected[event, station, S]
            for phase in range(2):
                at, between = (event, station, phase), (p_time + s_time) / 2
                # Against the noise before P, any part of P's coda would pass for S.
                limits = (-np.inf, -np.inf, between) if phase == P else (p_time, between, np.inf)
                onset = find_onset(windows[at], sums, phase, expected[at], leeway[at], limits, step)
                into.times[at], into.uncertainties[at], into.snrs[at], into.clarities[at] = onset
                if not np.isnan(onset[0]):
                    p_time = onset[0]


@kernel
def find_onset(
    window: Any,
    all_sums: np.ndarray,
    phase: int,
    expected: float,
    leeway: float,
    limits: tuple[float, float, float],
    step: float,
) -> tuple[float, ...]:
    """The fields of `Onsets` for the steepest rise in power near the expected time; NaN unless it is clear.

    The `limits` are the earliest start of the noise window, and the earliest and the latest rise.
    """
    if not window.length:
        return _NONE
    sums, rate = all_sums[window.offset : window.offset + window.length], window.rate
    noise, signal = _lengths(phase, step * rate)
    background, earliest, latest = limits
    floor = _sample_at(window, background)
    first = max(_sample_at(window, max(expected - leeway, earliest)), floor + signal // 2, noise)
    end = min(_sample_at(window, min(expected + leeway, latest)), len(sums) - signal)
    if end <= first:
        return _NONE
    pull = PULL / (leeway * rate) ** 2
    rise = steepest_rise(sums, floor, first, end, noise, signal, (expected - window.start) * rate, pull)
    before = max(rise - round(BACK * step * rate), floor)
    after, margin = min(rise + round(AHEAD * signal), len(sums) - 1), max(signal // 6, 2)
    criterion, best = akaike_split(sums[before : after + 1], margin)
    at = before + margin + best
    if best < 0 or at + signal >= len(sums):
        return _NONE
    ratio = power_ratio(sums, floor, at, noise, signal)
    clarity = math.log(ratio) / _chance_spread(min(noise, at - floor), signal, rate, window.bandwidth)
    if not clarity >= CLEAR:
        return _NONE
    width = split_width(criterion, best) / rate
    return window.start + at / rate - LATE * min(width, step), width, math.sqrt(ratio), clarity


def clarities(powers: Powers, at: tuple[int, int, int], times: np.ndarray, step: float) -> np.ndarray:
    """The clarity of an onset at each of `times` in one window, and 0 where there are no data."""
    window = powers.windows[at]
    if not window["length"]:
        return np.zeros(len(times))
    sums, rate = powers.sums[window["offset"] :][: window["length"]], window["rate"]
    noise, signal = _lengths(at[2], step * rate)
    samples = np.rint((times - window["start"]) * rate).astype(int)
    inside = (samples >= noise) & (samples + signal < len(sums))
    k, ratios = samples[inside], np.ones(len(times))
    ratios[inside] = (sums[k + signal] - sums[k]) / (sums[k] - sums[k - noise]) * (noise / signal)
    return np.log(np.maximum(ratios, 1)) / _chance_spread(noise, signal, rate, window["bandwidth"])


@inlined
def _sample_at(window: Any, time: float) -> int:
    """The sample nearest to a time, or the first."""
    return round(max(time - window.start, 0.0) * window.rate)


@kernel
def _lengths(phase: int, samples_per_step: float) -> tuple[int, int]:
    """Samples before and after an onset."""
    return max(round(NOISE * samples_per_step), 8), max(round(SIGNAL[phase] * samples_per_step), 4)


@kernel
def _chance_spread(noise: int, signal: int, rate: float, bandwidth: float) -> float:
    """In steady noise, the log of the mean power over T seconds has the variance 1 / (bandwidth T)."""
    return math.sqrt((1 / noise + 1 / signal) * rate / bandwidth)


@inlined
def power_ratio(sums: np.ndarray, floor: int, at: int, noise: int, signal: int) -> float:
    """The mean of `signal` samples from `at`, over that of the `noise` before it that follow `floor`."""
    first = max(at - noise, floor)
    before = (sums[at] - sums[first]) * signal
    return (sums[at + signal] - sums[at]) * (at - first) / before if before > 0 else 0.0


@kernel
def steepest_rise(
    sums: np.ndarray, floor: int, first: int, end: int, noise: int, signal: int, expected: float, pull: float
) -> int:
    """The sample t from `first` up to `end` that maximises ``ratio(t) exp(-pull (t - expected)^2)``."""
    values, whole = np.empty(end - first), min(max(floor + noise, first), end)
    for at in range(first, whole):
        values[at - first] = power_ratio(sums, floor, at, noise, signal)
    early, middle, late, out = (
        sums[whole - noise :],
        sums[whole:],
        sums[whole + signal :],
        values[whole - first :],
    )
    for k in range(len(out)):  # the same, with all of its noise
        before = (middle[k] - early[k]) * signal
        out[k] = (late[k] - middle[k]) * noise / before if before > 0 else 0.0
    for k in range(len(values)):
        values[k] *= quick_exp(-pull * (first + k - expected) ** 2)
    top, best = highest(values), 0
    while top > 0 and values[best] != top:
        best += 1
    return first + best


@kernel
def akaike_split(sums: np.ndarray, margin: int) -> tuple[np.ndarray, int]:
    """``n1 log mean1 + n2 log mean2`` for each split from sample `margin` on, and where it is least, or -1.

    It is infinite unless the split is a rise.
    """
    size, middle = len(sums) - 1, sums[margin:]
    criterion, first, last = np.empty(max(size - 2 * margin, 0)), sums[0], sums[size]
    for k in range(len(criterion)):
        before, after = float(margin + k), float(size - margin - k)
        early, late = (middle[k] - first) / before, (last - middle[k]) / after
        value = before * quick_log(early) + after * quick_log(late)
        criterion[k] = value if (early > 0) & (early < late) else np.inf
    best, least = -1, np.inf
    for k in range(len(criterion)):
        if criterion[k] < least:
            best, least = k, criterion[k]
    return criterion, best


@kernel
def split_width(criterion: np.ndarray, best: int) -> float:
    """The RMS distance from the `best` split under ``exp(-criterion / DOUBT)``, and at least a sample."""
    weights, moments = np.empty(len(criterion)), np.empty(len(criterion))
    for k in range(len(criterion)):
        excess = (criterion[k] - criterion[best]) / DOUBT
        weights[k] = quick_exp(-excess) if excess < 20 else 0.0  # a few parts in a billion
        moments[k] = (k - best) ** 2
    return max(math.sqrt(dot(weights, moments) / weights.sum()), 1.0)
