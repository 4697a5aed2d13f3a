"""Second triggers on an earthquake that is already listed, which are no new events."""

from collections.abc import Sequence

import numpy as np

from obspy_scusum.events.detection import Detection
from obspy_scusum.times import SECOND

# Of the moveout: 0.9 s on a local network. Two picks at a station that lie so close are of one onset.
SAME_ONSET_SHARE = 0.05


def repeated(events: Sequence[Detection], suspects: np.ndarray, moveout_s: float) -> np.ndarray:
    """For each of `events`, which are in time order, the position of the earlier one that it repeats, or -1.

    A trigger may fire again as the S wave comes, or as P reaches the far stations. Most of its picks are then
    onsets that the earlier event already holds. Only the `suspects`, a mask, can be repeats.
    """
    within_ns = round(SAME_ONSET_SHARE * moveout_s * SECOND)
    firsts = np.full(len(events), -1)
    arriving: list[tuple[int, int]] = []  # the last pick and the position of each event still under way
    for k, event in enumerate(events if suspects.any() else ()):
        arriving = [(last_ns, j) for last_ns, j in arriving if last_ns + within_ns >= event.time.ns]
        if suspects[k] and arriving:
            shared, first = max((_shared_onsets(event, events[j], within_ns), j) for _, j in arriving)
            if 2 * shared > len(event.all_phases):
                firsts[k] = first
                continue
        arriving.append((max((pick.time_ns for pick in event.all_phases), default=event.time.ns), k))
    return firsts


def _shared_onsets(event: Detection, earlier: Detection, within_ns: int) -> int:
    held: dict[str, list[int]] = {}
    for pick in earlier.all_phases:
        held.setdefault(pick.station, []).append(pick.time_ns)
    return sum(
        any(abs(pick.time_ns - time_ns) <= within_ns for time_ns in held.get(pick.station, ()))
        for pick in event.all_phases
    )
