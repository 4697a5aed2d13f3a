"""How far off an origin may be: by the scatter of its picks, and by an error of the whole velocity model."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.events.location.inversion import (
    DEPTH,
    STUDENT_FREEDOM,
    TIME,
    Fit,
    Prior,
    counts,
    means,
    totals,
)
from obspy_scusum.events.records import CIRCLE_CHI_SQUARE

# Shares by which the model may be off everywhere alike. The source moves, so residuals hardly show it.
SPEED_ERROR_SHARE = 0.05
VP_VS_ERROR_SHARE = 0.03
LATERAL_ERROR_SHARE = 0.02  # by which it may be faster on one side of the source than on the other

_UNKNOWNS = 4


class OriginErrors(NamedTuple):
    """The circle, the ellipse and each of the others hold the truth `CONFIDENCE` per cent of the time."""

    horizontal_km: np.ndarray
    major_km: np.ndarray
    minor_km: np.ndarray
    major_azimuth_deg: np.ndarray
    depth_km: np.ndarray
    time_s: np.ndarray


def origin_errors(
    fit: Fit,
    paths: np.ndarray,
    errors: np.ndarray,
    uncertainties: np.ndarray,
    prior: Prior,
    chosen: np.ndarray,
    doubts: np.ndarray | None,
) -> OriginErrors:
    """The linearised errors of the `chosen` events, whose `rays` are the `paths`.

    `errors` gave the picks their weights, and `uncertainties` are their own part, with a perfect model.
    """
    freedom = np.maximum(counts(errors) - _UNKNOWNS, 1)
    scatter = totals((fit.residuals / errors) ** 2) / freedom
    # A few residuals may be small by luck, but a pick is still rounded to a sample.
    variance = np.maximum(scatter * _few_picks(freedom), means((uncertainties / errors) ** 2) / 12)
    known = np.eye(4) / prior.spreads[chosen, None] ** 2
    curvatures = fit.curvatures[chosen]
    covariance = np.tile(np.eye(4), (len(chosen), 1, 1))
    covariance[chosen] = np.linalg.inv((curvatures - known) / variance[chosen, None, None] + known)
    weights = 1 / (errors**2 + fit.residuals**2 / STUDENT_FREEDOM)
    shifts = np.linalg.solve(curvatures, _model_pulls(paths[chosen], weights[chosen]))
    covariance[chosen] += shifts @ shifts.swapaxes(1, 2)
    if doubts is not None:
        covariance += doubts[:, :, None] * doubts[:, None]
    variances, axes = np.linalg.eigh(covariance[:, :DEPTH, :DEPTH])
    minor, major = np.sqrt(CIRCLE_CHI_SQUARE * np.maximum(variances, 0)).T
    return OriginErrors(
        horizontal_km=circle_radius(covariance[:, :DEPTH, :DEPTH]),
        major_km=major,
        minor_km=minor,
        major_azimuth_deg=np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180,
        depth_km=np.sqrt(covariance[:, DEPTH, DEPTH]),
        time_s=np.sqrt(covariance[:, TIME, TIME]),
    )


def _model_pulls(paths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``G' w dt`` as (event, 4, way), for the change dt in the times from each error of the model."""
    paths = np.where(np.isnan(weights)[..., None], 0, paths)
    travel = paths[..., TIME].copy()
    slopes = np.concatenate([paths[..., :TIME], np.ones((*travel.shape, 1))], axis=3)
    headings = paths[..., :DEPTH] / (np.linalg.norm(paths[..., :TIME], axis=3, keepdims=True) + 1e-12)
    changes = [
        SPEED_ERROR_SHARE * travel,
        VP_VS_ERROR_SHARE * travel * [0, 1],
        *(LATERAL_ERROR_SHARE * travel * headings[..., side] for side in range(DEPTH)),
    ]
    return np.einsum("espi,esp,wesp->eiw", slopes, np.nan_to_num(weights), changes)


def circle_radius(covariances: np.ndarray) -> np.ndarray:
    """The radius that holds 68.3% of a Gaussian in the plane: from 1 sigma for a line to 1.515 for a disc."""
    minor, major = np.linalg.eigvalsh(covariances).T
    return np.sqrt(major) * (1 + 0.515 * np.maximum(minor / major, 0) ** 0.88)


def _few_picks(freedom: np.ndarray) -> np.ndarray:
    """The quantile of F(2, freedom) over that of F(2, infinity), since the scatter is itself an estimate."""
    return freedom * np.expm1(CIRCLE_CHI_SQUARE / freedom) / CIRCLE_CHI_SQUARE
