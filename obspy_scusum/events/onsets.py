"""The onset near an expected time, at sample precision."""

import math
from typing import NamedTuple

import numpy as np

from obspy_scusum.events.power import Power
from obspy_scusum.jit import kernel

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
NOISE = 7.0  # the window before an onset
SIGNAL = (3.5, 6.0)  # the window after it
BACK = 12.0  # an onset may come this long before the steepest rise
AHEAD = 1.5  # signal windows after that rise that Akaike's criterion sees
PULL = 1.0  # at the edge of the search, a rise in log power counts this much less
DOUBT = 6.0  # the criterion's scale: 2 for independent samples, and more since these are band-passed
LATE = 0.6  # an onset starts under the noise, so the split is late by this share of its uncertainty


class Search(NamedTuple):
    """Where to look for an onset, in seconds on the clock of the `Power`."""

    expected: float
    leeway: float
    earliest: float = -math.inf
    latest: float = math.inf
    background: float = -math.inf  # the noise window starts no earlier than this


class Onset(NamedTuple):
    time: float  # s, on the clock of the `Power`
    uncertainty: float  # s
    snr: float  # RMS amplitude just after it over that before it
    clarity: float  # the rise in log power, in standard deviations of that in steady noise


def find_onset(power: Power, search: Search, step: float) -> Onset | None:
    """The clearest rise in power near the expected time, however weak. None if there is none, or no data."""
    sums, rate = power.sums, power.rate
    noise, signal = _windows(power, step)
    floor = power.sample_at(search.background)
    first = max(
        power.sample_at(max(search.expected - search.leeway, search.earliest)), floor + signal // 2, noise
    )
    end = min(power.sample_at(min(search.expected + search.leeway, search.latest)), len(sums) - signal)
    if end <= first:
        return None
    expected, pull = (search.expected - power.start) * rate, PULL / (search.leeway * rate) ** 2
    rise = steepest_rise(sums, floor, first, end, noise, signal, expected, pull)
    before = max(rise - round(BACK * step * rate), floor)
    after = min(rise + round(AHEAD * signal), len(sums) - 1)
    at, width = akaike_split(sums, before, after, max(signal // 6, 2), DOUBT)
    if at < 0 or at + signal >= len(sums):
        return None
    ratio = power_ratio(sums, floor, at, noise, signal)
    if ratio <= 1:
        return None
    clarity = math.log(ratio) / _chance_spread(power, min(noise, at - floor), signal)
    time = power.start + at / rate - LATE * min(width / rate, step)
    return Onset(time, width / rate, math.sqrt(ratio), clarity)


def clarities(power: Power, times: np.ndarray, step: float) -> np.ndarray:
    """The clarity that an onset at each of `times` would have, and 0 where there are no data."""
    noise, signal = _windows(power, step)
    at = np.rint((times - power.start) * power.rate).astype(int)
    inside = (at >= noise) & (at + signal < len(power.sums))
    sums, at = power.sums, at[inside]
    ratios = np.ones(len(times))
    ratios[inside] = (sums[at + signal] - sums[at]) / (sums[at] - sums[at - noise]) * (noise / signal)
    return np.log(np.maximum(ratios, 1)) / _chance_spread(power, noise, signal)


def _windows(power: Power, step: float) -> tuple[int, int]:
    """Samples before and after an onset."""
    per_step = step * power.rate
    return max(round(NOISE * per_step), 8), max(round(SIGNAL[power.phase] * per_step), 4)


def _chance_spread(power: Power, noise: int, signal: int) -> float:
    """In steady noise, the log of the mean power over T seconds has the variance 1 / (bandwidth T)."""
    return math.sqrt((1 / noise + 1 / signal) * power.rate / power.bandwidth)


@kernel
def power_ratio(sums: np.ndarray, floor: int, at: int, noise: int, signal: int) -> float:
    """The mean of `signal` samples from `at`, over that of the `noise` before it that follow `floor`."""
    first = max(at - noise, floor)
    before = (sums[at] - sums[first]) / (at - first)
    return (sums[at + signal] - sums[at]) / signal / before if before > 0 else 0.0


@kernel
def steepest_rise(
    sums: np.ndarray, floor: int, first: int, end: int, noise: int, signal: int, expected: float, pull: float
) -> int:
    """The sample t from `first` up to `end` that maximises ``log ratio(t) - pull (t - expected)^2``."""
    best, best_value = first, -np.inf
    for at in range(first, end):
        value = np.log(power_ratio(sums, floor, at, noise, signal)) - pull * (at - expected) ** 2
        if value > best_value:
            best, best_value = at, value
    return best


@kernel
def akaike_split(sums: np.ndarray, first: int, end: int, margin: int, doubt: float) -> tuple[int, float]:
    """The rise between `first` and `end` that minimises ``n1 log mean1 + n2 log mean2``, or -1.

    Also its uncertainty, at least a sample: the RMS distance from it under ``exp(-criterion / doubt)``.
    """
    criterion = np.full(max(end - first, 1), np.inf)
    for at in range(first + margin, end - margin):
        early, late = (sums[at] - sums[first]) / (at - first), (sums[end] - sums[at]) / (end - at)
        if 0 < early < late:
            criterion[at - first] = (at - first) * np.log(early) + (end - at) * np.log(late)
    best = int(criterion.argmin())
    if criterion[best] == np.inf:
        return -1, 0.0
    total = spread = 0.0
    for k in range(len(criterion)):
        weight = np.exp((criterion[best] - criterion[k]) / doubt)
        total += weight
        spread += weight * (k - best) ** 2
    return first + best, max(np.sqrt(spread / total), 1.0)
