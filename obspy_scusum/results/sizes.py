"""The events' sizes on one scale: how often each occurs, which are largest, and which need a second look."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from obspy_scusum.events.detection import Detection

LEAST_FOR_FIT = 50  # events above completeness; with fewer, b is uncertain by over 0.15
CURVATURE_BIAS = 0.2  # the fullest bin lies about this far below completeness


class Sizes(NamedTuple):
    """Each event's size, or NaN. `kind` is "magnitude", "amplitude" or, if neither is known, "score"."""

    kind: str
    values: np.ndarray
    types: tuple[str, ...] = ("ML",)  # those of the magnitudes

    @property
    def label(self) -> str:
        if self.kind == "magnitude":
            return f"Magnitude ({', '.join(self.types)})"
        return "Amplitude (data's units)" if self.kind == "amplitude" else "Score"

    @property
    def symbol(self) -> str:
        """What stands before a magnitude: its type, or M where there are several."""
        return self.types[0] if len(self.types) == 1 else "M"

    @property
    def levels(self) -> np.ndarray:
        """The values on a scale on which one unit is ten times the amplitude."""
        return self.values if self.kind == "magnitude" else np.log10(self.values)

    @property
    def shares(self) -> np.ndarray:
        """From 0 to 1, to scale markers by. Like sizes lie around 0.5, and an event with no size has 0."""
        levels = self.levels
        if np.isnan(levels).all():
            return np.zeros(len(levels))
        low, high = np.nanmin(levels), np.nanmax(levels)
        return np.nan_to_num(0.5 + (levels - (low + high) / 2) / max(high - low, 3)).clip(0, 1)


def sizes_of(events: Sequence[Detection]) -> Sizes:
    if any(event.magnitude for event in events):
        types = tuple(sorted({event.magnitude.type for event in events if event.magnitude}))
        return Sizes("magnitude", np.array([e.magnitude and e.magnitude.value for e in events], float), types)
    if any(event.amplitude for event in events):
        return Sizes("amplitude", np.array([event.amplitude or None for event in events], float))
    return Sizes("score", np.array([event.score if event.score > 0 else None for event in events], float))


class Fit(NamedTuple):
    """The Gutenberg-Richter law through the `events` of magnitude `completeness` and up."""

    completeness: float
    events: int
    b: float
    b_error: float
    symbol: str = "ML"

    def __str__(self) -> str:
        return f"b = {self.b:.2f} ± {self.b_error:.2f} from {self.symbol} {self.completeness:.1f}"

    def at_least(self, magnitude: float) -> float:
        return self.events * 10 ** (-self.b * (magnitude - self.completeness))


class Frequencies(NamedTuple):
    """For each bin that holds an event: its middle, its events, and those in it or above."""

    levels: np.ndarray
    counts: np.ndarray
    cumulative: np.ndarray
    fit: Fit | None


def frequencies(sizes: Sizes, width: float = 0.1) -> Frequencies:
    """Completeness is by maximum curvature, and b by maximum likelihood. Only magnitudes are fitted."""
    levels = sizes.levels[~np.isnan(sizes.levels)]
    steps = np.floor((levels / width).round(9) + 0.5)
    bins, counts = np.unique(steps, return_counts=True)
    fit = None
    if sizes.kind == "magnitude" and len(bins):
        lowest = bins[counts.argmax()] + round(CURVATURE_BIAS / width)
        above = steps[steps >= lowest] - lowest
        if len(above) >= LEAST_FOR_FIT and above.any():
            b = math.log10(1 + 1 / above.mean()) / width  # exact for binned magnitudes
            fit = Fit(float(lowest * width), len(above), b, b / math.sqrt(len(above)), sizes.symbol)
    return Frequencies(bins * width, counts, counts[::-1].cumsum()[::-1], fit)


class Standing(NamedTuple):
    """What an event is ranked by."""

    score: float
    magnitude: float | None
    amplitude: float | None
    flagged: bool

    @classmethod
    def of(cls, event: Detection) -> Self:
        return cls(
            event.score,
            event.magnitude.value if event.magnitude else None,
            event.amplitude,
            bool(event.flags),
        )

    @property
    def loudness(self) -> tuple[float, float]:
        """The score only settles ties, as among events that were stored without a size."""
        return self.amplitude or 0.0, self.score

    @property
    def size(self) -> tuple[float, ...]:
        return -math.inf if self.magnitude is None else self.magnitude, *self.loudness


def largest(events: Sequence[Detection]) -> Detection | None:
    """By magnitude, or by amplitude if no event has one."""
    return max(events, key=lambda event: Standing.of(event).size, default=None)


def review_order(standings: Sequence[Standing], each: int | None = None) -> list[int]:
    """Positions in turn from the largest events, the weakest flagged ones, the loudest and the lowest scores.

    The loudest are there because a large event may lack a magnitude. `each` cuts all four lists, so what is
    chosen from a whole day is also chosen from any part of the day that holds it.
    """
    scores, magnitudes, amplitudes, flagged = (
        np.array(list(itertools.chain(*standings)), float).reshape(-1, 4).T
    )
    magnitudes, amplitudes = np.where(np.isnan(magnitudes), -np.inf, magnitudes), np.nan_to_num(amplitudes)
    lists = (  # the last key comes first
        np.lexsort((-scores, -amplitudes, -magnitudes)),
        np.lexsort((scores, -flagged)),
        np.lexsort((-scores, -amplitudes)),
        np.lexsort((scores,)),
    )
    return list(dict.fromkeys(np.column_stack(lists)[:each].ravel().tolist()))
