"""The drift, and the score: both measured against simulated noise on as many stations as are live.

A drift taken from the record itself would rise when events fill it, and lag when stations come and go.
"""

import functools
from collections.abc import Callable

import numpy as np

from obspy_scusum.compiled.jit import brief, kernel
from obspy_scusum.settings import Settings

NOISE_STEPS = 4096
# Noise is simulated for these station counts, and interpolated between them.
SIMULATED_STATION_COUNTS = np.unique(np.r_[2:9, np.round(np.geomspace(8, 10_000, 24))]).astype(int)
# Real stations have bursts that simulated ones lack, and the more stations, the more often they coincide.
# So the spread is at least LEAST_SPREAD, times the cube root of the station count over a small network's.
LEAST_SPREAD = 0.5
SMALL_NETWORK_STATIONS = 8
RESET_INCREMENT = -1e9  # brings any sum back to zero
OnNoise = Callable[[Settings, int], np.ndarray]


def increments(values: np.ndarray, live: np.ndarray, settings: Settings, on_noise: OnNoise) -> np.ndarray:
    """``(values - mean) / spread - drift``, weighted so that a step's share does not depend on the grid.

    `on_noise` gives the same statistic on noise. With too few `live` stations the sum is reset.
    """
    fewest, most = _range_of(live)
    if most < settings.min_stations:
        return np.full(len(values), RESET_INCREMENT)
    levels = np.full((most + 1, 2), np.nan)
    for count in [most] if fewest == most else np.unique(live[live >= settings.min_stations]).tolist():
        levels[count] = _noise_level(settings, count, on_noise)
    return _drifted(values, live, levels, float(settings.drift), 0.4 / settings.steps(settings.smoothing))


@brief
def _range_of(counts: np.ndarray) -> tuple[int, int]:
    fewest = 2**30
    most = 0
    for t in range(len(counts)):
        fewest = min(fewest, counts[t])
        most = max(most, counts[t])
    return fewest, most


@brief
def _drifted(
    values: np.ndarray, live: np.ndarray, levels: np.ndarray, drift: float, weight: float
) -> np.ndarray:
    """`levels` has the mean and the spread for each count of `live` stations, or NaN if they are too few."""
    out = np.empty(len(values))
    for t in range(len(values)):
        mean, spread = levels[live[t], 0], levels[live[t], 1]
        out[t] = RESET_INCREMENT if np.isnan(mean) else weight * ((values[t] - mean) / spread - drift)
    return out


@functools.lru_cache(4096)
def _noise_level(settings: Settings, stations: int, on_noise: OnNoise) -> tuple[np.float64, np.float64]:
    """The mean and the spread of the statistic on this many stations."""
    counts = SIMULATED_STATION_COUNTS[
        np.searchsorted(SIMULATED_STATION_COUNTS, stations, side="right") - 1 : np.searchsorted(
            SIMULATED_STATION_COUNTS, stations
        )
        + 1
    ]
    samples = [on_noise(settings, count) for count in counts.tolist()]
    mean = np.interp(stations, counts, [sample.mean() for sample in samples])
    spread = np.interp(stations, counts, [sample.std() for sample in samples])
    return mean, np.maximum(spread, LEAST_SPREAD * np.cbrt(max(stations / SMALL_NETWORK_STATIONS, 1)))


@kernel
def score_of(sums: np.ndarray) -> np.ndarray:
    """The score of a CUSUM value: on noise, about as rare as that many standard deviations of a community."""
    scores = np.empty(len(sums))
    for t in range(len(sums)):
        scores[t] = 4.1 * np.sqrt(np.sqrt(sums[t]))
    return scores
