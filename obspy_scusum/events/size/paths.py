"""When each event's waves reach each station, and when those of its neighbours do."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.location.layout import Layout, channel_columns, sources_below
from obspy_scusum.events.picking.windows import nanoseconds
from obspy_scusum.events.records import PHASES, Hypocentre, P, S
from obspy_scusum.features.network import Network
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

NEVER = np.iinfo(np.int64).max
MARGIN_STEPS = 3  # a wave may come so many feature steps early, and a tenth of the time from P to S
SLOWEST_LOUD_KM_S = 3.0  # far from a crustal source the loud wave is Lg, which is well behind the first S
# An event whose P stands so far above the waves of an earlier one is the larger of the two.
CLEAR_P_RATIO = 3.0


def neighbour_reach_s(settings: Settings) -> float:
    """Events whose first arrivals are farther apart than this are no neighbours."""
    return 5 * settings.moveout


class Paths(NamedTuple):
    """For the located events, as (event, station). Times are in ns."""

    origins: list[Hypocentre]
    stations: list[str]
    distances_km: np.ndarray  # from the hypocentre
    p: np.ndarray
    s: np.ndarray
    margins: np.ndarray  # how much sooner than that a wave may come
    loud_ends: np.ndarray  # when the loudest waves of a brief source have passed
    first: np.ndarray  # (event, 1): the first arrival at any station
    foreign: np.ndarray  # the first arrival of any neighbour after the event's own P, or NEVER
    rival: np.ndarray  # the same, of the located neighbours that are the louder


def paths_of(
    events: Sequence[Detection], around: Sequence[Detection], network: Network, geometry: Geometry
) -> Paths:
    """`events` are located. `around` holds them and their neighbours, in time order."""
    reach_ns = round(neighbour_reach_s(network.settings) * SECOND)
    own_times = [event.time.ns for event in events]
    earliest, latest = min(own_times) - reach_ns, max(own_times) + reach_ns
    around = [item for item in around if earliest <= item.time.ns < latest]
    located = [item for item in around if item.origin]
    stations, distances, arrivals = _arrivals(located, network, geometry)
    row_of = {id(item): row for row, item in enumerate(located)}
    # Waves that are predicted long before the first that came must not send a window after lost samples.
    firsts = np.array([item.time.ns for item in located])[:, None, None]
    arrivals = np.maximum(arrivals, firsts - round(network.settings.moveout / 2 * SECOND))
    lags = np.maximum(arrivals[..., S] - arrivals[..., P], 0)
    least_margin_ns = MARGIN_STEPS * network.settings.step_ns
    margins = least_margin_ns + lags // 10
    soonest = arrivals - margins[..., None]
    origins_ns = np.array([item.origin.time_ns for item in located if item.origin])[:, None]
    loud_ends = np.maximum(
        arrivals[..., S] + lags // 2, origins_ns + nanoseconds(distances / SLOWEST_LOUD_KM_S)
    )

    waves = _Waves(row_of, arrivals, soonest, least_margin_ns)
    times = np.array([item.time.ns for item in around])
    foreign, rival = np.empty((2, len(events), len(stations)), np.int64)
    for k, event in enumerate(events):
        first, end = times.searchsorted([event.time.ns - reach_ns, event.time.ns + reach_ns])
        foreign[k], rival[k] = waves.intrusions(event, around[first:end])
    rows = [row_of[id(event)] for event in events]
    return Paths(
        origins=[event.origin for event in events if event.origin],
        stations=stations,
        distances_km=distances[rows],
        p=arrivals[rows, :, P],
        s=arrivals[rows, :, S],
        margins=margins[rows],
        loud_ends=loud_ends[rows],
        first=np.array([event.time.ns for event in events])[:, None],
        foreign=foreign,
        rival=rival,
    )


class _Waves(NamedTuple):
    """The arrivals of located events, as (row, station, phase)."""

    row_of: dict[int, int]  # by the `id` of the detection
    expected: np.ndarray
    soonest: np.ndarray
    least_margin_ns: int

    def intrusions(self, event: Detection, neighbours: Sequence[Detection]) -> tuple[np.ndarray, np.ndarray]:
        """The event's row of `Paths.foreign`, and of `Paths.rival`."""
        own_p = self.soonest[self.row_of[id(event)], :, P]
        foreign, rival = np.full((2, len(own_p)), NEVER)
        for other in neighbours:
            delay_ns = other.time.ns - event.time.ns
            if other.origin and other is not event:
                # What came before the event's own P is in the noise that it is held against.
                row = self.row_of[id(other)]
                coming = np.where(self.expected[row] > own_p[:, None], self.soonest[row], NEVER).min(axis=1)
            elif delay_ns > 0:  # with no origin, it is taken to be at the same place
                coming = own_p + delay_ns
            else:
                continue
            coming = np.maximum(coming, other.time.ns - self.least_margin_ns)
            foreign = np.minimum(foreign, coming)
            is_louder = _has_clear_p(other) if delay_ns > 0 else not _has_clear_p(event)
            if other.origin and is_louder:
                rival = np.minimum(rival, coming)
        return foreign, rival


def _arrivals(
    located: Sequence[Detection], network: Network, geometry: Geometry
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The stations, their distances, and times as (event, station, phase). A pick replaces the prediction."""
    origins = [item.origin for item in located if item.origin]
    layout = Layout(origins, network.stations, geometry.sites, {})
    sources = sources_below([origin.depth_km for origin in origins])
    arrivals = nanoseconds(layout.travel_times(geometry.model, sources))
    arrivals += np.array([origin.time_ns for origin in origins])[:, None, None]
    columns = channel_columns(network, layout.stations)
    for event, detection in enumerate(located):
        for pick in detection.phases:
            if pick.seed_id in columns:
                arrivals[event, columns[pick.seed_id], PHASES.index(pick.phase)] = pick.time_ns
    return layout.stations, np.linalg.norm(layout.places - sources[:, None, :3], axis=2), arrivals


def _has_clear_p(event: Detection) -> bool:
    ratios = [pick.snr for pick in event.phases if pick.phase == "P"]
    return not ratios or median(ratios) >= CLEAR_P_RATIO


def rupture_s(magnitude: float) -> float:
    """How long the source lasts: about 1 s at M4 and 10 s at M6."""
    return float(10 ** (min(magnitude, 7.0) / 2 - 2))
