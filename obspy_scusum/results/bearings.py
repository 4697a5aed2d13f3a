"""Where events lie as seen from the network, for those that a map of it cannot hold."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.events.detection import Detection
from obspy_scusum.metadata.sites import Site

MAP_REACH_RADII = 4.0  # a map grows to hold epicentres up to this many times the network's radius away


class Bearing(NamedTuple):
    """From the network's centre, in degrees east of north. An event with no origin has no distance."""

    azimuth_deg: float
    distance_km: float | None


def centre_of(sites: Mapping[str, Site]) -> Frame:
    places = np.array(list(sites.values()))
    return Frame.around(places[:, 0], places[:, 1])


def far_bearings(events: Sequence[Detection], sites: Mapping[str, Site]) -> dict[int, Bearing]:
    """By position, for the events with only a direction, or so far off that the network would be a dot."""
    if not sites:
        return {}
    frame = centre_of(sites)
    stations = np.array(list(sites.values()))
    radius_km = np.hypot(*frame.to_km(stations[:, 0], stations[:, 1]).T).max()
    bearings = {
        k: Bearing(event.back_azimuth_deg, None)
        for k, event in enumerate(events)
        if not event.origin and event.back_azimuth_deg is not None
    }
    origins = {k: event.origin for k, event in enumerate(events) if event.origin}
    offsets = frame.to_km([o.latitude for o in origins.values()], [o.longitude for o in origins.values()])
    for k, (east, north) in zip(origins, offsets, strict=True):
        distance_km = float(np.hypot(east, north))
        if distance_km > MAP_REACH_RADII * radius_km:
            bearings[k] = Bearing(float(np.degrees(np.arctan2(east, north)) % 360), distance_km)
    return bearings


def distant_kinds(events: Sequence[Detection]) -> str:
    """Such as "2 regional, 1 teleseism", or "" if there is none."""
    counts = Counter(str(event.kind) for event in events)
    words = {"regional": "regional", "teleseism": "teleseism" + "s" * (counts["teleseism"] != 1)}
    return ", ".join(f"{counts[kind]:,} {word}" for kind, word in words.items() if counts[kind])
