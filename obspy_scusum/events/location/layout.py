"""The stations as each of several events sees them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from obspy_scusum.earth.frame import to_degrees, to_km
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.earth.travel_times import rays
from obspy_scusum.events.location.inversion import DEPTH, EAST, NORTH, TIME
from obspy_scusum.events.records import Corrections, Hypocentre, Trial
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import Site, site_of
from obspy_scusum.metadata.velocity import VelocityModel


class Layout:
    """Those of `stations` that have a site, on one map about each event, which no other station changes.

    The maps are about the `centres`. `sources` are rows of km east, north and down, and a time.
    """

    def __init__(
        self,
        centres: Sequence[Trial | Hypocentre | Site],
        stations: Iterable[str],
        sites: Mapping[str, Site],
        corrections: Corrections,
    ) -> None:
        placed = {name: site for name in stations if (site := site_of(name, sites))}
        latitudes, longitudes, depths = np.array(list(placed.values())).reshape(-1, 3).T
        self.centres = np.array([(centre.latitude, centre.longitude) for centre in centres]).reshape(-1, 2)
        self.stations = list(placed)
        self._sites = sites
        self.places = np.empty((len(centres), len(placed), 3))  # km east, north, down
        self.places[..., :DEPTH] = to_km(self.centres[:, :1], self.centres[:, 1:], latitudes, longitudes)
        self.places[..., DEPTH] = depths
        self.corrections = np.array([corrections.get(name.upper(), (0, 0)) for name in placed], float)
        self.corrections = self.corrections.reshape(-1, 2)

    def degrees(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return to_degrees(self.centres[:, 0], self.centres[:, 1], sources[:, :DEPTH])

    def distances_km(self, sources: np.ndarray) -> np.ndarray:
        """From the epicentre, as (event, station)."""
        return np.hypot(*self._east_and_north(sources))

    def azimuths_deg(self, sources: np.ndarray) -> np.ndarray:
        return np.degrees(np.arctan2(*self._east_and_north(sources))) % 360

    def travel_times(self, model: VelocityModel, sources: np.ndarray) -> np.ndarray:
        """Seconds as (event, station, phase), without the corrections."""
        every = np.ones((*self.places.shape[:2], 2), bool)
        return rays(model, sources, self.places, every)[..., TIME].copy()

    def shares(self, counted: np.ndarray, model: VelocityModel, step: float) -> np.ndarray:
        """As `counted`, (event, station, ...): the share that each has in its site, which counts as one."""
        shares = np.ones(counted.shape)
        for names in Geometry(model, self._sites).shared_sites(self.stations, step):
            columns = [self.stations.index(name) for name in names]
            shares[:, columns] = 1 / np.maximum(counted[:, columns].sum(axis=1, keepdims=True), 1)
        return shares

    def _east_and_north(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = self.places - sources[:, None, :TIME]
        return offsets[..., EAST], offsets[..., NORTH]


def ground_km(places: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The depth of the ground over each source: that of the nearest of its `places`, which may be NaN.

    Ground is seldom steeper than 45 degrees, so a sensor that lies further below another is in a hole.
    """
    distances = np.linalg.norm(places[..., :DEPTH] - sources[:, None, :DEPTH], axis=2)
    nearest = places[np.arange(len(places)), np.nan_to_num(distances, nan=np.inf).argmin(axis=1)]
    apart = np.linalg.norm(places[..., :DEPTH] - nearest[:, None, :DEPTH], axis=2)
    return np.fmin.reduce(places[..., DEPTH] + apart, axis=1, initial=np.inf)


def sources_below(depths_km: Sequence[float]) -> np.ndarray:
    """The sources under the centres of their maps, at time zero."""
    sources = np.zeros((len(depths_km), 4))
    sources[:, DEPTH] = depths_km
    return sources


def channel_columns(network: Network, stations: Iterable[str]) -> dict[str, int]:
    """For the SEED id of each channel of the `stations`, its station's place among them."""
    return {
        channel.seed_id: column
        for column, name in enumerate(stations)
        for sensor in network.sensors(name)
        for channel in sensor
    }
