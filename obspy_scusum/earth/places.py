"""How the stations lie: which of them share a site, and which are far from all the others."""

import functools

import numpy as np
from scipy.spatial import cKDTree

from obspy_scusum.earth.round_earth import RADIUS_KM
from obspy_scusum.metadata.sites import Site

SITE_WIDTH_SHARE = 0.05  # of the network's width, which no site is wider than
FAR_FACTOR = 3.0  # a far station lies this many times farther from the middle than all the nearer ones
MOST_FAR_SHARE = 0.15  # of the stations; more are no strays, but a part of the network
FEWEST_NEAR = 4  # stations that can tell a stray
WIDEST_NETWORK_KM = 2000.0


def points_of(sites: tuple[Site, ...]) -> np.ndarray:
    """Km from the Earth's centre along three axes, where no place is special. Heights are left out."""
    latitudes, longitudes, _ = np.radians(np.reshape(sites, (-1, 3))).T
    rings = np.cos(latitudes)
    return RADIUS_KM * np.column_stack(
        [rings * np.cos(longitudes), rings * np.sin(longitudes), np.sin(latitudes)]
    )


def from_the_middle(sites: tuple[Site, ...]) -> np.ndarray:
    """Each station's km from the median of them all, which a few strays do not move."""
    points = points_of(sites)
    return np.linalg.norm(points - np.median(points, axis=0), axis=1)


@functools.lru_cache(16)
def are_far(sites: tuple[Site, ...]) -> np.ndarray:
    """The mask of the few stations that lie far from the network, or whose coordinates are wrong."""
    places = tuple(dict.fromkeys(sites))
    distances = np.sort(from_the_middle(places))
    most = max(int(MOST_FAR_SHARE * len(places)), 1)
    for near in range(max(len(places) - most, FEWEST_NEAR), len(places)):
        if distances[near] > FAR_FACTOR * distances[near - 1]:
            far = {
                site
                for site, km in zip(places, from_the_middle(places), strict=True)
                if km >= distances[near]
            }
            return np.array([site in far for site in sites])
    return np.zeros(len(sites), bool)


def are_astray(sites: tuple[Site, ...]) -> np.ndarray:
    """The mask of the far stations that no network of these could include."""
    return are_far(sites) & (from_the_middle(sites) > WIDEST_NETWORK_KM)


@functools.lru_cache(16)
def leaders(sites: tuple[Site, ...], widest_km: float) -> np.ndarray:
    """For each station, the first station of its site.

    A site holds the stations within `widest_km` of its first, or less on a network that is hardly wider.
    """
    points = points_of(sites)
    width = 2 * from_the_middle(sites)[~are_astray(sites)].max(initial=0)
    tree = cKDTree(points)
    found = np.full(len(sites), -1)
    for k in range(len(sites)):
        if found[k] < 0:
            near = np.array(tree.query_ball_point(points[k], min(widest_km, SITE_WIDTH_SHARE * width)))
            found[near[found[near] < 0]] = k
    return found
