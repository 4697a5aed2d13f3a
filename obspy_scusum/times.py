"""Times as people write them, and nanoseconds since 1970 as dates.

A time that can be read in two ways is refused. Dates round as `UTCDateTime` does, at a fraction of its cost.
"""

import calendar
import datetime as dt
import re
from datetime import datetime, timedelta
from typing import TypeAlias

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.errors import SettingsError

TimeLike: TypeAlias = str | dt.date | UTCDateTime | np.datetime64

SECOND = 10**9
DAY = 86_400 * SECOND

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: number for number, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_CLOCK = (
    r"(?:(?:t|,? |_)(?P<hour>\d{1,2})(?::(?P<minute>\d{1,2})(?::(?P<second>\d{1,2})(?:[.,](?P<part>\d*))?)?)?"
    r" ?(?P<half>[ap]m)?)?"
)
_PACKED_CLOCK = r"(?:[t _]?(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,](?P<part>\d*))?)?)?"
_ZONE = r" ?(?:z|utc|gmt)?(?:(?<=[\dm ])(?P<sign>[+-])(?P<east>[01]\d):?(?P<east_minutes>[0-5]\d)?)?(?: utc)?"
_FORMS = [
    re.compile(form + _ZONE, re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2}|[a-z]{3,9})[-/.](?P<day>\d{1,2})" + _CLOCK,
        r"(?P<year>\d{4})[-.,](?P<ordinal>\d{3})" + _CLOCK,
        r"(?P<year>(?:19|20|21)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?!\d\d$)" + _PACKED_CLOCK,
        r"(?P<one>\d{1,2})[-/.](?P<other>\d{1,2})[-/.](?P<year>\d{4})" + _CLOCK,
        r"(?P<day>\d{1,2})[-/ ](?P<month>[a-z]{3,9})\.?[-/ ](?P<year>\d{4})" + _CLOCK,
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})" + _CLOCK,
    )
]
_ADVICE = "Write it year first, in UTC, as in 2019-07-04T17:33:49."
_EPOCH = dt.date(1970, 1, 1).toordinal()

_EPOCH_TIME = datetime(1970, 1, 1)


class AmbiguousDate(SettingsError):
    """The day and the month could be swapped."""


def parse_time(value: TimeLike) -> UTCDateTime:
    """Read a time, which is UTC unless it states an offset.

    Parameters
    ----------
    value : str, datetime, date, numpy.datetime64 or UTCDateTime
        Text is ISO 8601 or any other form with one reading, such as ``4 Jul 2019 17:33``.

    Raises
    ------
    SettingsError
        For ``04/07/2019``, a two-digit year, a bare number, or a time that does not exist.
    """
    if isinstance(value, UTCDateTime):
        return UTCDateTime(ns=value.ns)
    return UTCDateTime(ns=nanoseconds(value.isoformat() if isinstance(value, dt.date) else str(value)))


def parse_span(starttime: TimeLike, endtime: TimeLike) -> tuple[UTCDateTime, UTCDateTime]:
    """Read two times, of which the second must be the later."""
    start, end = parse_time(starttime), parse_time(endtime)
    if end.ns <= start.ns:
        raise SettingsError(f"the end, {end}, must be later than the start, {start}")
    return start, end


def nanoseconds(text: str, need_seconds: bool = False) -> int:
    """`parse_time` for text, as nanoseconds since 1970."""
    shown = repr(text[:60])
    tidy = " ".join(text.lower().split())
    match = next(filter(None, (form.fullmatch(tidy) for form in _FORMS)), None)
    if match is None or (match["sign"] and not match["hour"]):
        raise SettingsError(f"{shown} is not a date and time that can be read in one way only. {_ADVICE}")
    parts = {name: part for name, part in match.groupdict().items() if part}
    if "one" in parts:
        small, large = sorted((int(parts["one"]), int(parts["other"])))
        if small != large <= 12:
            raise AmbiguousDate(f"{shown} is ambiguous: the day or the month may come first. {_ADVICE}")
        parts.update(month=str(small), day=str(large))
    if need_seconds and "second" not in parts:
        raise SettingsError(f"{shown} has no seconds; a spreadsheet may have dropped them. {_ADVICE}")
    try:
        return _day(parts) * DAY + _clock(parts)
    except ValueError as error:
        raise SettingsError(f"{shown} is not a real time: {error}. {_ADVICE}") from None


def _day(parts: dict[str, str]) -> int:
    year = int(parts["year"])
    if not 1700 <= year <= 2250:  # what 64 bits of nanoseconds hold
        raise ValueError("the year must be in 1700..2250")
    if "ordinal" in parts:
        if not 1 <= int(parts["ordinal"]) <= 365 + calendar.isleap(year):
            raise ValueError("the year has no such day")
        return dt.date(year, 1, 1).toordinal() - _EPOCH + int(parts["ordinal"]) - 1
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.get(parts["month"], 0)
    return dt.date(year, month, int(parts["day"])).toordinal() - _EPOCH


def _clock(parts: dict[str, str]) -> int:
    hour, minute, second = (int(parts.get(name, 0)) for name in ("hour", "minute", "second"))
    fraction = int(parts.get("part", "")[:9].ljust(9, "0"))
    if "half" in parts:
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM the hour must be in 1..12")
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    # Catalogues round 59.996 s up to 60.00, and 24:00 is the end of a day.
    if minute > 59 or second > 60 or (hour > 23 and (hour, minute, second, fraction) != (24, 0, 0, 0)):
        raise ValueError("the hour, minute or second is out of range")
    east = 60 * int(parts.get("east", 0)) + int(parts.get("east_minutes", 0))
    minute += east if parts.get("sign") == "-" else -east
    return ((hour * 60 + minute) * 60 + second) * SECOND + fraction


def moment(time_ns: int) -> datetime:
    """In UTC, to the nearest microsecond."""
    return _EPOCH_TIME + timedelta(0, 0, round(int(time_ns), -3) // 1000)


def iso(time_ns: int) -> str:
    return moment(time_ns).isoformat("T", "microseconds") + "Z"
