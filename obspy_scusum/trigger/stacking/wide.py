"""The wide scale in the search: regional, deep and distant sources, scored on the wide nodes."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial.distance import pdist

from obspy_scusum.compiled.jit import kernel
from obspy_scusum.earth import places
from obspy_scusum.earth.grid import Geometry, GridSource, Listeners, Receivers, WideSource
from obspy_scusum.earth.wide_grid import LONGEST_S, WideGrid
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.wide import WIDE_SMOOTHING_S, stride, wide_memory, wide_node_on_noise, wide_steps
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.candidates import WIDE, Arrivals, Candidate, Peak
from obspy_scusum.trigger.residual import EXPLAINED, Nodes, Remains, Residual, station_of
from obspy_scusum.trigger.stacking.grid import SMEAR_STEPS, cells_of, phase_rows
from obspy_scusum.trigger.stacking.grid_kernels import Cells, cell_scores
from obspy_scusum.trigger.stacking.kind import StackedKind
from obspy_scusum.trigger.stacking.sum_kernels import BLOCK_STEPS, TILE, unscored

# These bring the score to the other kinds', at equal false-alarm rates. Noise has far fewer tries here.
WIDE_SCORE_GAIN = 0.85
WIDE_SCORE_OFFSET = 2.5
# Nearer stations share their noise in the low band, which shifted copies do not show. They earn no offset.
SHARED_NOISE_KM = 20.0
S_WEIGHT = 0.7  # against P, since S rises from the coda of P, and a great earthquake shows no S at all
LEAST_WIDE_SCORE = 5.0
# An event is tried on the wide scale if it scores so much there, and this share of its own score.
WORTH_LOCATING_SCORE = 6.5
WORTH_LOCATING_SHARE = 0.45
WIDE_ONSET_TOLERANCE_S = 4.0  # by which the two scales may differ on an onset


@dataclass(frozen=True, eq=False)
class WideBank:
    """The cells of a wide `grid` and then its fronts, on the `nodes` of its stations.

    `receivers` are all of the `stations`, of which the grid has one for each place.
    """

    nodes: tuple[str, ...]
    stations: tuple[str, ...]
    receivers: Receivers
    grid: WideGrid
    cells: Cells
    spans: np.ndarray
    offset: float
    settings: Settings

    @property
    def block_steps(self) -> int:
        return BLOCK_STEPS * stride(self.settings)

    def delays(self, which: int) -> np.ndarray:
        """Seconds from the first arrival to the first P and S, as (station, phase). A front has no S."""
        grid = self.grid
        if which < len(grid.cells):
            times = grid.first_times(grid.cells[which, None], self.receivers.points)[0]
        else:
            times = grid.front_times(grid.fronts[which - len(grid.cells), None], self.receivers.points)[0]
        return times - times.min()

    def cell(self, which: int, first_ns: int) -> GridSource | None:
        """The source whose first arrival comes at this time; None for a front."""
        if which >= len(self.grid.cells):
            return None
        cell = self.grid.cells[which, None]
        (latitude,), (longitude,) = self.receivers.frame.to_degrees(cell[:, :2])
        origin_ns = first_ns - round(self.grid.times(cell, self.receivers.points).min() * SECOND)
        return GridSource(float(latitude), float(longitude), float(cell[0, 2]), origin_ns)

    def scores(
        self, residual: Residual, first: int, steps: int, floor: float, each_step: bool, among: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Only the steps that begin a wide step are scored, each of them exactly."""
        every = stride(self.settings)
        low = -(-first // every)
        count = -(-(first + steps) // every) - low
        edge = int(self.cells.widths[-1])
        length = count + self.cells.taps.earliest + self.cells.taps.length + 2 * edge
        rows = rows_of(self.nodes, residual.nodes.wide.stations)
        nodes = wide_values(
            residual.wide, rows, low - edge, length, every, wide_memory(self.settings), S_WEIGHT
        )
        whole = Remains.whole(nodes, low - edge)
        least = floor - self.offset
        found, hopeful = cell_scores(whole, np.arange(len(rows)), self.cells, low, count, least, True, among)
        found[0] += self.offset
        out = unscored(steps, floor)
        out[:, low * every - first : steps : every] = found[:, :count]
        # A block of the trigger's steps may begin within the last wide step of the one before.
        hopeful[1:] |= hopeful[:-1]
        return out, np.concatenate([hopeful, hopeful[-1:]])


@kernel
def wide_values(
    z: Remains, rows: np.ndarray, first: int, count: int, stride: int, memory: int, s_weight: float
) -> np.ndarray:
    """The `rows` for `count` wide steps from `first`. Their later half, the S nodes, is times `s_weight`.

    A rise is gone if anything at its station was explained in the last `memory` steps.
    """
    out = np.full((len(rows), count), np.nan, np.float32)
    for i in range(len(rows)):
        weight = s_weight if 2 * i >= len(rows) else 1.0
        start = first * stride + stride - 1 - z.first
        explained = start - memory - 1  # the last such column
        for k in range(-(memory // stride), count):
            column = start + k * stride
            if 0 <= column < z.values.shape[1]:
                if len(z.marks) and z.marks[rows[i] % len(z.marks), column] == EXPLAINED:
                    explained = column
                if k >= 0:
                    value = weight * z.values[rows[i], column]
                    out[i, k] = 0 if value > 0 and column - explained <= memory else value
    return out


class WideCommunities(StackedKind):
    """As the grid, it is made for the stations that are live."""

    def __init__(self, geometry: Geometry, settings: Settings, first: int, local: StackedKind) -> None:
        super().__init__(settings, first, LEAST_WIDE_SCORE, settings.noise_window)
        self._geometry = geometry
        self._local = local
        smearing = int(SMEAR_STEPS[-1]) * stride(settings)
        self._tolerance = settings.steps(WIDE_ONSET_TOLERANCE_S)
        self.history = wide_memory(settings) + smearing
        self.lookahead = settings.steps(LONGEST_S + WIDE_SMOOTHING_S) + smearing + 2 * TILE
        self.placing_reach = self.history + self._tolerance

    def node_rows(self, nodes: Nodes) -> Features:
        return nodes.wide

    def build(self, live: tuple[str, ...]) -> WideBank | None:
        sites = {name: site for name in map(station_of, live) if (site := self._geometry.site(name))}
        if len(sites) < self.settings.min_stations:
            return None
        return _bank(live, tuple(sites), tuple(sites.values()), self._geometry.model, self.settings)

    def place(self, candidates: list[Candidate], nodes: Nodes) -> None:
        """Give each its `seek_wide`."""
        for found in candidates:
            found.seek_wide = functools.partial(self._seek, found, nodes)

    def _seek(self, found: Candidate, nodes: Nodes) -> WideSource | None:
        floor = max(WORTH_LOCATING_SCORE, WORTH_LOCATING_SHARE * found.score)
        peak = self.best_for(found, nodes, self._tolerance, [floor])
        return self._source(peak) if peak else None

    def _source(self, peak: Peak) -> WideSource:
        delays = map(tuple, peak.bank.delays(peak.which).tolist())
        by_station = dict(zip(peak.bank.stations, delays, strict=True))
        first_ns = peak.onset * self.settings.step_ns
        return WideSource(first_ns, peak.score, by_station, peak.bank.cell(peak.which, first_ns))

    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]:
        """If the local grid fits it as well, it takes the grid's sharper times, and keeps this score.

        Otherwise it takes its P waves alone: its S may be a local event, and the picks settle that.
        """
        source = self._source(peak)
        if near := self._local.best_near(
            peak.onset, residual, self._tolerance, peak.score - peak.bank.offset
        ):
            found, arrivals = self._local.claim(near, residual)
            return replace(found, score=peak.score, wide_source=source), arrivals
        delays = peak.bank.delays(peak.which)[:, 0]
        reached = delays <= LONGEST_S
        rows = rows_of(peak.bank.stations, residual.nodes.stations)[reached]
        steps = peak.onset + np.rint(delays[reached] / self.settings.step).astype(np.int64)
        end = peak.onset + peak.span
        found = Candidate(peak.onset, end, peak.score, WIDE, end, wide_source=source)
        return found, Arrivals(rows, steps)


@functools.lru_cache(4)
def _bank(
    live: tuple[str, ...],
    stations: tuple[str, ...],
    sites: tuple[Site, ...],
    model: VelocityModel,
    settings: Settings,
) -> WideBank | None:
    kept = np.flatnonzero(~places.are_astray(sites))
    stations = tuple(stations[k] for k in kept)
    sites = tuple(sites[k] for k in kept)
    receivers = Receivers.at(sites, model)
    # An array among regional stations is one place, or it would fill every cell's listeners.
    chosen = np.unique(places.leaders(sites, np.inf))
    chosen = chosen if len(chosen) >= settings.min_stations else np.arange(len(sites))
    step = stride(settings) * settings.step
    grid = WideGrid(Receivers(receivers.frame, receivers.points[chosen], model), step, settings.min_stations)
    listeners = Listeners(
        *map(np.concatenate, zip(grid.listeners(grid.cells), grid.front_listeners(), strict=True))
    )
    heard = (listeners.weights[:, :, 0] > 0).sum(axis=1) >= settings.min_stations
    if not heard.all():
        return None
    # With the same spread for every width, a vague source gains nothing on a sharp one by its width.
    noise = wide_node_on_noise(settings)
    centres = [np.median(maximum_filter1d(noise, 2 * width + 1)) for width in SMEAR_STEPS]
    levels = np.column_stack([centres, np.ones(len(centres))]).astype(np.float32)
    squares = (listeners.weights**2).sum(axis=1) @ [1, S_WEIGHT**2]
    weights = WIDE_SCORE_GAIN * listeners.weights / np.sqrt(squares)[:, None, None]
    own_rows = np.arange(2 * len(chosen)).reshape(2, -1).T
    lag = wide_steps(settings, WIDE_SMOOTHING_S) - 1
    cells, spans = cells_of(
        listeners._replace(weights=weights), own_rows, own_rows.size, step, lag, levels, settings.min_stations
    )
    nodes = tuple(live[row] for row in phase_rows(tuple(stations[k] for k in chosen), live).T.ravel())
    offset = WIDE_SCORE_OFFSET * float(np.mean(pdist(grid.receivers.points) > SHARED_NOISE_KM))
    return WideBank(nodes, stations, receivers, grid, cells, spans * stride(settings), offset, settings)
