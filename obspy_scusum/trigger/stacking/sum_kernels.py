"""Sums the nodes along known delays: the score of a cell of the grid, and of a learned community."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.lanes import (
    FULL,
    LANES,
    any_above,
    larger,
    largest,
    load,
    smaller,
    splat,
    store,
    where_above,
)

TILE = LANES  # steps; each tile of the absolute grid puts its best score forward
BLOCK_STEPS = 4 * TILE  # steps that are bounded at once
RUN_STEPS = 32 * TILE  # steps that are scored at once, to stay in the processor's cache
NODE_PARTS = 2**10  # the parts of one in which the bounds count a node's value
HIGHEST_NODE_SIGMAS = FULL // NODE_PARTS - 2  # a node counts up to this; a softened one hardly comes near it
ONE = np.uint64(1)  # unsigned indices spare a test each
# A station counts for at most a factor times the `min_stations`-th. The fewer the stations, the less one may
# stand out: the factor starts at 1, and grows with each further station.
CAP_FACTOR_PER_STATION = 0.5
MOST_CAP_FACTOR = 4.0


class Taps(NamedTuple):
    """Communities as sums of ``weights[j] z[rows[j], t + lags[j]]``.

    Community c has the stations ``communities[c]`` up to ``communities[c + 1]``, and station s the taps
    ``stations[s]`` up to ``stations[s + 1]``. In c, no station counts for more than ``caps[c]`` times the
    `least`-th. `lags` count from `earliest` steps after the onset, and stay below `length`.
    """

    communities: np.ndarray
    stations: np.ndarray
    rows: np.ndarray
    lags: np.ndarray
    weights: np.ndarray
    caps: np.ndarray
    least: int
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
        least: int,
    ) -> "Taps":
        """From the stations in each community and the taps of each station, with `lags` from the onset."""
        earliest = int(lags.min())
        length = int(np.ptp(lags)) + 1
        caps = np.minimum(
            1 + (np.asarray(stations_each) - least) * CAP_FACTOR_PER_STATION, MOST_CAP_FACTOR
        ).astype(np.float32)
        numbers = rows.astype(np.int32), (lags - earliest).astype(np.int32), weights.astype(np.float32)
        return cls(_edges(stations_each), _edges(taps_each), *numbers, caps, least, earliest, length)


def _edges(sizes: ArrayLike) -> np.ndarray:
    """Where each of consecutive parts begins, and where the last ends."""
    return np.append(0, np.cumsum(sizes)).astype(np.uint32)


@kernel
def whole_blocks(steps: int) -> int:
    return steps + -steps % BLOCK_STEPS


@inlined
def hopeful_tiles(bounds: np.ndarray, floor: float, hopeful: np.ndarray) -> tuple[int, int]:
    """The first tile in which some bound is over `floor`, and the end of the last.

    The communities that have such a bound are marked in `hopeful`, which is (block, community).
    """
    first, end = len(bounds), 0
    for tile in range(len(bounds)):
        own = bounds[tile]
        marks = hopeful[tile * TILE // BLOCK_STEPS]
        count = np.int32(0)
        for c in range(len(own)):
            marks[c] |= own[c] > np.float32(floor)
            count |= own[c] > np.float32(floor)
        if count:
            first, end = min(first, tile), tile + 1
    return first, end


@kernel
def unscored(steps: int, floor: float) -> np.ndarray:
    """Two rows for `stack` to fill, lengthened to whole tiles: `floor`, and -1 for no community."""
    out = np.empty((2, steps + -steps % TILE), np.float32)
    for t in range(0, out.shape[1], TILE):
        store(out[0], t, splat(floor))
        store(out[1], t, splat(-1))
    return out


@kernel
def stack(
    z: np.ndarray, taps: Taps, bounds: np.ndarray, steps: int, each_step: bool, out: np.ndarray, at: int
) -> None:
    """For `steps` of `z`, put the best score over the floor, and its community, in `out` from column `at`.

    A score is the sum of a community's stations, each lowered to its cap. In the k-th tile of `z` it is
    at most ``bounds[k, c]``. Without `each_step`, only the best step of each tile is sure to be right, which
    spares most communities.
    """
    parts = np.empty((2, most_stations(taps.communities), TILE), np.float32)
    index = np.arange(TILE).astype(np.float32)
    hopeful = np.empty(len(taps.caps), np.uint64)
    for t in range(0, steps, TILE):
        own = bounds[t // TILE]
        bar = out[0, at + t]
        highest, winner = splat(bar), splat(-1)
        beyond = where_above(steps - t, load(index, 0), 0, -np.inf)
        for c in hopeful[: _best_first(own, bar, hopeful)]:
            if own[c] <= bar:
                continue
            total, size = _summed(z, taps, c, t, parts)
            if any_above(total, larger(highest, bar)):  # the cap can only lower it
                limit = kth_largest(parts, size, taps.least, splat(0)) * taps.caps[c]
                total = capped_sum(parts, size, limit, beyond)
                highest, winner = larger(total, highest), where_above(total, highest, c, winner)
                bar = bar if each_step else largest(highest)
        store(out[0], at + t, highest)
        store(out[1], at + t, winner)


@inlined
def _best_first(bounds: np.ndarray, floor: float, out: np.ndarray) -> int:
    """List the `bounds` over `floor` in `out`, and count them. The highest is first, to raise the bar."""
    count, best = 0, floor
    for c in range(len(bounds)):
        if bounds[c] > floor:
            out[count] = c
            if bounds[c] > best:
                best = bounds[c]
                out[count] = out[0]
                out[0] = c
            count += 1
    return count


@inlined
def most_stations(communities: np.ndarray) -> int:
    most: Any = 0
    for c in range(len(communities) - 1):
        most = max(most, np.int64(communities[c + 1] - communities[c]))
    return most


@inlined
def _summed(z: np.ndarray, taps: Taps, c: int, t: int, parts: np.ndarray) -> tuple[Any, int]:
    """The sum of the stations of community c from step t, and their count. Each is left in ``parts[0]``."""
    total = splat(0)
    size = 0
    for station in range(taps.communities[c], taps.communities[c + ONE]):
        j, end = np.uint64(taps.stations[station]), np.uint64(taps.stations[station + ONE])
        even, odd = splat(0), splat(0)  # two sums, so that neither waits for the other
        while j + ONE < end:
            even, odd = even + _tap(z, taps, j, t), odd + _tap(z, taps, j + ONE, t)
            j += ONE + ONE
        part = even + odd + _tap(z, taps, j, t) if j < end else even + odd
        store(parts, size * TILE, part)
        total, size = total + part, size + 1
    return total, size


@inlined
def _tap(z: np.ndarray, taps: Taps, j: np.uint64, t: int) -> Any:
    return taps.weights[j] * load(z, taps.rows[j] * z.shape[1] + taps.lags[j] + t)


@inlined
def kth_largest(parts: np.ndarray, size: int, k: int, zero: Any) -> Any:
    """The k-th largest of the first `size` in ``parts[0]``, or `zero` if that is more. Uses ``parts[1]``."""
    source = 0
    rest = parts.shape[1] * TILE
    top = zero
    for _ in range(k):  # each pass takes the largest out
        top = zero
        for i in range(size):
            part = load(parts, source + i * TILE)
            store(parts, rest + i * TILE, smaller(top, part))
            top = larger(top, part)
        source = rest
    return top


@inlined
def capped_sum(parts: np.ndarray, size: int, limit: Any, total: Any) -> Any:
    """`total` plus the first `size` in ``parts[0]``, each lowered to `limit`."""
    for i in range(size):
        total = total + smaller(load(parts, i * TILE), limit)
    return total
