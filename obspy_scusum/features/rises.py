"""Two measures of how a channel's log energy has risen: a smooth one for the station, a sharp one for a node.

Both skip the steps that have no energy. They bridge a short gap. After a longer one they start again, and
give nothing until they have settled, so that a gap's edge is never a rise.
"""

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.quick_math import take_logs
from obspy_scusum.settings import Settings

AT_ONCE = 480  # steps, which stay in the processor's cache
RISE_STATE, JUMP_STATE = 4, 3  # numbers; they are all 0 at first


def jump_memory(settings: Settings) -> int:
    return max(settings.steps(settings.background) - settings.steps(settings.smoothing), 2)


def rises_of(energy: np.ndarray, settings: Settings) -> np.ndarray:
    """The log of the mean energy over `smoothing`, less the mean of that over `background`; or NaN."""
    total, weights = np.zeros((2, len(energy)))
    memories = settings.steps(settings.smoothing), settings.steps(settings.background)
    add_rise(energy, np.zeros(RISE_STATE), *memories, 1.0, total, weights)
    return np.where(weights > 0, total, np.nan)


def jumps_of(energy: np.ndarray, settings: Settings) -> np.ndarray:
    """The log energy in the last `smoothing`, less its mean in the `background` before that; or NaN."""
    total, counts = np.zeros((2, len(energy)))
    state = np.zeros(JUMP_STATE + 2 * settings.steps(settings.smoothing))
    add_jump(energy, state, jump_memory(settings), total, counts)
    return np.where(counts > 0, total, np.nan)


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
    smooth, level, added, logs = state[0], state[1], False, np.empty(AT_ONCE)
    first, end, age = _next_stretch(energy, 0, state[2:], background)
    while first < end:
        live, new = energy[first:end], logs[: end - first]
        for k in range(len(live)):
            smooth = new[k] = _towards(smooth, live[k], age + k, smoothing)
        take_logs(new)
        for k in range(len(live)):
            level = _towards(level, new[k], age + k, background)
            new[k] -= level
        young = min(max(smoothing + background + 1 - age, 0), len(live))
        _count_in(new[young:], weight, total[first + young :], weights[first + young :])
        added |= young < len(live)
        first, end, age = _next_stretch(energy, end, state[2:], background)
    state[0], state[1] = smooth, level
    return added


@kernel
def add_jump(
    energy: np.ndarray, state: np.ndarray, memory: int, total: np.ndarray, counts: np.ndarray
) -> None:
    """Add ``L[t] - mean(L[t - w])``, with L the log of the sum of the last w energies.

    After `JUMP_STATE` numbers, `state` holds the last w energies and the last w of L. The mean is exponential
    over `memory` steps, and bridges as many.
    """
    width, level = (len(state) - JUMP_STATE) // 2, state[0]
    energies, logs = state[JUMP_STATE : JUMP_STATE + width], state[JUMP_STATE + width :]
    recent, sums, jumps = np.empty(width + AT_ONCE), np.empty(width + AT_ONCE), np.empty(AT_ONCE)
    first, end, age = _next_stretch(energy, 0, state[1:], memory)
    while first < end:
        count, behind = end - first, age - 2 * width + 1  # whole windows in the mean
        new = sums[width : width + count]
        _copy(energies, recent)
        _copy(energy[first:end], recent[width:])
        _copy(logs, sums)
        _copy(energy[first:end], new)
        for k in range(1, width):
            _add_to(new, recent[k:])
        take_logs(new)
        for k in range(min(max(1 - behind, 0), count), count):
            level = _towards(level, sums[np.uint64(k)], behind + k, memory)
            jumps[np.uint64(k)] = new[np.uint64(k)] - level
        young = min(max(2 - behind, 0), count)
        _count_in(jumps[young:count], 1.0, total[first + young :], counts[first + young :])
        _copy(recent[count : count + width], energies)
        _copy(sums[count : count + width], logs)
        first, end, age = _next_stretch(energy, end, state[1:], memory)
    state[0] = level


@inlined
def _copy(x: np.ndarray, out: np.ndarray) -> None:
    """Assigning to a slice is several times slower."""
    for k in range(len(x)):
        out[k] = x[k]


@inlined
def _add_to(total: np.ndarray, x: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] += x[k]


@inlined
def _count_in(x: np.ndarray, weight: float, total: np.ndarray, weights: np.ndarray) -> None:
    for k in range(len(x)):
        total[k] += weight * x[k]
        weights[k] += weight * weight


@kernel
def _next_stretch(energy: np.ndarray, first: int, state: np.ndarray, bridged: int) -> tuple[int, int, int]:
    """The span of the next steps from `first` that have energy, up to `AT_ONCE`, and the age of its first.

    An age is the count of such steps since the last gap of over `bridged` steps.
    """
    age, missed = int(state[0]), int(state[1])
    while first < len(energy) and not _is_live(energy[first]):
        first, missed = first + 1, missed + 1
    age, ahead, count = 0 if missed > bridged else age, energy[first : first + AT_ONCE], 0
    for k in range(len(ahead)):
        count += _is_live(ahead[k])
    if count < len(ahead):
        count = 0
        while _is_live(ahead[count]):
            count += 1
    state[0], state[1] = age + count, 0 if count else missed
    return first, first + count, age + 1


@inlined
def _is_live(energy: float) -> bool:
    return (energy > 1e-300) & (energy < 1e300)


@inlined
def _towards(mean: float, value: float, age: int, memory: int) -> float:
    """An exponential mean with one more value. While it is younger than `memory`, it is the plain mean."""
    if age < memory:
        return value if age == 1 else mean + (value - mean) / age
    return mean * (1 - 1 / memory) + value * (1 / memory)
