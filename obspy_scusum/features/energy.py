"""The energy feature: how far a sensor's log energy has risen above its recent level.

A station's P and S nodes say how sharply that of its vertical, and of its horizontals, has risen.
"""

import functools

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.quick_math import take_logs
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.filtering import Filter
from obspy_scusum.features.network import is_vertical
from obspy_scusum.features.rises import (
    AT_ONCE,
    JUMP_STATE,
    RISE_STATE,
    add_jump,
    add_rise,
    jump_memory,
    jumps_of,
)
from obspy_scusum.features.scaling import LOWER, NoiseScale, is_empty, standardise
from obspy_scusum.settings import Settings

SOFT = 3.0  # standard deviations; beyond this a rise counts by its logarithm
DEEPEST = -1.5  # a fall in energy says little against an arrival

VERTICAL_WEIGHT, HORIZONTAL_WEIGHT = 0.6, 0.2  # P, which dates the event, is mostly on the vertical
STATION, P_NODE, S_NODE, WIDE_P_NODE, WIDE_S_NODE = range(5)  # along the last axis of the features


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


class EnergySensor:
    """Turns the channels of one sensor into three standardised values per step.

    They are the whole station's rise, its P node from the vertical, and its S node from the horizontals.
    A node with no channel is NaN.
    """

    dtype = np.float32

    def __init__(self, settings: Settings) -> None:
        self.shape: tuple[int, ...] = (3,)
        self.filters: dict[Channel, Filter] = {}
        self._settings = settings
        width = settings.steps(settings.smoothing)
        self._memories = width, settings.steps(settings.background), jump_memory(settings)
        self._states = np.zeros((0, RISE_STATE + JUMP_STATE + 2 * width))  # in the order of `filters`
        self._scales = tuple(NoiseScale.of(settings) for _ in range(3))

    def filter_of(self, channel: Channel) -> Filter:
        if channel not in self.filters:
            self.filters[channel] = Filter(channel, self._settings)
            self._states = np.vstack([self._states, np.zeros(self._states.shape[1])])
        return self.filters[channel]

    def extract(
        self, channels: list[Channel], energies: np.ndarray, first: int, heard: set[str], out: np.ndarray
    ) -> None:
        """Put the features for the `energies` of `channels`, from step `first`, in the three rows of `out`.

        The channels with signal join `heard`.
        """
        known = list(self.filters)
        roles = np.array([(known.index(own), P_NODE if is_vertical(own) else S_NODE) for own in channels])
        live = _extract(energies, roles, self._states, self._memories, self._scales, first, tuple(out))
        heard.update(channel.seed_id for k, channel in enumerate(channels) if live[k])


@kernel
def _extract(
    energies: np.ndarray,
    roles: np.ndarray,
    states: np.ndarray,
    memories: tuple[int, int, int],
    scales: tuple[NoiseScale, ...],
    first: int,
    out: tuple[np.ndarray, ...],
) -> np.ndarray:
    """`roles` has each channel's row in `states`, and its node. Returns which channels had signal."""
    (smoothing, background, memory), live = memories, np.zeros(len(roles), np.bool_)
    for low in range(0, energies.shape[1], AT_ONCE):
        count = min(AT_ONCE, energies.shape[1] - low)
        total, weights, fed = np.zeros((3, count)), np.zeros((3, count)), 1 << STATION
        for k in range(len(roles)):
            energy, state, node = energies[k, low : low + count], states[roles[k, 0]], roles[k, 1]
            weight, fed = VERTICAL_WEIGHT if node == P_NODE else HORIZONTAL_WEIGHT, fed | 1 << node
            live[k] |= add_rise(
                energy, state, smoothing, background, weight, total[STATION], weights[STATION]
            )
            add_jump(energy, state[RISE_STATE:], memory, total[node], weights[node])
        for plane in range(3):
            values, scale = out[plane][low : low + count], scales[plane]
            if fed >> plane & 1 or not is_empty(scale):
                _even_out(total[plane], weights[plane])
                standardise(total[plane], first + low, scale, values)
                if plane != STATION:
                    soften(values)
            else:
                values[:] = np.nan
    return live


@inlined
def _even_out(total: np.ndarray, weights: np.ndarray) -> None:
    """Divide by ``sqrt(weights)``, so that the noise keeps its size when a component drops out."""
    changes = 0
    for t in range(len(total)):
        changes += weights[t] != weights[0]
    factor = 1 / np.sqrt(weights[0])
    for t in range(len(total)):
        total[t] *= 1 / np.sqrt(weights[t]) if changes else factor
