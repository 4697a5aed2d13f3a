"""Puts a feature on the scale of its own recent noise."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.features.rises import AT_ONCE
from obspy_scusum.settings import Settings

BINS, BIN_WIDTH = 1024, 1 / 128  # the histogram spans -4 to 4
NONE = BINS  # the bin of a step with no value
LOWER = 0.1587  # one standard deviation below the median, for Gaussian noise
LEAST_SPREAD = 0.02
CAUTION = 30.0  # a spread from n values is widened by CAUTION / n, so that a young station is not jumpy


class NoiseScale(NamedTuple):
    """``(x - median) / (median - lower quantile)`` over a trailing window. Events barely move either.

    `ring` has the bin of each step in the window, and `counts` their histogram.
    """

    ring: np.ndarray
    counts: np.ndarray
    state: np.ndarray
    warm_up: int

    @classmethod
    def of(cls, settings: Settings) -> "NoiseScale":
        return cls.over(settings.steps(settings.noise_window), settings.steps(settings.warm_up))

    @classmethod
    def over(cls, window: int, warm_up: int) -> "NoiseScale":
        ring = np.full(window, NONE, np.int16)
        state = np.array([0, BINS // 2, 0, BINS // 2, 0])
        return cls(ring, np.zeros(BINS + 1, np.int32), state, warm_up)


@inlined
def is_empty(scale: NoiseScale) -> bool:
    return scale.state[0] == 0


@kernel
def standardise(x: np.ndarray, first: int, scale: NoiseScale, out: np.ndarray) -> None:
    """Scale the values of the steps from `first` on into `out`. Calls must follow one another.

    They are NaN while the window holds fewer than `warm_up` values.
    """
    ring, counts, state, warm_up = scale
    bins, walk, done = np.empty(AT_ONCE, np.int16), np.empty((7, AT_ONCE), np.int32), 0
    while done < len(x):
        slot = (first + done) % len(ring)
        count = min(AT_ONCE, len(x) - done, len(ring) - slot)
        values, scaled = x[done:], out[done:]
        for t in range(count):
            place = min(max(values[t] / BIN_WIDTH + BINS / 2, 0.0), BINS - 1.0)
            bins[t] = np.int32(place) if values[t] == values[t] else NONE
        _walk(bins[:count], ring[slot:], counts, state, warm_up, walk)
        _scale(values[:count], walk, warm_up, scaled)
        done += count


@kernel
def _scale(x: np.ndarray, walk: np.ndarray, warm_up: int, out: np.ndarray) -> None:
    for t in range(len(x)):
        size, in_low, in_mid = float(walk[0, t]), float(walk[3, t]), float(walk[6, t])
        both = in_low * in_mid  # the quantiles are times this, which spares two divisions
        low = walk[1, t] * both + (LOWER * size - walk[2, t]) * in_mid
        median = walk[4, t] * both + (0.5 * size - walk[5, t]) * in_low
        spread = max((median - low) * BIN_WIDTH, LEAST_SPREAD * both) * (size + CAUTION)
        excess = x[t] * both - (median - BINS / 2 * both) * BIN_WIDTH
        out[t] = excess * size / spread if size >= warm_up else np.nan


@kernel
def _walk(
    bins: np.ndarray, ring: np.ndarray, counts: np.ndarray, state: np.ndarray, warm_up: int, walk: np.ndarray
) -> None:
    """Slide the histogram over `bins`, which take the place of the first in `ring`.

    Before each step it notes in `walk` the count of values. Then, for the lower quantile and for the median:
    the bin that holds it, the count under that bin, and the count in it.
    """
    size, low, under_low, mid, under_mid = state[0], state[1], state[2], state[3], state[4]
    in_low, in_mid = int(counts[low]), int(counts[mid])
    for t in range(len(bins)):
        if size >= warm_up:
            if not 0 <= int(LOWER * size) - under_low < in_low:
                low, under_low, in_low = _seek(counts, int(LOWER * size), low, under_low)
            if not 0 <= (size >> 1) - under_mid < in_mid:
                mid, under_mid, in_mid = _seek(counts, size >> 1, mid, under_mid)
        walk[0, t] = size
        walk[1, t], walk[2, t], walk[3, t] = low, under_low, in_low
        walk[4, t], walk[5, t], walk[6, t] = mid, under_mid, in_mid
        old, new = ring[t], bins[t]
        ring[t] = new
        counts[np.uint64(old)] -= 1
        counts[np.uint64(new)] += 1
        size += (new < NONE) - (old < NONE)
        under_low, in_low = under_low + (new < low) - (old < low), in_low + (new == low) - (old == low)
        under_mid, in_mid = under_mid + (new < mid) - (old < mid), in_mid + (new == mid) - (old == mid)
    state[0], state[1], state[2], state[3], state[4] = size, low, under_low, mid, under_mid


@inlined
def _seek(counts: np.ndarray, rank: int, at: int, under: int) -> tuple[int, int, int]:
    """Walk from bin `at`, which has `under` values under it, to the bin that holds `rank`."""
    while under > rank:
        at -= 1
        under -= counts[np.uint64(at)]
    while under + counts[np.uint64(at)] <= rank:
        under += counts[np.uint64(at)]
        at += 1
    return at, under, int(counts[np.uint64(at)])
