"""Made-up earthquakes at known places, under made-up networks anywhere on the globe."""

import numpy as np
from obspy.geodetics import gps2dist_azimuth
from support.synthetic import T0, add_burst, noise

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
        km = {
            name: np.hypot(
                gps2dist_azimuth(latitude, longitude, *place)[0], 1e3 * depth + self.elevations[name]
            )
            / 1e3
            for name, place in self.places.items()
        }
        origin = T0 + time - min(km.values()) / VP
        for trace in self.stream:
            travel, vertical = km[f"XX.{trace.stats.station}"] / VP, trace.id.endswith("Z")
            add_burst(trace, origin + travel, amplitude * (1 if vertical else 0.5), self.rng, decay)
            add_burst(trace, origin + VP_VS * travel, amplitude * (1 if vertical else 2), self.rng, decay)
        return self
