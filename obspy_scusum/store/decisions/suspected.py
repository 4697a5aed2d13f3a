"""Verdicts teach: where the last events were all given one type, the next is suspected to be of it too."""

import sqlite3
from dataclasses import replace

import numpy as np

from obspy_scusum.earth.round_earth import KM_PER_DEGREE
from obspy_scusum.events.detection import MANUAL, Detection
from obspy_scusum.settings import Settings
from obspy_scusum.store import schema

AREA_STEPS = 4.0  # an area's radius is the way that P travels in this time: 2.4 km in the crust
DEPTH_RADII = 2.0  # depths are less sure than epicentres
LEAST_TYPED, LAST_TYPED = 2, 5  # of an area's events
NO_AREA = ("", "grid", "wide", "blind", MANUAL)  # the searches that are no learned source area

_TYPED = """SELECT e.time_ns, event_type, community || '/' || coalesce(version, 0), latitude, longitude,
    CASE WHEN depth_error_km IS NOT NULL THEN depth_km END
    FROM events e LEFT JOIN origins ON detection = id
    WHERE event_type IS NOT NULL AND status != 'rejected' ORDER BY e.time_ns"""


class Precedents:
    """The events of a store that reviewers have typed."""

    def __init__(self, db: sqlite3.Connection, settings: Settings) -> None:
        rows = db.execute(_TYPED).fetchall() if "event_type" in schema.columns_of(db, "detections") else []
        self._times = np.array([row[0] for row in rows], np.int64)
        self._types = [row[1] for row in rows]
        self._communities = np.array([row[2] for row in rows], object)
        self._places = np.array([row[3:] for row in rows], float).reshape(-1, 3)
        self._radius_km = AREA_STEPS * settings.step * settings.vp

    def applied(self, event: Detection) -> Detection:
        """The event, with a suspected type if it has none and its area's precedents agree."""
        if not self._types or event.event_type or event.status == "rejected":
            return event
        end, length = int(np.searchsorted(self._times, event.time.ns)), 256
        latest: list[int] = []
        while end and len(latest) < LAST_TYPED:  # backwards, since in a swarm the last few are enough
            start = max(end - length, 0)
            latest += (start + self._in_area(event, slice(start, end)).nonzero()[0][::-1]).tolist()
            end, length = start, 8 * length
        types = [self._types[k] for k in latest[:LAST_TYPED]]
        if len(types) < LEAST_TYPED or len(set(types)) > 1:
            return event
        return replace(event, event_type=types[0], event_type_certainty="suspected")

    def _in_area(self, event: Detection, rows: slice) -> np.ndarray:
        """By the origin; with none, by the learned source area that found it."""
        origin = event.origin
        if not origin:
            is_same = self._communities[rows] == f"{event.community}/{event.version or 0}"
            return np.asarray(is_same & (event.community not in NO_AREA))
        latitudes, longitudes, depths = self._places[rows].T
        east = ((longitudes - origin.longitude + 180) % 360 - 180) * np.cos(np.radians(origin.latitude))
        is_near = np.hypot(east, latitudes - origin.latitude) * KM_PER_DEGREE <= self._radius_km
        is_at_other_depth = np.abs(depths - origin.depth_km) > DEPTH_RADII * self._radius_km
        return np.asarray(is_near if origin.depth_fixed else is_near & ~is_at_other_depth)
