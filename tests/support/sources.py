"""Made-up earthquakes at known places, under made-up networks.

A `Field` lies anywhere on the globe, and has straight rays. A `Quake` lies at any distance and depth from a
network of any width, and is timed by TauP's iasp91.
"""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from obspy.geodetics import degrees2kilometers, gps2dist_azimuth, locations2degrees
from obspy.taup import TauPyModel
from scipy.signal import butter, sosfilt
from support.synthetic import T0, add_burst, noise

import obspy_scusum as scusum
from obspy_scusum.earth.frame import Frame
from obspy_scusum.sources import StationList

# Km east and north of the centre.
LAYOUT = np.array([(0, 2), (-14, 9), (12, 15), (20, -6), (-8, -17), (-24, -4), (5, -25), (27, 12)], float)
VP, VP_VS = 6.0, 1.73


class Field:
    """Noise on a network of `size` times `LAYOUT`, to which earthquakes are added."""

    def __init__(self, seconds=180, size=1.0, centre=(46.0, 8.0), components="ZNE", seed=0, rate=50.0):
        self.frame, self.rng = Frame(*centre), np.random.default_rng(seed)
        self.stream = noise(len(LAYOUT), seconds, rate, components, seed)
        places = zip(*self.frame.to_degrees(size * LAYOUT), strict=True)
        self.places = {f"XX.S{k}": place for k, place in enumerate(places)}
        self.elevations = dict.fromkeys(self.places, 0.0)

    def stations(self, without=()):
        places = {name: place for name, place in self.places.items() if name not in without}
        return StationList("XX.*", places, self.elevations)

    def options(self, without=()):
        return {"stations": self.stations(without), "velocity": VP}

    def add(self, time, east=3.0, north=-4.0, depth=8.0, amplitude=10.0, decay=0.7):
        """An earthquake whose first arrival is `time` seconds after T0."""
        latitude, longitude = (x[0] for x in self.frame.to_degrees([east, north]))
        paths_km = {
            name: np.hypot(
                gps2dist_azimuth(latitude, longitude, *place)[0], 1e3 * depth + self.elevations[name]
            )
            / 1e3
            for name, place in self.places.items()
        }
        origin = T0 + time - min(paths_km.values()) / VP
        for trace in self.stream:
            travel, vertical = paths_km[f"XX.{trace.stats.station}"] / VP, trace.id.endswith("Z")
            add_burst(trace, origin + travel, amplitude * (1 if vertical else 0.5), self.rng, decay)
            add_burst(trace, origin + VP_VS * travel, amplitude * (1 if vertical else 2), self.rng, decay)
        return self


CENTRE = (38.0, 24.0)
RADIUS_KM = 6371.0
LG_KM_S = 3.5
IASP91_CRUST = pd.DataFrame(
    {"depth_km": [0, 20, 35], "vp_km_s": [5.8, 6.5, 8.04], "vs_km_s": [3.36, 3.75, 4.47]}
)


def degrees(east_km, north_km):
    """The latitude and longitude at that distance and azimuth from `CENTRE`, along a great circle."""
    arc, azimuth = np.hypot(east_km, north_km) / RADIUS_KM, np.arctan2(east_km, north_km)
    start = np.radians(CENTRE[0])
    sine = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(azimuth)
    turn = np.arctan2(np.sin(azimuth) * np.sin(arc) * np.cos(start), np.cos(arc) - np.sin(start) * sine)
    return np.degrees(np.arcsin(sine)), (CENTRE[1] + np.degrees(turn) + 180) % 360 - 180


def km(one, other):
    return degrees2kilometers(locations2degrees(one.latitude, one.longitude, other.latitude, other.longitude))


def stations_at(places_km):
    """XX.S0, XX.S1, ... at sea level, at rows of km east and north."""
    latitudes, longitudes = degrees(*np.transpose(places_km))
    names = [f"S{k}" for k in range(len(latitudes))]
    return pd.DataFrame(
        {
            "network": "XX",
            "station": names,
            "latitude": latitudes,
            "longitude": longitudes,
            "elevation_m": 0.0,
        }
    )


def spread(count, width_km, seed=0):
    """Places that fill a disc about evenly, as the seeds of a sunflower do."""
    rng = np.random.default_rng(seed)
    radii = width_km / 2 * np.sqrt((np.arange(count) + rng.uniform(0.3, 1, count)) / count)
    angles = 2.4 * np.arange(count) + rng.uniform(-0.3, 0.3, count)
    return radii[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])


def network(count, width_km, seed=0):
    return stations_at(spread(count, width_km, seed))


@functools.cache
def iasp91():
    return TauPyModel("iasp91")


@functools.cache
def first_arrival(phase, distance_km, depth_km):
    """TauP's first "P" or "S"."""
    names = [phase.lower(), phase]
    return iasp91().get_travel_times(depth_km, np.degrees(distance_km / RADIUS_KM), names, ray_param_tol=1)[0]


class Quake(NamedTuple):
    """Its first wave reaches the network `onset_s` after T0. There its P wave is `size` times the noise."""

    east_km: float
    north_km: float
    depth_km: float
    onset_s: float = 100.0
    size: float = 20.0
    band_hz: tuple[float, float] = (2.0, 15.0)
    decay_s: float = 1.0  # near the source; a far station's coda is longer
    has_s: bool = True

    @property
    def latitude(self):
        return degrees(self.east_km, self.north_km)[0]

    @property
    def longitude(self):
        return degrees(self.east_km, self.north_km)[1]

    def times(self, stations):
        """Seconds after T0, as (station, phase)."""
        travel = np.array(
            [[first_arrival(phase, far, self.depth_km).time for phase in "PS"] for far in km(self, stations)]
        )
        return self.onset_s + travel - travel.min()


def toward(azimuth_deg, distance_km):
    return distance_km * np.sin(np.radians(azimuth_deg)), distance_km * np.cos(np.radians(azimuth_deg))


def teleseism(back_azimuth_deg, distance_deg, onset_s=100.0, size=30.0):
    place = toward(back_azimuth_deg, degrees2kilometers(distance_deg))
    return Quake(*place, 30.0, onset_s, size, band_hz=(0.7, 2.5), decay_s=5.0, has_s=False)


def add_wave(trace, seconds, size, band_hz, decay_s, rng):
    """Noise in a band that starts at `size` times the trace's own, `seconds` after T0, and decays."""
    rate = trace.stats.sampling_rate
    first, count = int(np.ceil((T0 + seconds - trace.stats.starttime) * rate)), round(10 * decay_s * rate)
    sos = butter(2, (band_hz[0], min(band_hz[1], 0.42 * rate)), "bandpass", fs=rate, output="sos")
    source = rng.standard_normal(count)
    level = sosfilt(sos, source).std()
    wave = sosfilt(sos, source * np.exp(-np.arange(count) / rate / decay_s))
    part = trace.data[first : first + count]
    part += 100 * size / level * wave[: len(part)]


def add_quake(stream, stations, quake, rng):
    """P, S and, far from a crustal source, Lg. They fall off as the distance from the source."""
    times, distances = quake.times(stations), km(quake, stations)
    paths = np.hypot(distances, quake.depth_km)
    origin_s = times[0, 0] - first_arrival("P", distances[0], quake.depth_km).time
    for trace in stream:
        k = int(trace.stats.station[1:])
        size = quake.size * paths.min() / paths[k]
        decay_s = quake.decay_s + quake.has_s * paths[k] / 150
        p_share, s_share = (1, 1.5) if trace.stats.channel[-1] == "Z" else (0.4, 3)
        waves = [(times[k, 0], p_share)]
        if quake.has_s:
            waves.append((times[k, 1], s_share))
            if quake.depth_km < 35 and distances[k] > 200:
                waves.append((origin_s + distances[k] / LG_KM_S, 1.5 * s_share))
        for seconds, share in waves:
            add_wave(trace, seconds, size * share, quake.band_hz, decay_s, rng)


def shaken(stations, quakes, seconds=400, rate=40.0, components="ZN", seed=0):
    stream = noise(len(stations), seconds, rate, components, seed)
    for k, quake in enumerate(quakes):
        add_quake(stream, stations, quake, np.random.default_rng([seed, k, 1]))
    return stream


def catalogue(stations, quakes, **options):
    """What the default settings make of these earthquakes."""
    return scusum.detect(shaken(stations, quakes, **options), stations=stations)
