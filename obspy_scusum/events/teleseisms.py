"""Tells a local source from a wave that comes from far away, whose picks fix no distance."""

import statistics

import numpy as np

from obspy_scusum.events.guided_picker import Onsets
from obspy_scusum.events.inversion import DEPTH, Fit, Observations
from obspy_scusum.events.solution import P

# S fixes the distance if it has this share of P's worth, and this share of the stations have both phases.
S_SHARE = 0.2
FEWEST_ON_A_FRONT = 6
MOSTLY_P = 0.85  # a front with more S than this allows is curved by the mixture alone
BETTER = 1.7  # one shape of front beats the other if its residuals are this many times smaller


def is_local(onsets: Onsets, worth: np.ndarray, fit: Fit, seen: Observations, fastest_km_s: float) -> bool:
    """Whether a plainly curved P front, or else the time from P to S, fixes the source's distance.

    A teleseism's wave train can pass for S. So S picks do not count against a plane front that outruns
    every layer, if that fits better than the source, or if the source is near enough to curve it.
    """
    is_p = onsets.phases == P
    # Each station's first pick, of either phase, since an early trial takes the P wave for S.
    front = np.unique(onsets.stations, return_index=True)[1]
    pairs = len(is_p) - len(front)
    has_s = bool(worth[~is_p].sum() >= S_SHARE * worth[is_p].sum()) and pairs >= S_SHARE * len(front)
    if len(front) < FEWEST_ON_A_FRONT:
        return has_s
    places, precision = seen.places[front], _median(onsets.uncertainties[front])
    slowness, off_plane = plane_wave(places[:, :DEPTH], seen.times[front], precision)
    as_plane, as_point = max(off_plane, precision), max(_median(abs(fit.residuals[front])), precision)
    if as_plane > BETTER * as_point:
        return has_s or bool(is_p[front].mean() >= MOSTLY_P)
    aperture = np.ptp(places, axis=0).max()
    is_near = np.linalg.norm(places - fit.source[:3], axis=1).min() < aperture
    is_plane = slowness * fastest_km_s < 1 and (is_near or as_point > BETTER * as_plane)
    return has_s and not is_plane


def plane_wave(xy: np.ndarray, times: np.ndarray, precision: float) -> tuple[float, float]:
    """The slowness in s/km of the plane front with the least absolute residuals, and their typical size."""
    design = np.column_stack([xy - xy.mean(axis=0), np.ones(len(times))])
    weights = np.ones(len(times))
    for _ in range(4):
        weighted = design.T * weights
        front = np.linalg.solve(weighted @ design + 1e-9 * np.eye(3), weighted @ times)  # also on a line
        sizes = abs(times - design @ front)
        weights = 1 / np.maximum(sizes, precision)
    return float(np.hypot(*front[:2])), _median(np.sort(sizes)[3:])  # any plane can pass through three


def _median(values: np.ndarray) -> float:
    return statistics.median(values.tolist())  # much quicker than NumPy's on a few numbers
