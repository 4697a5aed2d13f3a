"""Where the stations are."""

import os
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import pandas as pd
from obspy import Inventory

from obspy_scusum.errors import SettingsError
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.stations import StationList, key_of
from obspy_scusum.paths import PathLike

Coordinates: TypeAlias = Mapping[str, tuple[float, float]] | StationList | Inventory | PathLike
Places = dict[str, tuple[float, float]]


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
