"""Where the stations are: on the map, and each sensor in three dimensions."""

import math
import os
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import pandas as pd
from obspy import Inventory, Trace

from obspy_scusum.errors import SettingsError
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.stations import StationList, is_place, key_of, position_during

_SAC_UNSET = -12345.0

Coordinates: TypeAlias = Mapping[str, tuple[float, float]] | StationList | Inventory | PathLike
Places = dict[str, tuple[float, float]]


class Site(NamedTuple):
    """Degrees north and east, and the sensor's depth in km below sea level, which is negative above it."""

    latitude: float
    longitude: float
    depth_km: float


Moves: TypeAlias = Mapping[str, Sequence[tuple[float, Site]]]


def sites_of(stations: StationList) -> dict[str, Site]:
    """The sites by upper-case ``NET.STA``, which is ``*.STA`` where the list names no network.

    A station with no elevation gets the median of the others, since sea level may lie kilometres below
    them all. If none has one, all are at depth 0, and depths count from the stations.
    """
    places = {name.upper(): place for name, place in stations.coordinates.items() if is_place(*place)}
    metres = {
        name.upper(): elevation
        for name, elevation in stations.elevations.items()
        if name.upper() in places and math.isfinite(elevation)
    }
    usual = statistics.median(metres.values()) if metres else 0.0
    return {name: Site(*place, -metres.get(name, usual) / 1000) for name, place in places.items()}


def site_of(station: str, sites: Mapping[str, Site]) -> Site | None:
    """The site of ``NET.STA``, whatever its letter case, also from a list that names no network."""
    key = key_of(station, sites)
    return sites[key] if key else None


def moves_of(stations: StationList) -> Moves:
    """For each station whose site has changed, each site with the time (ns) from which it holds."""
    sites, moves = sites_of(stations), {}
    for name, periods in stations.placed_periods().items():
        ends = {period.end for period in periods if period.end < math.inf}  # another sensor may take over
        starts = sorted({period.start for period in periods} | ends)
        history: list[tuple[float, Site]] = []
        for start in starts if len(starts) > 1 and name in sites else ():
            place, elevation = position_during(periods, start, math.nextafter(start, math.inf))
            site = Site(*place, sites[name].depth_km if math.isnan(elevation) else -elevation / 1000)
            if not history or site != history[-1][1]:
                history.append((start if history else -math.inf, site))
        if len(history) > 1:
            moves[name] = history
    return moves


def sac_site(trace: Trace) -> Site | None:
    """The site in a trace's SAC or K-NET header, if it has one. With no elevation, it is at sea level."""
    header = trace.stats.get("sac") or trace.stats.get("knet", {})

    def value(key: str, otherwise: float) -> float:
        number = float(header.get(key, _SAC_UNSET))
        return number if number != _SAC_UNSET and math.isfinite(number) else otherwise

    latitude, longitude = value("stla", math.nan), value("stlo", math.nan)
    if not is_place(latitude, longitude):
        return None
    depth_km = (value("stdp", 0.0) - value("stel", 0.0)) / 1000
    return Site(latitude, longitude - 360 if longitude > 180 else longitude, depth_km)


def read_places(coordinates: Coordinates | None) -> Places:
    """``NET.STA`` to latitude and longitude, from a mapping or from any kind of station list."""
    if coordinates is None:
        return {}
    if isinstance(coordinates, StationList | Inventory | pd.DataFrame | str | os.PathLike):
        return dict(read_stations(coordinates).coordinates)
    try:
        places = {str(name): (float(north), float(east)) for name, (north, east) in coordinates.items()}
    except (AttributeError, TypeError, ValueError):
        raise SettingsError(
            'coordinates must be a station list, an Inventory, or {"NET.STA": (latitude, longitude)}'
        ) from None
    for name, (north, east) in places.items():
        if not (abs(north) <= 90 and abs(east) <= 360):
            raise SettingsError(f"{name} cannot be at latitude {north:g}, longitude {east:g}")
    return places


def places_of(stations: Iterable[str], places: Places) -> Places:
    """The places of those `stations` that have one, under any name that `key_of` accepts."""
    known = {name.upper(): place for name, place in places.items()}
    return {name: known[key] for name in stations if (key := key_of(name, known))}
