"""How far fitted sources may be from the truth. Every array has a row for each event."""

import math
from typing import NamedTuple

import numpy as np

from obspy_scusum.events.inversion import DEPTH, TIME, Fit, Prior
from obspy_scusum.events.ragged import counts, means, totals
from obspy_scusum.events.solution import CONFIDENCE

_UNKNOWNS = 4


class OriginErrors(NamedTuple):
    """Each holds the truth `CONFIDENCE` per cent of the time."""

    horizontal_km: np.ndarray
    depth_km: np.ndarray
    time_s: np.ndarray


def origin_errors(
    fit: Fit, errors: np.ndarray, uncertainties: np.ndarray, prior: Prior, chosen: np.ndarray
) -> OriginErrors:
    """The linearised errors of the `chosen` events, scaled to the residuals' own scatter.

    `errors` gave the picks their weights, and `uncertainties` are their own part, with a perfect model.
    """
    freedom = np.maximum(counts(errors) - _UNKNOWNS, 1)
    scatter = totals((fit.residuals / errors) ** 2) / freedom
    # A few residuals may be small by luck, but a pick is still rounded to a sample.
    variance = np.maximum(scatter * _few_picks(freedom), means((uncertainties / errors) ** 2) / 12)
    known = np.eye(4) / prior.spreads[chosen, None] ** 2
    covariance = np.tile(np.eye(4), (len(chosen), 1, 1))
    covariance[chosen] = np.linalg.inv(
        (fit.curvatures[chosen] - known) / variance[chosen, None, None] + known
    )
    return OriginErrors(
        circle_radius(covariance[:, :2, :2]),
        np.sqrt(covariance[:, DEPTH, DEPTH]),
        np.sqrt(covariance[:, TIME, TIME]),
    )


def circle_radius(covariances: np.ndarray) -> np.ndarray:
    """The radius that holds 68.3% of a Gaussian in the plane: from 1 sigma for a line to 1.515 for a disc."""
    minor, major = np.linalg.eigvalsh(covariances).T
    return np.sqrt(major) * (1 + 0.515 * np.maximum(minor / major, 0) ** 0.88)


def azimuthal_gaps(azimuths_deg: np.ndarray) -> np.ndarray:
    """The widest angle between neighbours in each row. NaN is no station."""
    ordered = np.sort(azimuths_deg, axis=1)
    round_again = ordered[:, :1] + 360
    return np.diff(np.fmin(ordered, round_again), append=round_again).max(axis=1)


def _few_picks(freedom: np.ndarray) -> np.ndarray:
    """The quantile of F(2, freedom) over that of F(2, infinity), since the scatter is itself an estimate."""
    tail = -2 * math.log(1 - CONFIDENCE / 100)
    return freedom * np.expm1(tail / freedom) / tail
