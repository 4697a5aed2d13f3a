"""Runs every station's feature over the next steps of the time grid."""

from collections.abc import Callable

import numpy as np

from obspy_scusum.features.block import Features
from obspy_scusum.features.energy import EnergySensor
from obspy_scusum.features.network import Network
from obspy_scusum.features.spectrum import SpectrumSensor
from obspy_scusum.jit import thread_map
from obspy_scusum.settings import Settings

SAMPLES_AT_ONCE = 100_000  # per channel, so that the work stays in the processor's cache
GLITCH_TOLERANCE = 11_000_000  # ns; spikes this close are simultaneous


def memory(settings: Settings) -> float:
    """Seconds after which the features no longer depend on what came before, to rounding."""
    return settings.noise_window + 25 * (settings.smoothing + settings.background)


class Extractor:
    """Features of a `Network`, block after block. The values do not depend on where the blocks are cut."""

    def __init__(self, network: Network, first: int) -> None:
        self.position = first
        self.heard: set[str] = set()
        self._network = network
        self._kind = EnergySensor if network.settings.feature == "energy" else SpectrumSensor
        self._sensors: dict[str, EnergySensor | SpectrumSensor] = {}
        self._shape = self._kind(network.settings).shape

    def advance(self, end: int, tick: Callable[[float], None] | None = None) -> Features:
        """The features up to step `end`. `tick` is told of each share of the work that is done."""
        first, stations = self.position, self._network.stations
        values = np.full((len(stations), end - first, *self._shape), np.nan, self._kind.dtype)

        def fill(row: int) -> None:
            self._fill(stations[row], first, values[row])
            if tick:
                tick(1 / len(stations))

        if end - first > 500:
            thread_map(fill, range(len(stations)))
        else:  # threads cost more than they give
            for row in range(len(stations)):
                fill(row)
        self.position = end
        return Features(stations, first, values)

    def _fill(self, station: str, first: int, out: np.ndarray) -> None:
        """At each step, the feature of the most preferred sensor that is live."""
        settings = self._network.settings
        for choice, channels in enumerate(self._network.sensors(station)):
            seed_id = channels[0].seed_id
            key = seed_id if seed_id.endswith(".") else seed_id[:-1] + "?"
            sensor = self._sensors.get(key) or self._sensors.setdefault(key, self._kind(settings))
            rate = max((channel.runs[-1].rate for channel in channels if channel.runs), default=1.0)
            size = max(round(SAMPLES_AT_ONCE / (rate * settings.step)), 1)
            for low in range(0, len(out), size):
                part = out[low : low + size]
                values = sensor.extract(channels, first + low, len(part), self.heard)
                np.copyto(part, values, where=np.isnan(part[:, :1]) if choice else True)

    def glitches(self) -> list[int]:
        """Times (ns), since the last call, at which a spike was removed from enough stations to trigger."""
        spikes: list[tuple[int, str]] = []
        for key, sensor in self._sensors.items():
            for source in sensor.filters.values():
                spikes += [(time, key.rsplit(".", 2)[0]) for time in source.spikes]
                source.spikes.clear()
        groups: list[tuple[int, set[str]]] = []
        for time, station in sorted(spikes):
            if not groups or time - groups[-1][0] > GLITCH_TOLERANCE:
                groups.append((time, set()))
            groups[-1][1].add(station)
        least = max(self._network.settings.min_stations, len(self._network.stations) // 10)
        return [time for time, stations in groups if len(stations) >= least]
