"""What the kinds of community with known delays share: each tile of steps puts its best score forward."""

import abc
import itertools
import threading
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from obspy_scusum.features.block import Features
from obspy_scusum.jit import kernel, thread_map
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak, Scores
from obspy_scusum.trigger.kernels import live_tiles
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.remains import Residual
from obspy_scusum.trigger.stack import BLOCK, RUN, TILE

SHOWN = 0.75  # share of the floor from which a curve is worked out
PIECE = 6 * RUN  # steps that a thread scores at a time
KEPT = 8  # sets of live stations whose taps are remembered

_building = threading.Lock()  # on the banks; kept apart from them, so that a detector can be pickled


class Bank(Protocol):
    """The communities on one set of live nodes."""

    @property
    def spans(self) -> np.ndarray:
        """The steps from each community's first arrival to its end."""
        ...

    def scores(self, residual: Residual, first: int, steps: int, floor: float, each_step: bool) -> np.ndarray:
        """What `stack` gives for the onsets in `steps` from `first`."""
        ...


class Piece(NamedTuple):
    """The steps from `first` up to `end`, which one `bank` serves, to be scored down to `floor`."""

    bank: Bank | None
    first: int
    end: int
    floor: float

    def curve(self, residual: Residual) -> np.ndarray:
        """The best score at each step, which is 0 where it is far under `floor`."""
        if self.bank is None:
            return np.zeros(self.end - self.first)
        best, which = self.bank.scores(residual, self.first, self.end - self.first, SHOWN * self.floor, True)
        return np.where(which >= 0, best, 0)

    def peaks(self, residual: Residual) -> list[Peak]:
        """The peak of each tile that has one over `floor`."""
        if self.bank is None:
            return []
        scores = self.bank.scores(residual, self.first, self.end - self.first, self.floor, False)
        return _peaks(self.bank, self.first, scores, TILE)


class StackedKind(abc.ABC):
    """The grid and the learned communities differ in their banks."""

    history: int
    lookahead: int

    def __init__(self, settings: Settings, first: int, least_score: float) -> None:
        self.settings, self._least_score = settings, least_score
        self._scored = first // TILE * TILE
        self._listening = -(-settings.steps(settings.moveout) // TILE)  # tiles
        self._banks: dict[tuple[str, ...], Bank | None] = {}

    @abc.abstractmethod
    def build(self, live: tuple[str, ...]) -> Bank | None:
        """The bank for these live nodes, or None if they are too few."""

    @abc.abstractmethod
    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]: ...

    def node_rows(self, nodes: Nodes) -> Features:
        return nodes.phases

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first, whole = self._scored, Residual(nodes)
        self._scored = max((end - self.lookahead) // TILE * TILE, first)
        found = thread_map(lambda piece: piece.peaks(whole), self.pieces(nodes, first, self._scored, floor))
        return Scores([peak for peaks in found for peak in peaks], first, np.zeros(0), self._scored)

    def pieces(self, nodes: Nodes, first: int, end: int, floor: float) -> list[Piece]:
        """The work of scoring the whole tiles from step `first` up to `end`."""
        return [
            Piece(bank, at, min(at + PIECE, high), max(floor, self._least_score))
            for bank, low, high in self._banks_between(nodes, first, end)
            for at in range(low, high, PIECE)
        ]

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        """The tiles around it are likely to follow, so the peaks of its whole block are kept.

        Those hold until more is explained. But scores only fall, so a tile with no peak never gets one.
        """
        bank, first = peak.bank, peak.first // BLOCK * BLOCK
        turn, peaks = residual.notes.get((bank, first), (None, {peak.first: peak}))
        if peak.first in peaks and turn != len(residual.explained):
            found = Piece(bank, first, first + BLOCK, max(floor, self._least_score)).peaks(residual)
            peaks = {own.first: own for own in found}
            residual.notes[bank, first] = len(residual.explained), peaks
        return peaks.get(peak.first)

    def best_near(self, residual: Residual, onset: int, reach: int, floors: Sequence[float]) -> Peak | None:
        """The best community with its first arrival within `reach` steps of `onset`.

        It must be over one of the falling `floors`, which are tried in turn.
        """
        first = onset - reach
        tile = first // TILE * TILE
        if not (bank := self._banks_between(residual.nodes, tile, tile + TILE)[0][0]):
            return None
        for floor in floors:
            scores = bank.scores(residual, first, 2 * reach, floor, False)
            if peaks := _peaks(bank, first, scores, scores.shape[1]):
                return peaks[0]
        return None

    def _banks_between(self, nodes: Nodes, first: int, end: int) -> list[tuple[Bank | None, int, int]]:
        """Each bank, with the steps that it serves.

        A tile is scored on the nodes that are live at some time while an event from it crosses the network.
        """
        features, count = self.node_rows(nodes), (end - first) // TILE
        if not count:
            return []
        live = live_tiles(features.values, first - features.first, count, TILE, self._listening)
        changes = np.flatnonzero((live[1:] != live[:-1]).any(axis=1)) + 1
        return [
            (
                self._bank(tuple(itertools.compress(features.stations, live[low]))),
                first + low * TILE,
                first + high * TILE,
            )
            for low, high in itertools.pairwise([0, *changes.tolist(), count])
        ]

    def _bank(self, live: tuple[str, ...]) -> Bank | None:
        with _building:
            self._banks[live] = self._banks.pop(live) if live in self._banks else self.build(live)
            if len(self._banks) > KEPT:
                del self._banks[next(iter(self._banks))]
            return self._banks[live]


def _peaks(bank: Bank, first: int, scores: np.ndarray, size: int) -> list[Peak]:
    """The best of each `size` steps of `scores`, which begin at step `first`, that has a community."""
    peaks = []
    for at in best_columns(scores, size).tolist():
        tile, which = (first + at) // TILE * TILE, int(scores.item(1, at))
        peaks.append(
            Peak(tile, tile + TILE, first + at, scores.item(0, at), bank.spans.item(which), bank, which)
        )
    return peaks


@kernel
def best_columns(scores: np.ndarray, size: int) -> np.ndarray:
    columns, count = np.empty(scores.shape[1] // size, np.int64), 0
    for first in range(0, scores.shape[1], size):
        best = first
        for t in range(first, first + size):
            best = t if scores[0, t] > scores[0, best] else best
        columns[count] = best
        count += scores[1, best] >= 0
    return columns[:count]
