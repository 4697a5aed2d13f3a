"""When a station list has each channel running, and where it stood then."""

import logging
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.elevations import Mount, sensor_elevation
from obspy_scusum.metadata.table import Row
from obspy_scusum.times import nanoseconds

log = logging.getLogger(__name__)

DATE_ALIASES = {
    "start": ("starttime", "startdate", "start", "ondate", "opened"),
    "end": ("endtime", "enddate", "end", "offdate", "closed"),
}


class Period(NamedTuple):
    """One row of a list. Times are ns since 1970, and infinite where the row leaves them open."""

    start: float
    end: float
    station: str  # NET.STA
    place: tuple[float, float] | None
    mount: Mount | None


def dates_of(row: Row) -> tuple[float, float]:
    """An odd date is no reason to refuse a list, so that end is left open."""
    return _date(row, "start", -math.inf), _date(row, "end", math.inf)


def _date(row: Row, column: str, otherwise: float) -> float:
    try:
        text = re.sub(r"^(\d{4})(\d{3})$", r"\1-\2", row.text(column))  # CSS tables give the day of the year
        year = re.match(r"\d{4}(?=[-/])", text)
        # Data centres write "still running" as the year 2599, 3000 or 9999, and CSS tables as -1.
        if row.is_blank(column) or text == "-1" or (year and not 1700 < int(year[0]) < 2250):
            return otherwise
        return nanoseconds(text)
    except ScusumError as error:
        cause = str(error).removeprefix(f"{row.place}: ")
        log.warning("%s: the %s is taken as open, since %s", row.place, column, cause)
        return otherwise


def position_during(periods: Sequence[Period], start: float, end: float) -> tuple[tuple[float, float], float]:
    """A station's place and elevation (or NaN) in a span, from periods that all have a place.

    The newest period that reaches into the span decides, since an old one is often left open by mistake.
    If none does, the nearest in time decides.
    """

    def remoteness(period: Period) -> tuple[float, float]:
        inside = period.start < end and start < period.end
        return -1 if inside else max(period.start - end, start - period.end), -period.start

    chosen = min(reversed(periods), key=remoteness)
    beside = [period for period in periods if period.start <= chosen.start < period.end] or [chosen]
    mounts = [period.mount for period in sorted(beside, key=lambda period: period.start) if period.mount]
    assert chosen.place
    return chosen.place, sensor_elevation(mounts)
