"""The coarse search: an upper bound on each cell's score in each tile, so that few need to be scored.

It takes `COARSE` steps as one, with the largest value of each node among them, and sums in 16-bit integers
that are always rounded up. So one vector covers `COARSE` tiles. In quiet time hardly a cell's bound reaches
the floor, and in an event few reach the score of the best cell.
"""

from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.jit import inlined, kernel
from obspy_scusum.lanes import FULL, any_above, every_fourth, larger, load, smaller, splat, store
from obspy_scusum.trigger.stack import ONE, RUN, TILE, Taps, capped_sum, most_stations

COARSE = 4
BLOCK = COARSE * TILE  # steps
# Integers count in these parts of one: a node's value, a weight, and their product, which is a score.
NODE_PARTS, WEIGHT_PARTS = 2**10, 2**15
SCORE_PARTS = NODE_PARTS * WEIGHT_PARTS // 2**16
HIGHEST = FULL // NODE_PARTS  # value of a node that fits; a softened one hardly comes near it
ROUNDING = 3  # parts of a score that a station's two products can lose
SATURATED = 0.75 * FULL  # a sum that has hit the ceiling cannot fall below this again


class CoarseTaps(NamedTuple):
    """Taps with two to a station, as `offsets` into rows of `width` coarse steps, and whole `weights`."""

    offsets: np.ndarray
    weights: np.ndarray
    width: int

    @classmethod
    def of(cls, taps: Taps) -> "CoarseTaps":
        assert 0 <= taps.weights.min() <= taps.weights.max() < 1
        width = (RUN + whole_blocks(taps.length + COARSE)) // COARSE
        offsets = (taps.rows * COARSE + taps.lags % COARSE) * width + taps.lags // COARSE
        return cls(offsets.astype(np.uint32), np.rint(taps.weights * WEIGHT_PARTS).astype(np.int16), width)


def whole_blocks(steps: int) -> int:
    return steps + -steps % BLOCK


@kernel
def coarsened(z: np.ndarray, width: int) -> np.ndarray:
    """``out[4 i + r, k] >= NODE_PARTS * max(z[i, 4 k + r : 4 k + r + 4])``, where that lies within `z`.

    `z` holds whole blocks, and no value over `HIGHEST`.
    """
    out, steps = np.empty((COARSE * len(z), width), np.int16), z.shape[1]
    whole, highest = np.zeros(steps + TILE, np.int16), np.zeros(steps + TILE, np.int16)
    for i in range(len(z)):
        for t in range(0, steps, TILE):
            store(whole, t, load(z, i * steps + t) * NODE_PARTS + 1)
        for t in range(0, steps, TILE):
            early, late = (
                larger(load(whole, t), load(whole, t + 1)),
                larger(load(whole, t + 2), load(whole, t + 3)),
            )
            store(highest, t, larger(early, late))
        for r in range(COARSE):
            for t in range(0, steps, BLOCK):
                store(out, (COARSE * i + r) * width + t // COARSE, every_fourth(highest, t + r))
    return out


@kernel
def upper_bounds(z: np.ndarray, taps: Taps, coarse: CoarseTaps, blocks: int, floor: float) -> np.ndarray:
    """The most that `stack` can give for each (tile, cell), from `coarsened` z; 0 if under `floor`."""
    out = np.zeros((blocks * COARSE, len(taps.caps)), np.float32)
    parts, sums = np.empty((most_stations(taps.communities), TILE), np.int16), np.empty(TILE, np.int16)
    (offsets, weights, _), zero, bar = coarse, splat(np.int16(0)), int(min(floor * SCORE_PARTS, SATURATED))
    for block in range(blocks):
        for cell in range(np.uint64(len(taps.caps))):
            total, size, t = zero, 0, block * TILE
            for station in range(taps.communities[cell], taps.communities[cell + ONE]):
                p = np.uint64(station + station)
                part = load(z, offsets[p] + t) * weights[p] + load(z, offsets[p + ONE] + t) * weights[p + ONE]
                store(parts, size * TILE, part + ROUNDING)
                total, size = total + part, size + 1
            if not any_above(total, bar - size * ROUNDING):
                continue
            kth, limit = _near_top(parts, size, taps.least, zero), zero
            for _ in range(int(np.ceil(taps.caps[cell]))):
                limit = limit + kth
            total = capped_sum(parts, size, limit, zero)
            if any_above(total, bar):
                store(sums, 0, total)
                for tile in range(COARSE):
                    top = 0
                    for k in range(TILE // COARSE):
                        top = max(top, sums[tile * (TILE // COARSE) + k])
                    if top > bar:
                        out[block * COARSE + tile, cell] = np.inf if top > SATURATED else top / SCORE_PARTS
    return out


@inlined
def _near_top(parts: np.ndarray, size: int, k: int, zero: Any) -> Any:
    """No less than `kth_largest`, and quicker: it is the second or the third largest, kept in registers."""
    first = second = third = zero
    for i in range(size):
        part = load(parts, i * TILE)
        third = larger(third, smaller(second, part))
        second = larger(second, smaller(first, part))
        first = larger(first, part)
    return second if k == 2 else third
