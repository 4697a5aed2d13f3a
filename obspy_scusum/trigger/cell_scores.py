"""The scores of the grid's cells, on nodes that are smeared over the uncertainty of each arrival."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.features.phases import DEEPEST
from obspy_scusum.jit import kernel
from obspy_scusum.lanes import LANES, larger, load, smaller, store, where_above
from obspy_scusum.trigger.cell_bounds import CoarseTaps, coarsened, upper_bounds
from obspy_scusum.trigger.remains import Remains, cut_out
from obspy_scusum.trigger.stack import (
    BLOCK,
    HIGHEST,
    RUN,
    TILE,
    Taps,
    hopeful_tiles,
    stack,
    unscored,
    whole_blocks,
)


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
    out, (taps, coarse, widths, noise) = unscored(steps, floor), cells
    hopeful = np.zeros((-(-steps // BLOCK), len(among)), np.bool_)
    for at in range(0, steps, RUN):
        count, edge = min(RUN, steps - at), widths[-1]
        size = whole_blocks(count) + whole_blocks(taps.length)
        z = cut_out(phases, rows, first + at + taps.earliest - edge, size + 2 * edge + 2 * LANES)
        rough = coarsened(z, widths, coarse, size)
        bounds = upper_bounds(rough, taps, coarse, -(-count // BLOCK), floor, among)
        low, high = hopeful_tiles(bounds[: -(-count // TILE)], floor, hopeful[at // BLOCK :])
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
    out, gains = np.empty((len(widths) * len(z), steps), np.float32), 1 / noise[:, 1]
    for i in range(len(z)):
        for t in range(0, steps, LANES):
            at, reached = i * z.shape[1] + widths[-1] + first + t, 0
            top = load(z, at)
            for level in range(len(widths)):
                while reached < widths[level]:
                    reached += 1
                    top = larger(load(z, at - reached), larger(load(z, at + reached), top))
                value = (smaller(HIGHEST, top) - noise[level, 0]) * gains[level]
                store(
                    out,
                    (level * len(z) + i) * steps + t,
                    where_above(value, -np.inf, larger(value, DEEPEST), 0),
                )
    return out
