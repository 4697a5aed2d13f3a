"""The wide scale's nodes: how far a sensor's energy has risen over seconds, in a low band or the trigger's.

A distant or a great earthquake has little in the trigger's band, and its onset is slow. These lengths are
the Earth's, and so do not follow the preset.
"""

import functools

import numpy as np

from obspy_scusum.compiled.jit import kernel
from obspy_scusum.features.energy import soften
from obspy_scusum.features.filtering import Filter
from obspy_scusum.features.network import is_vertical
from obspy_scusum.features.rises import JUMP_STATE, add_jump
from obspy_scusum.features.scaling import LOWER, NoiseScale, standardise
from obspy_scusum.settings import Settings

LOW_BAND_HZ = (0.8, 4.0)
WIDE_STEP_S = 0.4  # about; it is a whole number of the trigger's steps
WIDE_SMOOTHING_S = 1.6
WIDE_BACKGROUND_S = 6.0
WARM_UP_SHARE = 0.6  # of the trigger's, since the filter and the windows take the rest to settle
BANDS = 2


def has_wide_scale(settings: Settings) -> bool:
    """A trigger that is slower or lower than the wide scale has no use for it."""
    is_finer = settings.step <= WIDE_STEP_S and settings.freqmin >= LOW_BAND_HZ[0]
    return settings.wide and settings.feature == "energy" and is_finer


def stride(settings: Settings) -> int:
    """The trigger's steps in one wide step. A wide node keeps its value for as many."""
    return settings.steps(WIDE_STEP_S)


def wide_steps(settings: Settings, seconds: float) -> int:
    return max(round(seconds / settings.step / stride(settings)), 1)


def wide_memory(settings: Settings) -> int:
    """The trigger's steps for which an arrival keeps a wide node up."""
    return settings.steps(WIDE_SMOOTHING_S + WIDE_BACKGROUND_S)


@functools.lru_cache(16)
def wide_node_on_noise(settings: Settings) -> np.ndarray:
    """A wide node's values on simulated noise, one for each wide step."""
    energies = np.random.default_rng(0).standard_gamma([[1.5], [6.0]], (BANDS, 2**13))
    width = wide_steps(settings, WIDE_SMOOTHING_S)
    states = np.zeros((BANDS, JUMP_STATE + 2 * width))
    rises = joint_rises(energies, np.zeros(1, np.int64), states, wide_steps(settings, WIDE_BACKGROUND_S))[0]
    rises = rises[~np.isnan(rises)]
    low, median = np.quantile(rises, [LOWER, 0.5])
    z = ((rises - median) / (median - low)).astype(np.float32)
    soften(z)
    return z


class WideNodes:
    """Turns the step energies of one sensor into its wide P node and its wide S node."""

    def __init__(self, settings: Settings) -> None:
        self.low_filters: dict[Filter, Filter] = {}  # by the filter of the trigger's band
        self._stride = stride(settings)
        self._memory = wide_steps(settings, WIDE_BACKGROUND_S)
        self._width = wide_steps(settings, WIDE_SMOOTHING_S)
        window = wide_steps(settings, settings.noise_window)
        warm_up = wide_steps(settings, WARM_UP_SHARE * settings.warm_up)
        self._scales = NoiseScale.over(window, warm_up), NoiseScale.over(window, warm_up)
        # For each channel and band: the energy of the wide step that is still open, and `add_jump`'s state.
        self._states: dict[Filter, np.ndarray] = {}
        self._held = np.full(2, np.nan, np.float32)

    def low_filter(self, source: Filter) -> Filter:
        if source not in self.low_filters:
            self.low_filters[source] = source.in_band(LOW_BAND_HZ)
            self._states[source] = np.zeros((BANDS, 1 + JUMP_STATE + 2 * self._width))
            self._states[source][:, 0] = np.nan
        return self.low_filters[source]

    def extract(
        self, sources: list[Filter], low: np.ndarray, high: np.ndarray, first: int, out: np.ndarray
    ) -> None:
        """Fill the two rows of `out` from each channel's step energies in the `low` and the `high` band."""
        states = np.concatenate([self._states[source] for source in sources])
        nodes = np.array([0 if is_vertical(source.channel) else 1 for source in sources])
        timing = first, self._stride, self._memory
        _extract(low, high, nodes, states, *timing, self._scales, self._held, tuple(out))
        for k, source in enumerate(sources):
            self._states[source] = states[BANDS * k : BANDS * (k + 1)]


@kernel
def _extract(
    low: np.ndarray,
    high: np.ndarray,
    nodes: np.ndarray,
    states: np.ndarray,
    first: int,
    stride: int,
    memory: int,
    scales: tuple[NoiseScale, ...],
    held: np.ndarray,
    out: tuple[np.ndarray, ...],
) -> None:
    """A wide step's value stands from its last step until the next is complete."""
    steps = low.shape[1]
    count = (first + steps) // stride - first // stride
    closing = stride - 1 - first % stride  # the first step that completes a wide one
    energies = np.empty((len(states), count))
    for row in range(len(states)):
        own = high[row // BANDS] if row % BANDS else low[row // BANDS]
        total, t = states[row, 0], 0
        for k in range(count):
            while t <= closing + k * stride:
                total += own[t]
                t += 1
            energies[row, k], total = total, 0.0
        for rest in range(t, steps):
            total += own[rest]
        states[row, 0] = total
    rises = joint_rises(energies, nodes, states[:, 1:], memory)
    values = np.empty(count, np.float32)
    for node in range(2):
        standardise(rises[node], first // stride, scales[node], values)
        soften(values)
        plane, value, t = out[node], held[node], 0
        for k in range(count):
            while t < closing + k * stride:
                plane[t] = value
                t += 1
            value = values[k]
        for rest in range(t, steps):
            plane[rest] = value
        held[node] = value


@kernel
def joint_rises(energies: np.ndarray, nodes: np.ndarray, states: np.ndarray, memory: int) -> np.ndarray:
    """For each node, the log of the mean over the bands of ``exp(jump)``, which a rise in either band lifts.

    Channel k feeds ``nodes[k]``, and has a row of `energies` and of `states` for each band. A node's `jump`
    is the mean of its channels' `add_jump`.
    """
    count = energies.shape[1]
    totals, weights = np.zeros((2, BANDS, count)), np.zeros((2, BANDS, count))
    state = np.empty(states.shape[1])
    for row in range(len(energies)):
        node, band = nodes[row // BANDS], row % BANDS
        for k in range(len(state)):
            state[k] = states[row, k]
        add_jump(energies[row], state, memory, totals[node, band], weights[node, band])
        for k in range(len(state)):
            states[row, k] = state[k]
    rises = np.empty((2, count))
    for node in range(2):
        for t in range(count):
            ratios, bands = 0.0, 0
            for band in range(BANDS):
                if weights[node, band, t]:
                    ratios += np.exp(totals[node, band, t] / weights[node, band, t])
                    bands += 1
            rises[node, t] = np.log(ratios / bands) if bands else np.nan
    return rises
