"""What is known of the ground: where the stations are, and how fast waves travel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from obspy_scusum.metadata.sites import Moves, Site, site_of
from obspy_scusum.metadata.velocity import VelocityModel


class GridSource(NamedTuple):
    """Degrees north and east, km below sea level, and the origin time in ns since 1970."""

    latitude: float
    longitude: float
    depth_km: float
    time_ns: int


@dataclass(frozen=True)
class Geometry:
    """A velocity model, and the `sites` that a station list gave, as `sites_of` names them."""

    model: VelocityModel
    sites: Mapping[str, Site]
    moves: Moves = field(default_factory=dict, compare=False)  # the earlier sites of stations that have moved

    def site(self, station: str) -> Site | None:
        return site_of(station, self.sites)
