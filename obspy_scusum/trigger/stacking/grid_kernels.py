"""The scores of the grid's cells, on nodes that are smeared over the uncertainty of each arrival.

A coarse search first bounds each cell's score in each tile from above. It takes `COARSE_STEPS` as one, with
the largest value of each node among them, and sums in 16-bit integers that are always rounded up. So one
vector covers a block of as many tiles. In quiet time hardly a cell's bound reaches the floor, and in an
event few reach the score of the best cell.
"""

from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.lanes import (
    FULL,
    LANES,
    any_above,
    every_fourth,
    larger,
    load,
    smaller,
    splat,
    store,
    where_above,
    wholes,
)
from obspy_scusum.features.energy import DEEPEST
from obspy_scusum.trigger.residual import Remains, cut_out
from obspy_scusum.trigger.stacking.sum_kernels import (
    BLOCK_STEPS,
    HIGHEST_NODE_SIGMAS,
    NODE_PARTS,
    ONE,
    RUN_STEPS,
    TILE,
    Taps,
    capped_sum,
    hopeful_tiles,
    most_stations,
    stack,
    unscored,
    whole_blocks,
)

COARSE_STEPS = BLOCK_STEPS // TILE
MOST_INTEGER_GAIN = 0.45  # by which integers are scaled, so that a station's two nodes fit in one
ROUNDING_LOSS_PARTS = 2  # parts of a score that a station's product can lose
SATURATED_SUM = 0.75 * FULL  # a sum that has hit the ceiling cannot fall below this again


class CoarseTaps(NamedTuple):
    """Two `offsets` for each station, into rows of `width` coarse steps, and one whole weight for both.

    The sums count in `parts` of a score. For each width of smearing, `scales` has three whole numbers: what
    is added to a node, its gain, and the least value.
    """

    offsets: np.ndarray
    weights: np.ndarray
    scales: np.ndarray
    parts: float
    width: int

    @classmethod
    def of(cls, taps: Taps, noise: np.ndarray) -> "CoarseTaps":
        """`noise` has the centre and the spread for each width. An S tap weighs as its P tap, or nothing."""
        width = (RUN_STEPS + whole_blocks(taps.length)) // COARSE_STEPS
        offsets = (
            (taps.rows * COARSE_STEPS + taps.lags % COARSE_STEPS) * width + taps.lags // COARSE_STEPS
        ).reshape(-1, 2)
        p_weights, s_weights = taps.weights.astype(float).reshape(-1, 2).T
        offsets[s_weights == 0, 1] = offsets[s_weights == 0, 0]
        weights = (p_weights + s_weights) / 2
        centres, spreads = noise.T.astype(float)
        value_parts = NODE_PARTS * MOST_INTEGER_GAIN * spreads.min()
        scales = np.ceil(
            [
                -NODE_PARTS * centres,
                2**16 * value_parts / NODE_PARTS / spreads,
                0 * spreads + DEEPEST * value_parts,
            ]
        )
        deepest = -2 * DEEPEST * np.add.reduceat(weights, taps.communities[:-1]).max()
        parts = min(FULL / 2**16 * value_parts / weights.max(), 0.9 * (FULL - SATURATED_SUM) / deepest)
        wholes = np.rint(weights * (2**16 * parts / value_parts)).astype(np.int16)
        return cls(
            offsets.ravel().astype(np.uint32),
            wholes,
            scales.T.astype(np.int16, order="C"),
            float(parts),
            width,
        )


@kernel
def coarsened(z: np.ndarray, widths: np.ndarray, coarse: CoarseTaps, steps: int) -> np.ndarray:
    """``out[4 j + r, k]`` is no less than any of ``smear(z)[j, 4 k + r : 4 k + r + 4]``, in whole parts.

    `steps` are whole blocks.
    """
    scales = coarse.scales
    width = coarse.width
    size = steps + LANES
    out = np.empty((COARSE_STEPS * len(widths) * len(z), width), np.int16)
    whole, tops = np.empty(z.shape[1], np.int16), np.empty((len(widths), size), np.int16)
    gap = max(-scales[0, 0], -scales[len(widths) - 1, 0]) / NODE_PARTS  # it comes out as 0 or more
    for i in range(len(z)):
        for t in range(0, z.shape[1], LANES):
            value = load(z, i * z.shape[1] + t)
            store(
                whole,
                t,
                wholes(
                    where_above(value, -np.inf, smaller(value, HIGHEST_NODE_SIGMAS), gap) * NODE_PARTS + 1
                ),
            )
        for t in range(0, size, LANES):
            at = widths[-1] + t
            reached = 0
            top = larger(load(whole, at), load(whole, at + 1))
            top = larger(top, larger(load(whole, at + 2), load(whole, at + 3)))
            for level in range(len(widths)):
                while reached < widths[level]:
                    reached += 1
                    top = larger(larger(load(whole, at - reached), load(whole, at + 3 + reached)), top)
                value = (top + scales[level, 0]) * scales[level, 1] + 2
                store(tops, level * size + t, larger(value, scales[level, 2] + 1))
        for level in range(len(widths)):
            for r in range(COARSE_STEPS):
                row = (COARSE_STEPS * (level * len(z) + i) + r) * width
                for t in range(0, steps, BLOCK_STEPS):
                    store(out, row + t // COARSE_STEPS, every_fourth(tops, level * size + t + r))
    return out


@kernel
def upper_bounds(
    z: np.ndarray, taps: Taps, coarse: CoarseTaps, blocks: int, floor: float, among: np.ndarray
) -> np.ndarray:
    """The most that `stack` can give for each (tile, cell), from `coarsened` z.

    It is 0 where that is under `floor`, and for the cells that are not `among` those asked for.
    """
    out = np.zeros((blocks * COARSE_STEPS, len(taps.caps)), np.float32)
    parts, sums = np.empty((most_stations(taps.communities), LANES), np.int16), np.empty(LANES, np.int16)
    bar = int(min(floor * coarse.parts, SATURATED_SUM))
    done = 0
    while done < blocks:
        count = 4 if done + 4 <= blocks else 1  # that share the looking up of taps
        for cell in range(np.uint64(len(taps.caps))):
            if not among[cell]:
                continue
            first, end = np.uint64(taps.communities[cell]), np.uint64(taps.communities[cell + ONE])
            least = bar - ROUNDING_LOSS_PARTS * np.int64(end - first)
            hopeful = _hopeful(z, coarse, first, end, done * LANES, least, count)
            for k in range(count if hopeful else 0):
                if hopeful >> k & 1:
                    total = _capped(z, taps, coarse, cell, (done + k) * LANES, parts)
                    if any_above(total, bar):
                        store(sums, 0, total)
                        _share_out(sums, bar, coarse.parts, out, (done + k) * COARSE_STEPS, cell)
        done += count
    return out


@inlined
def _station(z: np.ndarray, coarse: CoarseTaps, station: Any, t: int) -> Any:
    p = station + station
    return (load(z, coarse.offsets[p] + t) + load(z, coarse.offsets[p + ONE] + t)) * coarse.weights[station]


@inlined
def _hopeful(z: np.ndarray, coarse: CoarseTaps, first: Any, end: Any, t: int, least: Any, count: int) -> int:
    """A bit for each of 1 or 4 blocks, which is set if the sum of these stations is over `least` in it."""
    a = b = c = d = splat(np.int16(0))
    if count == 1:
        for station in range(first, end):
            a = a + _station(z, coarse, station, t)
        return int(any_above(a, least))
    for station in range(first, end):
        a, b = a + _station(z, coarse, station, t), b + _station(z, coarse, station, t + LANES)
        c = c + _station(z, coarse, station, t + 2 * LANES)
        d = d + _station(z, coarse, station, t + 3 * LANES)
    return int(
        any_above(a, least) + 2 * any_above(b, least) + 4 * any_above(c, least) + 8 * any_above(d, least)
    )


@inlined
def _capped(z: np.ndarray, taps: Taps, coarse: CoarseTaps, cell: Any, t: int, parts: np.ndarray) -> Any:
    """A cell's bound. Its cap is rounded up, and set by the second or third station, kept in registers."""
    zero = splat(np.int16(0))
    size = 0
    first = second = third = limit = zero
    for station in range(np.uint64(taps.communities[cell]), np.uint64(taps.communities[cell + ONE])):
        part = _station(z, coarse, station, t) + ROUNDING_LOSS_PARTS
        store(parts, size * LANES, part)
        third = larger(third, smaller(second, part))
        second = larger(second, smaller(first, part))
        first = larger(first, part)
        size = size + 1
    for _ in range(int(np.ceil(taps.caps[cell]))):
        limit = limit + (second if taps.least == 2 else third)
    return capped_sum(parts, size, limit, zero)


@inlined
def _share_out(sums: np.ndarray, bar: int, parts: float, out: np.ndarray, first: int, cell: Any) -> None:
    """Give each tile of a block the largest of its `sums`, as a score, if that is over `bar`."""
    for tile in range(COARSE_STEPS):
        top = sums[tile * (TILE // COARSE_STEPS)]
        for k in range(1, TILE // COARSE_STEPS):
            top = max(top, sums[tile * (TILE // COARSE_STEPS) + k])
        bound = np.inf if top > SATURATED_SUM else top * (1 / parts)
        out[np.uint64(first + tile), cell] = bound if top > bar else 0


class Cells(NamedTuple):
    """`taps` on the nodes smeared by each of `widths`, whose `noise` has a centre and a spread for each."""

    taps: Taps
    coarse: CoarseTaps
    widths: np.ndarray
    noise: np.ndarray


@kernel
def cell_scores(
    phases: Remains,
    rows: np.ndarray,
    cells: Cells,
    first: int,
    steps: int,
    floor: float,
    each_step: bool,
    among: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What `Bank.scores` gives, on these `rows`."""
    out = unscored(steps, floor)
    (taps, coarse, widths, noise) = cells
    hopeful = np.zeros((-(-steps // BLOCK_STEPS), len(among)), np.bool_)
    for at in range(0, steps, RUN_STEPS):
        count = min(RUN_STEPS, steps - at)
        edge = widths[-1]
        size = whole_blocks(count) + whole_blocks(taps.length)
        z = cut_out(phases, rows, first + at + taps.earliest - edge, size + 2 * edge + 2 * LANES)
        rough = coarsened(z, widths, coarse, size)
        bounds = upper_bounds(rough, taps, coarse, -(-count // BLOCK_STEPS), floor, among)
        low, high = hopeful_tiles(bounds[: -(-count // TILE)], floor, hopeful[at // BLOCK_STEPS :])
        if low < high:
            count = min(high * TILE, count) - low * TILE
            smeared = smear(z, widths, noise, low * TILE, (high - low) * TILE + taps.length)
            stack(smeared, taps, bounds[low:], count, each_step, out, at + low * TILE)
    return out, hopeful


@kernel
def smear(z: np.ndarray, widths: np.ndarray, noise: np.ndarray, first: int, steps: int) -> np.ndarray:
    """``(max of z[i, t - w : t + w + 1] - centre) / spread``, no lower than `DEEPEST`; 0 in a gap.

    The rows for each of the rising `widths` follow those of the last. The result begins at
    ``t = widths[-1] + first``, and its `steps` are lengthened to a multiple of `LANES`.
    """
    steps += -steps % LANES
    out = np.empty((len(widths) * len(z), steps), np.float32)
    gains = 1 / noise[:, 1]
    for i in range(len(z)):
        for t in range(0, steps, LANES):
            at = i * z.shape[1] + widths[-1] + first + t
            reached = 0
            top = load(z, at)
            for level in range(len(widths)):
                while reached < widths[level]:
                    reached += 1
                    top = larger(load(z, at - reached), larger(load(z, at + reached), top))
                value = (smaller(HIGHEST_NODE_SIGMAS, top) - noise[level, 0]) * gains[level]
                store(
                    out,
                    (level * len(z) + i) * steps + t,
                    where_above(value, -np.inf, larger(value, DEEPEST), 0),
                )
    return out
