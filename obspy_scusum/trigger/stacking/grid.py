"""Communities from geometry: each cell of a grid predicts a P and an S at every station."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from obspy_scusum.compiled.jit import thread_map
from obspy_scusum.earth.grid import FAR_TRAVEL_S, Geometry, Grid, GridSource, Listeners, Receivers, WideSource
from obspy_scusum.earth.places import are_far
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.energy import node_on_noise, peak_lag
from obspy_scusum.features.wide import has_wide_scale
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import GRID, Arrivals, Candidate, Peak
from obspy_scusum.trigger.communities import Community, longest_event
from obspy_scusum.trigger.residual import Nodes, Residual, node_names, station_of
from obspy_scusum.trigger.stacking.grid_kernels import Cells, CoarseTaps, cell_scores
from obspy_scusum.trigger.stacking.kind import Piece, StackedKind, best_of
from obspy_scusum.trigger.stacking.sum_kernels import BLOCK_STEPS, TILE, Taps

SMEAR_STEPS = np.array([1, 2, 3, 5, 8, 12, 18])  # how far on each side an uncertain arrival is looked for
GRID_SCORE_GAIN = 0.85  # brings the score to the blind pass's, at equal false-alarm rates
LEAST_GRID_SCORE = 2.5
# The cell that fits an event is likely to reach this share of its score, and this score. A high floor is
# quick, so these are tried first.
LIKELY_SCORE_SHARE = 1 / 3
LIKELY_SCORE = 5.0
# Shares of a deep cell's score from which a shallow one is preferred, and one that takes its S for P.
SHALLOW_SHARE = 0.75
P_FIRST_SHARE = 0.85
CLEAR_MEAN_SIGMAS = 8.0  # to which a community's mean is scaled, so that it scores as a clear event
ONSET_TOLERANCE_STEPS = 20  # by which two kinds of community may differ on an onset


@dataclass(frozen=True, eq=False)
class GridBank:
    """The `cells` of a grid on these `stations`, which read the `live` nodes."""

    live: tuple[str, ...]
    stations: tuple[str, ...]
    grid: Grid
    cells: Cells
    spans: np.ndarray
    block_steps: int = BLOCK_STEPS

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The latitude, longitude and depth of each cell."""
        cells = self.grid.cells
        return np.column_stack([*self.grid.receivers.frame.to_degrees(cells[:, :2]), cells[:, 2]])

    @functools.cached_property
    def are_deep(self) -> np.ndarray:
        return self.grid.cells[:, 2] > self.grid.shallow_km

    def times(self, cell: int) -> np.ndarray:
        """Seconds from a cell to every station, as (station, phase)."""
        return self.grid.times(self.grid.cells[cell, None], self.grid.receivers.points)[0]

    def scores(
        self, residual: Residual, first: int, steps: int, floor: float, each_step: bool, among: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = rows_of(self.live, residual.nodes.phases.stations)
        return cell_scores(residual.phases, rows, self.cells, first, steps, floor, each_step, among)


class GridCommunities(StackedKind):
    """The grid is made for the stations that are live, so a listed station with no data changes nothing.

    A station keeps its place through a gap for as long as it keeps its noise scale, and reads as 0 meanwhile.
    """

    def __init__(self, geometry: Geometry, settings: Settings, first: int) -> None:
        super().__init__(settings, first, LEAST_GRID_SCORE, settings.noise_window)
        self._geometry = geometry
        self.history = int(SMEAR_STEPS[-1])
        longest = settings.steps(longest_event(settings))
        self.lookahead = longest + peak_lag(settings) + 2 * TILE
        self.placing_reach = ONSET_TOLERANCE_STEPS + max(self.history, TILE)

    def build(self, live: tuple[str, ...]) -> GridBank | None:
        sites = {name: site for name in map(station_of, live) if (site := self._geometry.site(name))}
        if len(sites) < self.settings.min_stations:
            return None
        is_far = are_far(tuple(sites.values()))  # it would stretch the grid, and so blur it for the others
        if len(sites) - is_far.sum() >= self.settings.min_stations:
            sites = dict(itertools.compress(sites.items(), ~is_far))
        return _bank(live, tuple(sites), tuple(sites.values()), self._geometry.model, self.settings)

    def place(self, candidates: list[Candidate], nodes: Nodes) -> None:
        """Give the cell that fits it best as its `source` to each that another kind of community found.

        One weak event from afar is hard to place, but the mean of many is not. So a far community's cell is
        the `wide_source` of all its events.
        """

        def place(found: Candidate) -> None:
            bank = self.bank_at(nodes, found.onset)
            if found.member and isinstance(bank, GridBank) and has_wide_scale(self.settings):
                found.wide_source = self._far_source(found, _community_peak(bank, found.member))
            floors = sorted(
                {max(LIKELY_SCORE_SHARE * found.score, LIKELY_SCORE), LIKELY_SCORE, 0.0}, reverse=True
            )
            if peak := self.best_for(found, nodes, ONSET_TOLERANCE_STEPS, floors):
                found.source = self._source(peak, peak.bank.times(peak.which))

        thread_map(place, [found for found in candidates if not found.source])

    def _far_source(self, found: Candidate, peak: Peak | None) -> WideSource | None:
        if not peak or (times := peak.bank.times(peak.which)).min() < FAR_TRAVEL_S:
            return None
        peak = peak._replace(onset=found.onset + peak.onset)
        delays = dict(zip(peak.bank.stations, map(tuple, (times - times.min()).tolist()), strict=True))
        return WideSource(peak.onset * self.settings.step_ns, found.score, delays, self._source(peak, times))

    def _source(self, peak: Peak, times: np.ndarray) -> GridSource:
        origin = peak.onset * self.settings.step_ns - round(times.min() * 1e9)
        latitude, longitude, depth = peak.bank.places[peak.which].tolist()
        return GridSource(latitude, longitude, depth, origin)

    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]:
        """A deep cell leaves its S waves, which may be the next event's P. The picks settle that."""
        score = peak.score
        if peak.bank.are_deep[peak.which]:
            peak = self._simpler(peak, residual) or peak
        times = peak.bank.times(peak.which)
        end = peak.onset + peak.span
        found = Candidate(peak.onset, end, score, GRID, end, source=self._source(peak, times))
        times = times[:, :1] if peak.bank.are_deep[peak.which] else times
        steps = peak.onset + np.rint((times - times.min()) / self.settings.step).astype(np.int64)
        rows = rows_of(peak.bank.stations, residual.nodes.stations).repeat(times.shape[1])
        return found, Arrivals(rows, steps.ravel())

    def _simpler(self, peak: Peak, residual: Residual) -> Peak | None:
        """A shallow cell with the same P waves as a deep one, or any cell that takes its S waves for P.

        On a small network a deep cell fits any two events, and on verticals its S fits a lone P wave.
        """
        bank, reach = peak.bank, ONSET_TOLERANCE_STEPS
        shallow = Piece(
            bank, peak.onset - reach, peak.onset + reach, SHALLOW_SHARE * peak.score, ~bank.are_deep
        )
        first_p, first_s = bank.times(peak.which).min(axis=0)
        s_onset = peak.onset + self.settings.steps(first_s - first_p)
        rivals = (
            best_of(shallow, residual),
            self.best_near(s_onset, residual, reach, P_FIRST_SHARE * peak.score),
        )
        return max(filter(None, rivals), key=lambda rival: rival.score, default=None)


@functools.lru_cache(4)
def _bank(
    live: tuple[str, ...],
    stations: tuple[str, ...],
    sites: tuple[Site, ...],
    model: VelocityModel,
    settings: Settings,
) -> GridBank | None:
    receivers = Receivers.at(sites, model)
    is_deep = has_wide_scale(settings)
    grid = Grid(receivers, settings.step, settings.max_duration, settings.min_stations, is_deep)
    if not len(grid.cells):
        return None
    listeners = grid.listeners(grid.cells)
    cells, spans = cells_of(
        listeners._replace(weights=GRID_SCORE_GAIN * listeners.weights),
        nodes=phase_rows(stations, live),
        node_count=len(live),
        step=settings.step,
        lag=peak_lag(settings),
        noise=_smeared_noise(settings),
        least=settings.min_stations,
    )
    return GridBank(live, stations, grid, cells, spans)


@functools.lru_cache(64)
def _community_peak(bank: GridBank, member: Community) -> Peak | None:
    """The cell that fits a community's mean, with the onset counted from the community's own."""
    if member.phases is None:
        return None
    means = np.concatenate(member.phases.swapaxes(0, 1))
    rows = rows_of(bank.live, node_names(member.stations))
    values = np.where(rows[:, None] >= 0, means[rows] * (CLEAR_MEAN_SIGMAS / means.max()), 0)
    phases = Features(bank.live, -member.first, values.astype(np.float32))
    nodes = replace(Nodes.without_phases(phases), phases=phases)
    return best_of(Piece(bank, -ONSET_TOLERANCE_STEPS, ONSET_TOLERANCE_STEPS, LIKELY_SCORE), Residual(nodes))


def phase_rows(stations: tuple[str, ...], live: tuple[str, ...]) -> np.ndarray:
    """As (station, phase), the rows among the `live` nodes. Where one is lacking, the other stands in."""
    rows = rows_of(node_names(stations), live).reshape(2, -1).T
    return np.where(rows < 0, rows[:, ::-1], rows)


def cells_of(
    listeners: Listeners,
    nodes: np.ndarray,
    node_count: int,
    step: float,
    lag: int,
    noise: np.ndarray,
    least: int,
) -> tuple[Cells, np.ndarray]:
    """What the kernels score, and the steps from each cell's first arrival to its last.

    `nodes` has each station's two rows, which peak `lag` steps after an arrival. `noise` has a node's centre
    and spread for each of `SMEAR_STEPS`.
    """
    stations, times, tolerances, weights = listeners
    delays = np.where(weights > 0, times - times.min(axis=(1, 2), keepdims=True), 0)
    delays = np.rint(delays / step).astype(np.int64)
    between_widths = np.sqrt(SMEAR_STEPS[1:] * SMEAR_STEPS[:-1])
    used = weights[:, :, 0] > 0
    levels = np.searchsorted(between_widths, tolerances[used] / step)
    widths = SMEAR_STEPS[: levels.max() + 1]
    rows = levels * node_count + nodes[stations[used]]
    lags = delays[used] + lag
    taps = Taps.of(
        used.sum(axis=1), np.full(len(rows), 2), rows.ravel(), lags.ravel(), weights[used].ravel(), least
    )
    noise = noise[: len(widths)]
    return Cells(taps, CoarseTaps.of(taps, noise), widths, noise), delays.max(axis=(1, 2)) + 1


@functools.lru_cache(16)
def _smeared_noise(settings: Settings) -> np.ndarray:
    """For each of `SMEAR_STEPS`, the centre and the spread of a node's noise."""
    smeared = [maximum_filter1d(node_on_noise(settings), 2 * width + 1) for width in SMEAR_STEPS]
    return np.array([(np.median(values), values.std()) for values in smeared], np.float32)
