"""What the kinds of community with known delays share: each tile of steps puts its best score forward."""

import abc
import itertools
from typing import NamedTuple, Protocol

import numpy as np

from obspy_scusum.features.block import Features
from obspy_scusum.jit import thread_map
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.bounds import BLOCK, whole_blocks
from obspy_scusum.trigger.candidates import Peak, Scores
from obspy_scusum.trigger.kernels import live_tiles
from obspy_scusum.trigger.nodes import Nodes, Residual
from obspy_scusum.trigger.stack import RUN, TILE, Taps, stack

SHOWN = 0.75  # share of the floor from which a curve is worked out
KEPT = 8  # sets of live stations whose taps are remembered


class Reading(NamedTuple):
    """The rows `z` that a bank's taps read, and the `bounds` on their scores, as `stack` takes them."""

    z: np.ndarray
    bounds: np.ndarray


class Bank(Protocol):
    """The communities on one set of live nodes."""

    @property
    def taps(self) -> Taps: ...

    @property
    def spans(self) -> np.ndarray:
        """The steps from each community's first arrival to its end."""
        ...

    def read(self, residual: Residual, first: int, steps: int, floor: float) -> Reading:
        """For the onsets in whole blocks of `steps` from `first`."""
        ...


class StackedKind(abc.ABC):
    """The grid and the learned communities differ in their banks.

    With `curve`, the best score at each step is given in place of the peaks, which takes longer.
    """

    history: int
    lookahead: int

    def __init__(self, settings: Settings, first: int, least_score: float, curve: bool) -> None:
        self.settings, self._least_score, self._curve = settings, least_score, curve
        self._scored = first // TILE * TILE
        self._listening = -(-settings.steps(settings.moveout) // TILE)  # tiles
        self._banks: dict[tuple[str, ...], Bank | None] = {}

    @abc.abstractmethod
    def build(self, live: tuple[str, ...]) -> Bank | None:
        """The bank for these live nodes, or None if they are too few."""

    def node_rows(self, nodes: Nodes) -> Features:
        return nodes.phases

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first, whole = self._scored, Residual(nodes, nodes)
        self._scored = max((end - self.lookahead) // TILE * TILE, first)
        pieces = [
            (bank, at, min(at + RUN, high))
            for bank, low, high in self._banks_between(nodes, first, self._scored)
            for at in range(low, high, RUN)
        ]
        if self._curve:
            curves = thread_map(lambda piece: self._scores(whole, *piece, floor), pieces)
            return Scores([], first, np.concatenate([np.zeros(0), *curves]), self._scored)
        found = thread_map(lambda piece: self._peaks(whole, *piece, floor), pieces)
        return Scores([peak for peaks in found for peak in peaks], first, np.zeros(0), self._scored)

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        """The tiles around it are likely to follow, so what was read for its block is kept."""
        bank, start, floor = peak.bank, peak.first // BLOCK * BLOCK, max(floor, self._least_score)
        if (bank, start) not in residual.notes:
            residual.notes[bank, start] = bank.read(residual, start, BLOCK, floor)
        z, bounds = residual.notes[bank, start]
        return _best(bank, peak.first, stack(z, bank.taps, bounds, peak.first - start, TILE, floor, False))

    def best_near(self, residual: Residual, onset: int, reach: int, floor: float) -> Peak | None:
        """The best community over `floor` with its first arrival within `reach` steps of `onset`."""
        first = onset - reach
        tile = first // TILE * TILE
        bank = self._banks_between(residual.nodes, tile, tile + TILE)[0][0]
        return _best(bank, first, _stacked(residual, bank, first, 2 * reach, floor, False)) if bank else None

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
        self._banks[live] = self._banks.pop(live) if live in self._banks else self.build(live)
        if len(self._banks) > KEPT:
            del self._banks[next(iter(self._banks))]
        return self._banks[live]

    def _scores(
        self, residual: Residual, bank: Bank | None, first: int, end: int, floor: float
    ) -> np.ndarray:
        """The best score at each step, which is 0 where it is far under `floor`."""
        if bank is None:
            return np.zeros(end - first)
        best, which = _stacked(
            residual, bank, first, end - first, SHOWN * max(floor, self._least_score), True
        )
        return np.where(which >= 0, best, 0)

    def _peaks(self, residual: Residual, bank: Bank | None, first: int, end: int, floor: float) -> list[Peak]:
        """The peak of each tile that has one over `floor`."""
        if bank is None:
            return []
        best, which = _stacked(residual, bank, first, end - first, max(floor, self._least_score), False)
        tops = best.reshape(-1, TILE).argmax(axis=1) + np.arange(0, end - first, TILE)
        return [_peak(bank, first + at, best[at], which[at]) for at in tops[which[tops] >= 0].tolist()]


def _stacked(
    residual: Residual, bank: Bank, first: int, steps: int, floor: float, each_step: bool
) -> np.ndarray:
    z, bounds = bank.read(residual, first, whole_blocks(steps), floor)
    return stack(z, bank.taps, bounds, 0, steps, floor, each_step)


def _best(bank: Bank, first: int, stacked: np.ndarray) -> Peak | None:
    at = int(stacked[0].argmax())
    return _peak(bank, first + at, stacked[0, at], stacked[1, at]) if stacked[1, at] >= 0 else None


def _peak(bank: Bank, onset: int, score: float, which: float) -> Peak:
    tile = onset // TILE * TILE
    return Peak(tile, tile + TILE, onset, float(score), int(bank.spans[int(which)]), bank, int(which))
