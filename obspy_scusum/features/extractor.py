"""Runs every station's feature over the next steps of the time grid, and gives plots the same waveforms."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.compiled.jit import thread_count, thread_map, threads
from obspy_scusum.features.block import Features
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.energy import WIDE_P_NODE, EnergySensor
from obspy_scusum.features.filtering import FEWEST_STEPS, Filter, guard, step_energies
from obspy_scusum.features.network import Network
from obspy_scusum.features.spectrum import SpectrumSensor
from obspy_scusum.features.wide import WideNodes
from obspy_scusum.settings import Settings

SAMPLES_AT_ONCE = 100_000  # per channel, so that the work stays in the processor's cache
STATIONS_AT_ONCE = 16  # on one thread
GLITCH_TOLERANCE = 11_000_000  # ns; spikes this close are simultaneous
Sensor = EnergySensor | SpectrumSensor

ALWAYS = 2**62


class Feed(NamedTuple):
    """A `sensor` with its `channels`, its station's features in `out`, and whether it is the first choice."""

    sensor: Sensor
    channels: list[Channel]
    out: np.ndarray
    preferred: bool


def memory(settings: Settings) -> float:
    """Seconds after which the features no longer depend on what came before, to rounding."""
    return settings.noise_window + 25 * (settings.smoothing + settings.background)


class Extractor:
    """Features of a `Network`, block after block. The values do not depend on where the blocks are cut.

    With `wide`, the energy feature has the wide scale's two nodes too.
    """

    def __init__(self, network: Network, first: int, wide: bool = False) -> None:
        self.position = first
        self.heard: set[str] = set()
        self._network = network
        self._kind = EnergySensor if network.settings.feature == "energy" else SpectrumSensor
        self._sensors: dict[str, Sensor] = {}
        self._wide: dict[Sensor, WideNodes] | None = {} if wide else None
        self._shape = (WIDE_P_NODE + 2,) if wide else self._kind(network.settings).shape

    def advance(self, end: int, tick: Callable[[float], None] | None = None) -> Features:
        """The features up to step `end`. `tick` is told of each share of the work that is done."""
        first, stations = self.position, self._network.stations
        if self._kind is EnergySensor:  # each node lies along time in memory, as the search reads it
            values = np.empty((*self._shape, len(stations), end - first), self._kind.dtype).transpose(1, 2, 0)
        else:
            values = np.empty((len(stations), end - first, *self._shape), self._kind.dtype)

        def fill(rows: np.ndarray) -> None:
            self._fill({stations[row]: values[row] for row in rows.tolist()}, first, end)
            if tick:
                tick(len(rows) / len(stations))

        with threads(thread_count() if end - first > 500 else 1):  # or they cost more than they give
            batches = thread_count() * math.ceil(len(stations) / thread_count() / STATIONS_AT_ONCE)
            thread_map(
                fill, [rows for rows in np.array_split(range(len(stations)), batches or 1) if len(rows)]
            )
        self.position = end
        return Features(stations, first, values)

    def _fill(self, stations: dict[str, np.ndarray], first: int, end: int) -> None:
        """For each station and step, the feature of the most preferred sensor that is live."""
        feeds = [
            Feed(self._sensor(channels), channels, out, choice == 0)
            for station, out in stations.items()
            for choice, channels in enumerate(self._network.sensors(station))
        ]
        settings = self._network.settings
        rate = max((c.runs[-1].rate for feed in feeds for c in feed.channels if c.runs), default=1.0)
        size = max(round(SAMPLES_AT_ONCE / (rate * settings.step)), 1)
        edges = {*range(first, end, size), end}
        if end - first > 5 * FEWEST_STEPS:  # channels share a vector only between their start and their end
            edges |= {first + FEWEST_STEPS, end - FEWEST_STEPS}
        for low, high in itertools.pairwise(sorted(edges)):
            self._extract(feeds, low, slice(low - first, high - first))

    def _extract(self, feeds: list[Feed], first: int, columns: slice) -> None:
        count = columns.stop - columns.start
        step_ns = self._network.settings.step_ns
        filters = {
            sensor: [sensor.filter_of(channel) for channel in channels]
            for sensor, channels, *_ in feeds
            if isinstance(sensor, EnergySensor)
        }
        energies = step_energies(
            [own for sources in filters.values() for own in sources], first, count, step_ns
        )
        wide = self._wide or {}
        lows = [wide[sensor].low_filter(own) for sensor in filters if wide for own in filters[sensor]]
        low_energies = step_energies(lows, first, count, step_ns)
        rows = slice(0, 0)
        for sensor, channels, out, preferred in feeds:
            part = out[columns]
            values = part if preferred else np.empty_like(part)
            rows = slice(rows.stop, rows.stop + len(channels))
            if isinstance(sensor, EnergySensor):
                sensor.extract(channels, energies[rows], first, self.heard, values.T[:WIDE_P_NODE])
                if wide:
                    nodes = values.T[WIDE_P_NODE:]
                    wide[sensor].extract(filters[sensor], low_energies[rows], energies[rows], first, nodes)
            else:
                values[:] = sensor.extract(channels, first, count, self.heard)
            if not preferred:
                np.copyto(part, values, where=np.isnan(part[:, :1]))

    def _sensor(self, channels: list[Channel]) -> Sensor:
        key = channels[0].sensor
        if key not in self._sensors:
            self._sensors[key] = self._kind(self._network.settings)
            if self._wide is not None:
                self._wide[self._sensors[key]] = WideNodes(self._network.settings)
        return self._sensors[key]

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


def filtered_stream(
    network: Network,
    starttime: UTCDateTime | None,
    endtime: UTCDateTime | None,
    stations: Sequence[str] | None = None,
    horizontal: bool = False,
) -> Stream:
    """For each station, the first channel that has signal in the span: float32, with NaN for bad samples.

    With `horizontal`, verticals are passed over.
    """
    start = -ALWAYS if starttime is None else UTCDateTime(starttime).ns
    end = ALWAYS if endtime is None else UTCDateTime(endtime).ns

    def station(name: str) -> list[Trace]:
        for channel in (channel for sensor in network.sensors(name) for channel in sensor):
            if horizontal and channel.vertical:
                continue
            traces = []
            for run, index, x in Filter(channel, network.settings).samples(
                start - guard(network.settings), end
            ):
                skip = max(run.index(start) - index, 0)
                if not np.isnan(x[skip:]).all():
                    header = dict(
                        zip(
                            ("station", "location", "channel"),
                            channel.seed_id.split(".", 1)[1].rsplit(".", 2),
                            strict=True,
                        )
                    )
                    when = {"starttime": UTCDateTime(ns=run.time(index + skip)), "sampling_rate": run.rate}
                    traces.append(
                        Trace(x[skip:].astype(np.float32), {"network": name.split(".")[0], **header, **when})
                    )
            if traces:
                return traces
        return []

    return Stream(
        [
            trace
            for traces in thread_map(station, network.stations if stations is None else stations)
            for trace in traces
        ]
    )
