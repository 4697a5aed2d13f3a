"""From a sighting to the finished detection: guided picks and an origin.

The second listing of one earthquake is left out here, since the picks show it and the trigger cannot.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from obspy_scusum.compiled.jit import in_batches
from obspy_scusum.events.describe import Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.location.locator import Locator
from obspy_scusum.events.location.trials import trials_of
from obspy_scusum.events.records import Arrival, Corrections, Solution, Trial
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import site_of
from obspy_scusum.options import Setup
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

CONVINCING_PICKS = 16  # an origin with so many is not tried against another
# A station that only has a pick weighs this share of the lightest that the trigger saw.
PICKED_ONLY_WEIGHT_SHARE = 0.5


class PendingEvent(NamedTuple):
    """A detection that is yet to be finished, and the trial sources from which to locate it."""

    detection: Detection
    trials: list[Trial]


@dataclass(frozen=True)
class Finisher:
    """Does all that reads the waveforms beyond the trigger's reach. Each event is finished on its own."""

    network: Network
    setup: Setup
    corrections: Corrections

    @property
    def locator(self) -> Locator | None:
        """None while too few stations have coordinates."""
        geometry = self.setup.geometry
        if not geometry:
            return None
        placed = [name for name in self.network.stations if geometry.site(name)]
        if len(placed) < self.setup.settings.min_stations:
            return None
        return Locator(self.network, geometry.sites, geometry.model, self.corrections)

    def plan(self, sightings: Sequence[Sighting]) -> list[PendingEvent]:
        """It reads no waveforms."""
        locator = self.locator if sightings else None
        trials = trials_of(locator, sightings) if locator else [[] for _ in sightings]
        return [PendingEvent(item.detection, own) for item, own in zip(sightings, trials, strict=True)]

    def finish(self, pending: Sequence[PendingEvent]) -> list[Detection]:
        locator = self.locator

        def finished(batch: Sequence[PendingEvent]) -> list[Detection]:
            detections = _located(locator, batch) if locator else [event.detection for event in batch]
            return list(map(_with_picked_stations, detections))

        return in_batches(finished, pending, locator.batch_size()) if locator else finished(pending)

    def reads_until(self, pending: Sequence[PendingEvent]) -> list[int]:
        """For each event, the time (ns) after which no sample matters to it."""
        trials = [trial for event in pending for trial in event.trials]
        locator = self.locator if trials else None
        picking_ends = iter(locator.reads_until(trials) if locator else ())
        ends = []
        for event in pending:
            own = islice(picking_ends, len(event.trials))
            ends.append(max([event.detection.time.ns, *own]))
        return ends

    def reads_before(self) -> int:
        """How long before an event's first arrival (ns) a sample may matter."""
        geometry = self.setup.geometry
        if not geometry:
            return 0
        picking, _ = Locator(self.network, geometry.sites, geometry.model, self.corrections).margins()
        return round(picking * SECOND)


def _located(locator: Locator, pending: Sequence[PendingEvent]) -> list[Detection]:
    """Each with the origin that has most picks, among the trial sources that are tried."""
    best = [Solution((), None)] * len(pending)
    most_trials = max((len(event.trials) for event in pending), default=0)
    for turn in range(most_trials):
        doubtful = [k for k, solution in enumerate(best) if len(solution.picks) < CONVINCING_PICKS]
        rows = [k for k in doubtful if turn < len(pending[k].trials)]
        solutions = locator.locate([pending[k].trials[turn] for k in rows])
        for k, solution in zip(rows, solutions, strict=True):
            if solution.origin and len(solution.picks) > len(best[k].picks):
                best[k] = solution
    unplaced = {name.upper() for name in locator.network.stations if not site_of(name, locator.sites)}
    return [
        _with_solution(event.detection, solution, unplaced) if solution.origin else event.detection
        for event, solution in zip(pending, best, strict=True)
    ]


def _with_solution(detection: Detection, solution: Solution, unplaced: set[str]) -> Detection:
    """The guided picks take the place of the unguided ones, except at the stations with no coordinates."""
    kept = [pick for pick in detection.all_phases if pick.station in unplaced] if unplaced else []
    phases = sorted([*solution.picks, *kept], key=lambda pick: (pick.time_ns, pick.seed_id))
    arrivals = [
        Arrival(pick.seed_id, pick.time_ns, pick.uncertainty_s, pick.snr)
        for pick in phases
        if pick.phase == "P"
    ]
    return replace(detection, arrivals=tuple(arrivals), phases=tuple(phases), origin=solution.origin)


def _with_picked_stations(detection: Detection) -> Detection:
    if detection.method == "stalta" and not detection.origin:  # as in ObsPy, those that triggered
        return detection
    picked = [pick.seed_id.rsplit(".", 2)[0] for pick in detection.phases or detection.arrivals]
    added = [name for name in picked if name not in detection.weights]
    if not added:
        return detection
    lightest = min(detection.weights.values(), default=1.0)
    weights = detection.weights | dict.fromkeys(added, PICKED_ONLY_WEIGHT_SHARE * lightest)
    norm = math.hypot(*weights.values())
    return replace(detection, weights={name: weight / norm for name, weight in weights.items()})


class RepeatFilter:
    """Drops a located event if most of its picks are also those of a stronger one within `dead_time`.

    A weak trigger just before or after an earthquake is guided to that earthquake's onsets, and so gets its
    origin and its magnitude. Events come in time order, in batches of any size.
    """

    def __init__(self, settings: Settings) -> None:
        self.reach_ns = round(settings.dead_time * SECOND)
        self._step_ns = settings.step_ns
        self._events: list[Detection] = []
        self._judged = 0  # the first of them, which stay only to judge the next by

    def push(self, detections: Iterable[Detection], until: float = math.inf) -> list[Detection]:
        """The events that are now known to be no repeats. All that begin before `until` (ns) have come."""
        events = [*self._events, *detections]
        times = [event.time.ns for event in events]
        kept = []
        for k in range(self._judged, len(events)):
            event = events[k]
            if event.origin and times[k] + self.reach_ns > until:
                break
            first = bisect_right(times, times[k] - self.reach_ns)
            end = bisect_left(times, times[k] + self.reach_ns)
            # Of two equal scores, the earlier counts as the stronger.
            stronger = (events[j] for j in range(first, end) if (events[j].score, -j) > (event.score, -k))
            if not any(self._repeats(event, other) for other in stronger):
                kept.append(event)
            self._judged = k + 1
        earliest = min([until, *times[self._judged :]])
        done = bisect_right(times, earliest - self.reach_ns, hi=self._judged)
        self._events = events[done:]
        self._judged -= done
        return kept

    def _repeats(self, event: Detection, other: Detection) -> bool:
        theirs = {(pick.station, pick.phase): pick.time_ns for pick in other.phases}
        shared = sum(
            abs(pick.time_ns - theirs.get((pick.station, pick.phase), math.inf)) < self._step_ns
            for pick in event.phases
        )
        return shared > len(event.phases) / 2
