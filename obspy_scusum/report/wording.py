"""Numbers, times and places as the page writes them."""

from collections.abc import Mapping

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.metadata.sites import Site
from obspy_scusum.times import SECOND, moment

COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(nanoseconds: float) -> str:
    seconds = nanoseconds / SECOND
    for unit, size, least in (("days", 86_400, 3), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * size:
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{round(seconds, 1):g} s"


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{np.floor(1000 * share + 1e-6) / 10:g}%"


def clock(nanoseconds: int) -> str:
    return moment(nanoseconds // SECOND * SECOND).isoformat(" ")


def nearest_second(nanoseconds: int) -> str:
    return clock(nanoseconds + SECOND // 2)


def rounded(number: float) -> str:
    """Two significant digits, with no exponent."""
    return f"{float(f'{number:.2g}'):,.10g}"


def amplitude(value: float) -> str:
    """Three significant digits, in a form that the page's script reads as a number."""
    return f"{float(f'{value:.3g}'):.9g}"


def depth(km: float, error_km: float | None) -> str:
    """Never without its error, which on a sparse network is often larger than the depth."""
    return f"depth {km:z.1f} km, fixed" if error_km is None else f"depth {km:z.1f} ± {error_km:.1f} km"


def length(km: float) -> str:
    return f"{rounded(km)} km" if km >= 1 else f"{rounded(round(1000 * km))} m"


def position(latitude: float, longitude: float, digits: int = 3) -> str:
    north, east = "S" if latitude < 0 else "N", "W" if longitude < 0 else "E"
    return f"{abs(latitude):.{digits}f}°{north} {abs(longitude):.{digits}f}°{east}"


def compass(azimuth_deg: float) -> str:
    return COMPASS[round(azimuth_deg / 45) % 8]


def from_nearest(latitude: float, longitude: float, sites: Mapping[str, Site]) -> str:
    """Such as "12 km SE of CI.CLC", since the page has no gazetteer. "" with no `sites`."""
    if not sites:
        return ""
    places = np.array(list(sites.values()))
    east, north = -Frame(latitude, longitude).to_km(places[:, 0], places[:, 1]).T
    k = int(np.hypot(east, north).argmin())
    bearing = compass(float(np.degrees(np.arctan2(east[k], north[k]))))
    return f"{length(np.hypot(east[k], north[k]))} {bearing} of {list(sites)[k]}"
