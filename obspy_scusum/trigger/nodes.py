"""The features as the search reads them, and the arrivals that it removes from them."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.energy import P_NODE, STATION
from obspy_scusum.trigger.kernels import flatten_between


def node_names(stations: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{station} {phase}" for station in stations for phase in "PS")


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
    """Each station's `activity`, and its P and S nodes as rows ``2 i`` and ``2 i + 1`` of `phases`."""

    activity: Features
    phases: Features

    @classmethod
    def split(cls, block: Features) -> Self:
        """From the energy features as the extractor gives them."""
        names = node_names(block.stations)
        phases = block.values[:, :, P_NODE:].transpose(0, 2, 1).reshape(len(names), block.end - block.first)
        return cls(
            Features(block.stations, block.first, np.ascontiguousarray(block.values[:, :, STATION])),
            Features(names, block.first, np.ascontiguousarray(phases)),
        )

    @classmethod
    def without_phases(cls, activity: Features) -> Self:
        return cls(activity, Features((), activity.first, activity.values[:0]))

    def joined(self) -> Features:
        """The reverse of `split`."""
        planes = self.activity.values, self.phases.values[::2], self.phases.values[1::2]
        return Features(self.stations, self.activity.first, np.stack(planes, axis=2))

    @property
    def stations(self) -> tuple[str, ...]:
        return self.activity.stations

    def then(self, later: Self, keep_from: int) -> Self:
        return type(self)(
            self.activity.then(later.activity, keep_from), self.phases.then(later.phases, keep_from)
        )

    def copy(self) -> Self:
        activity, phases = (
            Features(f.stations, f.first, f.values.copy()) for f in (self.activity, self.phases)
        )
        return type(self)(activity, phases)

    def p_and_s(self, first: int, end: int) -> np.ndarray:
        """The phases as (station, phase, step). Where a station lacks one node, the other stands in."""
        both = self.phases.window(first, end).reshape(len(self.stations), 2, end - first)
        return np.where(np.isnan(both), both[:, ::-1], both)

    def flatten(self, spans: Spans, sign: int) -> None:
        """Zero what has this `sign` in `spans`, on all of a station's nodes: a wave shakes them all."""
        starts, ends = spans.starts - self.activity.first, spans.ends - self.activity.first
        flatten_between(self.activity.values, spans.rows, starts, ends, sign)
        for phase in range(2 if self.phases.stations else 0):
            flatten_between(self.phases.values, 2 * spans.rows + phase, starts, ends, sign)


@dataclass
class Residual:
    """The features less all that has been explained, also in data that has yet to come.

    `nodes` lack the explained rises. `dips` lack the falls in and after them, for taps of negative weight.
    So explaining can only ever lower a score.
    """

    nodes: Nodes
    dips: Nodes | None
    recovery: int = 0  # steps that the features take to come back up after a rise
    _ahead: list[Spans] = field(default_factory=list)

    def extend(self, later: Nodes, keep_from: int) -> None:
        self.nodes = self.nodes.then(later.copy(), keep_from)
        self.dips = self.dips and self.dips.then(later.copy(), keep_from)
        ahead, self._ahead = self._ahead, []
        for spans in ahead:
            self.explain(spans._replace(rows=rows_of(spans.stations, later.stations)[spans.rows]))

    def explain(self, spans: Spans) -> None:
        self.nodes.flatten(spans, 1)
        if self.dips:
            self.dips.flatten(spans._replace(ends=spans.ends + self.recovery), -1)
        if (spans.ends + self.recovery > self.nodes.activity.end).any():
            self._ahead.append(spans._replace(stations=self.nodes.stations))
