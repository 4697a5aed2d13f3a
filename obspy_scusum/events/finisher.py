"""From a sighting to the finished detection: guided picks, an origin and a size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from obspy_scusum.events import size
from obspy_scusum.events.describer import Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.locator import Locator
from obspy_scusum.events.picker import Arrival
from obspy_scusum.events.solution import Corrections, Solution
from obspy_scusum.events.trials import trials_of
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import site_of
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.options import Setup

CONVINCING = 16  # picks; an origin with so many is not tried against another
FAINT = 0.5  # a station that only has a pick weighs this share of the lightest that the trigger saw


@dataclass(frozen=True)
class Finisher:
    """Does all that reads the waveforms beyond the trigger's reach. Each event is finished on its own."""

    network: Network
    setup: Setup
    corrections: Corrections

    @property
    def locator(self) -> Locator | None:
        """None while too few stations have coordinates."""
        geometry, least = self.setup.geometry, self.setup.settings.min_stations
        if not geometry or sum(bool(geometry.site(name)) for name in self.network.stations) < least:
            return None
        return Locator(self.network, geometry.sites, geometry.model, self.corrections)

    def finish(self, sightings: Sequence[Sighting]) -> list[Detection]:
        locator = self.locator
        detections = [_located(locator, item) if locator else item.detection for item in sightings]
        return size.measured([_with_picked_stations(item) for item in detections], self.network, self.setup)

    def reads_until(self, sighting: Sighting) -> int:
        """The time (ns) after which no sample matters to this event."""
        setup = self.setup
        sizing = size.reads_after(setup.settings, magnitudes=bool(setup.geometry and setup.responses))
        ends = [sighting.detection.time.ns + round(sizing * SECOND)]
        if locator := self.locator:
            ends += [locator.reads_until(trial) for trial in trials_of(locator, sighting)]
        return max(ends)

    def reads_before(self) -> int:
        """How long before an event's first arrival (ns) a sample may matter."""
        if not (geometry := self.setup.geometry):
            return 0
        picking, _ = Locator(self.network, geometry.sites, geometry.model, self.corrections).margins()
        sizing = self.setup.settings.warm_up + size.CLEANING_S  # the noise before a magnitude's window
        return round(max(picking, sizing) * SECOND)


def _located(locator: Locator, sighting: Sighting) -> Detection:
    """With the origin that has most picks, among the trial sources that are tried."""
    best = Solution((), None)
    for trial in trials_of(locator, sighting):
        solution = locator.locate(trial)
        if solution.origin and len(solution.picks) > len(best.picks):
            best = solution
        if len(best.picks) >= CONVINCING:
            break
    return _with_solution(sighting.detection, best, locator) if best.origin else sighting.detection


def _with_solution(detection: Detection, solution: Solution, locator: Locator) -> Detection:
    """The guided picks take the place of the unguided ones, except at stations with no coordinates."""
    kept = [pick for pick in detection.all_phases if not site_of(pick.station, locator.sites)]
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
    picked = [pick.seed_id.rsplit(".", 2)[0] for pick in detection.all_phases]
    added = [name for name in picked if name not in detection.weights]
    if not added:
        return detection
    weights = detection.weights | dict.fromkeys(added, FAINT * min(detection.weights.values(), default=1.0))
    norm = math.hypot(*weights.values())
    return replace(detection, weights={name: weight / norm for name, weight in weights.items()})
