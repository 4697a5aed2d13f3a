"""One-to-one matching of times against windows. Everything is in nanoseconds since 1970."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from obspy_scusum.errors import SettingsError
from obspy_scusum.results.coverage import elapsed

MAX_PAIRS = 20_000_000
COST = 10_000  # of a match a whole window away from its expected time
PART = 1000  # pairs that are solved together, where they can be parted
SHIFTS = np.geomspace(2, 20, 20)  # in widths of the window; uneven, so that a regular swarm does not realign

Allowed: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of windows' and times' positions


class Windows(NamedTuple):
    """For each known event, when it is expected, and the earliest and latest time that match it."""

    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def widened(self, margin: int) -> "Windows":
        return Windows(self.expected, self.low - margin, self.high + margin)


def _pairs(times: np.ndarray, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
    """Every window and time that could match, as two arrays of positions."""
    order = np.argsort(times, kind="stable")
    first = np.searchsorted(times[order], windows.low)
    counts = np.searchsorted(times[order], windows.high, side="right") - first
    if counts.sum() > MAX_PAIRS:
        raise SettingsError("each matching window holds too many detections: choose a narrower window")
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, order[np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]]


def _graph(times: np.ndarray, windows: Windows) -> csr_matrix:
    rows, columns = _pairs(times, windows)
    return csr_matrix((np.ones(len(rows), np.int8), (rows, columns)), (len(windows.low), len(times)))


def match(times: np.ndarray, windows: Windows, allowed: Allowed | None = None) -> np.ndarray:
    """For each window, the position in `times` of its match, or -1.

    There are as many matches as can be. Among all such matchings this one lies nearest to the expected
    times, so that in a dense sequence a detection is credited to the right event. `allowed` rules pairs out.
    """
    matched = np.full(len(windows.low), -1)
    rows, columns = _pairs(times, windows)
    if allowed:
        kept = allowed(rows, columns)
        rows, columns = rows[kept], columns[kept]
    if not len(rows):
        return matched
    offsets = (times[columns] - windows.expected[rows]) / np.maximum(windows.high - windows.low, 1)[rows]
    costs = 1 + np.round(COST * offsets**2)
    for part in _parts(rows, columns):
        chosen, holders = _cheapest(rows[part], columns[part], costs[part])
        matched[chosen] = holders
    return matched


def _parts(rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """The positions of the pairs, in parts that share no window and no time.

    The solver's time grows as the square of what it is given, which would tell on a year's catalogue.
    """
    count = int(rows.max() + columns.max() + 2)
    links = csr_matrix((np.ones(len(rows), np.int8), (rows, count - 1 - columns)), (count, count))
    groups = csgraph.connected_components(links, directed=False)[1][rows]
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.setdiff1d(np.searchsorted(groups[order], groups[order[::PART]]), [0]))


def _cheapest(rows: np.ndarray, columns: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The windows and the times of the cheapest among the largest matchings."""
    windows, rows = np.unique(rows, return_inverse=True)
    times, columns = np.unique(columns, return_inverse=True)
    # Each window may also stay unmatched, at a cost that no rearrangement of the others can make up for.
    own = np.arange(len(windows))
    costs = np.r_[costs, np.full(len(own), (COST + 1.0) * (len(own) + 1))]
    graph = csr_matrix((costs, (np.r_[rows, own], np.r_[columns, len(times) + own])))
    rows, columns = csgraph.min_weight_full_bipartite_matching(graph)
    real = columns < len(times)
    return windows[rows[real]], times[columns[real]]


def match_the_rest(matched: np.ndarray, times: np.ndarray, windows: Windows, allowed: Allowed) -> np.ndarray:
    """`matched`, with a second round among the windows and the times that it left free."""
    taken = np.isin(np.arange(len(times)), matched)

    def free(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (matched[rows] < 0) & ~taken[columns] & allowed(rows, columns)

    return np.where(matched >= 0, matched, match(times, windows, free))


def count_matches(times: np.ndarray, windows: Windows) -> int:
    """How many matches `match` makes."""
    return int((csgraph.maximum_bipartite_matching(_graph(times, windows)) >= 0).sum())


def running_matches(times: np.ndarray, windows: Windows) -> np.ndarray:
    """Entry k is `count_matches` of ``times[: k + 1]``: each time in turn looks for an augmenting path."""
    graph = _graph(times, windows).tocsc()
    starts, candidates = graph.indptr.tolist(), graph.indices.tolist()
    holder: dict[int, int] = {}  # window: time
    held: dict[int, int] = {}  # time: window
    closed: set[int] = set()  # windows that a failed search reached can never lead to a free one
    counts = []
    for new in range(len(times)):
        reached_from, queue, free = dict[int, int](), [new], None
        while queue and free is None:
            time = queue.pop()
            for window in candidates[starts[time] : starts[time + 1]]:
                if window not in reached_from and window not in closed:
                    reached_from[window] = time
                    if window not in holder:
                        free = window
                        break
                    queue.append(holder[window])
        if free is None:
            closed.update(reached_from)
        while free is not None:
            time = holder[free] = reached_from[free]
            held[time], free = free, held.get(time)
        counts.append(len(holder))
    return np.array(counts, np.int64)


def shifted(times: np.ndarray, windows: Windows, spans: np.ndarray) -> Iterator[np.ndarray]:
    """Copies of `times` that are shifted by 2 to 20 windows, in a circle through `spans`.

    Short shifts keep a dense sequence on top of itself, where chance is highest.
    """
    lengths = spans[:, 1] - spans[:, 0]
    ends, total, width = np.cumsum(lengths), int(lengths.sum()), int(np.median(windows.high - windows.low))
    places = elapsed(times, spans)
    for shift in (np.r_[-SHIFTS, SHIFTS] * width).astype(np.int64).tolist():
        if total and width < shift % total < total - width:
            moved = (places + shift) % total
            which = np.searchsorted(ends, moved, side="right")
            yield spans[which, 1] - (ends[which] - moved)


def chance_matches(times: np.ndarray, windows: Windows, spans: np.ndarray) -> float:
    """The mean number of matches among the `shifted` copies. NaN on too short a record."""
    if not len(times) or not len(windows.low):
        return 0.0
    counts = [count_matches(copy, windows) for copy in shifted(times, windows, spans)]
    return float(np.mean(counts)) if counts else np.nan
