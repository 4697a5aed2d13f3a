"""The features as the search reads them, and what remains of them once events are explained.

They are never changed: marks beside them say what is gone.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from obspy_scusum.compiled.jit import brief, inlined, kernel
from obspy_scusum.compiled.lanes import LANES, floats, larger, load, smaller, splat, store, where_above
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.energy import P_NODE, STATION, WIDE_P_NODE
from obspy_scusum.trigger.kernels import load_or_nan

# After an arrival the features dip while they recover. Where it is explained, they lack both rises and dips.
RECOVERING, EXPLAINED = 1, 2


def node_names(stations: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{station} {phase}" for phase in "PS" for station in stations)


def station_of(node: str) -> str:
    return node[:-2]


class Spans(NamedTuple):
    """Steps from `starts` up to `ends`, at the `rows` of `stations`."""

    stations: tuple[str, ...]
    rows: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


@dataclass(frozen=True)
class Nodes:
    """Each station's `activity`, and its `phases`: the P nodes of all stations, and then their S nodes.

    `wide` has the same two nodes on the wide scale, or no rows.
    """

    activity: Features
    phases: Features
    wide: Features

    @classmethod
    def split(cls, block: Features) -> Self:
        """From the energy features. As the extractor gives them, they are not copied."""
        planes = np.ascontiguousarray(block.values.transpose(2, 0, 1))

        def pair(own: np.ndarray) -> Features:
            names = node_names(block.stations) if len(own) else ()
            return Features(names, block.first, own.reshape(len(names), block.end - block.first))

        activity = Features(block.stations, block.first, planes[STATION])
        return cls(activity, pair(planes[P_NODE:WIDE_P_NODE]), pair(planes[WIDE_P_NODE:]))

    @classmethod
    def without_phases(cls, activity: Features) -> Self:
        none = Features((), activity.first, activity.values[:0])
        return cls(activity, none, none)

    @property
    def stations(self) -> tuple[str, ...]:
        return self.activity.stations

    def window(self, first: int, end: int) -> Self:
        """A copy of the steps from `first` up to `end`, with NaN outside these nodes."""
        parts = self.activity, self.phases, self.wide
        return type(self)(*(Features(own.stations, first, own.window(first, end)) for own in parts))

    def then(self, later: Self, keep_from: int) -> Self:
        return type(self)(
            self.activity.then(later.activity, keep_from),
            self.phases.then(later.phases, keep_from),
            self.wide.then(later.wide, keep_from),
        )


class Remains(NamedTuple):
    """The `values` of nodes from step `first`, with the `marks` of their stations, which may be empty."""

    values: np.ndarray
    marks: np.ndarray
    first: int

    @classmethod
    def whole(cls, values: np.ndarray, first: int) -> "Remains":
        return cls(values, np.zeros((0, 0), np.int8), first)


class Residual:
    """The `activity`, the `phases` and the `wide` nodes of some `nodes`, less all that has been explained.

    A tap of positive weight reads them without the explained rises, and one of negative weight without the
    dips in and after those. So explaining can only ever lower a score.

    Parameters
    ----------
    recovery : int
        Steps that the features take to come back up after a rise. Without it, nothing can be explained.
    """

    def __init__(self, nodes: Nodes, recovery: int = 0) -> None:
        self.recovery = recovery
        # Each with the step up to which anything had changed by then.
        self.explained: list[tuple[Spans, int]] = []
        self.renew(nodes)

    def renew(self, nodes: Nodes) -> None:
        """Go on with later `nodes`. What was explained holds for data that has only now come, too."""
        self.nodes = nodes
        first = nodes.activity.first
        self.notes: dict[Any, Any] = {}  # what kinds have worked out on these nodes
        marks = np.zeros(nodes.activity.values.shape if self.recovery else (0, 0), np.int8)
        self.activity = Remains(nodes.activity.values, marks, first)
        self.phases = Remains(nodes.phases.values, marks, first)
        self.wide = Remains(nodes.wide.values, marks, first)
        earlier = self.explained_from(first)
        self.explained = []
        self.replay(earlier)

    def explain(self, spans: Spans) -> tuple[int, int]:
        """Mark `spans` for all of a station's nodes: a wave shakes them all. Returns the steps changed."""
        first, end = mark(self.activity, spans.rows, spans.starts, spans.ends, self.recovery)
        self.explained.append((spans, max(end, self.explained[-1][1]) if self.explained else end))
        return first, end

    def explained_from(self, first: int) -> list[Spans]:
        """All that has been explained from step `first` on, and perhaps a little more."""
        return [
            spans for spans, _ in self.explained[bisect_right(self.explained, first, key=itemgetter(1)) :]
        ]

    def replay(self, earlier: Sequence[Spans]) -> None:
        """Explain again what was explained on other nodes, which may have had fewer stations."""
        for stations, rows, starts, ends in earlier:
            self.explain(
                Spans(self.nodes.stations, rows_of(stations, self.nodes.stations)[rows], starts, ends)
            )


@brief
def mark(
    z: Remains, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray, recovery: int
) -> tuple[int, int]:
    """Mark the spans, and the `recovery` after each. Returns the steps changed, from and up to."""
    if not len(rows):
        return z.first, z.first
    earliest, latest = starts[0], ends[0]
    for k in range(len(rows)):
        earliest = min(earliest, starts[k])
        latest = max(latest, ends[k])
        marks = z.marks[rows[k]]
        start, end = starts[k] - z.first, ends[k] - z.first
        for t in range(max(start, 0), min(end + recovery, len(marks))):
            marks[t] = max(marks[t], EXPLAINED if t < end else RECOVERING)
    return earliest, latest + recovery


@kernel
def cut_out(z: Remains, rows: np.ndarray, first: int, steps: int) -> np.ndarray:
    """The `rises_at` these `rows` for `steps` from step `first`, lengthened to a multiple of `LANES`."""
    steps += -steps % LANES
    out, spare = np.empty((len(rows), steps), np.float32), np.empty((1, LANES), np.float32)
    for i in range(len(rows)):
        for t in range(0, steps, LANES):
            store(out, i * steps + t, rises_at(z, rows[i], first + t, spare))
    return out


@inlined
def rises_at(z: Remains, row: int, step: int, spare: np.ndarray) -> Any:
    """The lanes from `step`, with 0 for an explained rise and NaN beyond the ends. It uses ``spare[0]``."""
    values = load_or_nan(z.values, row, step - z.first, spare)
    return where_above(_marks_at(z, row, step, spare), RECOVERING, smaller(0, values), values)


@inlined
def dips_at(z: Remains, row: int, step: int, spare: np.ndarray) -> Any:
    """As `rises_at`, but with 0 for an explained dip."""
    values = load_or_nan(z.values, row, step - z.first, spare)
    return where_above(_marks_at(z, row, step, spare), 0, larger(0, values), values)


@inlined
def rise_at(z: Remains, row: int, step: int) -> float:
    """The first of `rises_at`."""
    column = step - z.first
    if not 0 <= column < z.values.shape[1]:
        return np.nan
    value = z.values[row, column]
    return 0.0 if value > 0 and len(z.marks) and z.marks[_station(z, row), column] == EXPLAINED else value


@inlined
def _marks_at(z: Remains, row: int, step: int, spare: np.ndarray) -> Any:
    row = _station(z, row)
    column = step - z.first
    steps = z.marks.shape[1]
    if not steps:
        return splat(0)
    if 0 <= column <= steps - LANES:
        return floats(load(z.marks, row * steps + column))
    for k in range(LANES):
        spare[0, k] = z.marks[row, column + k] if 0 <= column + k < steps else 0
    return load(spare, 0)


@inlined
def _station(z: Remains, row: int) -> int:
    """The S nodes follow the P nodes."""
    return row if row < len(z.marks) else row - len(z.marks)
