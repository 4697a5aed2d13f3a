"""For each of several events, the source that best explains its onsets.

Some onsets are wrong. Every array has a row for each event, with NaN where a row holds fewer values.
"""

import math
from typing import NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.earth.travel_times import rays
from obspy_scusum.metadata.velocity import VelocityModel

EAST, NORTH, DEPTH, TIME = range(4)  # the parts of a source, in km and s
STUDENT_FREEDOM = 4.0  # the residuals follow Student's t with this many degrees of freedom
MOST_ITERATIONS = 20
_LEAST_GAIN = 0.01  # a smaller fall in the misfit ends the descent


class Observations(NamedTuple):
    """The onsets, as (event, station, phase)."""

    places: np.ndarray  # (event, station, 3): the sensor's km east, north and down
    times: np.ndarray  # s, less the station's correction; NaN where there is no onset
    errors: np.ndarray  # s, of the pick and the model together


class Prior(NamedTuple):
    """What is known without the picks. It keeps a source that they leave open from running away."""

    sources: np.ndarray  # (event, 4)
    spreads: np.ndarray  # a standard deviation for each part
    ground_km: np.ndarray  # each event's least depth

    def with_fixed_depth(self, depths_km: np.ndarray) -> "Prior":
        sources, spreads = self.sources.copy(), self.spreads.copy()
        sources[:, DEPTH] = depths_km
        spreads[:, DEPTH] *= 1e-5
        return Prior(sources, spreads, np.minimum(self.ground_km, depths_km))


class Fit(NamedTuple):
    sources: np.ndarray
    residuals: np.ndarray  # s, as (event, station, phase)
    curvatures: np.ndarray  # (event, 4, 4): the inverse of the covariance, if the stated errors are right
    misfits: np.ndarray


def fit_sources(
    model: VelocityModel, seen: Observations, prior: Prior, start: np.ndarray, chosen: np.ndarray
) -> Fit:
    """Descend from `start` by reweighted least squares. An event that is not `chosen` stays there."""
    count = len(start)
    best = Fit(
        sources=start.copy(),
        residuals=np.full(seen.times.shape, np.nan),
        curvatures=np.tile(np.eye(4), (count, 1, 1)),
        misfits=np.full(count, np.inf),
    )
    tried = start.copy()
    steps = np.zeros((count, 4))
    moving = ~np.isnan(seen.times) & chosen[:, None, None]
    for _ in range(MOST_ITERATIONS):
        if not moving.any():
            break
        tried[:, DEPTH] = np.maximum(tried[:, DEPTH], prior.ground_km)
        _descend(rays(model, tried, seen.places, moving), seen, prior, tried, best, steps, moving)
        tried = best.sources + steps
    return best


@kernel
def _descend(
    paths: np.ndarray,
    seen: Observations,
    prior: Prior,
    tried: np.ndarray,
    best: Fit,
    steps: np.ndarray,
    moving: np.ndarray,
) -> None:
    """If a `tried` source fits better, it becomes the `best` and gets a new step; if not, its step is halved.

    An event that gains less than `_LEAST_GAIN` stops `moving`.
    """
    for k in range(len(tried)):
        if not moving[k].any():
            continue
        misfit, curvature, downhill, residuals = normal_equations(
            paths[k], seen.times[k], seen.errors[k], tried[k], prior.sources[k], prior.spreads[k]
        )
        gain = best.misfits[k] - misfit
        if gain < 0:
            for i in range(4):
                steps[k, i] /= 2
            continue
        best.misfits[k] = misfit
        _copy(tried[k], best.sources[k])
        _copy(residuals.ravel(), best.residuals[k].ravel())
        _copy(curvature.ravel(), best.curvatures[k].ravel())
        _copy(newton_step(curvature, downhill, prior.ground_km[k] - tried[k, DEPTH]), steps[k])
        if gain < _LEAST_GAIN:
            moving[k] = False


@inlined
def _copy(values: np.ndarray, into: np.ndarray) -> None:
    """``into[:] = values``, which numba takes seconds to compile."""
    for k in range(len(values)):
        into[k] = values[k]


@kernel
def normal_equations(
    paths: np.ndarray,
    times: np.ndarray,
    errors: np.ndarray,
    source: np.ndarray,
    expected: np.ndarray,
    spread: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """One event's misfit, A, b and residuals r.

    The misfit is ``sum n log(1 + (r / error)^2 / n) + sum (moved / spread)^2``, where n is `STUDENT_FREEDOM`
    and ``moved = source - expected``. A step d downhill solves ``A d = b``. With slopes G and weights
    ``w = 1 / (error^2 + r^2 / n)``, ``A = G' w G + 1 / spread^2`` and ``b = G' w r - moved / spread^2``.
    """
    misfit = 0.0
    curvature = np.zeros((4, 4))
    downhill = np.empty(4)
    residuals = np.empty(times.shape)
    for i in range(4):
        moved = source[i] - expected[i]
        misfit += (moved / spread[i]) ** 2
        curvature[i, i] = 1 / spread[i] ** 2
        downhill[i] = -moved / spread[i] ** 2
    for k in range(len(times)):
        for phase in range(2):
            r = times[k, phase] - source[TIME] - paths[k, phase, TIME]
            residuals[k, phase] = r
            if np.isnan(r):
                continue
            misfit += STUDENT_FREEDOM * np.log1p((r / errors[k, phase]) ** 2 / STUDENT_FREEDOM)
            weight = 1 / (errors[k, phase] ** 2 + r**2 / STUDENT_FREEDOM)
            slopes = paths[k, phase, EAST], paths[k, phase, NORTH], paths[k, phase, DEPTH], 1.0
            for i in range(4):
                downhill[i] += weight * slopes[i] * r
                for j in range(4):
                    curvature[i, j] += weight * slopes[i] * slopes[j]
    return misfit, curvature, downhill, residuals


@kernel
def newton_step(curvature: np.ndarray, downhill: np.ndarray, highest: float) -> np.ndarray:
    """``inverse(A) b``, or the best step that changes the depth by no less than `highest`.

    A is inverted in place by Gauss and Jordan's elimination, which needs no pivoting on such a matrix.
    """
    inverse, step = curvature, np.zeros(4)
    for k in range(4):
        pivot, inverse[k, k] = inverse[k, k], 1.0
        for j in range(4):
            inverse[k, j] /= pivot
        for i in range(4):
            if i != k:
                factor, inverse[i, k] = inverse[i, k], 0.0
                for j in range(4):
                    inverse[i, j] -= factor * inverse[k, j]
    for i in range(4):
        for j in range(4):
            step[i] += inverse[i, j] * downhill[j]
    excess = max(highest - step[DEPTH], 0.0)
    for i in range(4):
        step[i] += inverse[DEPTH, i] * excess / inverse[DEPTH, DEPTH]
    return step


def counts(values: np.ndarray) -> np.ndarray:
    """How many values each row holds, over all its other axes."""
    return (~np.isnan(_flat(values))).sum(axis=1)


def totals(values: np.ndarray) -> np.ndarray:
    """Each row's sum. It is taken in order, so a station with no values does not even change the rounding."""
    flat = _flat(values)
    return np.where(np.isnan(flat), 0, flat).cumsum(axis=1)[:, -1]


def means(values: np.ndarray) -> np.ndarray:
    """Each row's mean, and 0 for an empty one."""
    return totals(values) / np.maximum(counts(values), 1)


def medians(values: np.ndarray, skip: int = 0) -> np.ndarray:
    """Each row's median, without its `skip` smallest values; NaN for an empty row."""
    ordered = np.sort(_flat(values), axis=1)
    ends = skip + counts(values)
    rows = np.arange(len(values))
    return (ordered[rows, (ends - 1) // 2] + ordered[rows, ends // 2]) / 2


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


def azimuthal_gaps(azimuths_deg: np.ndarray) -> np.ndarray:
    """The widest angle between neighbours in each row. NaN is no station."""
    ordered = np.sort(azimuths_deg, axis=1)
    round_again = ordered[:, :1] + 360
    return np.diff(np.fmin(ordered, round_again), append=round_again).max(axis=1)
