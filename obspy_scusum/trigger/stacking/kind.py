"""What the kinds of community with known delays share: each tile of steps puts its best score forward."""

import abc
import itertools
import threading
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from obspy_scusum.compiled.jit import brief, thread_map
from obspy_scusum.features.block import Features
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak, Scores
from obspy_scusum.trigger.kernels import live_tiles
from obspy_scusum.trigger.residual import Nodes, Residual
from obspy_scusum.trigger.stacking.sum_kernels import RUN_STEPS, TILE

CURVE_FLOOR_SHARE = 0.75  # share of the floor from which a curve is worked out
PIECE_STEPS = 6 * RUN_STEPS  # steps that a thread scores at a time
BANKS_KEPT = 8  # sets of live stations whose taps are remembered

_building = threading.Lock()  # on the banks; kept apart from them, so that a detector can be pickled


class Bank(Protocol):
    """The communities on one set of live nodes."""

    @property
    def block_steps(self) -> int:
        """Steps that cost no more to score than one does."""
        ...

    @property
    def spans(self) -> np.ndarray:
        """The steps from each community's first arrival to its end."""
        ...

    def scores(
        self, residual: Residual, first: int, steps: int, floor: float, each_step: bool, among: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What `stack` gives for the onsets in `steps` from `first`, `among` a mask of the communities.

        Also, for each `block_steps` of those, the mask of the communities that may be over `floor` in it.
        """
        ...


class Piece(NamedTuple):
    """The steps from `first` up to `end`, which one `bank` serves, to be scored down to `floor`.

    Only the communities `among` a mask are tried, if there is one.
    """

    bank: Bank | None
    first: int
    end: int
    floor: float
    among: np.ndarray | None = None

    def curve(self, residual: Residual) -> np.ndarray:
        """The best score at each step, which is 0 where it is far under `floor`."""
        if self.bank is None:
            return np.zeros(self.end - self.first)
        best, which = self._scores(self.bank, residual, CURVE_FLOOR_SHARE * self.floor, each_step=True)[0]
        return np.where(which >= 0, best, 0)

    def peaks(self, residual: Residual) -> list[Peak]:
        """The peak of each tile that has one over `floor`."""
        bank, first, end, floor, _ = self
        if bank is None:
            return []
        scores, hopeful = self._scores(bank, residual, floor, each_step=False)
        peaks, size = [], bank.block_steps
        for at in best_columns(scores).tolist():
            tile = (first + at) // TILE * TILE
            which = int(scores.item(1, at))
            start = first + at - at % size
            block = Piece(bank, start, min(start + size, end), floor, hopeful[at // size])
            score = scores.item(0, at)
            span = bank.spans.item(which)
            peaks.append(
                Peak(tile, tile + TILE, first + at, score, span, bank=bank, which=which, block=block)
            )
        return peaks

    def _scores(
        self, bank: Bank, residual: Residual, floor: float, each_step: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        among = np.ones(len(bank.spans), bool) if self.among is None else self.among
        return bank.scores(residual, self.first, self.end - self.first, floor, each_step, among)


class StackedKind(abc.ABC):
    """The grid and the learned communities differ in their banks."""

    history: int
    lookahead: int
    placing_reach = 0  # steps before an onset that `best_for` reads

    def __init__(self, settings: Settings, first: int, least_score: float, remembered: float = 0) -> None:
        """A node stays in the bank for `remembered` seconds after its last value."""
        self.settings = settings
        self._least_score = least_score
        self._scored = first // TILE * TILE
        self._listening = -(-settings.steps(settings.moveout) // TILE)  # tiles
        self.remembered = -(-round(remembered / settings.step) // TILE) * TILE  # steps
        self._banks: dict[tuple[str, ...], Bank | None] = {}

    @abc.abstractmethod
    def build(self, live: tuple[str, ...]) -> Bank | None:
        """The bank for these live nodes, or None if they are too few."""

    @abc.abstractmethod
    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]: ...

    def node_rows(self, nodes: Nodes) -> Features:
        return nodes.phases

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first = self._scored
        whole = Residual(nodes)
        self._scored = max((end - self.lookahead) // TILE * TILE, first)
        found = thread_map(lambda piece: piece.peaks(whole), self.pieces(nodes, first, self._scored, floor))
        return Scores([peak for peaks in found for peak in peaks], first, np.zeros(0), self._scored)

    def pieces(self, nodes: Nodes, first: int, end: int, floor: float) -> list[Piece]:
        """The work of scoring the whole tiles from step `first` up to `end`."""
        return [
            Piece(bank, at, min(at + PIECE_STEPS, high), max(floor, self._least_score))
            for bank, low, high in self._banks_between(nodes, first, end)
            for at in range(low, high, PIECE_STEPS)
        ]

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        """The tiles around it are likely to follow, so the peaks of its whole block are kept.

        Those hold until more is explained. But scores only fall, so a tile with no peak never gets one, and a
        community that was under the floor need not be tried again.
        """
        key = peak.bank, peak.block.first
        turn, peaks = residual.notes.get(key, (None, {peak.first: peak}))
        if peak.first in peaks and turn != len(residual.explained):
            bank, first, end, _, among = peaks[peak.first].block
            found = Piece(bank, first, end, max(floor, self._least_score), among).peaks(residual)
            peaks = {own.first: own for own in found}
            residual.notes[key] = len(residual.explained), peaks
        return peaks.get(peak.first)

    def best_for(self, found: Candidate, nodes: Nodes, reach: int, floors: Sequence[float]) -> Peak | None:
        """The best community whose first arrival is within `reach` steps of another kind's event.

        It is scored on what the events before that one left, and must be over one of the falling `floors`,
        which are tried in turn.
        """
        bank = self.bank_at(nodes, found.onset - reach)
        residual = Residual(nodes.window(found.onset - self.placing_reach, found.onset + self.lookahead), 1)
        residual.replay(found.earlier)
        peaks = (
            best_of(Piece(bank, found.onset - reach, found.onset + reach, floor), residual)
            for floor in floors
        )
        return next(filter(None, peaks), None)

    def best_near(self, onset: int, residual: Residual, reach: int, floor: float) -> Peak | None:
        """The same while the search goes on, on what is left now."""
        bank = self.bank_at(residual.nodes, onset - reach)
        return best_of(Piece(bank, onset - reach, onset + reach, floor), residual)

    def bank_at(self, nodes: Nodes, step: int) -> Bank | None:
        tile = step // TILE * TILE
        return self._banks_between(nodes, tile, tile + TILE)[0][0]

    def _banks_between(self, nodes: Nodes, first: int, end: int) -> list[tuple[Bank | None, int, int]]:
        """Each bank, with the steps that it serves.

        A tile is scored on the nodes that are live at some time while an event from it crosses the network,
        and on those that are still remembered.
        """
        features = self.node_rows(nodes)
        count = (end - first) // TILE
        if not count:
            return []
        behind = self.remembered // TILE
        live = live_tiles(features.values, first - features.first, count, TILE, behind, self._listening)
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
            if len(self._banks) > BANKS_KEPT:
                del self._banks[next(iter(self._banks))]
            return self._banks[live]


def best_of(piece: Piece, residual: Residual) -> Peak | None:
    return max(piece.peaks(residual), key=lambda peak: peak.score, default=None)


@brief
def best_columns(scores: np.ndarray) -> np.ndarray:
    """The column of the best score in each tile that has a community."""
    columns = np.empty(scores.shape[1] // TILE, np.int64)
    count = 0
    for first in range(0, scores.shape[1], TILE):
        best = first
        for t in range(first, first + TILE):
            best = t if scores[0, t] > scores[0, best] else best
        columns[count] = best
        count += scores[1, best] >= 0
    return columns[:count]
