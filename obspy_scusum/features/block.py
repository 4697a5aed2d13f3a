"""A block of node features."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from obspy_scusum.compiled.jit import thread_count, thread_map


@dataclass(frozen=True)
class Features:
    """`values[i, t]` belongs to `stations[i]` at step `first + t`, and is NaN while that station is not live.

    What the extractor gives has a third axis: a spectrum, or the station's rise and its P and S nodes.
    """

    stations: tuple[str, ...]
    first: int
    values: np.ndarray

    @property
    def end(self) -> int:
        return self.first + self.values.shape[1]

    @property
    def live(self) -> np.ndarray:
        """The mask of live stations, (station, step)."""
        return ~np.isnan(self.values if self.values.ndim == 2 else self.values[:, :, 0])

    @functools.cached_property
    def live_counts(self) -> np.ndarray:
        """The number of live stations at each step."""
        return self.live.sum(axis=0, dtype=np.int32)

    def window(self, first: int, end: int) -> np.ndarray:
        """A contiguous copy of the steps from `first` up to `end`, with NaN outside the block."""
        if self.first <= first and end <= self.end:
            return self.values[:, first - self.first : end - self.first].copy()
        out = np.full((len(self.stations), end - first, *self.values.shape[2:]), np.nan, self.values.dtype)
        low, high = max(first, self.first), min(end, self.end)
        if low < high:
            out[:, low - first : high - first] = self.values[:, low - self.first : high - self.first]
        return out

    def then(self, later: Self, keep_from: int) -> Self:
        """The steps from `keep_from` on, followed by `later`, which may have more stations."""
        keep_from = min(max(keep_from, self.first), self.end)
        if keep_from == self.end:
            return later
        kept = self.values[:, keep_from - self.first :]
        if later.stations != self.stations:
            wider = np.full((len(later.stations), *kept.shape[1:]), np.nan, kept.dtype)
            wider[rows_of(self.stations, later.stations)] = kept
            kept = wider
        return type(self)(later.stations, keep_from, np.concatenate([kept, later.values], axis=1))


def merge_sites(block: Features, groups: list[list[str]]) -> None:
    """Make each group of stations one node, in place: the first gets their mean, and the others NaN."""
    for names in groups:
        rows = rows_of(tuple(names), block.stations)
        values = block.values[rows]
        with np.errstate(invalid="ignore"):
            mean = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0, dtype=values.dtype)
        block.values[rows] = np.nan
        block.values[rows[0]] = mean


def for_rows(function: Callable[[slice], object], values: np.ndarray) -> None:
    """Call `function` on slices that cover the rows of `values`: one for each thread, if they are large."""
    count = thread_count() if values.size > 2**20 else 1
    edges = [len(values) * k // count for k in range(count + 1)]
    thread_map(function, [slice(*pair) for pair in itertools.pairwise(edges)])


@functools.lru_cache(256)
def rows_of(names: tuple[str, ...], stations: tuple[str, ...]) -> np.ndarray:
    """The row of each name among `stations`, or -1. The array is shared, and so cannot be written."""
    row = {station: k for k, station in enumerate(stations)}
    rows = np.array([row.get(name, -1) for name in names], np.int64)
    rows.flags.writeable = False
    return rows
