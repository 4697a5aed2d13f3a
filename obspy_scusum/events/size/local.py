"""ML by the IASPEI formula. It needs an origin and responses."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.location.layout import Layout, channel_columns, sources_below
from obspy_scusum.events.picking.windows import nanoseconds
from obspy_scusum.events.records import PHASES, LocalMagnitude, P, Reading, S
from obspy_scusum.events.size.wood_anderson import Swings, largest_swings
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.network import Network, is_vertical
from obspy_scusum.metadata.responses import Instrument, Responses, instrument_at
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

MOST_STATIONS = 10  # the nearest; farther ones add more noise and later events than they average out
LEAST_SNR = 2.0  # the peak over the largest swing before the P wave
NOISE_WINDOW_S = 2.0  # the window in which that swing is sought
# The high-pass keeps the microseism out of a small event. A large one has longer periods and lasts longer.
SMALL_CORNER_HZ = 0.8
LARGE_CORNER_HZ = 0.2
LARGE_ML = 2.5
# A station this far above the median of the nearest ones has caught a later event.
INTRUDER_EXCESS_ML = 1.0
NEAREST_STATIONS = 3


class _Paths(NamedTuple):
    """The hypocentral distances, and the times of the arrivals in ns, as (event, station)."""

    stations: list[str]
    distances_km: np.ndarray
    p: np.ndarray
    s: np.ndarray
    first: np.ndarray  # (event, 1): the first arrival at any station


def magnitude_reach_s(settings: Settings) -> float:
    """No window ends later than this after an event's first arrival."""
    return 5 * settings.moveout


@dataclass(frozen=True)
class LocalScale:
    """Measures each event on its own waveforms alone."""

    network: Network
    geometry: Geometry
    responses: Responses

    def magnitudes(self, detections: Sequence[Detection]) -> dict[int, LocalMagnitude]:
        """By row, for the events that have an origin and stand out of the noise."""
        located = [row for row, item in enumerate(detections) if item.origin]
        if not located:
            return {}
        paths = self._paths([detections[row] for row in located])
        found = self._measure(paths, SMALL_CORNER_HZ, ruptures_s=dict.fromkeys(range(len(located)), 0.0))
        large = {event: _rupture_s(ml.value) for event, ml in found.items() if ml.value >= LARGE_ML}
        if large:
            found |= self._measure(paths, LARGE_CORNER_HZ, ruptures_s=large)
        return {located[event]: magnitude for event, magnitude in found.items()}

    def _paths(self, detections: list[Detection]) -> _Paths:
        """A pick takes the place of the predicted time."""
        origins = [item.origin for item in detections if item.origin]
        layout = Layout(origins, self.network.stations, self.geometry.sites, {})
        sources = sources_below([origin.depth_km for origin in origins])
        arrivals = nanoseconds(layout.travel_times(self.geometry.model, sources))
        arrivals += np.array([origin.time_ns for origin in origins])[:, None, None]
        columns = channel_columns(self.network, layout.stations)
        for event, detection in enumerate(detections):
            for pick in detection.phases:
                if pick.seed_id in columns:
                    arrivals[event, columns[pick.seed_id], PHASES.index(pick.phase)] = pick.time_ns
        distances = np.linalg.norm(layout.places - sources[:, None, :3], axis=2)
        firsts = np.array([item.time.ns for item in detections])[:, None]
        return _Paths(layout.stations, distances, p=arrivals[..., P], s=arrivals[..., S], first=firsts)

    def _measure(
        self, paths: _Paths, corner: float, ruptures_s: dict[int, float]
    ) -> dict[int, LocalMagnitude]:
        """For the events in `ruptures_s`, on the `MOST_STATIONS` nearest stations that can be read."""
        rupture_s = np.array([ruptures_s.get(event, np.nan) for event in range(len(paths.p))])[:, None]
        windows, unread = self._windows(paths, corner, np.nan_to_num(rupture_s))
        unread &= ~np.isnan(rupture_s)
        nearest = np.argsort(paths.distances_km, axis=1, kind="stable")
        tried = np.zeros_like(unread)
        readings: dict[tuple[int, int], list[Reading]] = {}
        # Where a station cannot be read, the next takes its place.
        while True:
            due = unread & _nearest_of(unread | tried, nearest)
            if not due.any():
                break
            for k in due.any(axis=0).nonzero()[0].tolist():
                read = self._read_station(paths, k, windows[:, k], due[:, k].nonzero()[0], corner)
                tried[list(read), k] = True
                readings |= {(event, k): own for event, own in read.items() if own}
            unread &= ~due
        found = {}
        for event in ruptures_s:
            by_distance = nearest[event]
            columns = by_distance[tried[event, by_distance]].tolist()
            stations = [readings[event, k] for k in columns if (event, k) in readings]
            # Among many stations, noise alone may lift one above the least ratio.
            if stations and len(stations) >= min(len(columns), 2):
                found[event] = _network_value(stations)
        return found

    def _windows(self, paths: _Paths, corner: float, rupture_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The windows as (event, station, 5), and which of them lie within reach.

        Each hugs the S wave, and is kept short because the next event may be larger.
        """
        settings = self.network.settings
        lag = np.maximum(paths.s - paths.p, 0)
        margin = 3 * settings.step_ns + lag // 10
        quiet_end = paths.p - margin
        earliest = paths.first - round(settings.warm_up * SECOND)
        settling_s = 2 / corner
        start = np.maximum(quiet_end - round((NOISE_WINDOW_S + settling_s) * SECOND), earliest)
        quiet_start = np.maximum(quiet_end - round(NOISE_WINDOW_S * SECOND), start + (quiet_end - start) // 2)
        loud_start = np.maximum(paths.s - margin, quiet_end)
        latest = paths.first + round(magnitude_reach_s(settings) * SECOND)
        end = np.minimum(paths.s + lag // 2 + nanoseconds(settings.hold + rupture_s), latest)
        windows = np.stack([start, quiet_start, quiet_end, loud_start, end], axis=2)
        return windows, paths.s + lag // 2 <= latest

    def _read_station(
        self, paths: _Paths, station: int, windows: np.ndarray, events: np.ndarray, corner: float
    ) -> dict[int, list[Reading]]:
        """By event, from the first whole, unclipped sensor, if any. Empty if noise hides the event."""
        terms = distance_terms(paths.distances_km[:, station], self.network.settings)
        read: dict[int, list[Reading]] = {}
        for sensor in self.network.sensors(paths.stations[station]):
            horizontals = [channel for channel in sensor if not is_vertical(channel)]
            waiting = [event for event in events.tolist() if event not in read]
            for channel in sensor if self._has_no_horizontals else horizontals:
                for instrument, rows in self._by_instrument(channel, paths.p[:, station], waiting):
                    for swings in largest_swings(channel, instrument, windows, rows, corner):
                        _add_readings(read, channel.seed_id, swings, terms)
        return read

    def _by_instrument(
        self, channel: Channel, times_ns: np.ndarray, rows: list[int]
    ) -> list[tuple[Instrument, np.ndarray]]:
        """The channel's responses at the times in `rows`, each with its own rows."""
        groups = defaultdict(list)
        for row, time_ns in zip(rows, times_ns[rows].tolist(), strict=True):
            groups[instrument_at(self.responses, channel.seed_id, time_ns)].append(row)
        return [(instrument, np.array(own)) for instrument, own in groups.items() if instrument]

    @cached_property
    def _has_no_horizontals(self) -> bool:
        """Verticals read low, so they never mix with horizontals in one network."""
        return all(map(is_vertical, self.network.channels.values()))


def distance_terms(distances_km: np.ndarray, settings: Settings) -> np.ndarray:
    """What ML adds to log10 of the amplitude in nm."""
    spreading = settings.ml_spreading * np.log10(np.maximum(distances_km, 0.01))
    return spreading + settings.ml_attenuation * distances_km + settings.ml_constant


def _rupture_s(magnitude: float) -> float:
    """How long the source lasts: about 1 s at M4 and 10 s at M6."""
    return 10 ** (min(magnitude, 7.0) / 2 - 2)


def _nearest_of(allowed: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Each event's `MOST_STATIONS` nearest among the `allowed`. `nearest` lists its stations by distance."""
    events = np.arange(len(allowed))[:, None]
    chosen = allowed.copy()
    chosen[events, nearest] &= allowed[events, nearest].cumsum(axis=1) <= MOST_STATIONS
    return chosen


def _add_readings(read: dict[int, list[Reading]], seed_id: str, swings: Swings, terms: np.ndarray) -> None:
    columns = (column.tolist() for column in (*swings, terms[swings.rows]))
    for event, time_ns, amplitude_nm, period_s, noise_nm, term in zip(*columns, strict=True):
        own = read.setdefault(event, [])
        if amplitude_nm > LEAST_SNR * noise_nm:
            own.append(Reading(seed_id, time_ns, amplitude_nm, period_s, math.log10(amplitude_nm) + term))


def _network_value(stations: list[list[Reading]]) -> LocalMagnitude:
    """The median of the stations, which come nearest first. The nearest have the earliest windows."""
    values = [fmean([reading.magnitude for reading in readings]) for readings in stations]
    ceiling = median(values[:NEAREST_STATIONS]) + INTRUDER_EXCESS_ML
    kept = [value for value in values if value <= ceiling]
    readings = [item for value, own in zip(values, stations, strict=True) if value <= ceiling for item in own]
    middle = median(kept)
    scatter = 1.48 * median(abs(value - middle) for value in kept) if len(kept) > 1 else None
    return LocalMagnitude(middle, scatter, len(kept), tuple(readings))
