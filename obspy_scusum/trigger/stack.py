"""Scores communities whose delays are known, by summing the nodes along those delays."""

import abc
import itertools
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.features.block import Features
from obspy_scusum.jit import kernel, thread_map
from obspy_scusum.lanes import (
    LANES,
    add,
    any_above,
    larger,
    load,
    multiply,
    smaller,
    splat,
    store,
    where_above,
)
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Peak, Scores
from obspy_scusum.trigger.nodes import Nodes, Residual

TILE = LANES  # steps; each tile of the absolute grid puts its best score forward
RUN = 32 * TILE  # steps that are scored at once, to stay in the processor's cache
ONE = np.uint64(1)  # unsigned indices spare a test each
SHOWN = 0.75  # share of the floor from which a score is worked out
KEPT = 8  # sets of live stations whose taps are remembered
# A station counts for at most LOUDEST times the `min_stations`-th. The fewer the stations, the less one may
# stand out: the factor starts at 1, and grows by FREEDOM with each further station.
LOUDEST, FREEDOM = 4.0, 0.5


class Taps(NamedTuple):
    """Communities as sums of ``weights[j] z[rows[j], t + lags[j]]``.

    Community c has the stations ``communities[c]`` up to ``communities[c + 1]``, and station s the taps
    ``stations[s]`` up to ``stations[s + 1]``. `lags` count from `earliest` steps after the onset, and stay
    below `length`. `spans` are the communities' own lengths.
    """

    communities: np.ndarray
    stations: np.ndarray
    rows: np.ndarray
    lags: np.ndarray
    weights: np.ndarray
    spans: np.ndarray
    earliest: int
    length: int

    @classmethod
    def of(
        cls,
        stations_each: ArrayLike,
        taps_each: ArrayLike,
        rows: np.ndarray,
        lags: np.ndarray,
        weights: np.ndarray,
        spans: ArrayLike,
    ) -> "Taps":
        """From the stations in each community and the taps of each station, with `lags` from the onset."""
        communities, stations = (
            np.append(0, np.cumsum(x)).astype(np.uint32) for x in (stations_each, taps_each)
        )
        earliest, length = int(lags.min()), int(np.ptp(lags)) + 1
        numbers = rows.astype(np.int32), (lags - earliest).astype(np.int32), weights.astype(np.float32)
        return cls(communities, stations, *numbers, np.asarray(spans), earliest, length)


class Bank(Protocol):
    """The taps for one set of live nodes."""

    @property
    def taps(self) -> Taps: ...

    def series(self, residual: Residual, first: int, end: int) -> np.ndarray:
        """The z of the taps, (row, step), with no NaN."""
        ...


class StackedKind(abc.ABC):
    """What the grid and the learned communities share. They differ in their taps."""

    history: int
    lookahead: int

    def __init__(self, settings: Settings, first: int, least_score: float) -> None:
        self.settings, self._least_score = settings, least_score
        self._scored = first // TILE * TILE
        self._listening = -(-settings.steps(settings.moveout) // TILE)  # tiles
        self._banks: dict[tuple[str, ...], Bank | None] = {}

    @abc.abstractmethod
    def build(self, live: tuple[str, ...]) -> Bank | None:
        """The taps for these live nodes, or None if they are too few."""

    def node_rows(self, nodes: Nodes) -> Features:
        return nodes.phases

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first = self._scored
        self._scored = max((end - self.lookahead) // TILE * TILE, first)
        pieces, low = [], first
        for live, tiles in itertools.groupby(self._live_sets(nodes, first, self._scored)):
            bank, high = self._bank(live), low + TILE * len(list(tiles))
            pieces += [(bank, at, min(at + RUN, high)) for at in range(low, high, RUN)]
            low = high
        scored = thread_map(lambda piece: self._score(Residual(nodes, nodes), *piece, floor), pieces)
        peaks = [peak for found, _ in scored for peak in found]
        return Scores(
            peaks, first, np.concatenate([np.zeros(0), *(curve for _, curve in scored)]), self._scored
        )

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        found = self._score(residual, peak.bank, peak.first, peak.end, floor)[0]
        return found[0] if found else None

    def best_near(self, residual: Residual, onset: int, reach: int) -> Peak | None:
        """The best community with its first arrival within `reach` steps of `onset`."""
        first, end = (onset - reach) // TILE * TILE, (onset + reach) // TILE * TILE + TILE
        if not (bank := self._bank(self._live_sets(residual.nodes, first, first + TILE)[0])):
            return None
        best, which = self._stack(residual, bank, first, end, 0.0)
        at = onset - reach - first + int(best[onset - reach - first : onset + reach - first].argmax())
        return self._peak(bank, first + at, float(best[at]), int(which[at])) if which[at] >= 0 else None

    def _bank(self, live: tuple[str, ...]) -> Bank | None:
        self._banks[live] = self._banks.pop(live) if live in self._banks else self.build(live)
        if len(self._banks) > KEPT:
            del self._banks[next(iter(self._banks))]
        return self._banks[live]

    def _live_sets(self, nodes: Nodes, first: int, end: int) -> list[tuple[str, ...]]:
        """For each tile, the nodes that are live at some time while an event from it crosses the network."""
        features, count = self.node_rows(nodes), (end - first) // TILE
        if not count:
            return []
        dead = np.isnan(features.window(first, end + self._listening * TILE))
        dead = dead.reshape(len(dead), -1, TILE).all(axis=2)
        around = np.lib.stride_tricks.sliding_window_view(dead, self._listening + 1, axis=1)
        live = np.asarray(~around.all(axis=2)).T
        sets: list[tuple[str, ...]] = []
        for tile, mask in enumerate(live):
            same = tile and mask.tobytes() == live[tile - 1].tobytes()
            sets.append(sets[-1] if same else tuple(itertools.compress(features.stations, mask)))
        return sets

    def _score(
        self, residual: Residual, bank: Bank | None, first: int, end: int, floor: float
    ) -> tuple[list[Peak], np.ndarray]:
        """Each tile's peak, and the best score at each step, which is 0 where it is far under `floor`."""
        floor = max(floor, self._least_score)
        if bank is None:
            return [], np.zeros(end - first)
        best, which = self._stack(residual, bank, first, end, SHOWN * floor)
        tops = best.reshape(-1, TILE).argmax(axis=1) + np.arange(0, end - first, TILE)
        peaks = [
            self._peak(bank, first + at, float(best[at]), int(which[at]))
            for at in tops[best[tops] >= floor].tolist()
        ]
        return peaks, np.where(which >= 0, best, 0)

    def _stack(self, residual: Residual, bank: Bank, first: int, end: int, lowest: float) -> np.ndarray:
        """Two rows: each step's best score, and its community, which is -1 if none passes `lowest`."""
        taps, out = bank.taps, np.empty((2, end - first), np.float32)
        out[0], out[1] = lowest, -1
        z = bank.series(residual, first + taps.earliest, end + taps.earliest + taps.length)
        stack(z, *taps[:5], self.settings.min_stations, FREEDOM, LOUDEST, *out)
        return out

    @staticmethod
    def _peak(bank: Bank, onset: int, score: float, which: int) -> Peak:
        tile = onset // TILE * TILE
        return Peak(tile, tile + TILE, onset, score, int(bank.taps.spans[which]), bank, which)


@kernel
def stack(
    z: np.ndarray,
    communities: np.ndarray,
    stations: np.ndarray,
    rows: np.ndarray,
    lags: np.ndarray,
    weights: np.ndarray,
    least: int,
    freedom: float,
    loudest: float,
    best: np.ndarray,
    which: np.ndarray,
) -> None:
    """Raise `best[t]` to the highest `capped_sum` of a community's stations, and name it in `which[t]`.

    A station's part is the sum over its taps j of ``weights[j] z[rows[j], t + lags[j]]``. `best` holds
    whole tiles, and `z` must reach as far as the taps.
    """
    parts = np.empty((np.diff(communities).max(), TILE), np.float32)
    top, width = np.empty((least, TILE), np.float32), z.shape[1]
    for t in range(0, len(best), TILE):
        highest, winner = load(best, t), load(which, t)
        for c in range(np.uint64(len(communities) - 1)):
            total, size = splat(0), 0
            for station in range(communities[c], communities[c + ONE]):
                part = splat(0)
                for j in range(stations[station], stations[station + ONE]):
                    part = add(part, multiply(splat(weights[j]), load(z, rows[j] * width + lags[j] + t)))
                store(parts, size * TILE, part)
                total, size = add(total, part), size + 1
            if any_above(total, highest):  # the cap can only lower it
                total = capped_sum(parts, size, top, freedom, loudest)
                highest, winner = larger(total, highest), where_above(total, highest, splat(c), winner)
        store(best, t, highest)
        store(which, t, winner)


@kernel
def capped_sum(parts: np.ndarray, size: int, top: np.ndarray, freedom: float, loudest: float) -> Any:
    """The sum of the first `size` parts, each lowered to f times the k-th largest, or to 0; k = len(top).

    f is 1 for k parts, and grows by `freedom` with each further one up to `loudest`.
    """
    for k in range(len(top)):
        store(top, k * TILE, splat(0))
    for i in range(size):
        part = load(parts, i * TILE)
        for k in range(len(top)):
            held = load(top, k * TILE)
            store(top, k * TILE, larger(held, part))
            part = smaller(held, part)
    factor = min(1 + (size - len(top)) * freedom, loudest)
    limit, total = multiply(load(top, (len(top) - 1) * TILE), splat(factor)), splat(0)
    for i in range(size):
        total = add(total, smaller(load(parts, i * TILE), limit))
    return total
