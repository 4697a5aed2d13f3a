"""Puts a feature on the scale of its own recent noise."""

import numpy as np

from obspy_scusum.jit import kernel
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
    total, low_bin, low_below, mid_bin, mid_below = state
    slot = first % len(ring)
    for t in range(len(x)):
        median = spread = np.nan
        if total >= warm_up:
            low, low_bin, low_below = _quantile(counts, LOWER * total, low_bin, low_below)
            median, mid_bin, mid_below = _quantile(counts, 0.5 * total, mid_bin, mid_below)
            spread = max(median - low, LEAST_SPREAD) * (1 + CAUTION / total)
        old, new = ring[slot], -1
        if old >= 0:
            counts[old] -= 1
            total, low_below, mid_below = total - 1, low_below - (old < low_bin), mid_below - (old < mid_bin)
        if not np.isnan(x[t]):
            new = int(min(max(x[t] / BIN_WIDTH + BINS / 2, 0.0), BINS - 1.0))
            counts[new] += 1
            total, low_below, mid_below = total + 1, low_below + (new < low_bin), mid_below + (new < mid_bin)
        ring[slot] = new
        slot = slot + 1 if slot + 1 < len(ring) else 0
        x[t] = (x[t] - median) / spread
    state[0], state[1], state[2], state[3], state[4] = total, low_bin, low_below, mid_bin, mid_below


@kernel
def _quantile(counts: np.ndarray, rank: float, at: int, below: int) -> tuple[float, int, int]:
    """Walk from bin `at`, which has `below` values under it, to the bin that holds `rank`."""
    while below > rank:
        at -= 1
        below -= counts[at]
    while below + counts[at] <= rank:
        below += counts[at]
        at += 1
    return (at - BINS / 2 + (rank - below) / counts[at]) * BIN_WIDTH, at, below
