"""The trigger on live data: block after block of features in, candidates out."""

import numpy as np

from obspy_scusum.earth.geometry import Geometry
from obspy_scusum.features.block import Features
from obspy_scusum.features.extractor import memory
from obspy_scusum.features.filtering import guard
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import LONGER, LOOK_BACK
from obspy_scusum.trigger.blind_pass import BlindPass
from obspy_scusum.trigger.candidates import Candidate, Kind
from obspy_scusum.trigger.communities import Communities, longest_event
from obspy_scusum.trigger.geometric import GridCommunities
from obspy_scusum.trigger.matched import LearnedCommunities
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.pick_windows import LEEWAY, SIGNAL
from obspy_scusum.trigger.search import Search, patience
from obspy_scusum.trigger.slow_pass import SlowPass
from obspy_scusum.trigger.stack import TILE


def margins(settings: Settings) -> tuple[float, float]:
    """Seconds of data needed before and after a span for its events to be those of the whole record."""
    longest = longest_event(settings) + settings.smoothing + LONGER * settings.hold
    edge = longest + (patience(settings) + 4 * TILE) * settings.step + settings.window + guard(settings) / 1e9
    return max(memory(settings), 20 * settings.lta) + edge, edge


def blind_pass(settings: Settings, first: int) -> BlindPass | SlowPass:
    return (BlindPass if settings.feature == "energy" else SlowPass)(settings, first)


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
        self._settings, self._floor = settings, floor
        self._blind = blind_pass(settings, first)
        self._kinds: list[Kind] = [self._blind]
        if communities:
            self._kinds.append(LearnedCommunities(communities, settings, first))
        self._grid = GridCommunities(geometry, settings, first) if geometry else None
        if self._grid:
            self._kinds.append(self._grid)
        self._nodes = Nodes.without_phases(Features((), first, np.zeros((0, 0), np.float32)))
        self._search = Search(settings, self._nodes, floor)
        self._backdating = settings.steps(settings.moveout) + LOOK_BACK  # of an onset, from its peak
        self.finished = first - TILE - self._backdating
        self.reach = max(kind.history for kind in self._kinds) + LEEWAY + TILE

    @property
    def recent(self) -> Features:
        """Each station's activity, far enough back to describe the candidates just returned."""
        return self._nodes.activity

    def push(self, block: Features, last: bool = False) -> list[Candidate]:
        """Take the next block, and return the candidates that nothing later can change."""
        nodes, keep_from, end = self._blind.nodes(block), self.finished - self.reach, block.end
        self._nodes = self._nodes.then(nodes, keep_from)
        self._search.residual.renew(self._nodes)
        if last:  # run on through silence until everything has finished
            end += max(kind.lookahead for kind in self._kinds) + patience(self._settings) + self.reach
        horizon = end - (
            LEEWAY + 3 * SIGNAL + 1 + self._settings.steps(self._settings.smoothing)
        )  # for picks
        for kind in self._kinds:
            scores = kind.advance(self._nodes, end, self._floor)
            self._search.add(kind, scores.peaks)
            horizon = min(horizon, scores.horizon)
        self.finished = max(self.finished, self._search.run(horizon) - self._backdating)
        found = self._search.release(end if last else self.finished)
        if self._grid:
            self._grid.place(found, self._nodes)
        return found
