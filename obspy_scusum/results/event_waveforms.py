"""An event's waveforms: how they are laid out in a section, and cut down to what a small picture needs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.round_earth import KM_PER_DEGREE
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import PHASES
from obspy_scusum.features.wide import LOW_BAND_HZ
from obspy_scusum.metadata.sites import Site, site_of
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.results.findings import Findings
from obspy_scusum.settings import Settings
from obspy_scusum.times import DAY, SECOND

NEAREST = 3  # stations that are shown even without a pick, since their silence speaks against an event
LG_FACTOR = 1.7  # a regional event's loudest wave follows P by up to this many times the first S's delay
TELESEISM_CODA_S = 30.0  # shown after its last pick
CROWDED_SHARE = 0.2  # of their distance; stations that span less would be drawn on top of each other

POINTS = 600
GAP = -128


class Lane(NamedTuple):
    """One station. `picks` and `predicted` map a phase to seconds after the event's time."""

    station: str
    distance_km: float | None  # from the epicentre; with only a direction, behind the first station
    picks: dict[str, float]
    predicted: dict[str, float]


def lanes_of(
    event: Detection, stations: Iterable[str], sites: Mapping[str, Site], model: VelocityModel | None
) -> list[Lane]:
    """The `stations` by distance; those with no distance follow, by their picks and then by weight.

    A picked phase is predicted as the locator predicted it, with the station's correction. The others are
    predicted from the `model` alone. An event with only a direction is taken as a plane wave.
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

    if not event.origin and placed:
        lanes |= _along_the_front(event, lanes, placed)

    def order(lane: Lane) -> tuple[float, ...]:
        distance = np.inf if lane.distance_km is None else lane.distance_km
        return distance, min(lane.picks.values(), default=np.inf), -event.weights.get(lane.station, 0)

    return sorted(lanes.values(), key=order)


def _along_the_front(
    event: Detection, lanes: Mapping[str, Lane], placed: Mapping[str, Site]
) -> dict[str, Lane]:
    """The `placed` lanes with their distances along the wave's path, and its times if picks anchor them."""
    if event.back_azimuth_deg is None:
        return {}
    latitudes, longitudes, _ = np.array(list(placed.values())).T
    azimuth = np.radians(event.back_azimuth_deg)
    towards = Frame.around(latitudes, longitudes).to_km(latitudes, longitudes) @ [
        np.sin(azimuth),
        np.cos(azimuth),
    ]
    behind_km = dict(zip(placed, (towards.max() - towards).tolist(), strict=True))
    along = {key: lanes[key]._replace(distance_km=km) for key, km in behind_km.items()}
    if event.slowness_s_per_deg is None:
        return along
    delays = {key: km * event.slowness_s_per_deg / KM_PER_DEGREE for key, km in behind_km.items()}
    starts = [lane.picks["P"] - delays[key] for key, lane in along.items() if "P" in lane.picks]
    for key in along if starts else ():
        along[key].predicted["P"] = float(np.median(starts)) + delays[key]
    return along


def distance_label(event: Detection) -> str:
    return "Distance from the epicentre (km)" if event.origin else "Distance along the wave's path (km)"


def is_crowded(event: Detection, distances_km: Sequence[float | None]) -> bool:
    """Whether a far event's traces are better spaced evenly than by distance."""
    known = [km for km in distances_km if km is not None]
    return event.kind == "regional" and bool(known) and max(known) - min(known) < CROWDED_SHARE * max(known)


def band_of(event: Detection, settings: Settings) -> tuple[float, float]:
    """The corners (Hz) that show the event. A distant one has little in the trigger's own band."""
    if event.kind == "teleseism":
        return LOW_BAND_HZ
    lowest = min(settings.freqmin, LOW_BAND_HZ[0]) if event.community == "wide" else settings.freqmin
    return lowest, settings.freqmax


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
    if event.kind == "teleseism":
        after = max(marks, default=0.0) + TELESEISM_CODA_S
    elif event.origin and marks:
        factor = LG_FACTOR if event.kind == "regional" else 1.3
        after = max(factor * max(marks), min(event.duration, 2.5 * max(marks)), settings.moveout / 2)
    else:
        after = 1.25 * max(settings.moveout, min(event.duration, settings.max_duration), *marks)
    return after / 5 - min([0.0, *marks]), after


def span_around(event: Detection, window: tuple[float, float]) -> tuple[int, int]:
    """`window` is the seconds before and after the event's time."""
    try:
        before, after = (round(float(seconds) * SECOND) for seconds in window)
    except (TypeError, ValueError, OverflowError):
        before = after = 0
    if not 0 < before + after <= DAY:
        raise SettingsError(
            f"window must be the seconds before and after the event's time, such as (2, 15), not {window!r}"
        )
    return event.time.ns - before, event.time.ns + after


class Snippet(NamedTuple):
    """One trace as signed bytes: a sample is its byte times `scale`, and `GAP` marks a bad one."""

    seed_id: str
    start_ns: int
    delta: float
    scale: float
    samples: bytes

    def to_trace(self) -> Trace:
        codes = np.frombuffer(self.samples, np.int8)
        data = np.where(codes == GAP, np.nan, codes * self.scale).astype(np.float32)
        network, rest = self.seed_id.split(".", 1)
        header = dict(zip(("station", "location", "channel"), rest.rsplit(".", 2), strict=True))
        timing = {"starttime": UTCDateTime(ns=self.start_ns), "delta": self.delta}
        return Trace(data, {"network": network, **header, **timing})


def station_of(trace: Trace) -> str:
    return f"{trace.stats.network}.{trace.stats.station}"


def telling_waveforms(result: Findings, event: Detection, count: int, horizontal: bool = False) -> Stream:
    """The filtered waveforms of the `count` stations that say most about the event, the heaviest first."""
    lanes = most_telling(lanes_of(event, result.stations, result.sites, result.velocity), count)
    before, after = usual_window(event, lanes, result.settings)
    names = sorted((lane.station for lane in lanes), key=lambda name: -event.weights.get(name, 0))
    return result.waveforms(
        event.time - before, event.time + after, names, horizontal, band_of(event, result.settings)
    )


def by_station(stream: Stream) -> dict[str, Trace]:
    """One trace for each station, with NaN in its gaps."""
    pieces: dict[str, list[Trace]] = {}
    for trace in stream:
        if len(trace):
            pieces.setdefault(station_of(trace), []).append(trace)
    return {name: _joined([t for t in traces if t.id == traces[0].id]) for name, traces in pieces.items()}


def _joined(pieces: Sequence[Trace]) -> Trace:
    """On the grid of the fastest piece, since ObsPy's merge refuses a change of rate."""
    if len(pieces) == 1:
        return pieces[0]
    start, delta = min(t.stats.starttime for t in pieces), min(t.stats.delta for t in pieces)
    data = np.full(round((max(t.stats.endtime for t in pieces) - start) / delta) + 1, np.nan)
    for piece in pieces:
        times = piece.stats.starttime - start + np.arange(len(piece)) * piece.stats.delta
        places = np.arange(round(times[0] / delta), min(round(times[-1] / delta) + 1, len(data)))
        data[places] = np.interp(places * delta, times, _samples(piece))
    codes = {name: pieces[0].stats[name] for name in ("network", "station", "location", "channel")}
    return Trace(data, {**codes, "starttime": start, "delta": delta})


def _samples(trace: Trace) -> np.ndarray:
    return np.ma.filled(trace.data.astype(float), np.nan)


def shrink(trace: Trace, points: int = POINTS) -> Snippet:
    """At most `points` samples: each bin's least and greatest, which draw as the whole trace does."""
    data, delta = _samples(trace), trace.stats.delta
    if len(data) > points:
        size = -(-2 * len(data) // points)
        edges = np.arange(0, len(data), size)
        data = np.column_stack([np.fmin.reduceat(data, edges), np.fmax.reduceat(data, edges)]).ravel()
        delta *= size / 2
    good = np.isfinite(data)
    scale = float(np.abs(data[good]).max(initial=0)) / 127 or 1.0
    codes = np.where(good, np.rint(data / scale), GAP).astype(np.int8)
    return Snippet(trace.id, trace.stats.starttime.ns, delta, scale, codes.tobytes())
