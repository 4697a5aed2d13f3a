"""A station's P and S nodes: how sharply the energy of its vertical, and of its horizontals, has risen."""

import functools

import numpy as np

from obspy_scusum.features.rises import Jump
from obspy_scusum.features.scaling import LOWER
from obspy_scusum.settings import Settings

SOFT = 3.0  # standard deviations; beyond this a rise counts by its logarithm
DEEPEST = -1.5  # a fall in energy says little against an arrival


def soften(z: np.ndarray) -> None:
    """Compress `z` in place, so that a loud station counts for a few clear ones, and not for hundreds."""
    compressed = np.arcsinh(z / SOFT)
    compressed *= SOFT
    np.minimum(z, compressed, out=z)  # which leaves a fall as it is
    np.maximum(z, DEEPEST, out=z)


def peak_lag(settings: Settings) -> int:
    """Steps from an arrival to the peak that it makes, when it has filled the window."""
    return settings.steps(settings.smoothing) - 1


@functools.lru_cache(16)
def node_on_noise(settings: Settings) -> np.ndarray:
    """A node's values on simulated noise."""
    energy = np.random.default_rng(0).standard_gamma(3.0, 2**15 + 2 * settings.steps(settings.smoothing))
    total, counts = np.zeros((2, len(energy)))
    Jump(settings).add(energy, total, counts)
    jumps = total[counts > 0]
    low, median = np.quantile(jumps, [LOWER, 0.5])
    z = (jumps - median) / (median - low)
    soften(z)
    return z
