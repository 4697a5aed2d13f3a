"""The whole space of sources, searched by descending from many starts.

One descent finds the nearest dip in the misfit, which need not be the deepest, nor the only one.
"""

from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.round_earth import MOHO_KM
from obspy_scusum.earth.travel_times import rays
from obspy_scusum.events.location.inversion import DEPTH, TIME, Observations, Prior, fit_sources, medians
from obspy_scusum.events.location.layout import ground_km
from obspy_scusum.metadata.velocity import VelocityModel

START_RADII = (1.5, 6.0)  # of the rings of starts, in radii of the stations that have picks
DEEP_STARTS_KM = (120.0, 400.0)
# An epicentre may move this many of those radii, or so many km, at the cost of one pick's error.
FREE_RADII = 10.0
FREE_KM = 500.0
# Most earthquakes are shallow. Below the crust, each factor of e in depth costs this much misfit.
DEPTH_COST = 2.0
# With no station above it, a source in the mantle looks much like one in a thinner crust than the model's.
# It must then fit this many times better, and by this much more.
UNSEEN_DEPTH_FACTOR = 3.0
UNSEEN_DEPTH_COST = 20.0
CLEARLY_BETTER = 8.0  # the misfit by which one source must beat another


class Dips(NamedTuple):
    """As (event, start): the `sources` that the descents reached, and their `costs`."""

    sources: np.ndarray
    costs: np.ndarray

    def chosen(self) -> np.ndarray:
        """Each event's best start. The first stands unless it is clearly beaten, so that no origin jumps."""
        best = self.costs.round(6).argmin(axis=1)
        is_beaten = self.costs.min(axis=1) < self.costs[:, 0] - CLEARLY_BETTER
        return np.where(is_beaten, best, 0)

    def doubts(self, sources: np.ndarray) -> np.ndarray:
        """The way from each of `sources` to its weightiest rival, times the root of that one's chance."""
        offsets = self.sources - sources[:, None]
        odds = np.exp((self.costs.min(axis=1, keepdims=True) - self.costs) / 2)
        doubts = offsets * np.sqrt(odds / (1 + odds))[..., None]
        weightiest = np.linalg.norm(doubts[..., :TIME], axis=2).round(6).argmax(axis=1)
        return np.asarray(doubts[np.arange(len(doubts)), weightiest])


def search_sources(model: VelocityModel, seen: Observations, sources: np.ndarray, shallow_km: float) -> Dips:
    """Descend from the `sources`, and from all around, `shallow_km` under the ground and far deeper."""
    picked = ~np.isnan(seen.times).all(axis=2)
    places = np.where(picked[..., None], seen.places, np.nan)
    starts, radii = _starts(places, sources, shallow_km)
    events, count = starts.shape[:2]
    starts = starts.reshape(-1, 4)
    seen = Observations(*(own.repeat(count, axis=0) for own in seen))
    places = places.repeat(count, axis=0)
    travel = rays(model, starts, seen.places, ~np.isnan(seen.times))[..., TIME]
    starts[:, TIME] = medians(seen.times - travel)
    spreads = np.full(starts.shape, np.inf)
    spreads[:, :DEPTH] = np.maximum(FREE_RADII * radii, FREE_KM).repeat(count)[:, None]
    spreads[:, DEPTH] = np.maximum(starts[:, DEPTH] / 2, shallow_km)
    prior = Prior(starts, spreads, ground_km(places, starts))
    fit = fit_sources(model, seen, prior, starts, np.ones(len(starts), bool))
    depths = fit.sources[:, DEPTH]
    nearest = np.nanmin(np.linalg.norm(places[..., :DEPTH] - fit.sources[:, None, :DEPTH], axis=2), axis=1)
    is_unseen = (depths > MOHO_KM) & (nearest > depths)
    costs = fit.misfits * np.where(is_unseen, UNSEEN_DEPTH_FACTOR, 1) + UNSEEN_DEPTH_COST * is_unseen
    costs += DEPTH_COST * np.log(np.maximum(depths / MOHO_KM, 1))
    return Dips(fit.sources.reshape(events, count, 4), costs.reshape(events, count))


def _starts(places: np.ndarray, sources: np.ndarray, shallow_km: float) -> tuple[np.ndarray, np.ndarray]:
    """As (event, start, 4), with the source first. Also the radius of each event's stations.

    The rings' starts lie along and across the stations' longer side, since a line has a source on each side.
    """
    middles = np.nanmean(places, axis=1)
    offsets = np.nan_to_num(places - middles[:, None])[..., :DEPTH]
    radii = np.linalg.norm(offsets, axis=2).max(axis=1)
    axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets)[1].swapaxes(1, 2)
    ring = np.concatenate([axes, -axes], axis=1) * radii[:, None, None]
    around = [middles[:, None, :DEPTH] + factor * ring for factor in START_RADII]
    below = np.stack([sources[:, :DEPTH], middles[:, :DEPTH]], axis=1)
    shallow = middles[:, None, DEPTH] + shallow_km
    layers = [(sources[:, None, :DEPTH], sources[:, None, DEPTH])]
    layers += [(epicentres, shallow) for epicentres in (below, *around)]
    layers += [(below, np.array(depth)) for depth in DEEP_STARTS_KM]
    starts = []
    for epicentres, depths in layers:
        own = np.zeros((*epicentres.shape[:2], 4))
        own[..., :DEPTH], own[..., DEPTH] = epicentres, depths
        starts.append(own)
    return np.concatenate(starts, axis=1), radii
