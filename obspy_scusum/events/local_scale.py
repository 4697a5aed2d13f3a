"""ML of a located event, by the IASPEI formula."""

import math
from dataclasses import dataclass
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.geometry import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.layout import Layout
from obspy_scusum.events.magnitude import LocalMagnitude, Reading
from obspy_scusum.events.solution import Hypocentre
from obspy_scusum.events.wood_anderson import Window, largest_swing
from obspy_scusum.features.network import Network, is_vertical
from obspy_scusum.metadata.responses import Responses, instrument_at
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

MOST_STATIONS = 10  # the nearest; farther ones add more noise and later events than they average out
LEAST_SNR = 2.0  # the peak over the largest swing before the P wave
QUIET_S = 2.0
# The high-pass keeps the microseism out of a small event. A large one has longer periods and lasts longer.
SMALL_CORNER_HZ, LARGE_CORNER_HZ, LARGE = 0.8, 0.2, 2.5
NEAREST, INTRUDER = 3, 1.0  # a station this far above the nearest ones has caught a later event


class _Path(NamedTuple):
    """The hypocentral distance, and the times of the arrivals in ns."""

    distance_km: float
    station: str
    p: int
    s: int


def reach_s(settings: Settings) -> float:
    """No window ends later than this after an event's first arrival."""
    return 5 * settings.moveout


@dataclass(frozen=True)
class LocalScale:
    """Measures each event on its own waveforms alone."""

    network: Network
    geometry: Geometry
    responses: Responses

    def magnitude(self, detection: Detection) -> LocalMagnitude | None:
        if not detection.origin:
            return None
        paths, time = self._paths(detection, detection.origin), detection.time.ns
        small = self._measure(paths, time, SMALL_CORNER_HZ, 0.0)
        if not small or small.value < LARGE:
            return small
        rupture_s = 10 ** (min(small.value, 7.0) / 2 - 2)  # about 1 s at M4 and 10 s at M6
        return self._measure(paths, time, LARGE_CORNER_HZ, rupture_s) or small

    def _paths(self, detection: Detection, origin: Hypocentre) -> list[_Path]:
        """Nearest first. A pick takes the place of the predicted time."""
        frame = Frame(origin.latitude, origin.longitude)
        layout = Layout(frame, self.network.stations, self.geometry.sites, {})
        source = np.array([0, 0, origin.depth_km])
        distances = np.linalg.norm(layout.places - source, axis=1).tolist()
        times = origin.time_ns + np.rint(SECOND * layout.travel_times(self.geometry.model, source)).astype(
            int
        )
        picked = {(pick.station, pick.phase): pick.time_ns for pick in detection.phases}
        return sorted(
            _Path(km, name, picked.get((name.upper(), "P"), p), picked.get((name.upper(), "S"), s))
            for km, name, (p, s) in zip(distances, layout.stations, times.tolist(), strict=True)
        )

    def _measure(
        self, paths: list[_Path], time: int, corner: float, rupture_s: float
    ) -> LocalMagnitude | None:
        stations, tried = list[list[Reading]](), 0
        for path in paths:
            window = self._window(path, time, corner, rupture_s)
            if window and (readings := self._read_station(path, window, corner)) is not None:
                stations += [readings] if readings else []
                if (tried := tried + 1) == MOST_STATIONS:
                    break
        # Among many stations, noise alone may lift one above the least ratio.
        return _network_value(stations) if stations and len(stations) >= min(tried, 2) else None

    def _window(self, path: _Path, time: int, corner: float, rupture_s: float) -> Window | None:
        """It hugs the S wave, and is kept short because the next event may be larger."""
        settings, lag = self.network.settings, max(path.s - path.p, 0)
        margin = 3 * settings.step_ns + lag // 10
        quiet_end = path.p - margin
        start = max(
            quiet_end - round((QUIET_S + 2 / corner) * SECOND), time - round(settings.warm_up * SECOND)
        )
        quiet_start = max(quiet_end - round(QUIET_S * SECOND), (start + quiet_end) // 2)
        end = path.s + lag // 2 + round((settings.hold + rupture_s) * SECOND)
        latest = time + round(reach_s(settings) * SECOND)
        if path.s + lag // 2 > latest:
            return None
        return Window(start, quiet_start, quiet_end, max(path.s - margin, quiet_end), min(end, latest))

    def _read_station(self, path: _Path, window: Window, corner: float) -> list[Reading] | None:
        """From the first whole, unclipped sensor; None if there is none. Empty if noise hides the event."""
        for sensor in self.network.sensors(path.station):
            horizontals = [channel for channel in sensor if not is_vertical(channel)]
            swings = {
                channel.seed_id: largest_swing(channel, instrument, window, corner)
                for channel in horizontals or (sensor if self._has_no_horizontals() else [])
                if (instrument := instrument_at(self.responses, channel.seed_id, path.p))
            }
            if any(swings.values()):
                term = distance_term(path.distance_km, self.network.settings)
                return [
                    Reading(seed_id, *swing[:3], math.log10(swing.amplitude_nm) + term)
                    for seed_id, swing in swings.items()
                    if swing and swing.amplitude_nm > LEAST_SNR * swing.noise_nm
                ]
        return None

    def _has_no_horizontals(self) -> bool:
        """Verticals read low, so they never mix with horizontals in one network."""
        return all(map(is_vertical, self.network.channels.values()))


def distance_term(distance_km: float, settings: Settings) -> float:
    """What ML adds to log10 of the amplitude in nm."""
    spreading = settings.ml_spreading * math.log10(max(distance_km, 0.01))
    return spreading + settings.ml_attenuation * distance_km + settings.ml_constant


def _network_value(stations: list[list[Reading]]) -> LocalMagnitude:
    """The median of the stations, which come nearest first. The nearest have the earliest windows."""
    values = [fmean(reading.magnitude for reading in readings) for readings in stations]
    ceiling = median(values[:NEAREST]) + INTRUDER
    kept = [value for value in values if value <= ceiling]
    readings = [item for value, own in zip(values, stations, strict=True) if value <= ceiling for item in own]
    middle = median(kept)
    scatter = 1.48 * median(abs(value - middle) for value in kept) if len(kept) > 1 else None
    return LocalMagnitude(middle, scatter, len(kept), tuple(readings))
