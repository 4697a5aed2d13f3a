"""From a sighting to a detection with guided picks, an origin or a direction, a kind and flags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from obspy import UTCDateTime

from obspy_scusum.compiled.jit import in_batches
from obspy_scusum.events.describe import Sighting
from obspy_scusum.events.detection import Detection, event_id
from obspy_scusum.events.flags import solution_flags
from obspy_scusum.events.location.acceptance import FEWEST_STATIONS, SURE_SCORE, support_needed
from obspy_scusum.events.location.locator import Locator
from obspy_scusum.events.location.solve import Leads, kind_of, solve
from obspy_scusum.events.location.trials import trials_of
from obspy_scusum.events.location.wide import wide_margins
from obspy_scusum.events.records import Arrival, Corrections, Solution, Trial
from obspy_scusum.features.network import Network
from obspy_scusum.metadata.sites import site_of
from obspy_scusum.options import Setup
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.candidates import WIDE

# A station that only has a pick weighs this share of the lightest that the trigger saw.
PICKED_ONLY_WEIGHT_SHARE = 0.5
# An event is dated by its first P pick if that is so much earlier: the trigger saw only its S wave.
LATE_TRIGGER_STEPS = 20


class PendingEvent(NamedTuple):
    """A detection that is yet to be finished, and where to look for its source."""

    detection: Detection
    leads: Leads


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
        return [
            PendingEvent(item.detection, _leads(item, own))
            for item, own in zip(sightings, trials, strict=True)
        ]

    def finish(self, pending: Sequence[PendingEvent]) -> list[Detection]:
        locator = self.locator
        if not locator:
            return [
                _with_picked_stations(replace(own.detection, flags=(*own.detection.flags, "no_coordinates")))
                for own in pending
            ]
        unplaced = {name.upper() for name in self.network.stations if not site_of(name, locator.sites)}

        def finished(batch: Sequence[PendingEvent]) -> list[Detection]:
            solutions = solve(locator, [event.leads for event in batch])
            return [
                _with_picked_stations(
                    _with_solution(event.detection, solution, unplaced, self.setup.settings)
                )
                for event, solution in zip(batch, solutions, strict=True)
            ]

        return in_batches(finished, pending, locator.batch_size())

    def reads_until(self, pending: Sequence[PendingEvent]) -> list[int]:
        """For each event, the time (ns) after which no sample matters to it."""
        locator = self.locator if pending else None
        if not locator:
            return [event.detection.time.ns for event in pending]
        trials = [trial for event in pending for trial in event.leads.trials]
        picking_ends = iter(locator.reads_until(trials) if trials else ())
        wide_reach_ns = round(wide_margins(locator)[1] * SECOND)
        ends = []
        for detection, leads in pending:
            own = islice(picking_ends, len(leads.trials))
            ends.append(max([detection.time.ns + wide_reach_ns * bool(leads.seek_wide), *own]))
        return ends

    def reads_before(self) -> int:
        """How long before an event's first arrival (ns) a sample may matter."""
        geometry = self.setup.geometry
        if not geometry:
            return 0
        locator = Locator(self.network, geometry.sites, geometry.model, self.corrections)
        return round(max(locator.margins()[0], wide_margins(locator)[0] * self.setup.is_wide) * SECOND)


def most_redating_ns(settings: Settings) -> int:
    """How far an event's time may lie from its trigger's."""
    return round(settings.moveout / 2 * SECOND)


def _leads(sighting: Sighting, trials: list[Trial]) -> Leads:
    detection = sighting.detection
    score = detection.score if detection.method == "scusum" else SURE_SCORE  # STA/LTA tries no sources
    return Leads(trials, support_needed(score), sighting.wide_source, sighting.seek_wide)


def _with_solution(
    detection: Detection, solution: Solution, unplaced: set[str], settings: Settings
) -> Detection:
    """The guided picks take the place of the unguided ones, except at the stations with no coordinates."""
    detection = replace(detection, flags=(*detection.flags, *solution_flags(solution, settings)))
    if not solution.picks:
        return detection
    kept = [pick for pick in detection.all_phases if pick.station in unplaced] if unplaced else []
    phases = sorted([*solution.picks, *kept], key=lambda pick: (pick.time_ns, pick.seed_id))
    arrivals = [
        Arrival(pick.seed_id, pick.time_ns, pick.uncertainty_s, pick.snr)
        for pick in phases
        if pick.phase == "P"
    ]
    back_azimuth, slowness = solution.direction or (None, None)
    return replace(
        _dated(detection, solution, settings),
        arrivals=tuple(arrivals),
        phases=tuple(phases) if solution.origin else (),
        origin=solution.origin,
        kind=kind_of(solution),
        back_azimuth_deg=back_azimuth,
        slowness_s_per_deg=slowness,
    )


def _dated(detection: Detection, solution: Solution, settings: Settings) -> Detection:
    """At its first pick, where the trigger was late or was the wide scale's, whose times are rough."""
    p_times_ns = [pick.time_ns for pick in solution.picks if pick.phase == "P"]
    if len(p_times_ns) < FEWEST_STATIONS:
        return detection
    first_pick_ns = min(p_times_ns)
    early_ns = detection.time.ns - first_pick_ns
    leeway_ns = LATE_TRIGGER_STEPS * settings.step_ns
    least_ns = -leeway_ns if detection.community == WIDE else leeway_ns
    if (
        detection.method != "scusum"
        or not least_ns <= early_ns < most_redating_ns(settings) - settings.step_ns
    ):
        return detection
    time = UTCDateTime(ns=first_pick_ns // settings.step_ns * settings.step_ns)
    duration = round(detection.duration + (detection.time - time), 9)
    return replace(detection, time=time, event_id=event_id(detection.method, time), duration=duration)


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
