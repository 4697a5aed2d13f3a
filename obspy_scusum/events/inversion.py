"""The source that best explains a set of onsets, some of which are wrong."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.jit import kernel
from obspy_scusum.metadata.velocity import VelocityModel

EAST, NORTH, DEPTH, TIME = range(4)  # the parts of a source, in km and s
TAILS = 4.0  # the residuals follow Student's t with this many degrees of freedom
MOST_STEPS = 20
_NUDGE_KM = 1e-3
_SETTLED = 0.01


class Observations(NamedTuple):
    """One row for each onset."""

    places: np.ndarray  # (n, 3): the sensor's km east, north and down
    phases: np.ndarray  # 0 for P, 1 for S
    times: np.ndarray  # s, less the station's correction
    errors: np.ndarray  # s, of the pick and the model together


class Prior(NamedTuple):
    """What is known without the picks. It keeps a source that they leave open from running away."""

    source: np.ndarray
    spread: np.ndarray  # a standard deviation for each part
    ground_km: float  # the least depth

    def with_fixed_depth(self) -> "Prior":
        spread = self.spread.copy()
        spread[DEPTH] *= 1e-5
        return self._replace(spread=spread)


class Fit(NamedTuple):
    source: np.ndarray
    residuals: np.ndarray  # s
    curvature: np.ndarray  # (4, 4): the inverse of the covariance, if the stated errors are right
    misfit: float


def fit_source(model: VelocityModel, seen: Observations, prior: Prior, start: np.ndarray) -> Fit:
    """Descend from `start` by reweighted least squares, halving any step that makes the fit worse."""
    source, best, step = start.copy(), None, np.zeros(4)
    for _ in range(MOST_STEPS):
        source[DEPTH] = max(source[DEPTH], prior.ground_km)
        times = travel_times(model, *_nudged_rays(source, seen.places))
        residuals, slopes = _linearise(source, seen.places, seen.phases, seen.times, times)
        misfit, curvature, downhill = normal_equations(
            residuals, slopes, seen.errors, source - prior.source, prior.spread, TAILS
        )
        if best is not None and misfit > best.misfit:
            step /= 2
        else:
            gain = np.inf if best is None else best.misfit - misfit
            best = Fit(source, residuals, curvature, misfit)
            if gain < _SETTLED:
                break
            step = _step(curvature, downhill, prior.ground_km - source[DEPTH])
        source = best.source + step
    assert best is not None
    return best


def _step(curvature: np.ndarray, downhill: np.ndarray, highest: float) -> np.ndarray:
    """Newton's step, or the best one that changes the depth by no less than `highest`."""
    covariance = np.linalg.inv(curvature)
    step = covariance @ downhill
    if step[DEPTH] < highest:
        step += covariance[DEPTH] * (highest - step[DEPTH]) / covariance[DEPTH, DEPTH]
    return step


@kernel
def _nudged_rays(source: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distance, source depth and sensor depth, each (3, n): as they are, then farther, then deeper."""
    rays = np.empty((3, 3, len(places)))
    for k in range(len(places)):
        rays[0, :, k] = np.hypot(source[EAST] - places[k, EAST], source[NORTH] - places[k, NORTH])
        rays[1, :, k], rays[2, :, k] = source[DEPTH], places[k, DEPTH]
    rays[0, 1] += _NUDGE_KM
    rays[1, 2] += _NUDGE_KM
    return rays[0], rays[1], rays[2]


@kernel
def _linearise(
    source: np.ndarray, places: np.ndarray, phases: np.ndarray, observed: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``r = observed - origin - T``, and the slopes of ``origin + T`` by the source's parts, as (n, 4)."""
    residuals, slopes = np.empty(len(places)), np.ones((len(places), 4))
    for k in range(len(places)):
        here, farther, deeper = times[:, k, phases[k]]
        east, north = source[EAST] - places[k, EAST], source[NORTH] - places[k, NORTH]
        outward = (farther - here) / _NUDGE_KM / max(np.hypot(east, north), _NUDGE_KM)
        residuals[k] = observed[k] - source[TIME] - here
        slopes[k, EAST], slopes[k, NORTH] = outward * east, outward * north
        slopes[k, DEPTH] = (deeper - here) / _NUDGE_KM
    return residuals, slopes


@kernel
def normal_equations(
    residuals: np.ndarray,
    slopes: np.ndarray,
    errors: np.ndarray,
    moved: np.ndarray,
    spread: np.ndarray,
    tails: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The misfit ``sum tails log(1 + (r / error)^2 / tails) + sum (moved / spread)^2``, A and b.

    A step d downhill solves ``A d = b``. With slopes G and weights ``w = 1 / (error^2 + r^2 / tails)``,
    ``A = G' w G + 1 / spread^2`` and ``b = G' w r - moved / spread^2``.
    """
    misfit = ((moved / spread) ** 2).sum()
    curvature, downhill = np.diag(1 / spread**2), -moved / spread**2
    for k in range(len(residuals)):
        misfit += tails * np.log1p((residuals[k] / errors[k]) ** 2 / tails)
        weight = 1 / (errors[k] ** 2 + residuals[k] ** 2 / tails)
        for i in range(4):
            downhill[i] += weight * slopes[k, i] * residuals[k]
            for j in range(4):
                curvature[i, j] += weight * slopes[k, i] * slopes[k, j]
    return misfit, curvature, downhill
