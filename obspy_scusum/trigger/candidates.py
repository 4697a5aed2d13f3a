"""What the search weighs and what it accepts. Times are steps of the absolute grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from obspy_scusum.earth.grid import GridSource, WideSource
from obspy_scusum.trigger.communities import Community
from obspy_scusum.trigger.residual import Nodes, Residual, Spans

BLIND, GRID, WIDE = "blind", "grid", "wide"  # the names of the communities that were not learned

SeekWide: TypeAlias = Callable[[], WideSource | None]

CLEAR_RISE_SIGMAS = 3.0  # a feature above this shows an arrival on its own
ENOUGH_ALARMS = 200  # false alarms that measure the rate at one score, for either method
# The picker's windows, which the trigger waits for before it closes an event. In steps, to follow the preset.
PICK_NOISE_STEPS = 18  # before an onset, for its signal-to-noise ratio
PICK_SIGNAL_STEPS = 3  # and after it
PICK_LEEWAY_STEPS = 12  # how far from where it is expected an onset may be


class Peak(NamedTuple):
    """The best that one kind of community scores on the steps from `first` up to `end`.

    Its arrivals lie within `span` steps of its `onset`. `which` is the community in the kind's `bank`, and
    `block` is what must be scored again to renew it.
    """

    first: int
    end: int
    onset: int
    score: float
    span: int
    bank: Any = None
    which: int = 0
    block: Any = None
    climb: tuple[int, np.ndarray] | None = None


class Scores(NamedTuple):
    """New `peaks`, and the `curve` of scores from step `first`. No later peak begins before `horizon`."""

    peaks: list[Peak]
    first: int
    curve: np.ndarray
    horizon: int


class Arrivals(NamedTuple):
    """The `steps` at which an event reaches the stations in `rows`. A station may be listed twice or more."""

    rows: np.ndarray
    steps: np.ndarray


class Showing(NamedTuple):
    """For each of `stations`: the `peaks` of its nodes at an event's arrivals, and when P is `expected`.

    Both are NaN where they are not known.
    """

    stations: tuple[str, ...]
    peaks: np.ndarray
    expected: np.ndarray


@dataclass(slots=True)
class Candidate:
    """An event, before it is picked. The search fills it in as it accepts it.

    Attributes
    ----------
    known : int
        For a community, the end of the data that it needs.
    climb : (int, ndarray)
        Otherwise, the step at which the statistic began to rise, and its scores from there.
    member : Community
        The learned community that found it, if one did.
    source : GridSource
        The cell of the grid that fits best.
    wide_source : WideSource
        The same on the wide scale, if it scores best there.
    seek_wide : callable
        Otherwise this looks for one. Most events are located without.
    explained : Spans
        What it removed from the features.
    earlier : list of Spans
        What other events had removed near it by then.
    """

    onset: int
    end: int
    score: float
    community: str = BLIND
    known: int = 0
    climb: tuple[int, np.ndarray] | None = field(default=None, compare=False, repr=False)
    showing: Showing | None = field(default=None, compare=False, repr=False)
    member: Community | None = field(default=None, compare=False, repr=False)
    source: GridSource | None = None
    wide_source: WideSource | None = field(default=None, repr=False)
    seek_wide: SeekWide | None = field(default=None, compare=False, repr=False)
    explained: Spans | None = field(default=None, compare=False, repr=False)
    earlier: Sequence[Spans] = field(default=(), compare=False, repr=False)


class Kind(Protocol):
    """A kind of community: blind, learned or from the grid. All score in the same units.

    A peak depends on the features from `history` steps before it up to `lookahead` steps after it.
    """

    history: int
    lookahead: int

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        """Score the features as far as is possible with those before step `end`."""
        ...

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        """The best that is left on the steps of `peak`, if it reaches `floor`."""
        ...

    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]:
        """The event that `peak` stands for, and its arrivals."""
        ...
