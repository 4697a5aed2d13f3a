"""The trigger on a whole stretch of features. It finds what `Trigger` finds, and can be asked again."""

import math

import numpy as np

from obspy_scusum.earth.geometry import Geometry
from obspy_scusum.features.block import Features
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Candidate, Kind, Scores
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.engine import blind_pass
from obspy_scusum.trigger.geometric import GridCommunities
from obspy_scusum.trigger.matched import LearnedCommunities
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.search import Search
from obspy_scusum.trigger.stack import TILE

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
        self._scores: dict[Kind, Scores] = {}

    def search(
        self,
        floor: float,
        communities: Communities | None = None,
        *,
        blind: bool = True,
        placing: bool = False,
        last: bool = False,
    ) -> list[Candidate]:
        """The events that reach `floor`. With `placing`, those that the grid did not find get a `source`.

        The `last` search changes the `nodes` themselves, and not a copy.
        """
        scored = {kind: own for kind, own in self._kept(floor).items() if blind or kind is self._grid}
        if communities:
            learned = LearnedCommunities(communities, self.settings, self.block.first)
            scored[learned] = self._score(learned, floor)
        nodes, grid = self.nodes if last else self.nodes.copy(), self._grid if placing else None
        search = Search(self.settings, nodes, floor, grid, bool(communities))
        for kind, own in scored.items():
            search.add(kind, [peak for peak in own.peaks if peak.score >= floor])
        search.run(FOREVER)
        return search.release(FOREVER)

    def statistic(self, floor: float, communities: Communities | None) -> np.ndarray:
        """The best score at each step, before anything is explained away."""
        first, end = self.block.first, self.block.end
        kinds: list[Kind] = []
        if communities:
            kinds.append(LearnedCommunities(communities, self.settings, first, curve=True))
        if self.geometry:
            kinds.append(GridCommunities(self.geometry, self.settings, first, curve=True))
        statistic = np.zeros(end - first, np.float32)
        for scores in [*self._kept(floor).values(), *(self._score(kind, floor) for kind in kinds)]:
            curve = Features(("",), scores.first, scores.curve[None]).window(first, end)[0]
            np.fmax(statistic, curve, out=statistic)
        return statistic

    def _kept(self, floor: float) -> dict[Kind, Scores]:
        if floor < self._lowest and self._scores:
            self._start()
        if not self._scores:
            self._lowest = min(floor, self._lowest)
            kinds: list[Kind] = [self._blind, self._grid] if self._grid else [self._blind]
            self._scores = {kind: self._score(kind, self._lowest) for kind in kinds}
        return self._scores

    def _score(self, kind: Kind, floor: float) -> Scores:
        """It runs on through silence, until everything has finished."""
        return kind.advance(self.nodes, self.block.end + kind.lookahead + kind.history + 2 * TILE, floor)
