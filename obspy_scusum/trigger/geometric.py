"""Communities from geometry: each cell of a grid predicts a P and an S at every station."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from obspy_scusum.earth.geometry import Geometry, GridSource
from obspy_scusum.earth.grid import Grid, Receivers
from obspy_scusum.features.block import rows_of
from obspy_scusum.features.phases import DEEPEST, node_on_noise, peak_lag
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.bounds import (
    BLOCK,
    COARSE,
    HIGHEST,
    CoarseTaps,
    coarsened,
    upper_bounds,
    whole_blocks,
)
from obspy_scusum.trigger.candidates import GRID, Arrivals, Candidate, Peak
from obspy_scusum.trigger.communities import longest_event
from obspy_scusum.trigger.kernels import cut_out, smear
from obspy_scusum.trigger.nodes import Nodes, Residual, node_names, station_of
from obspy_scusum.trigger.stack import TILE, Taps
from obspy_scusum.trigger.stacked import Reading, StackedKind

WIDTHS = np.array([1, 2, 3, 5, 8, 12, 18])  # steps on each side over which an uncertain arrival is looked for
GAIN = 0.85  # brings the score to the blind pass's, at equal false-alarm rates
LEAST_SCORE = 2.5
LIKELY = 5.0  # score of the cell that fits an event; it is tried first, since a high floor is quick
NEAR = 20  # steps by which two kinds of community may differ on an onset


@dataclass(frozen=True, eq=False)
class GridBank:
    """The taps of a grid on these `stations`. They read the `live` nodes, smeared by each of `widths`."""

    live: tuple[str, ...]
    stations: tuple[str, ...]
    grid: Grid
    taps: Taps
    coarse: CoarseTaps
    spans: np.ndarray
    widths: np.ndarray
    noise: np.ndarray

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The latitude, longitude and depth of each cell."""
        cells = self.grid.cells
        return np.column_stack([*self.grid.receivers.frame.to_degrees(cells[:, :2]), cells[:, 2]])

    def times(self, cell: int) -> np.ndarray:
        """Seconds from a cell to every station, as (station, phase)."""
        return self.grid.receivers.times(self.grid.cells[cell, None])[0]

    def read(self, residual: Residual, first: int, steps: int, floor: float) -> Reading:
        phases, edge = residual.nodes.phases, int(self.widths[-1])
        count, at = steps + whole_blocks(self.taps.length + COARSE), first + self.taps.earliest - phases.first
        z = cut_out(phases.values, rows_of(self.live, phases.stations), at - edge, count + 2 * edge)
        z = smear(z, self.widths, self.noise, DEEPEST, HIGHEST, count)
        coarse = coarsened(z, self.coarse.width)
        return Reading(z, upper_bounds(coarse, self.taps, self.coarse, steps // BLOCK, floor))


class GridCommunities(StackedKind):
    """The grid is made for the stations that are live, so a listed station with no data changes nothing."""

    def __init__(self, geometry: Geometry, settings: Settings, first: int, curve: bool = False) -> None:
        super().__init__(settings, first, LEAST_SCORE, curve)
        self._geometry = geometry
        self.history = int(WIDTHS[-1])
        longest = settings.steps(longest_event(settings))
        self.lookahead = longest + peak_lag(settings) + 2 * TILE

    def build(self, live: tuple[str, ...]) -> GridBank | None:
        sites = {name: site for name in map(station_of, live) if (site := self._geometry.site(name))}
        if len(sites) < self.settings.min_stations:
            return None
        return _bank(live, tuple(sites), tuple(sites.values()), self._geometry.model, self.settings)

    def source_of(self, peak: Peak) -> GridSource:
        bank, cell = peak.bank, peak.which
        origin = peak.onset * self.settings.step_ns - round(bank.times(cell).min() * 1e9)
        latitude, longitude, depth = bank.places[cell].tolist()
        return GridSource(latitude, longitude, depth, origin)

    def source_near(self, residual: Residual, onset: int) -> GridSource | None:
        """The cell that best fits an event which another kind of community has found."""
        peak = self.best_near(residual, onset, NEAR, LIKELY) or self.best_near(residual, onset, NEAR, 0.0)
        return peak and self.source_of(peak)

    def claim(self, peak: Peak, residual: Nodes) -> tuple[Candidate, Arrivals]:
        times, end = peak.bank.times(peak.which).ravel(), peak.onset + peak.span
        steps = peak.onset + np.rint((times - times.min()) / self.settings.step).astype(np.int64)
        rows = rows_of(peak.bank.stations, residual.stations).repeat(2)
        return Candidate(peak.onset, end, peak.score, GRID, end), Arrivals(rows, steps)


@functools.lru_cache(4)
def _bank(
    live: tuple[str, ...],
    stations: tuple[str, ...],
    sites: tuple[Site, ...],
    model: VelocityModel,
    settings: Settings,
) -> GridBank | None:
    grid = Grid(Receivers.at(sites, model), settings.step, settings.max_duration, settings.min_stations)
    if not len(grid.cells):
        return None
    listeners, times, tolerances, weights = grid.listeners(grid.cells)
    delays = np.rint((times - times.min(axis=(1, 2), keepdims=True)) / settings.step).astype(np.int64)
    delays *= weights > 0
    levels = np.searchsorted(np.sqrt(WIDTHS[1:] * WIDTHS[:-1]), tolerances / settings.step)  # the nearest
    nodes = rows_of(node_names(stations), live).reshape(2, -1).T
    nodes = np.where(nodes < 0, nodes[:, ::-1], nodes)  # where a station lacks one node, the other stands in
    used = weights[:, :, 0] > 0
    listeners, levels = listeners[used], levels[used]
    lags, weights, widths = (
        delays[used] + peak_lag(settings),
        GAIN * weights[used],
        WIDTHS[: levels.max() + 1],
    )
    rows, least = levels * len(live) + nodes[listeners], settings.min_stations
    taps = Taps.of(
        used.sum(axis=1), np.full(len(rows), 2), rows.ravel(), lags.ravel(), weights.ravel(), least
    )
    spans, noise = delays.max(axis=(1, 2)) + 1, _smeared_noise(settings)
    return GridBank(live, stations, grid, taps, CoarseTaps.of(taps), spans, widths, noise)


@functools.lru_cache(16)
def _smeared_noise(settings: Settings) -> np.ndarray:
    """For each of `WIDTHS`, the centre and the spread of a node's noise."""
    smeared = [maximum_filter1d(node_on_noise(settings), 2 * width + 1) for width in WIDTHS]
    return np.array([(np.median(values), values.std()) for values in smeared], np.float32)
