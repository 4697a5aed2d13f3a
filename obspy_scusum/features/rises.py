"""Two measures of how a channel's log energy has risen: a smooth one for the station, a sharp one for a node.

Both skip the steps that have no energy. They bridge a short gap. After a longer one they start again, and
give nothing until they have settled, so that a gap's edge is never a rise.
"""

import numpy as np

from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings

ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))  # its bits


class Rise:
    """The log of the mean energy over `smoothing`, less the mean of that over `background`."""

    def __init__(self, settings: Settings) -> None:
        self._memories = settings.steps(settings.smoothing), settings.steps(settings.background)
        self._state = np.zeros(4)

    def add(self, energy: np.ndarray, weight: float, total: np.ndarray, weights: np.ndarray) -> bool:
        """Add the weighted rise to `total`, and the weight squared to `weights`. False if none was live."""
        return add_rise(energy, self._state, *self._memories, weight, total, weights)


class Jump:
    """The log energy in the last `smoothing`, less its mean in the `background` before that."""

    def __init__(self, settings: Settings) -> None:
        width = settings.steps(settings.smoothing)
        self._memory = max(settings.steps(settings.background) - width, 2)
        self._energies, self._logs = np.ones((2, width))
        self._state = np.zeros(3)

    def add(self, energy: np.ndarray, total: np.ndarray, counts: np.ndarray) -> None:
        """Add the jump at each step to `total`, and 1 to `counts`, where the channel is live."""
        add_jump(energy, self._energies, self._logs, self._state, self._memory, total, counts)


@kernel
def add_rise(
    energy: np.ndarray,
    state: np.ndarray,
    smoothing: int,
    background: int,
    weight: float,
    total: np.ndarray,
    weights: np.ndarray,
) -> bool:
    """Add ``weight * (L - mean(L))`` to `total` and ``weight**2`` to `weights`, where L = log mean(energy).

    The means are exponential, over `smoothing` and `background` steps, and bridge `background` steps.
    """
    steps, ages, live = _live_steps(energy, state[2:], background)
    logs, smooth, level = np.empty(len(live)), state[0], state[1]
    for k in range(len(live)):
        smooth = logs[k] = _towards(smooth, live[k], ages[k], smoothing)
    take_logs(logs)
    added = False
    for k in range(len(live)):
        level = _towards(level, logs[k], ages[k], background)
        if ages[k] > smoothing + background:
            total[steps[k]] += weight * (logs[k] - level)
            weights[steps[k]] += weight * weight
            added = True
    state[0], state[1] = smooth, level
    return added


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
    """Add ``L[t] - mean(L[t - w])``, with L the log of the sum of the last w energies.

    `energies` and `logs` hold the last w of each. The mean is exponential over `memory` steps, and bridges
    as many.
    """
    steps, ages, live = _live_steps(energy, state[1:], memory)
    width, level = len(energies), state[0]
    recent, sums = np.empty(width + len(live)), np.zeros(width + len(live))
    for k in range(width):
        recent[k], sums[k] = energies[k], logs[k]
    new = sums[width:]
    _add_to(new, live)
    recent[width:] = 0
    _add_to(recent[width:], live)
    for k in range(1, width):
        _add_to(new, recent[k:])
    take_logs(new)
    for k in range(len(live)):
        behind = ages[k] - 2 * width + 1  # whole windows in the mean
        if behind > 0:
            level = _towards(level, sums[k], behind, memory)
        if behind > 1:
            total[steps[k]] += new[k] - level
            counts[steps[k]] += 1
    for k in range(width):
        energies[k], logs[k] = recent[len(live) + k], sums[len(live) + k]
    state[0] = level


@kernel
def _add_to(total: np.ndarray, x: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] += x[k]


@kernel
def _live_steps(energy: np.ndarray, state: np.ndarray, bridged: int) -> tuple[np.ndarray, ...]:
    """The steps that have energy, their count since the last gap of over `bridged` steps, and the energy."""
    steps, ages, live = (
        np.empty(len(energy), np.uint32),
        np.empty(len(energy), np.int64),
        np.empty(len(energy)),
    )
    age, missed, count = int(state[0]), int(state[1]), np.uint64(0)
    for t in range(len(energy)):
        if 1e-300 < energy[t] < 1e300:
            age, missed = age + 1, 0
            steps[count], ages[count], live[count] = t, age, energy[t]
            count += np.uint64(1)
        else:
            missed += 1
            age = 0 if missed > bridged else age
    state[0], state[1] = age, missed
    return steps[:count], ages[:count], live[:count]


@kernel
def _towards(mean: float, value: float, age: int, memory: int) -> float:
    """An exponential mean with one more value. While it is younger than `memory`, it is the plain mean."""
    if age < memory:
        return value if age == 1 else mean + (value - mean) / age
    return mean * (1 - 1 / memory) + value * (1 / memory)


@kernel
def take_logs(x: np.ndarray) -> None:
    """Replace positive numbers by their logarithms, to 1e-13. Unlike `np.log` in a kernel, it is vectorised.

    With x = m 2**e and s = (m - 1) / (m + 1), log x = e log 2 + 2 (s + s**3 / 3 + s**5 / 5 + ...).
    """
    for k in range(len(x)):
        bits = np.float64(x[k]).view(np.int64)
        exponent = (bits - ROOT_HALF) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        s = (mantissa - 1) / (mantissa + 1)
        series = 0.0
        for power in range(15, 0, -2):
            series = series * (s * s) + 2 / power
        x[k] = np.int32(exponent) * np.log(2.0) + s * series
