"""The stations as one event sees them."""

from collections.abc import Iterable, Mapping

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.events.inversion import DEPTH, EAST, NORTH
from obspy_scusum.events.solution import Corrections
from obspy_scusum.metadata.sites import Site, site_of
from obspy_scusum.metadata.velocity import VelocityModel


class Layout:
    """Those of `stations` that have a site, on a map about the event, which no other station changes."""

    def __init__(
        self, frame: Frame, stations: Iterable[str], sites: Mapping[str, Site], corrections: Corrections
    ) -> None:
        placed = {name: site for name in stations if (site := site_of(name, sites))}
        latitudes, longitudes, depths = np.array(list(placed.values())).reshape(-1, 3).T
        self.frame = frame
        self.stations = list(placed)
        self.places = np.column_stack([frame.to_km(latitudes, longitudes), depths])  # km east, north, down
        self.corrections = np.array([corrections.get(name.upper(), (0, 0)) for name in placed], float)
        self.corrections = self.corrections.reshape(-1, 2)

    def distances_km(self, source: np.ndarray) -> np.ndarray:
        return np.hypot(self.places[:, EAST] - source[EAST], self.places[:, NORTH] - source[NORTH])

    def azimuths_deg(self, source: np.ndarray) -> np.ndarray:
        east, north = self.places[:, EAST] - source[EAST], self.places[:, NORTH] - source[NORTH]
        return np.degrees(np.arctan2(east, north)) % 360

    def travel_times(self, model: VelocityModel, source: np.ndarray) -> np.ndarray:
        """Seconds as (station, phase), without the corrections."""
        return travel_times(model, self.distances_km(source), source[DEPTH], self.places[:, DEPTH])
