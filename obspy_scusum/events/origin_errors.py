"""How far a fitted source may be from the truth."""

import math
from typing import NamedTuple

import numpy as np

from obspy_scusum.events.inversion import DEPTH, TIME, Fit, Prior
from obspy_scusum.events.solution import CONFIDENCE

_UNKNOWNS = 4


class OriginErrors(NamedTuple):
    """Each holds the truth `CONFIDENCE` per cent of the time."""

    horizontal_km: float
    depth_km: float
    time_s: float


def origin_errors(fit: Fit, errors: np.ndarray, uncertainties: np.ndarray, prior: Prior) -> OriginErrors:
    """The linearised errors, scaled to the residuals' own scatter.

    `errors` gave the picks their weights, and `uncertainties` are their own part, with a perfect model.
    """
    freedom = max(len(errors) - _UNKNOWNS, 1)
    scatter = ((fit.residuals / errors) ** 2).sum() / freedom
    # A few residuals may be small by luck, but a pick is still rounded to a sample.
    variance = max(scatter * _few_picks(freedom), np.mean((uncertainties / errors) ** 2) / 12)
    known = np.diag(1 / prior.spread**2)
    covariance = np.linalg.inv((fit.curvature - known) / variance + known)
    return OriginErrors(
        circle_radius(covariance[:2, :2]),
        math.sqrt(covariance[DEPTH, DEPTH]),
        math.sqrt(covariance[TIME, TIME]),
    )


def circle_radius(covariance: np.ndarray) -> float:
    """The radius that holds 68.3% of a Gaussian in the plane: from 1 sigma for a line to 1.515 for a disc."""
    minor, major = np.linalg.eigvalsh(covariance)
    return math.sqrt(major) * (1 + 0.515 * max(float(minor / major), 0) ** 0.88)


def azimuthal_gap(azimuths_deg: np.ndarray) -> float:
    ordered = np.sort(azimuths_deg)
    return float(np.diff(ordered, append=ordered[0] + 360).max())


def _few_picks(freedom: int) -> float:
    """The quantile of F(2, freedom) over that of F(2, infinity), since the scatter is itself an estimate."""
    tail = -2 * math.log(1 - CONFIDENCE / 100)
    return freedom * math.expm1(tail / freedom) / tail
