"""The energy feature: how far a sensor's log energy has risen above its recent level."""

import numpy as np

from obspy_scusum.features.channel import Channel
from obspy_scusum.features.filtering import Filter
from obspy_scusum.features.network import is_vertical
from obspy_scusum.features.phases import soften
from obspy_scusum.features.rises import Jump, Rise
from obspy_scusum.features.scaling import NoiseScale
from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings

VERTICAL_WEIGHT, HORIZONTAL_WEIGHT = 0.6, 0.2  # P, which dates the event, is mostly on the vertical
STATION, P_NODE, S_NODE = range(3)  # along the last axis of the features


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
        self._rises: dict[Channel, tuple[Rise, Jump]] = {}
        self._scales: dict[int, NoiseScale] = {}

    def filter_of(self, channel: Channel) -> Filter:
        if channel not in self.filters:
            self.filters[channel] = Filter(channel, self._settings)
            self._rises[channel] = Rise(self._settings), Jump(self._settings)
        return self.filters[channel]

    def extract(
        self, energies: dict[Channel, np.ndarray], first: int, heard: set[str], out: np.ndarray
    ) -> None:
        """Put the features for the steps of `energies`, from `first`, in the three rows of `out`.

        The channels with signal join `heard`.
        """
        total, weights = np.zeros((2, *out.shape))
        for channel, energy in energies.items():
            weight, node = (VERTICAL_WEIGHT, P_NODE) if is_vertical(channel) else (HORIZONTAL_WEIGHT, S_NODE)
            rise, jump = self._rises[channel]
            if rise.add(energy, weight, total[STATION], weights[STATION]):
                heard.add(channel.seed_id)
            jump.add(energy, total[node], weights[node])
            for plane in {STATION, node} - self._scales.keys():
                self._scales[plane] = NoiseScale(self._settings)
        for plane, values in enumerate(out):
            if scale := self._scales.get(plane):
                _even_out(total[plane], weights[plane])
                scale.apply(total[plane], first, values)
                if plane != STATION:
                    soften(values)
            else:
                values[:] = np.nan


@kernel
def _even_out(total: np.ndarray, weights: np.ndarray) -> None:
    """Divide by ``sqrt(weights)``, so that the noise keeps its size when a component drops out."""
    changes = 0
    for t in range(len(total)):
        changes += weights[t] != weights[0]
    factor = 1 / np.sqrt(weights[0])
    for t in range(len(total)):
        total[t] *= 1 / np.sqrt(weights[t]) if changes else factor
