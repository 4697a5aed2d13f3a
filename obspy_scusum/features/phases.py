"""A station's P and S nodes: how sharply the energy of its vertical, and of its horizontals, has risen."""

import functools

import numpy as np

from obspy_scusum.features.rises import AT_ONCE, jumps_of
from obspy_scusum.features.scaling import LOWER
from obspy_scusum.jit import kernel
from obspy_scusum.quick_math import take_logs
from obspy_scusum.settings import Settings

SOFT = 3.0  # standard deviations; beyond this a rise counts by its logarithm
DEEPEST = -1.5  # a fall in energy says little against an arrival


@kernel
def soften(z: np.ndarray) -> None:
    """Compress `z` in place, so that a loud station counts for a few clear ones, and not for hundreds."""
    logs = np.empty(AT_ONCE)
    for first in range(0, len(z), AT_ONCE):
        own = z[first : first + AT_ONCE]
        for t in range(len(own)):
            share = own[t] * (1 / SOFT) if own[t] > 0 else 0.0
            logs[t] = share + np.sqrt(share * share + 1)  # whose log is the arcsinh
        take_logs(logs[: len(own)])
        for t in range(len(own)):
            own[t] = SOFT * logs[t] if own[t] > 0 else DEEPEST if own[t] < DEEPEST else own[t]


def peak_lag(settings: Settings) -> int:
    """Steps from an arrival to the peak that it makes, when it has filled the window."""
    return settings.steps(settings.smoothing) - 1


@functools.lru_cache(16)
def node_on_noise(settings: Settings) -> np.ndarray:
    """A node's values on simulated noise."""
    energy = np.random.default_rng(0).standard_gamma(3.0, 2**15 + 2 * settings.steps(settings.smoothing))
    jumps = jumps_of(energy, settings)
    jumps = jumps[~np.isnan(jumps)]
    low, median = np.quantile(jumps, [LOWER, 0.5])
    z = (jumps - median) / (median - low)
    soften(z)
    return z
