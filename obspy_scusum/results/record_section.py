"""How an event's waveforms are laid out: which stations, how far away, over what time, with which marks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.solution import PHASES
from obspy_scusum.metadata.sites import Site, site_of
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

NEAREST = 3  # stations that are shown even without a pick, since their silence speaks against an event


class Lane(NamedTuple):
    """One station. `picks` and `predicted` map a phase to seconds after the event's time."""

    station: str
    distance_km: float | None  # from the epicentre
    picks: dict[str, float]
    predicted: dict[str, float]


def lanes_of(
    event: Detection, stations: Iterable[str], sites: Mapping[str, Site], model: VelocityModel | None
) -> list[Lane]:
    """The `stations` by distance; those with no distance follow, by their picks and then by weight.

    A picked phase is predicted as the locator predicted it, with the station's correction. The others are
    predicted from the `model` alone.
    """
    lanes = {name.upper(): Lane(name, None, {}, {}) for name in stations}
    sites = {name.upper(): site for name, site in sites.items()}
    placed = {key: site for key in lanes if (site := site_of(key, sites))}
    if (origin := event.origin) and placed:
        latitudes, longitudes, depths = np.array(list(placed.values())).T
        distances = np.hypot(*Frame(origin.latitude, origin.longitude).to_km(latitudes, longitudes).T)
        for key, distance in zip(placed, distances.tolist(), strict=True):
            lanes[key] = lanes[key]._replace(distance_km=distance)
        if model:
            start = (origin.time_ns - event.time.ns) / SECOND
            times = start + travel_times(model, distances, origin.depth_km, depths)
            for key, pair in zip(placed, times.tolist(), strict=True):
                lanes[key].predicted.update(zip(PHASES, pair, strict=True))
    for pick in event.all_phases:
        if lane := lanes.get(pick.station):
            lane.picks[pick.phase] = (pick.time_ns - event.time.ns) / SECOND
            if pick.residual_s is not None:
                lane.predicted[pick.phase] = lane.picks[pick.phase] - pick.residual_s
            if pick.distance_km is not None:
                lanes[pick.station] = lane._replace(distance_km=pick.distance_km)

    def order(lane: Lane) -> tuple[float, ...]:
        distance = np.inf if lane.distance_km is None else lane.distance_km
        return distance, min(lane.picks.values(), default=np.inf), -event.weights.get(lane.station, 0)

    return sorted(lanes.values(), key=order)


def most_telling(lanes: Sequence[Lane], count: int) -> list[Lane]:
    """`count` of the ordered `lanes`: the nearest few, then those with picks, then the rest.

    Where too many have picks they are spread from near to far, so that the moveout shows on a dense network.
    """
    others = range(NEAREST, len(lanes))
    picked = [k for k in others if lanes[k].picks]
    if len(picked) > (room := max(count - NEAREST, 0)):
        picked = [picked[round(k)] for k in np.linspace(0, len(picked) - 1, room)]
    ranked = [*range(len(lanes))[:NEAREST], *picked, *(k for k in others if not lanes[k].picks)]
    return [lanes[k] for k in sorted(ranked[:count])]


def usual_window(event: Detection, lanes: Sequence[Lane], settings: Settings) -> tuple[float, float]:
    """Seconds before and after the event's time that hold its arrivals and some coda."""
    marks = [time for lane in lanes for time in (*lane.picks.values(), *lane.predicted.values())]
    if event.origin and marks:
        after = max(1.3 * max(marks), min(event.duration, 2.5 * max(marks)), settings.moveout / 2)
    else:
        after = 1.25 * max(settings.moveout, min(event.duration, settings.max_duration), *marks)
    return after / 5 - min([0.0, *marks]), after
