"""A station's P and S nodes: how sharply the energy of its vertical, and of its horizontals, has risen."""

import functools

import numpy as np

from obspy_scusum.features.scaling import LOWER
from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings

SOFT = 3.0  # standard deviations; beyond this a rise counts by its logarithm
DEEPEST = -1.5  # a fall in energy says little against an arrival


class Jump:
    """One channel's log energy in the last `smoothing`, less its mean in the `background` before that."""

    def __init__(self, settings: Settings) -> None:
        width = settings.steps(settings.smoothing)
        self._memory = max(settings.steps(settings.background) - width, 2)
        self._energies, self._logs = np.zeros((2, width))
        self._state = np.zeros(3)

    def add(self, energy: np.ndarray, total: np.ndarray, counts: np.ndarray) -> None:
        """Add the jump at each step to `total`, and 1 to `counts`, where the channel is live."""
        add_jump(energy, self._energies, self._logs, self._state, self._memory, total, counts)


@kernel
def add_jump(
    energy: np.ndarray,
    energies: np.ndarray,
    logs: np.ndarray,
    state: np.ndarray,
    memory: int,
    total: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add ``L[t] - mean(L[t - w])``, with L the log of the sum of the last w energies, w = len(energies).

    The mean is exponential over `memory` steps. A gap of up to `memory` steps is bridged; after a longer
    one nothing is added until the windows have filled again.
    """
    width = len(energies)
    level, seen, missed = state[0], int(state[1]), int(state[2])
    for t in range(len(energy)):
        if not 1e-300 < energy[t] < np.inf:
            missed += 1
            seen = 0 if missed > memory else seen
            continue
        seen, missed, window = seen + 1, 0, energy[t]
        earlier = logs[0]
        for k in range(width - 1):
            energies[k], logs[k] = energies[k + 1], logs[k + 1]
            window += energies[k]
        energies[width - 1], logs[width - 1] = energy[t], np.log(window)
        behind = seen - 2 * width + 1  # whole windows in the mean
        if behind > 0:
            level = earlier if behind == 1 else level + (earlier - level) / min(behind, memory)
        if behind > 1:
            total[t] += logs[width - 1] - level
            counts[t] += 1
    state[0], state[1], state[2] = level, seen, missed


def soften(z: np.ndarray) -> np.ndarray:
    """So that a loud station counts for a few clear ones, and not for hundreds."""
    return np.where(z > 0, SOFT * np.arcsinh(z / SOFT), np.maximum(z, DEEPEST))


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
    return soften((jumps - median) / (median - low))
