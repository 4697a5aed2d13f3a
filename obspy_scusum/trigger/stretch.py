"""The trigger on a whole stretch of features. It finds what `Trigger` finds, and can be asked again."""

import math
from contextlib import closing

import numpy as np

from obspy_scusum.earth.geometry import Geometry
from obspy_scusum.features.block import Features
from obspy_scusum.jit import thread_map, thread_stream
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Candidate, Kind, Peak, Scores
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.engine import blind_pass
from obspy_scusum.trigger.geometric import GridCommunities
from obspy_scusum.trigger.matched import LearnedCommunities
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.remains import Residual
from obspy_scusum.trigger.search import Search
from obspy_scusum.trigger.stack import TILE
from obspy_scusum.trigger.stacked import Piece, StackedKind

FOREVER = 2**62  # steps


class Stretch:
    """Keeps what the blind pass and the grid scored, which learning does not change, for the next search.

    They are scored down to `lowest` at once, if a later search is known to go that far.
    """

    def __init__(
        self, block: Features, settings: Settings, geometry: Geometry | None, lowest: float = math.inf
    ) -> None:
        self.block, self.settings, self.geometry, self._lowest = block, settings, geometry, lowest
        self._start()

    def _start(self) -> None:
        first = self.block.first
        self._blind = blind_pass(self.settings, first)
        self._grid = GridCommunities(self.geometry, self.settings, first) if self.geometry else None
        self.nodes: Nodes = self._blind.nodes(self.block)
        self._blind_scores: Scores | None = None
        self._grid_peaks: list[Peak] | None = None

    def search(
        self, floor: float, communities: Communities | None = None, *, blind: bool = True
    ) -> list[Candidate]:
        """The events that reach `floor`.

        Other threads score the later steps while this one weighs the peaks of the earlier ones.
        """
        scores = self._blind_pass(floor)
        search, grid = Search(self.settings, self.nodes, floor), self._grid
        search.add(self._blind, scores.peaks if blind else [])
        work = self._pieces(self._learned(communities), floor)
        if grid and self._grid_peaks is not None:
            search.add(grid, self._grid_peaks)
        else:
            work = sorted(self._pieces(grid, self._lowest) + work, key=lambda pair: pair[1].first)
        whole, grid_peaks = Residual(self.nodes), list[Peak]()
        with closing(thread_stream(lambda pair: pair[1].peaks(whole), work)) as scored:
            for kind, piece in work:
                search.run(piece.first)
                search.add(kind, peaks := next(scored))
                grid_peaks += peaks if kind is grid else []
        self._grid_peaks = self._grid_peaks or grid_peaks
        search.run(FOREVER)
        return search.release(FOREVER)

    def place(self, candidates: list[Candidate]) -> None:
        """With a grid, give each a `source`. That costs more than to find it, so it waits until asked for."""
        if self._grid:
            self._grid.place(candidates, self.nodes)

    def statistic(self, floor: float, communities: Communities | None) -> np.ndarray:
        """The best score at each step, before anything is explained away."""
        first, end, blind = self.block.first, self.block.end, self._blind_pass(floor)
        whole, curves = Residual(self.nodes), [(blind.first, blind.curve)]
        work = self._pieces(self._learned(communities), floor) + self._pieces(self._grid, floor)
        curves += thread_map(lambda pair: (pair[1].first, pair[1].curve(whole)), work)
        statistic = np.zeros(end - first, np.float32)
        for start, curve in curves:
            curve = curve[max(first - start, 0) :]
            part = statistic[max(start - first, 0) :][: len(curve)]
            np.fmax(part, curve[: len(part)], out=part)
        return statistic

    def _learned(self, communities: Communities | None) -> LearnedCommunities | None:
        return LearnedCommunities(communities, self.settings, self.block.first) if communities else None

    def _blind_pass(self, floor: float) -> Scores:
        """Everything is scored afresh if `floor` is lower than ever."""
        if floor < self._lowest and self._blind_scores:
            self._start()
        if not self._blind_scores:
            self._lowest, end = min(floor, self._lowest), self._end(self._blind) + self._blind.lookahead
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
