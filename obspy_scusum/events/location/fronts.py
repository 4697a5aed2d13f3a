"""The direction and slowness of a wave from far away, from its P onsets across the network."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.round_earth import KM_PER_DEGREE, RADIUS_KM, teleseismic_curve
from obspy_scusum.events.location.inversion import STUDENT_FREEDOM
from obspy_scusum.events.records import Direction

FEWEST_ON_A_FRONT = 4  # one more than a plane has unknowns
REWEIGHTINGS = 12


class Front(NamedTuple):
    """`slowness` is in s/km towards east and north. `times` are those that it predicts at every station."""

    slowness: np.ndarray
    slowness_error: float  # s/km, along the side on which the network is narrowest
    times: np.ndarray

    @property
    def direction(self) -> Direction:
        east, north = self.slowness.tolist()
        back_azimuth = float(np.degrees(np.arctan2(-east, -north)) % 360)
        return Direction(back_azimuth, float(np.hypot(east, north) * KM_PER_DEGREE))


def fit_front(xy: np.ndarray, times: np.ndarray, errors: np.ndarray) -> Front | None:
    """The front that fits the `times`, with NaN for none, at places in km from the network's centre.

    Some onsets are wrong, so least absolute residuals lead the way to Student's t, as a source is fitted by.
    """
    used = ~np.isnan(times)
    if used.sum() < FEWEST_ON_A_FRONT:
        return None
    design = np.column_stack([xy, np.ones(len(xy))])
    rows, weights, bend = design[used], errors[used] ** -2.0, np.zeros(len(xy))
    for turn in range(REWEIGHTINGS):
        curvature = rows.T * weights @ rows + 1e-9 * np.eye(3)  # also on a line
        plane = np.linalg.solve(curvature, rows.T * weights @ (times - bend)[used])
        predicted = design @ plane + bend
        misfits = ((times - predicted) / errors)[used]
        is_early = turn < REWEIGHTINGS // 2
        spreads = np.maximum(abs(misfits), 0.5) if is_early else 1 + misfits**2 / STUDENT_FREEDOM
        weights = errors[used] ** -2.0 / spreads
        bend = _bend(xy, plane[:2])
    variances = np.linalg.eigvalsh(np.linalg.inv(curvature)[:2, :2])
    return Front(plane[:2], float(np.sqrt(variances.max())), predicted)


def _bend(xy: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """Seconds by which a teleseism of this slowness lags a plane wave: several over 1,000 km."""
    distances, times, slownesses = teleseismic_curve()
    size = np.hypot(*slowness)
    if not slownesses[-1] < size < slownesses[0]:
        return np.zeros(len(xy))
    distance = np.interp(-size, -slownesses, distances)
    along = xy @ slowness / size
    across = xy @ [slowness[1], -slowness[0]] / size
    cosines = np.cos((distance + along) / RADIUS_KM) * np.cos(across / RADIUS_KM)
    arrivals = np.interp(RADIUS_KM * np.arccos(cosines), distances, times)
    return arrivals - np.interp(distance, distances, times) - size * along
