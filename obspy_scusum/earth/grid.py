"""A grid of sources, from where the stations are and how fast waves travel.

It sizes itself: a cell is halved until its arrival times are sharp enough.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from obspy_scusum.compiled.jit import thread_map
from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.places import leaders
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.metadata.sites import Moves, Site, site_of
from obspy_scusum.metadata.velocity import VelocityModel

LISTENERS = 20  # stations that a cell is scored on
FARTHEST_RANK = 400  # of a dense array, the listeners are spread over this many of the nearest stations
FALL_OFF = 1.25  # a station's weight falls with this power of its travel time
# An arrival may be off by this many steps, plus this share of its travel time for errors of the model.
SHARPEST, MODEL_ERROR = 1.0, 0.01
COARSENESS = 1.4  # across a cell, times vary by this many times their tolerance
REACH = 0.5  # beyond the stations on each side, as a share of the network's width
# In the distance that P travels in a step: the least reach, and the least and greatest depth.
LEAST_REACH, SHALLOWEST, DEEPEST = 50, 35, 70
DEEP_GRID_KM = 220.0  # a small event that lies deeper has little left in the trigger's band
FAR_TRAVEL_S = 12.0  # a source is far if P takes longer to the nearest station
SITE_WIDTH_STEPS = 0.7  # the way that P travels in this time: 430 m in the crust
MOST_CELLS = 60_000
AT_ONCE = 256  # cells on one thread


class Listeners(NamedTuple):
    """For each cell, the `stations` that it is scored on, nearest first.

    The others are (cell, station, phase): `times` and their `tolerances` in seconds, and `weights`, whose
    squares sum to one for each cell.
    """

    stations: np.ndarray
    times: np.ndarray
    tolerances: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Receivers:
    """Stations on a flat map, as rows of km east, north and down."""

    frame: Frame
    points: np.ndarray
    model: VelocityModel

    @classmethod
    def at(cls, sites: Sequence[Site], model: VelocityModel) -> "Receivers":
        latitudes, longitudes, depths = np.array(sites, float).T
        frame = Frame.around(latitudes, longitudes)
        return cls(frame, np.column_stack([frame.to_km(latitudes, longitudes), depths]), model)


class Grid:
    """Cells that cover the ground under and around `receivers`, small near stations and large far away.

    Parameters
    ----------
    step : float
        Seconds between feature values, which sets how sharp times must be.
    longest : float
        Seconds after the first arrival up to which arrivals count.
    least : int
        Stations that a source must reach in that time.
    is_deep : bool
        Whether it goes on down to `DEEP_GRID_KM`.
    """

    def __init__(
        self, receivers: Receivers, step: float, longest: float, least: int, is_deep: bool = False
    ) -> None:
        self.receivers, self._step, self._longest, self._least = receivers, step, longest, least
        self._is_deep = is_deep
        self.shallow_km = np.inf  # below which the deep cells lie
        self._tree = cKDTree(receivers.points)
        self._ranks = _spread_ranks(len(receivers.points), max(LISTENERS, 2 * least))
        cells, paths = self._refined(*self._whole())
        cells = cells[np.argsort(paths, kind="stable")]  # neighbours in a row, as they read the same memory
        self.cells = cells[(self.listeners(cells).weights[:, :, 0] > 0).sum(axis=1) >= least]

    def times(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Seconds that P and S take from each of `cells` to its row of `points`, or to all of them."""
        cells = cells[:, None]
        distances = np.hypot(points[..., 0] - cells[..., 0], points[..., 1] - cells[..., 1])
        return travel_times(self.receivers.model, distances, cells[..., 2], points[..., 2])

    def listeners(self, cells: np.ndarray) -> Listeners:
        stations = self._tree.query(cells, self._ranks)[1]
        times = self.times(cells, self.receivers.points[stations])
        p_times = times[:, :, :1]
        # The nearest few weigh alike, or a source right under a station would rest on that one alone.
        near = np.maximum(np.sort(p_times, axis=1)[:, self._least - 1, None], self._step)
        in_time = times - p_times.min(axis=1, keepdims=True) <= self._longest
        weights = in_time / np.maximum(p_times, near) ** FALL_OFF
        weights /= np.sqrt((weights**2).sum(axis=(1, 2), keepdims=True))
        return Listeners(stations, times, SHARPEST * self._step + MODEL_ERROR * times, weights)

    def _whole(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres and the half sides of the first cells."""
        points, stride = self.receivers.points, self._step * float(np.median(self.receivers.model.vp))
        low, high = points.min(axis=0), points.max(axis=0)
        width = float((high - low)[:2].max())
        half = width / 2 + max(REACH * width, LEAST_REACH * stride)
        bottom = high[2] + np.clip(0.3 * width, SHALLOWEST * stride, DEEPEST * stride)
        self.shallow_km = bottom
        levels = [low[2], bottom]
        if self._is_deep and bottom < DEEP_GRID_KM:
            levels.append(DEEP_GRID_KM)
        centres = [[*(low + high)[:2] / 2, (top + base) / 2] for top, base in pairwise(levels)]
        return np.array(centres), np.array([[half, half, thickness / 2] for thickness in np.diff(levels)])

    def _farthest(self) -> float:
        """Km from the stations beyond which no cell is kept."""
        return self._longest * max(self.receivers.model.vp)

    def _refined(self, centres: np.ndarray, halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Halve each cell that is too coarse, along the side that blurs its times most, until none is.

        Returns the cells and their paths: binary fractions, with a digit for the half taken at each cut.
        """
        done, ways, room, paths = [], [], MOST_CELLS, np.arange(len(centres), dtype=float)
        farthest = self._farthest()
        while len(centres):
            distances, sizes = (
                self._tree.query(centres, [self._least])[0][:, 0],
                np.linalg.norm(halves, axis=1),
            )
            heard = distances - sizes < farthest
            centres, halves, distances, sizes = centres[heard], halves[heard], distances[heard], sizes[heard]
            paths, blur = paths[heard], self._blurs(centres, halves)
            # Differences across a cell tell its blur only if it is small for its distance.
            large = sizes > np.maximum(distances / 2, self._step * min(self.receivers.model.vs))
            split = large | (blur.mean(axis=1) > COARSENESS**2)
            if len(centres) + split.sum() > room:
                split[:] = False
            done.append(centres[~split])
            ways.append(paths[~split])
            room -= len(done[-1])
            paths = np.append(paths[split], paths[split] + 0.5 ** len(done))
            sides = np.eye(3)[np.where(large, halves.argmax(axis=1), blur.argmax(axis=1))[split]]
            centres, halves = centres[split], halves[split] * (1 - sides / 2)
            centres, halves = (
                np.vstack([centres - halves * sides, centres + halves * sides]),
                np.vstack([halves] * 2),
            )
        return np.vstack(done), np.concatenate(ways)

    def _blurs(self, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
        parts = [slice(low, low + AT_ONCE) for low in range(0, len(centres), AT_ONCE)]
        return np.vstack(
            [centres[:0], *thread_map(lambda part: self._blur(centres[part], halves[part]), parts)]
        )

    def _blur(self, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
        """Along each side, the mean square change of the times from centre to edge, over their tolerances.

        What all times share is left out, since that only moves the origin time.
        """
        stations, _, tolerances, weights = self.listeners(centres)
        precisions, blur = (weights / tolerances) ** 2, np.zeros(centres.shape)
        points = self.receivers.points[stations]
        for side, direction in enumerate(np.eye(3)):
            if not halves[:, side].any():
                continue
            ahead, behind = (self.times(centres + sign * halves * direction, points) for sign in (1, -1))
            change = (ahead - behind) / 2
            change -= np.average(change, axis=(1, 2), weights=precisions, keepdims=True)
            blur[:, side] = (precisions * change**2).sum(axis=(1, 2))
        return blur


def _spread_ranks(stations: int, most: int) -> list[int]:
    """1, 2, 3 and on at growing intervals, so that a dense array's listeners still have an aperture."""
    count = min(stations, most)
    ranks = np.geomspace(1, min(stations, max(FARTHEST_RANK, count)), count).round()
    return np.maximum(ranks, np.arange(1, count + 1)).astype(int).tolist()


class GridSource(NamedTuple):
    """Degrees north and east, km below sea level, and the origin time in ns since 1970."""

    latitude: float
    longitude: float
    depth_km: float
    time_ns: int


class WideSource(NamedTuple):
    """What fits an event on the wide scale: its first arrival (ns), its score, and the stations' delays.

    Those are the seconds from the first arrival to P and to S. A plane wave's S is infinitely late.
    It has no `cell` either.
    """

    first_ns: int
    score: float
    delays: Mapping[str, tuple[float, ...]]
    cell: GridSource | None = None


@dataclass(frozen=True)
class Geometry:
    """A velocity model, and the `sites` that a station list gave, as `sites_of` names them."""

    model: VelocityModel
    sites: Mapping[str, Site]
    moves: Moves = field(default_factory=dict, compare=False)  # the earlier sites of stations that have moved

    def site(self, station: str) -> Site | None:
        return site_of(station, self.sites)

    def shared_sites(self, stations: Iterable[str], step: float) -> list[list[str]]:
        """The groups of `stations` so close together that P crosses each well within a `step` (s)."""
        listed = tuple(sorted(set(self.sites.values())))
        widest_km = SITE_WIDTH_STEPS * step * float(np.median(self.model.vp))
        leader_of = dict(zip(listed, leaders(listed, widest_km).tolist(), strict=True)) if listed else {}
        groups = defaultdict(list)
        for name in stations:
            if site := self.site(name):
                groups[leader_of[site]].append(name)
        return [names for names in groups.values() if len(names) > 1]
