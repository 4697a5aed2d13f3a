"""What passes between the coordinator, the workers and the store."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.size.paths import neighbour_reach_s
from obspy_scusum.events.trains import TrainFilter
from obspy_scusum.features.extractor import memory
from obspy_scusum.health.probes import Probes
from obspy_scusum.options import Setup
from obspy_scusum.results.event_waveforms import Snippet
from obspy_scusum.scan.preparation import Order
from obspy_scusum.sources.base import Span
from obspy_scusum.store.upkeep import fringe
from obspy_scusum.store.versions import Version
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.engine import margins

TOLERANCE = 0.5  # s that a channel may lack and still be whole


@dataclass(frozen=True)
class Chunk:
    """The facts of one chunk, from which `gaps` judges its status. Times are in nanoseconds.

    Attributes
    ----------
    tried, checked, scanned : int
        When it was first tried, when its source last answered, and when its events were found.
    searched : float
        Seconds in which enough stations were live for the trigger.
    problem : str
        Why the trigger could not run at all.
    faults : dict
        Pattern or SEED id to the error that kept it back.
    lacking : dict
        For each channel that gave any sample, the seconds that it lacks in the chunk, and in the chunk
        with its margins.
    version : int or None
        The number of the version that searched it.
    to_the_end : bool
        Whether the source's last answer had samples up to the end of the margin. This is not stored.
    """

    start: int
    end: int
    tried: int = 0
    checked: int = 0
    scanned: int = 0
    searched: float = 0.0
    problem: str = ""
    faults: dict[str, str] = field(default_factory=dict)
    lacking: dict[str, list[float]] = field(default_factory=dict)
    version: int | None = None
    to_the_end: bool = False

    @property
    def span(self) -> Span:
        return self.start, self.end

    @property
    def failed(self) -> bool:
        return bool(self.faults) and not self.searched

    @property
    def cut_short(self) -> bool:
        """Whether the source's data may end before the chunk and its margin do."""
        return not self.to_the_end and all(wide > TOLERANCE for _, wide in self.lacking.values())


class Task(NamedTuple):
    """Scan `span` with `version`, or with an `order` make a version for it.

    With a `before`, scan only if asking for the patterns in `probe` brings more data. If there is no `probe`,
    scan in any case, and keep `before` only if it had more data.
    `then` is the new chunk that follows, which may be read ahead.
    """

    span: Span
    before: Chunk | None = None
    probe: tuple[str, ...] | None = None
    version: Version | None = None
    order: Order | None = None
    then: Span | None = None


@dataclass(frozen=True)
class Outcome:
    """A worker's answer. Unless it is `fresh`, the stored events stand.

    `unreached` is the error that kept a stored chunk from being checked. `version` answers an order.
    `answered` says that any errors were those of single stations, and no sign of a source that is down.
    `live` has the spans of the chunk in which each station was live, and under `NETWORK` those searched.
    """

    chunk: Chunk
    fresh: bool = True
    unreached: str = ""
    detections: list[Detection] = field(default_factory=list)
    snippets: dict[str, list[Snippet]] = field(default_factory=dict)
    availability: dict[str, float] = field(default_factory=dict)
    live: dict[str, np.ndarray] = field(default_factory=dict)
    probes: Probes | None = None
    notes: list[str] = field(default_factory=list)
    version: Version | None = None
    answered: bool = False


def widened(span: Span, setup: Setup) -> Span:
    """With the margins that are read, so that the events do not depend on where the chunks are cut.

    The wide scale's longer margins are read only where it can search, which takes coordinates.
    """
    settings = setup.settings
    if is_placed_wide(setup):
        # An event's neighbours bear on its magnitude, and a teleseism owns its later phases.
        lead_s, lag_s = (own + neighbour_reach_s(settings) for own in margins(settings))
        lead_s = max(lead_s, memory(settings) + TrainFilter(settings, is_wide=True).lead_ns / SECOND)
    else:
        lead_s, lag_s = margins(settings.model_copy(update={"wide": False}))
    reach = fringe(settings)
    return span[0] - round(lead_s * SECOND) - reach, span[1] + round(lag_s * SECOND) + reach


def is_placed_wide(setup: Setup) -> bool:
    return setup.is_wide and bool(setup.geometry and setup.geometry.sites)


def failure(task: Task, reason: str) -> Outcome:
    """The outcome of a task that came to nothing. It never replaces what an earlier run found."""
    if task.before:
        return Outcome(task.before, fresh=False, unreached=reason)
    return Outcome(Chunk(*task.span, faults={"the chunk": reason}))
