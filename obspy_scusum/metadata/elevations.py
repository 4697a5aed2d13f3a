"""The elevation of a station's sensor, from the rows of a station list."""

import logging
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.table import Row

log = logging.getLogger(__name__)

ELEVATION_TITLES = ("elevation", "elev", "altitude", "elv", "ele", "alt", "height")
ELEVATION_ALIASES = {
    "elevation": (*(title + unit for title in ELEVATION_TITLES for unit in ("m", "")), "stel"),
    "elevation in km": tuple(title + "km" for title in ELEVATION_TITLES),
    "depth": ("depthm", "sensordepthm", "localdepthm", "sensordepth", "localdepth", "depth", "stdp"),
}

_LOWEST_M, _HIGHEST_M = -12_000.0, 9_000.0
_SAME_WITHIN_M = 1.0  # files round the same elevation differently
_INSTRUMENTS = "HPLN"  # high gain, geophone, low gain, accelerometer


class Mount(NamedTuple):
    """What one row says of a channel, in metres. `ground` is the station's own elevation, or NaN."""

    channel: str
    elevation: float
    depth: float
    ground: float


def mount_of(row: Row, channel: str) -> Mount:
    elevation = _number(row, "elevation", _LOWEST_M, _HIGHEST_M)
    if math.isnan(elevation):
        elevation = 1000 * _number(row, "elevation in km", _LOWEST_M / 1000, _HIGHEST_M / 1000)
    ground = _number(row, "ground", _LOWEST_M, _HIGHEST_M)
    depth = _number(row, "depth", _LOWEST_M, -_LOWEST_M)
    return Mount(channel, ground if math.isnan(elevation) else elevation, depth if depth > 0 else 0.0, ground)


def sensor_elevation(mounts: Sequence[Mount]) -> float:
    """Metres above sea level of a station's most sensitive sensor, or NaN.

    By the standard, a channel's elevation is the sensor's. Many files repeat the ground's there and give the
    depth beside it. So the depth is taken off, unless the station or a shallower channel stands higher.
    """
    known = [mount for mount in mounts if not math.isnan(mount.elevation)]
    if not known:
        return math.nan
    sensor = min(reversed(known), key=_rank)  # of equals the last, as with the coordinates
    above = [sensor.ground, *(mount.elevation for mount in known if mount.depth < sensor.depth)]
    if any(height - sensor.elevation > max(_SAME_WITHIN_M, sensor.depth / 2) for height in above):
        return sensor.elevation
    return sensor.elevation - sensor.depth


def _rank(mount: Mount) -> int:
    instrument = mount.channel[1:2]
    return _INSTRUMENTS.index(instrument) if instrument and instrument in _INSTRUMENTS else len(_INSTRUMENTS)


def _number(row: Row, column: str, low: float, high: float) -> float:
    """An odd elevation is no reason to refuse a list, since most commands need none."""
    try:
        if high > 1000 and re.fullmatch(r"-?[1-9]\d?,\d{3}", row.text(column)):
            raise row.error(f"the comma in the {column} {row.text(column)} may mark thousands or decimals")
        return row.number(column, low, high)
    except ScusumError as error:
        log.warning("%s; it is taken as unknown", error)
        return math.nan
