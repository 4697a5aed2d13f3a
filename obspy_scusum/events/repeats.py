"""Leaves out the second listing of one earthquake, which the picks show and the trigger cannot."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

from obspy_scusum.events.detection import Detection
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND


class RepeatFilter:
    """Drops a located event if most of its picks are also those of a stronger one within `dead_time`.

    A weak trigger just before or after an earthquake is guided to that earthquake's onsets, and so gets its
    origin and its magnitude. Events come in time order, in batches of any size.
    """

    def __init__(self, settings: Settings) -> None:
        self.reach_ns, self._step_ns = round(settings.dead_time * SECOND), settings.step_ns
        self._events: list[Detection] = []
        self._judged = 0  # the first of them, which stay only to judge the next by

    def push(self, detections: Iterable[Detection], until: float = math.inf) -> list[Detection]:
        """The events that are now known to be no repeats. All that begin before `until` (ns) have come."""
        events = self._events = [*self._events, *detections]
        times, kept = [event.time.ns for event in events], []
        for k in range(self._judged, len(events)):
            if events[k].origin and times[k] + self.reach_ns > until:
                break
            near = range(
                bisect_right(times, times[k] - self.reach_ns), bisect_left(times, times[k] + self.reach_ns)
            )
            stronger = (events[j] for j in near if (events[j].score, k) > (events[k].score, j))
            if not any(self._repeats(events[k], other) for other in stronger):
                kept.append(events[k])
            self._judged = k + 1
        earliest = min([until, *times[self._judged :]])
        done = bisect_right(times, earliest - self.reach_ns, hi=self._judged)
        self._events, self._judged = events[done:], self._judged - done
        return kept

    def _repeats(self, event: Detection, other: Detection) -> bool:
        theirs = {(pick.station, pick.phase): pick.time_ns for pick in other.phases}
        shared = sum(
            abs(pick.time_ns - theirs.get((pick.station, pick.phase), math.inf)) < self._step_ns
            for pick in event.phases
        )
        return shared > len(event.phases) / 2
