"""Whether picks support an origin. They might be chance, or a wave from far away, which fixes no distance.

Arrays are (event, station, phase).
"""

from typing import NamedTuple

import numpy as np

from obspy_scusum.events.location.inversion import DEPTH, TIME, Fit, Observations, means, medians
from obspy_scusum.events.picking.guided import Onsets
from obspy_scusum.events.records import P, S

FEWEST_PICKS, FEWEST_STATIONS = 5, 3  # one pick more than a source has unknowns
OUTLIER_SIGMAS = 3.0  # a larger residual, in errors of the predicted time, drops a pick
WORTHLESS_CLARITY, SURE_CLARITY = 2.0, 5.0  # a pick's worth grows from 0 to 1 between these
CERTAIN_CLARITY = 30.0  # such a P pick is no outlier
WORTH_WIDTH_SIGMAS = 2.0  # and falls as a Gaussian of its residual, this many errors wide
CHANCE_WORTH = 0.3  # about what a window of noise or coda is worth
LEAST_SUPPORT = 2.25  # worth above chance that an origin needs
SURE_SCORE = 8.0  # which noise seldom reaches
SUPPORT_PER_SCORE = 0.4  # that an origin needs more, under that score

# S fixes the distance if it has this share of P's worth, and this share of the stations have both phases.
LEAST_S_SHARE = 0.2
FEWEST_ON_A_FRONT = 6  # stations from which a front's shape is judged
MOSTLY_P_SHARE = 0.85  # a front with more S than this allows is curved by the mixture alone
MOSTLY_S_SHARE = 0.3  # of the stations; with so many pairs, a steep front is from a source below
BETTER_FRONT_RATIO = 1.7  # one shape of front beats the other if its residuals are this many times smaller


class Support(NamedTuple):
    """The worth of each event's picks above chance, and the travel time of P out to which they show it."""

    strength: np.ndarray
    reach_s: np.ndarray


def worth_of(clarities: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """From 0 to 1: how clear each pick is, and how well it fits. `misfits` are residuals over errors."""
    clear = np.clip((clarities - WORTHLESS_CLARITY) / (SURE_CLARITY - WORTHLESS_CLARITY), 0, 1)
    return np.nan_to_num(clear * np.exp(-0.5 * (misfits / WORTH_WIDTH_SIGMAS) ** 2))


def support_needed(score: float) -> float:
    """The trigger chose the best of many sources, so the picks of a weak one agree by chance more often."""
    return LEAST_SUPPORT + SUPPORT_PER_SCORE * max(SURE_SCORE - score, 0)


def support_of(excess: np.ndarray, p_travel: np.ndarray) -> Support:
    """The largest sum of the `excess` of worth over chance, in the windows of the nearest stations.

    An earthquake shows at its nearest stations first, while chance picks fall anywhere. So silence nearby
    counts against it, and any number of silent stations farther out does not.
    """
    gains = excess.sum(axis=2)
    events = np.arange(len(gains))
    order = np.argsort(p_travel, axis=1, kind="stable")
    totals = gains[events[:, None], order].cumsum(axis=1)
    farthest = order[events, totals.argmax(axis=1)]
    return Support(strength=totals.max(axis=1), reach_s=p_travel[events, farthest])


def are_enough(picks: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """The counts take the stations of one site as one."""
    return (picks.round(6) >= FEWEST_PICKS) & (stations.round(6) >= FEWEST_STATIONS)


def are_local(
    onsets: Onsets, worth: np.ndarray, fit: Fit, seen: Observations, fastest_km_s: float
) -> np.ndarray:
    """For each event, whether a plainly curved P front, or else the time from P to S, fixes its distance.

    A teleseism's wave train can pass for S. So S picks do not count against a plane front that outruns
    every layer, if that fits better than the source, or if the source is near enough to curve it.
    """
    picked = onsets.picked
    worths = worth.sum(axis=1)
    stations = picked.any(axis=2).sum(axis=1)
    pairs = picked.all(axis=2).sum(axis=1)
    local = (worths[:, S] >= LEAST_S_SHARE * worths[:, P]) & (pairs >= LEAST_S_SHARE * stations)
    wide = (stations >= FEWEST_ON_A_FRONT) & np.isfinite(fit.misfits)
    if not wide.any():
        return local
    has_s = local[wide]
    is_p = picked[wide, :, P]
    # Each station's first pick, of either phase, since an early trial takes the P wave for S.
    times, uncertainties, residuals = (
        np.where(is_p, values[wide, :, P], values[wide, :, S])
        for values in (seen.times, onsets.uncertainties, fit.residuals)
    )
    places = np.where(np.isnan(times)[..., None], np.nan, seen.places[wide])
    precision = medians(uncertainties)
    slowness, off_plane = plane_waves(places[..., :DEPTH], times, precision)
    as_plane = np.maximum(off_plane, precision)
    as_point = np.maximum(medians(abs(residuals)), precision)
    aperture = (np.fmax.reduce(places, axis=1) - np.fmin.reduce(places, axis=1)).max(axis=1)
    nearest = np.fmin.reduce(np.linalg.norm(places - fit.sources[wide, None, :TIME], axis=2), axis=1)
    outruns_layers = slowness * fastest_km_s < 1
    is_amid = nearest < aperture
    is_flat = as_point > BETTER_FRONT_RATIO * as_plane
    lacks_s = pairs[wide] < MOSTLY_S_SHARE * stations[wide]
    is_plane = (is_flat & (outruns_layers | is_amid)) | (outruns_layers & is_amid & lacks_s)
    is_curved = as_plane > BETTER_FRONT_RATIO * as_point
    is_mostly_p = is_p.sum(axis=1) / stations[wide] >= MOSTLY_P_SHARE
    local[wide] = np.where(is_curved, has_s | is_mostly_p, has_s & ~is_plane)
    return local


def plane_waves(xy: np.ndarray, times: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slowness in s/km of each plane front with the least absolute residuals, and their typical size.

    `times` are (event, station), with NaN for none.
    """
    used = ~np.isnan(times)
    east, north = (xy[..., k] - means(xy[..., k])[:, None] for k in range(2))
    design = np.where(used[..., None], np.stack([east, north, np.ones(times.shape)], axis=2), 0)
    known = np.where(used, times, 0)[..., None]
    weights = np.ones(times.shape)
    for _ in range(4):
        weighted = design.swapaxes(1, 2) * weights[:, None]
        fronts = np.linalg.solve(weighted @ design + 1e-9 * np.eye(3), weighted @ known)  # also on a line
        sizes = abs(known - design @ fronts)[..., 0]
        weights = 1 / np.maximum(sizes, precision[:, None])
    typical = medians(np.where(used, sizes, np.nan), skip=3)  # any plane can pass through three
    return np.hypot(fronts[:, 0, 0], fronts[:, 1, 0]), typical
