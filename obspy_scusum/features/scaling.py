"""Puts a feature on the scale of its own recent noise."""

import numpy as np

from obspy_scusum.jit import inlined, kernel
from obspy_scusum.settings import Settings

BINS, BIN_WIDTH = 1024, 1 / 128  # the histogram spans -4 to 4
LOWER = 0.1587  # one standard deviation below the median, for Gaussian noise
LEAST_SPREAD = 0.02
CAUTION = 30.0  # a spread from n values is widened by CAUTION / n, so that a young station is not jumpy


class NoiseScale:
    """``(x - median) / (median - lower quantile)`` over a trailing window. Events barely move either."""

    def __init__(self, settings: Settings) -> None:
        self._warm_up = settings.steps(settings.warm_up)
        self._ring = np.full(settings.steps(settings.noise_window), -1, np.int16)
        self._counts = np.zeros(BINS, np.int32)
        self._state = np.array([0, BINS // 2, 0, BINS // 2, 0])

    def apply(self, x: np.ndarray, first: int) -> None:
        """Scale, in place, the values of the steps from `first` on. Calls must follow one another."""
        standardise(x, first, self._ring, self._counts, self._state, self._warm_up)


@kernel
def standardise(
    x: np.ndarray, first: int, ring: np.ndarray, counts: np.ndarray, state: np.ndarray, warm_up: int
) -> None:
    """Replace `x[t]` by ``(x[t] - median) / spread``, from a histogram of the ``len(ring)`` steps before.

    It is NaN while the window holds fewer than `warm_up` values.
    """
    bins = np.empty(len(x), np.int16)
    for t in range(len(x)):
        bins[t] = min(max(x[t] / BIN_WIDTH + BINS / 2, 0.0), BINS - 1.0) if x[t] == x[t] else -1
    walk = _walk(bins, first, ring, counts, state, warm_up)
    for t in range(len(x)):
        size = walk[0, t]
        low = walk[1, t] + (LOWER * size - walk[2, t]) / walk[3, t]
        median = walk[4, t] + (0.5 * size - walk[5, t]) / walk[6, t]
        spread = max((median - low) * BIN_WIDTH, LEAST_SPREAD) * (size + CAUTION)
        x[t] = (x[t] - (median - BINS / 2) * BIN_WIDTH) * size / spread if size >= warm_up else np.nan


@kernel
def _walk(
    bins: np.ndarray, first: int, ring: np.ndarray, counts: np.ndarray, state: np.ndarray, warm_up: int
) -> np.ndarray:
    """Slide the histogram over `bins`, which are -1 where there is no value.

    Before each step it notes the count of values. Then, for the lower quantile and for the median: the bin
    that holds it, the count under that bin, and the count in it.
    """
    walk = np.empty((7, len(bins)), np.int32)
    size, low, under_low, mid, under_mid = state
    slot = first % len(ring)
    for t in range(len(bins)):
        if size >= warm_up:
            low, under_low = _seek(counts, int(LOWER * size), low, under_low)
            mid, under_mid = _seek(counts, size // 2, mid, under_mid)
        walk[0, t] = size
        walk[1, t], walk[2, t], walk[3, t] = low, under_low, counts[np.uint64(low)]
        walk[4, t], walk[5, t], walk[6, t] = mid, under_mid, counts[np.uint64(mid)]
        old, new = ring[np.uint64(slot)], bins[t]
        if old >= 0:
            counts[np.uint64(old)] -= 1
            size, under_low, under_mid = size - 1, under_low - (old < low), under_mid - (old < mid)
        if new >= 0:
            counts[np.uint64(new)] += 1
            size, under_low, under_mid = size + 1, under_low + (new < low), under_mid + (new < mid)
        ring[np.uint64(slot)] = new
        slot = slot + 1 if slot + 1 < len(ring) else 0
    state[0], state[1], state[2], state[3], state[4] = size, low, under_low, mid, under_mid
    return walk


@inlined
def _seek(counts: np.ndarray, rank: int, at: int, under: int) -> tuple[int, int]:
    """Walk from bin `at`, which has `under` values under it, to the bin that holds `rank`."""
    while under > rank:
        at -= 1
        under -= counts[np.uint64(at)]
    while under + counts[np.uint64(at)] <= rank:
        under += counts[np.uint64(at)]
        at += 1
    return at, under
