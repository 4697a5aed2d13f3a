"""The drift, and the score: both measured against simulated noise on as many stations as are live.

A drift taken from the record itself would rise when events fill it, and lag when stations come and go.
"""

from collections.abc import Callable

import numpy as np

from obspy_scusum.settings import Settings

NOISE_STEPS = 4096
# Noise is simulated for these station counts, and interpolated between them.
COUNTS = np.unique(np.append(np.arange(2, 9), np.round(np.geomspace(8, 10_000, 24)))).astype(int)
# Real stations have bursts that simulated ones lack, and the more stations, the more often they coincide.
# So the spread is at least LEAST_SPREAD, times the cube root of the station count over SMALL_NETWORK.
LEAST_SPREAD, SMALL_NETWORK = 0.5, 8
RESET = -1e9


def increments(
    values: np.ndarray, live: np.ndarray, settings: Settings, on_noise: Callable[[Settings, int], np.ndarray]
) -> np.ndarray:
    """``(values - mean) / spread - drift``, weighted so that a step's share does not depend on the grid.

    `on_noise` gives the same statistic on noise. With too few `live` stations the sum is reset.
    """
    enough = live >= settings.min_stations
    if not enough.any():
        return np.full(len(values), RESET)
    low = np.searchsorted(COUNTS, live[enough].min(), side="right") - 1
    counts = COUNTS[low : np.searchsorted(COUNTS, live.max()) + 1]
    samples = [on_noise(settings, count) for count in counts.tolist()]
    everyone = np.arange(live.max() + 1)
    mean = np.interp(everyone, counts, [sample.mean() for sample in samples])
    spread = np.interp(everyone, counts, [sample.std() for sample in samples])
    spread = np.maximum(spread, LEAST_SPREAD * np.cbrt(np.maximum(everyone / SMALL_NETWORK, 1)))
    weight = 0.4 / settings.steps(settings.smoothing)
    return np.where(enough, weight * ((values - mean[live]) / spread[live] - settings.drift), RESET)


def score_of(sums: np.ndarray) -> np.ndarray:
    """The score of a CUSUM value: on noise, about as rare as that many standard deviations of a community."""
    return 4.1 * np.sqrt(np.sqrt(sums))
