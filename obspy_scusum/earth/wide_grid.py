"""The wide scale's sources: cells out to regional distances and down to the deepest, and then plane waves."""

import numpy as np

from obspy_scusum.earth.grid import Grid, Listeners, Receivers
from obspy_scusum.earth.round_earth import MOHO_KM

DEPTHS_KM = (10.0, 50.0, 100.0, 160.0, 250.0, 400.0, 600.0)
REACH_KM = 1500.0  # beyond the stations; the front of a farther source is as good as plane
LONGEST_S = 120.0  # after the first arrival, up to which arrivals count
WIDE_FALL_OFF = 0.75  # a station's weight falls with this power of its travel time
# An arrival may be off by this much, plus a share of its delay after the first.
LEAST_TOLERANCE_S = 0.8
DELAY_TOLERANCE_SHARE = 0.025
LG_KM_S = 3.5  # far from a crustal source the loud S wave is Lg, and not the first
DISTINCT_S = 6.0  # an S wave that follows sooner is lost in the rise of P
SLOWEST_FRONT_S_KM = 0.125  # of a P wave from beyond the cells


class WideGrid(Grid):
    """As `Grid`, in layers of fixed depth. Its `fronts` are slownesses in s/km, towards east and north."""

    def __init__(self, receivers: Receivers, step: float, least: int) -> None:
        super().__init__(receivers, step, LONGEST_S, least)
        self._farthest_out = np.linalg.norm(receivers.points[:, :2], axis=1).max()
        self.fronts = self._fronts()

    first_times = Grid.times

    def times(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Seconds to the first P wave and to the loud S wave at `points`, as (cell, point, phase)."""
        times = super().times(cells, points)
        distances = np.hypot(points[..., 0] - cells[:, :1], points[..., 1] - cells[:, 1:2])
        lg_times = np.where(cells[:, 2:] < MOHO_KM, distances / LG_KM_S, 0)
        times[..., 1] = np.maximum(times[..., 1], lg_times)
        return times

    def front_times(self, fronts: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The same for plane waves, from the map's centre. Their S comes too late to count."""
        p_times = fronts @ points[:, :2].T
        return np.stack([p_times, np.full(p_times.shape, np.inf)], axis=2)

    def listeners(self, cells: np.ndarray) -> Listeners:
        stations = self._tree.query(cells, self._ranks)[1]
        times = self.times(cells, self.receivers.points[stations])
        near = np.sort(times[:, :, :1], axis=1)[:, self._least - 1, None]
        return _weighed(stations, times, np.maximum(times[:, :, :1], near) ** -WIDE_FALL_OFF)

    def front_listeners(self) -> Listeners:
        """All fronts are scored on the same stations, which are spread over the network."""
        points = self.receivers.points
        chosen = [int(np.linalg.norm(points, axis=1).argmax())]
        gaps = np.full(len(points), np.inf)
        while len(chosen) < len(self._ranks):
            gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
            chosen.append(int(gaps.argmax()))
        times = self.front_times(self.fronts, points[chosen])
        return _weighed(np.tile(chosen, (len(times), 1)), times, np.ones(times[:, :, :1].shape))

    def _whole(self) -> tuple[np.ndarray, np.ndarray]:
        half = np.abs(self.receivers.points[:, :2]).max() + REACH_KM
        centres = np.array([(0, 0, depth) for depth in DEPTHS_KM])
        return centres, np.tile([half, half, 0], (len(centres), 1))

    def _farthest(self) -> float:
        return REACH_KM

    def _fronts(self) -> np.ndarray:
        """A square mesh, fine enough for the outermost station."""
        spacing = LEAST_TOLERANCE_S / self._farthest_out + DELAY_TOLERANCE_SHARE * SLOWEST_FRONT_S_KM
        count = int(SLOWEST_FRONT_S_KM / spacing)
        axis = spacing * np.arange(-count, count + 1)
        mesh = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
        return mesh[np.linalg.norm(mesh, axis=1) <= SLOWEST_FRONT_S_KM]


def _weighed(stations: np.ndarray, times: np.ndarray, shares: np.ndarray) -> Listeners:
    """The arrivals that count get their station's share."""
    delays = times - times[:, :, :1].min(axis=1, keepdims=True)
    counts = delays <= LONGEST_S
    counts[..., 1] &= times[..., 1] - times[..., 0] > DISTINCT_S
    weights = counts * shares
    weights /= np.sqrt((weights**2).sum(axis=(1, 2), keepdims=True))
    tolerances = LEAST_TOLERANCE_S + DELAY_TOLERANCE_SHARE * np.minimum(delays, LONGEST_S)
    return Listeners(stations, times, tolerances, weights)
