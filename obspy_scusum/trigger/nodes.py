"""The features as the search reads them, and the arrivals that it removes from them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.energy import P_NODE, STATION
from obspy_scusum.trigger.kernels import flatten_between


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
    """Each station's `activity`, and its `phases`: the P nodes of all stations, and then their S nodes."""

    activity: Features
    phases: Features

    @classmethod
    def split(cls, block: Features) -> Self:
        """From the energy features. As the extractor gives them, they are not copied."""
        planes, names = np.ascontiguousarray(block.values.transpose(2, 0, 1)), node_names(block.stations)
        phases = planes[P_NODE:].reshape(len(names), block.end - block.first)
        return cls(
            Features(block.stations, block.first, planes[STATION]), Features(names, block.first, phases)
        )

    @classmethod
    def without_phases(cls, activity: Features) -> Self:
        return cls(activity, Features((), activity.first, activity.values[:0]))

    @property
    def stations(self) -> tuple[str, ...]:
        return self.activity.stations

    def then(self, later: Self, keep_from: int) -> Self:
        return type(self)(
            self.activity.then(later.activity, keep_from), self.phases.then(later.phases, keep_from)
        )

    def copy(self) -> Self:
        return type(self)(self.activity.copy(), self.phases.copy())

    def flatten(self, spans: Spans, sign: int) -> None:
        """Zero what has this `sign` in `spans`, on all of a station's nodes: a wave shakes them all."""
        where = spans.rows, spans.starts, spans.ends, self.activity.first
        flatten_between(self.activity.values, len(self.stations), *where, sign)
        flatten_between(self.phases.values, len(self.stations), *where, sign)


@dataclass
class Residual:
    """The features less all that has been explained, also in data that has yet to come.

    `nodes` lack the explained rises. `dips` lack the falls in and after them, for taps of negative weight.
    So explaining can only ever lower a score.
    """

    nodes: Nodes
    dips: Nodes | None
    recovery: int = 0  # steps that the features take to come back up after a rise
    notes: dict[Any, Any] = field(default_factory=dict)  # what kinds worked out, until the features change
    _ahead: list[Spans] = field(default_factory=list)

    def extend(self, later: Nodes, keep_from: int) -> None:
        self.nodes = self.nodes.then(later.copy(), keep_from)
        self.dips = self.dips and self.dips.then(later.copy(), keep_from)
        self.notes.clear()
        ahead, self._ahead = self._ahead, []
        for spans in ahead:
            self.explain(spans._replace(rows=rows_of(spans.stations, later.stations)[spans.rows]))

    def explain(self, spans: Spans) -> None:
        self.notes.clear()
        self.nodes.flatten(spans, 1)
        if self.dips:
            self.dips.flatten(Spans(spans.stations, spans.rows, spans.starts, spans.ends + self.recovery), -1)
        if spans.ends.max() + self.recovery > self.nodes.activity.end:
            self._ahead.append(spans._replace(stations=self.nodes.stations))
