"""Features in, candidates out: `Trigger` takes live data block after block, and `Stretch` takes it whole.

Both find the same, and a stretch can be asked again.
"""

import math
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from obspy_scusum.compiled.jit import thread_map, thread_stream
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.earth.wide_grid import LONGEST_S
from obspy_scusum.features.block import Features
from obspy_scusum.features.extractor import memory
from obspy_scusum.features.filtering import guard
from obspy_scusum.features.wide import has_wide_scale
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind.correlation import SlowPass
from obspy_scusum.trigger.blind.energy import LOOK_BACK_STEPS, STRONG_HOLD_FACTOR, BlindPass
from obspy_scusum.trigger.candidates import (
    PICK_LEEWAY_STEPS,
    PICK_SIGNAL_STEPS,
    Candidate,
    Kind,
    Peak,
    Scores,
)
from obspy_scusum.trigger.communities import Communities, longest_event
from obspy_scusum.trigger.residual import Nodes, Residual
from obspy_scusum.trigger.search import Search, patience
from obspy_scusum.trigger.stacking.grid import GridCommunities
from obspy_scusum.trigger.stacking.kind import Piece, StackedKind
from obspy_scusum.trigger.stacking.learned import LearnedCommunities
from obspy_scusum.trigger.stacking.sum_kernels import TILE
from obspy_scusum.trigger.stacking.wide import WideCommunities

LAST_STEP = 2**62  # steps


def margins(settings: Settings) -> tuple[float, float]:
    """Seconds of data needed before and after a span for its events to be those of the whole record."""
    longest = max(longest_event(settings), LONGEST_S * has_wide_scale(settings))
    longest += settings.smoothing + STRONG_HOLD_FACTOR * settings.hold
    edge = longest + (patience(settings) + 4 * TILE) * settings.step + settings.window + guard(settings) / 1e9
    return max(memory(settings), 20 * settings.lta) + edge, edge


def blind_pass(settings: Settings, first: int) -> BlindPass | SlowPass:
    return (BlindPass if settings.feature == "energy" else SlowPass)(settings, first)


def grids_of(
    geometry: Geometry | None, settings: Settings, first: int
) -> list[GridCommunities | WideCommunities]:
    """The kinds that come from geometry: the local grid, and the wide one."""
    if not geometry:
        return []
    local = GridCommunities(geometry, settings, first)
    return [local, WideCommunities(geometry, settings, first, local)] if has_wide_scale(settings) else [local]


def _placing_reach(grids: Sequence[StackedKind]) -> int:
    return max((grid.placing_reach for grid in grids), default=0)


class Trigger:
    """Keeps bounded state, and gives the same candidates however the features are cut into blocks.

    Parameters
    ----------
    first : int
        The first step of the features.
    floor : float
        The lowest score that is searched for. The events above it hardly depend on it.
    geometry : Geometry, optional
        With it, the grid is searched.

    Attributes
    ----------
    finished : int
        All onsets before this step have been returned.
    reach : int
        Steps before `finished` that may still be read.
    """

    def __init__(
        self,
        settings: Settings,
        first: int,
        floor: float,
        communities: Communities | None = None,
        geometry: Geometry | None = None,
    ) -> None:
        self._settings = settings
        self._floor = floor
        self._blind = blind_pass(settings, first)
        self._kinds: list[Kind] = [self._blind]
        if communities:
            self._kinds.append(LearnedCommunities(communities, settings, first))
        self._grids = grids_of(geometry, settings, first)
        self._kinds += self._grids
        self._nodes = Nodes.without_phases(Features((), first, np.zeros((0, 0), np.float32)))
        self._search = Search(settings, self._nodes, floor, _placing_reach(self._grids))
        self._backdating = settings.steps(settings.moveout) + LOOK_BACK_STEPS  # of an onset, from its peak
        self.finished = first - TILE - self._backdating
        self.reach = max(kind.history for kind in self._kinds) + PICK_LEEWAY_STEPS + TILE
        self._kept = self.reach + max(
            (grid.remembered + grid.placing_reach for grid in self._grids), default=0
        )

    @property
    def recent(self) -> Features:
        """Each station's activity, far enough back to describe the candidates just returned."""
        return self._nodes.activity

    def push(self, block: Features, last: bool = False) -> list[Candidate]:
        """Take the next block, and return the candidates that nothing later can change."""
        nodes = self._blind.nodes(block)
        keep_from = self.finished - self._kept
        end = block.end
        self._nodes = self._nodes.then(nodes, keep_from)
        self._search.residual.renew(self._nodes)
        if last:  # run on through silence until everything has finished
            end += max(kind.lookahead for kind in self._kinds) + patience(self._settings) + self.reach
        picking = (
            PICK_LEEWAY_STEPS + 3 * PICK_SIGNAL_STEPS + 1 + self._settings.steps(self._settings.smoothing)
        )
        horizon = end - picking
        for kind in self._kinds:
            scores = kind.advance(self._nodes, end, self._floor)
            self._search.add(kind, scores.peaks)
            horizon = min(horizon, scores.horizon)
        self.finished = max(self.finished, self._search.run(horizon) - self._backdating)
        found = self._search.release(end if last else self.finished)
        for grid in self._grids:
            grid.place(found, self._nodes)
        return found


class Stretch:
    """Keeps what the blind pass and the grid scored, which learning does not change, for the next search.

    They are scored down to `lowest` at once, if a later search is known to go that far.
    """

    def __init__(
        self, block: Features, settings: Settings, geometry: Geometry | None, lowest: float = math.inf
    ) -> None:
        self.block = block
        self.settings = settings
        self.geometry = geometry
        self._lowest = lowest
        self._start()

    def _start(self) -> None:
        first = self.block.first
        self._blind = blind_pass(self.settings, first)
        self._grids = grids_of(self.geometry, self.settings, first)
        self.nodes: Nodes = self._blind.nodes(self.block)
        self._blind_scores: Scores | None = None
        self._grid_peaks: dict[StackedKind, list[Peak]] = {}

    def search(
        self, floor: float, communities: Communities | None = None, *, blind: bool = True
    ) -> list[Candidate]:
        """The events that reach `floor`.

        Other threads score the later steps while this one weighs the peaks of the earlier ones.
        """
        scores = self._blind_pass(floor)
        search = Search(self.settings, self.nodes, floor, _placing_reach(self._grids))
        search.add(self._blind, scores.peaks if blind else [])
        for grid, peaks in self._grid_peaks.items():
            search.add(grid, peaks)
        new_peaks: dict[StackedKind, list[Peak]] = {
            grid: [] for grid in self._grids if grid not in self._grid_peaks
        }
        work = [piece for grid in new_peaks for piece in self._pieces(grid, self._lowest)]
        work += self._pieces(self._learned(communities), floor)
        work.sort(key=lambda pair: pair[1].first)
        whole = Residual(self.nodes)
        with closing(thread_stream(lambda pair: pair[1].peaks(whole), work)) as scored:
            for kind, piece in work:
                search.run(piece.first)
                peaks = next(scored)
                search.add(kind, peaks)
                if kind in new_peaks:
                    new_peaks[kind] += peaks
        self._grid_peaks |= new_peaks
        search.run(LAST_STEP)
        return search.release(LAST_STEP)

    def place(self, candidates: list[Candidate]) -> None:
        """With a grid, give each a `source`. That costs more than to find it, so it waits until asked for."""
        for grid in self._grids:
            grid.place(candidates, self.nodes)

    def statistic(
        self, floor: float, communities: Communities | None, found: Sequence[Candidate]
    ) -> np.ndarray:
        """The best score at each step, before anything is explained away.

        Some far source fits any part of a large event, for a minute on each side. So the wide scale shows
        only at the events that were `found`.
        """
        first = self.block.first
        end = self.block.end
        blind = self._blind_pass(floor)
        whole = Residual(self.nodes)
        curves = [(blind.first, blind.curve)]
        kinds = self._learned(communities), *self._grids[:1]
        work = [piece for kind in kinds for piece in self._pieces(kind, floor)]
        curves += thread_map(lambda pair: (pair[1].first, pair[1].curve(whole)), work)
        statistic = np.zeros(end - first, np.float32)
        for start, curve in curves:
            curve = curve[max(first - start, 0) :]
            part = statistic[max(start - first, 0) :][: len(curve)]
            np.fmax(part, curve[: len(part)], out=part)
        for item in found:
            if first <= item.onset < end:
                statistic[item.onset - first] = max(statistic[item.onset - first], item.score)
        return statistic

    def _learned(self, communities: Communities | None) -> LearnedCommunities | None:
        return LearnedCommunities(communities, self.settings, self.block.first) if communities else None

    def _blind_pass(self, floor: float) -> Scores:
        """Everything is scored afresh if `floor` is lower than ever."""
        if floor < self._lowest and self._blind_scores:
            self._start()
        if not self._blind_scores:
            self._lowest = min(floor, self._lowest)
            end = self._end(self._blind) + self._blind.lookahead
            self._blind_scores = self._blind.advance(self.nodes, end, self._lowest)
        return self._blind_scores

    def _pieces(self, kind: StackedKind | None, floor: float) -> list[tuple[StackedKind, Piece]]:
        if not kind:
            return []
        first, end = (step // TILE * TILE for step in (self.block.first, self._end(kind)))
        return [(kind, piece) for piece in kind.pieces(self.nodes, first, end, floor)]

    def _end(self, kind: Kind) -> int:
        """Scoring runs on through silence, until everything has finished."""
        return self.block.end + kind.history + 2 * TILE
