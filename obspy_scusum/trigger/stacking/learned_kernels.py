"""The scores of learned communities, whose taps read the nodes, their dips, and sums of those.

They are first bounded from above in 16-bit integers, so that few need to be worked out exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.lanes import (
    FULL,
    floats,
    larger,
    largest,
    load,
    smaller,
    splat,
    store,
    where_above,
    wholes,
)
from obspy_scusum.features.energy import DEEPEST
from obspy_scusum.trigger.residual import Remains, dips_at, rises_at
from obspy_scusum.trigger.stacking.sum_kernels import (
    BLOCK_STEPS,
    NODE_PARTS,
    ONE,
    RUN_STEPS,
    TILE,
    Taps,
    hopeful_tiles,
    stack,
    unscored,
    whole_blocks,
)

# Between its arrivals a filter has one small negative weight, so there a tap reads a sum of this many steps.
SUMMED_STEPS = (1, 4, 16)
SCORE_PARTS = 2**10  # of a bound; with more it is tighter, but is infinite from a lower score
QUARTER = 2**14  # as a factor of integer lanes


class WholeTaps(NamedTuple):
    """The taps as `offsets` into `whole_rows` of this `width`, and whole `weights`.

    Community c has those from ``communities[c]`` up to the next. Its bound is their sum in `parts`, plus
    ``bases[c]``. The negative weights come first, so a sum that hits the ceiling stays there.
    """

    communities: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray
    bases: np.ndarray
    parts: float
    width: int

    @classmethod
    def of(cls, taps: Taps, nodes: int, width: int) -> "WholeTaps":
        weights = taps.weights.astype(float) * np.array([1, *SUMMED_STEPS])[taps.rows // nodes]
        communities = taps.stations[taps.communities]
        sizes = np.diff(communities)
        depths = np.add.reduceat(weights.clip(max=0), communities[:-1])
        # On noise, the negative weights may take the sum half way to the lowest integer.
        parts = min(
            SCORE_PARTS,
            FULL / 2**16 * NODE_PARTS / abs(weights).max(),
            FULL / 2 / max(DEEPEST * depths.min(), 1),
        )
        order = np.lexsort([weights > 0, np.arange(len(sizes)).repeat(sizes)])
        wholes = np.ceil(weights[order] * (2**16 * parts / NODE_PARTS) - 1e-9).astype(np.int16)
        bases = (sizes + 1) / parts + DEEPEST * np.add.reduceat(
            weights, communities[:-1]
        )  # a product loses a part
        offsets = (taps.rows * width + taps.lags)[order].astype(np.uint32)
        return cls(communities, offsets, wholes, bases, float(parts), width)


class Profiles(NamedTuple):
    """`taps` at every `stride`-th step, on nodes that are held between `DEEPEST` and `high`."""

    taps: Taps
    whole: WholeTaps
    stride: int
    high: float

    @classmethod
    def of(cls, taps: Taps, nodes: int, stride: int, high: float) -> "Profiles":
        return cls(taps, WholeTaps.of(taps, nodes, _length(RUN_STEPS, taps.length, stride)), stride, high)


@kernel
def profile_scores(
    nodes: Remains,
    rows: np.ndarray,
    profiles: Profiles,
    first: int,
    steps: int,
    floor: float,
    each_step: bool,
    among: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What `Bank.scores` gives, on these `rows`."""
    out = unscored(steps, floor)
    taps = profiles.taps
    hopeful = np.zeros((-(-steps // BLOCK_STEPS), len(among)), np.bool_)
    for at in range(0, steps, RUN_STEPS):
        start = first + at + taps.earliest
        count = min(RUN_STEPS, steps - at)
        z = whole_rows(nodes, rows, profiles, start, whole_blocks(count))
        bounds = upper_bounds(z, profiles.whole, -(-count // BLOCK_STEPS), among)
        low, high = hopeful_tiles(bounds[: -(-count // TILE)], floor, hopeful[at // BLOCK_STEPS :])
        if low < high:
            count = min(high * TILE, count) - low * TILE
            exact = profile_rows(nodes, rows, profiles, start + low * TILE, count)
            stack(exact, taps, bounds[low:], count, each_step, out, at + low * TILE)
    return out, hopeful


@kernel
def _length(steps: int, length: int, stride: int) -> int:
    """The steps, in whole tiles, that taps of this `length` read for `steps` onsets."""
    size = steps + -steps % TILE + length + (SUMMED_STEPS[-1] - 1) * stride
    return size + -size % TILE


@inlined
def _held(value: Any, profiles: Profiles) -> Any:
    return where_above(value, -np.inf, smaller(larger(value, DEEPEST), profiles.high), 0)


@kernel
def profile_rows(nodes: Remains, rows: np.ndarray, profiles: Profiles, first: int, steps: int) -> np.ndarray:
    """The rises, the dips, and the sums of the dips at the next 4 and the next 16 steps `stride` apart.

    Each has these `rows`, for `steps` onsets from step `first`, with 0 for NaN.
    """
    length = _length(steps, profiles.taps.length, profiles.stride)
    out = np.empty(((1 + len(SUMMED_STEPS)) * len(rows), length), np.float32)
    size = len(rows) * length
    spare = np.empty((1, TILE), np.float32)
    for i in range(len(rows)):
        for t in range(0, length, TILE):
            store(out, i * length + t, _held(rises_at(nodes, rows[i], first + t, spare), profiles))
            store(out, size + i * length + t, _held(dips_at(nodes, rows[i], first + t, spare), profiles))
    for level in range(1, len(SUMMED_STEPS)):  # a sum that leaves its row has no meaning
        apart = SUMMED_STEPS[level - 1] * profiles.stride
        for at in range(level * size, (level + 1) * size, TILE):
            early = load(out, at) + load(out, at + apart)
            store(out, at + size, early + load(out, at + 2 * apart) + load(out, at + 3 * apart))
    return out


@kernel
def whole_rows(nodes: Remains, rows: np.ndarray, profiles: Profiles, first: int, steps: int) -> np.ndarray:
    """`profile_rows` in `NODE_PARTS` over `DEEPEST`, with means for sums. Rises round up, and dips down."""
    length = _length(steps, profiles.taps.length, profiles.stride)
    width = profiles.whole.width
    out = np.empty(((1 + len(SUMMED_STEPS)) * len(rows), width), np.int16)
    size = len(rows) * width
    spare = np.empty((1, TILE), np.float32)
    for i in range(len(rows)):
        for t in range(0, length, TILE):
            rises = rises_at(nodes, rows[i], first + t, spare)
            dips = dips_at(nodes, rows[i], first + t, spare)
            store(out, i * width + t, wholes((_held(rises, profiles) - DEEPEST) * NODE_PARTS + 1))
            store(out, size + i * width + t, wholes((_held(dips, profiles) - DEEPEST) * NODE_PARTS))
    for level in range(1, len(SUMMED_STEPS)):
        apart = SUMMED_STEPS[level - 1] * profiles.stride
        for i in range(len(rows)):
            for at in range(level * size + i * width, level * size + i * width + length, TILE):
                early = load(out, at) * QUARTER + load(out, at + apart) * QUARTER
                late = load(out, at + 2 * apart) * QUARTER + load(out, at + 3 * apart) * QUARTER
                store(out, at + size, early + late)
    return out


@kernel
def upper_bounds(z: np.ndarray, whole: WholeTaps, blocks: int, among: np.ndarray) -> np.ndarray:
    """The most that `stack` can give for each (tile, community) in these `blocks` of `whole_rows`.

    It is 0 for the communities that are not `among` those asked for.
    """
    out = np.zeros((blocks * BLOCK_STEPS // TILE, len(whole.bases)), np.float32)
    for block in range(blocks):
        for own in range(np.uint64(len(whole.bases))):
            if not among[own]:
                continue
            a = b = c = d = splat(np.int16(0))
            for j in range(np.uint64(whole.communities[own]), np.uint64(whole.communities[own + ONE])):
                at = whole.offsets[j] + block * BLOCK_STEPS
                weight = whole.weights[j]
                a, b = a + load(z, at) * weight, b + load(z, at + TILE) * weight
                c, d = c + load(z, at + 2 * TILE) * weight, d + load(z, at + 3 * TILE) * weight
            for k, top in enumerate((_top(a), _top(b), _top(c), _top(d))):
                out[block * BLOCK_STEPS // TILE + k, own] = (
                    np.inf if top == FULL else top / whole.parts + whole.bases[own]
                )
    return out


@inlined
def _top(total: Any) -> Any:
    return largest(floats(total))
