"""The features as the search reads them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from obspy_scusum.features.block import Features
from obspy_scusum.features.energy import P_NODE, STATION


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

    def window(self, first: int, end: int) -> Self:
        """A copy of the steps from `first` up to `end`, with NaN outside these nodes."""
        return type(self)(
            *(Features(own.stations, first, own.window(first, end)) for own in (self.activity, self.phases))
        )

    def then(self, later: Self, keep_from: int) -> Self:
        return type(self)(
            self.activity.then(later.activity, keep_from), self.phases.then(later.phases, keep_from)
        )
