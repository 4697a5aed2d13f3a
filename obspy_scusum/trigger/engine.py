"""The trigger: feature blocks in, candidates out. `detect`, streaming, scans and calibration all run it."""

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
from obspy_scusum.trigger.nodes import Nodes, Residual
from obspy_scusum.trigger.pick_windows import LEEWAY, SIGNAL
from obspy_scusum.trigger.search import Search, patience
from obspy_scusum.trigger.slow_pass import SlowPass
from obspy_scusum.trigger.stack import TILE

RECOVERY = 2  # times `background`, for which the features dip after an arrival


def margins(settings: Settings) -> tuple[float, float]:
    """Seconds of data needed before and after a span for its events to be those of the whole record."""
    longest = longest_event(settings) + settings.smoothing + LONGER * settings.hold
    edge = longest + (patience(settings) + 4 * TILE) * settings.step + settings.window + guard(settings) / 1e9
    return max(memory(settings), 20 * settings.lta) + edge, edge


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
    blind, placing : bool
        Whether the blind pass takes part, and whether the events that the grid did not find get a `source`.

    Attributes
    ----------
    finished : int
        All onsets before this step have been returned.
    reach : int
        Steps before `finished` that may still be read.
    statistic : ndarray
        The best score at each step of the last block, before anything is explained away. It is whole if
        that block was the only one.
    """

    def __init__(
        self,
        settings: Settings,
        first: int,
        floor: float,
        communities: Communities | None = None,
        geometry: Geometry | None = None,
        *,
        blind: bool = True,
        placing: bool = True,
    ) -> None:
        self._settings, self._floor = settings, floor
        self._blind = (BlindPass if settings.feature == "energy" else SlowPass)(settings, first)
        self._kinds: list[Kind] = [self._blind] if blind else []
        if communities:
            self._kinds.append(LearnedCommunities(communities, settings, first))
        if grid := GridCommunities(geometry, settings, first) if geometry else None:
            self._kinds.append(grid)
        self._nodes = Nodes.without_phases(Features((), first, np.zeros((0, 0), np.float32)))
        residual = Residual(
            self._nodes, self._nodes if communities else None, settings.steps(RECOVERY * settings.background)
        )
        self._search = Search(settings, residual, first, floor, grid if placing else None)
        self._backdating = settings.steps(settings.moveout) + LOOK_BACK  # of an onset, from its peak
        self.finished = first - TILE - self._backdating
        self.reach = max(kind.history for kind in self._kinds) + LEEWAY + TILE
        self.statistic = np.zeros(0, np.float32)

    @property
    def recent(self) -> Features:
        """Each station's activity, far enough back to describe the candidates just returned."""
        return self._nodes.activity

    def push(self, block: Features, last: bool = False) -> list[Candidate]:
        """Take the next block, and return the candidates that nothing later can change."""
        nodes, keep_from, end = self._blind.nodes(block), self.finished - self.reach, block.end
        self._nodes = self._nodes.then(nodes, keep_from)
        self._search.residual.extend(nodes, keep_from)
        if last:  # run on through silence until everything has finished
            end += max(kind.lookahead for kind in self._kinds) + patience(self._settings) + self.reach
        horizon = end - (
            LEEWAY + 3 * SIGNAL + 1 + self._settings.steps(self._settings.smoothing)
        )  # for picks
        self.statistic = np.zeros(block.end - block.first, np.float32)
        for kind in self._kinds:
            scores = kind.advance(self._nodes, end, self._floor)
            self._search.add(kind, scores.peaks)
            horizon = min(horizon, scores.horizon)
            curve = Features(("",), scores.first, scores.curve[None]).window(block.first, block.end)[0]
            np.fmax(self.statistic, curve, out=self.statistic)
        self.finished = max(self.finished, self._search.run(horizon) - self._backdating)
        return self._search.release(end if last else self.finished)
