"""An earthquake owns its whole wave train, and is listed once.

The trigger can tell neither a second listing nor a late wave from a new event. The picks can: a real
aftershock has picks of its own, and they give an origin.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import replace

from obspy_scusum.earth.wide_grid import LONGEST_S
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.finish import most_redating_ns
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.candidates import WIDE

# An event's last waves take this many times as long as its P and its S wave to the farthest picked station.
TRAIN_FACTORS = {"P": 2.6, "S": 1.5}
REGIONAL_TRAIN_S = 300.0  # by which Lg follows P at 1,800 km
LONGEST_TRAIN_S = 600.0  # for which a teleseism's later phases come
UNGUIDED_LEEWAY_STEPS = 5  # an unguided pick on an S wave is made on the vertical, and is rough
SAME_DIRECTION_DEG = 25.0
UPRIGHT_S_PER_DEG = 2.5
LATE_WAVE_SCORE_FACTOR = 1.5  # an S wave may outscore its P wave, but not by more
CODA_SCORE_FACTOR = 0.2  # amid the stations the trigger explains the S wave too, and leaves less


class TrainFilter:
    """Leaves out the events that are part of another, and flags those that overlap one.

    Events come in the order of their triggers, in batches of any size. One is judged by those from `lead_ns`
    before it to `reach_ns` after it.
    """

    def __init__(self, settings: Settings, is_wide: bool) -> None:
        self._near_ns = round(settings.dead_time * SECOND)
        self._longest_ns = round((LONGEST_TRAIN_S if is_wide else settings.moveout) * SECOND)
        self._is_wide = is_wide
        # A great event's far waves fit earlier sources.
        self._ahead_ns = self._near_ns * (2 if is_wide else 1)
        self.reach_ns = self._ahead_ns + most_redating_ns(settings)
        self.lead_ns = self._longest_ns + most_redating_ns(settings)
        self._step_ns = settings.step_ns
        self._events: list[_Event] = []
        self._judged = 0  # the first of them, which stay only to judge the next by

    def push(self, detections: Iterable[Detection], until: float = math.inf) -> list[Detection]:
        """The events that are now known to stand. All that triggered before `until` (ns) have come."""
        new = (_Event(own, self._longest_ns) for own in detections)
        waiting = sorted([*self._events[self._judged :], *new], key=lambda event: event.time_ns)
        events = self._events[: self._judged] + waiting
        times = [event.time_ns for event in events]
        end = bisect_right(times, until - self.reach_ns, lo=self._judged)
        kept = []
        for event in events[self._judged : end]:
            first = bisect_left(times, event.time_ns - self._longest_ns)
            last = bisect_left(times, event.time_ns + self._ahead_ns)
            others = [
                other for other in events[first:last] if other.last_ns >= event.time_ns and other is not event
            ]
            event.is_left_out = any(self._owns(other, event) for other in others)
            if not event.is_left_out:
                kept.append(self._flagged(event, others))
        done = bisect_left(times, until - self.reach_ns - self._longest_ns, hi=end)
        self._events, self._judged = events[done:], end - done
        return kept

    def _owns(self, owner: "_Event", event: "_Event") -> bool:
        if self._are_one(owner, event):
            return owner.rank > event.rank
        late, early = event.detection, owner.detection
        if owner.time_ns >= event.time_ns + self._near_ns and early.community != WIDE:
            return False
        # Some far source fits a late wave more or less.
        has_own_origin = late.origin and (late.kind == "local" or "large_residuals" not in late.flags)
        if has_own_origin or owner.is_left_out or not owner.is_solved or not self._is_wide:
            return False
        if event.is_solved and (owner.time_ns, owner.rank) > (event.time_ns, event.rank):
            return False
        if late.score > (CODA_SCORE_FACTOR if owner.is_explained else LATE_WAVE_SCORE_FACTOR) * early.score:
            return False
        if late.back_azimuth_deg is not None:
            return _are_in_line(late, early)
        # So long after a teleseism, only a wave in its own low band is likely to be one of its phases.
        return event.time_ns <= owner.crossed_ns or late.community == WIDE

    def _are_one(self, other: "_Event", event: "_Event") -> bool:
        """Whether most of the picks of the `event` are also the other's, as either phase."""
        leeway_ns = self._step_ns * (UNGUIDED_LEEWAY_STEPS if other.is_solved > event.is_solved else 1)
        shared = sum(
            abs(time_ns - theirs_ns) < leeway_ns
            for station, times_ns in event.picks_ns.items()
            for theirs_ns in other.picks_ns.get(station, ())
            for time_ns in times_ns
        )
        return shared > event.detection.pick_count / 2 or other.time_ns == event.time_ns

    def _flagged(self, event: "_Event", others: list["_Event"]) -> Detection:
        """It overlaps a stronger event if it begins before half of that one's picks."""
        detection = event.detection
        rivals = (other for other in others if other.is_solved and other.detection.score > detection.score)
        rivals = (other for other in rivals if other.time_ns < event.time_ns + self._near_ns)
        if any(event.time_ns <= other.middle_ns and not self._are_one(event, other) for other in rivals):
            return replace(detection, flags=(*detection.flags, "overlap"))
        return detection


def _are_in_line(one: Detection, other: Detection) -> bool:
    """Whether two waves came from one direction. For those that come from straight below it is vague."""
    if one.back_azimuth_deg is None or other.back_azimuth_deg is None:
        return False
    turn_deg = abs((one.back_azimuth_deg - other.back_azimuth_deg + 180) % 360 - 180)
    flattest = max(one.slowness_s_per_deg or math.inf, other.slowness_s_per_deg or math.inf)
    return turn_deg <= SAME_DIRECTION_DEG or flattest <= UPRIGHT_S_PER_DEG


class _Event:
    """Its waves have `crossed_ns` the network by one time, and its last phase comes by `last_ns`."""

    def __init__(self, detection: Detection, longest_ns: int) -> None:
        self.detection = detection
        self.time_ns = detection.time.ns
        self.is_solved = bool(detection.origin) or detection.back_azimuth_deg is not None
        is_amid = detection.kind == "local" and detection.origin and not detection.origin.outside_network
        self.is_explained = bool(is_amid) and detection.community != WIDE
        self.is_left_out = False
        # Of two equal ones, the earlier counts as the stronger.
        self.rank = bool(detection.origin), self.is_solved, detection.score, -self.time_ns
        phases = detection.all_phases
        self.picks_ns: dict[str, list[int]] = {}
        for pick in phases:
            self.picks_ns.setdefault(pick.station, []).append(pick.time_ns)
        times_ns = sorted([self.time_ns, *(pick.time_ns for pick in phases)])
        self.middle_ns, self.crossed_ns = times_ns[len(times_ns) // 2], times_ns[-1]
        if origin := detection.origin:
            delays = (TRAIN_FACTORS[pick.phase] * (pick.time_ns - origin.time_ns) for pick in phases)
            self.crossed_ns = origin.time_ns + round(max(delays))
        elif self.is_solved:
            self.crossed_ns += round(
                (REGIONAL_TRAIN_S if detection.kind == "regional" else LONGEST_S) * SECOND
            )
        self.last_ns = self.time_ns + longest_ns if detection.kind == "teleseism" else self.crossed_ns
