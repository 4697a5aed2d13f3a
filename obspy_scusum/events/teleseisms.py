"""Tells a local source from a wave that comes from far away, whose picks fix no distance."""

import numpy as np

from obspy_scusum.events.inversion import DEPTH, TIME, Fit, Observations
from obspy_scusum.events.onsets import Onsets
from obspy_scusum.events.ragged import means, medians
from obspy_scusum.events.solution import P, S

# S fixes the distance if it has this share of P's worth, and this share of the stations have both phases.
S_SHARE = 0.2
FEWEST_ON_A_FRONT = 6
MOSTLY_P = 0.85  # a front with more S than this allows is curved by the mixture alone
BETTER = 1.7  # one shape of front beats the other if its residuals are this many times smaller


def are_local(
    onsets: Onsets, worth: np.ndarray, fit: Fit, seen: Observations, fastest_km_s: float
) -> np.ndarray:
    """For each event, whether a plainly curved P front, or else the time from P to S, fixes its distance.

    A teleseism's wave train can pass for S. So S picks do not count against a plane front that outruns
    every layer, if that fits better than the source, or if the source is near enough to curve it.
    """
    picked, worths = onsets.picked, worth.sum(axis=1)
    stations, pairs = picked.any(axis=2).sum(axis=1), picked.all(axis=2).sum(axis=1)
    local = (worths[:, S] >= S_SHARE * worths[:, P]) & (pairs >= S_SHARE * stations)
    wide = (stations >= FEWEST_ON_A_FRONT) & np.isfinite(fit.misfits)
    if not wide.any():
        return local
    has_s, is_p = local[wide], picked[wide, :, P]
    # Each station's first pick, of either phase, since an early trial takes the P wave for S.
    times, uncertainties, residuals = (
        np.where(is_p, values[wide, :, P], values[wide, :, S])
        for values in (seen.times, onsets.uncertainties, fit.residuals)
    )
    places = np.where(np.isnan(times)[..., None], np.nan, seen.places[wide])
    precision = medians(uncertainties)
    slowness, off_plane = plane_waves(places[..., :DEPTH], times, precision)
    as_plane, as_point = np.maximum(off_plane, precision), np.maximum(medians(abs(residuals)), precision)
    aperture = (np.fmax.reduce(places, axis=1) - np.fmin.reduce(places, axis=1)).max(axis=1)
    nearest = np.fmin.reduce(np.linalg.norm(places - fit.sources[wide, None, :TIME], axis=2), axis=1)
    is_plane = (slowness * fastest_km_s < 1) & ((nearest < aperture) | (as_point > BETTER * as_plane))
    is_curved, is_mostly_p = as_plane > BETTER * as_point, is_p.sum(axis=1) / stations[wide] >= MOSTLY_P
    local[wide] = np.where(is_curved, has_s | is_mostly_p, has_s & ~is_plane)
    return local


def plane_waves(xy: np.ndarray, times: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slowness in s/km of each plane front with the least absolute residuals, and their typical size.

    `times` are (event, station), with NaN for none.
    """
    used = ~np.isnan(times)
    east, north = (xy[..., k] - means(xy[..., k])[:, None] for k in range(2))
    design = np.where(used[..., None], np.stack([east, north, np.ones(times.shape)], axis=2), 0)
    known, weights = np.where(used, times, 0)[..., None], np.ones(times.shape)
    for _ in range(4):
        weighted = design.swapaxes(1, 2) * weights[:, None]
        fronts = np.linalg.solve(weighted @ design + 1e-9 * np.eye(3), weighted @ known)  # also on a line
        sizes = abs(known - design @ fronts)[..., 0]
        weights = 1 / np.maximum(sizes, precision[:, None])
    typical = medians(np.where(used, sizes, np.nan), skip=3)  # any plane can pass through three
    return np.hypot(fronts[:, 0, 0], fronts[:, 1, 0]), typical
