"""The table of known events, from a catalogue's rows. One odd row costs that row or value alone."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import TypeVar

import numpy as np
import pandas as pd

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata.table import Row
from obspy_scusum.times import SECOND, AmbiguousDate, nanoseconds

log = logging.getLogger(__name__)

T = TypeVar("T")

TIME_PARTS = ("year", "month", "day", "hour", "minute", "second")
_NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT
_WITHDRAWN = frozenset(("notexisting", "deleted", "rejected", "withdrawn", "duplicate", "fake"))
_NINES = re.compile(r"-?9{3,}(\.[09]*)?|-99(\.[09]*)?|-12345(\.0*)?")  # what programs write for "unknown"
_NO_MAGNITUDE = re.compile(r"-9(\.[09]*)?|9\.9+0*|99(\.[09]*)?")
_CLOCK = re.compile(
    r"(?P<date>.*\d[T _])(?P<h>\d\d?):(?P<m>-?\d\d?): ?(?P<s>-?\d{1,3}(?:[.,]\d*)?)(?P<zone>.*)"
)
_UNIX = re.compile(r"(?P<seconds>(?:1[0-8]|[1-9])\d{8}(?:\.\d*)?)|1[0-8]\d{11}", re.ASCII)  # 1973 to 2030
_MOST_NAMED = 5


class _Faults:
    """What could not be read, by column. A fault of most rows is the file's, and so an error."""

    def __init__(self) -> None:
        self._errors: dict[str, list[ScusumError]] = defaultdict(list)

    def read(self, what: str, reader: Callable[[Row], T], row: Row, otherwise: T) -> T:
        try:
            return reader(row)
        except AmbiguousDate as error:  # the other rows' dates are then in doubt too
            raise row.error(error) from None
        except SettingsError as error:
            self._errors[what].append(row.error(error))
        except ScusumError as error:
            self._errors[what].append(error)
        return otherwise

    def tell(self, rows: int) -> None:
        for what, errors in self._errors.items():
            # Depths in metres may be mostly under 1,000, so there two are enough.
            in_metres = what == "depth" and sum("depth_m" in str(error) for error in errors) > 1
            if 2 * len(errors) > rows or in_metres:
                raise errors[0]
        for what, errors in self._errors.items():
            outcome = "The row is skipped." if what == "time" else f"The {what} is taken as unknown."
            for error in errors[:_MOST_NAMED]:
                log.warning("%s. %s", str(error).rstrip("."), outcome)
            if len(errors) > _MOST_NAMED:
                log.warning("the same goes for the %s of %d more rows", what, len(errors) - _MOST_NAMED)


def to_frame(rows: Iterable[Row]) -> pd.DataFrame:
    faults, count = _Faults(), 0
    events: dict[tuple[str, int], tuple[int, tuple[float, ...]]] = {}  # a table of traces repeats its events
    withdrawn: list[str] = []
    for count, row in enumerate(rows, 1):
        if any(
            re.sub("[^a-z]", "", row.cells.get(key, "").lower()) in _WITHDRAWN for key in ("type", "status")
        ):
            withdrawn.append(row.place)
        elif (time := faults.read("time", _origin_time, row, None)) is not None:
            event_id = faults.read("id", lambda row: row.text("event_id"), row, "") or str(count)
            arrival = faults.read("first arrival", _first_arrival, row, _NO_TIME)
            numbers = (
                *faults.read("place", _position, row, (math.nan, math.nan)),
                faults.read("depth", _depth_km, row, math.nan),
                faults.read("magnitude", _magnitude, row, math.nan),
            )
            events.setdefault((event_id, time), (arrival, numbers))
    faults.tell(count - len(withdrawn))
    if withdrawn:
        more = f" and {len(withdrawn) - 1:,} more" if len(withdrawn) > 1 else ""
        log.warning("left out as withdrawn by the agency: %s%s", withdrawn[0], more)
    times = [(time, arrival) for (_, time), (arrival, _) in events.items()]
    stamps = np.array(times, dtype=np.int64).reshape(-1, 2).view("datetime64[ns]")
    frame = pd.DataFrame(
        np.array([numbers for _, numbers in events.values()], dtype=float).reshape(-1, 4),
        columns=["latitude", "longitude", "depth_km", "magnitude"],
    )
    frame.insert(0, "time", pd.to_datetime(stamps[:, 0], utc=True))
    frame["event_id"] = pd.Series([event_id for event_id, _ in events], dtype=str)
    if not np.isnat(stamps[:, 1]).all():
        frame["first_arrival"] = pd.to_datetime(stamps[:, 1], utc=True)
    return frame.sort_values("time", kind="stable", ignore_index=True)


def _origin_time(row: Row) -> int:
    if row.fault:
        raise row.error(row.fault)
    date, time = row.text("date"), row.text("time")
    if row.is_blank("time"):
        time = row.text("hour") if ":" in row.text("hour") else row.text("detection time")
    if not time and any(map(row.text, TIME_PARTS)) and all(part in row.cells for part in TIME_PARTS):
        return _time("{}-{}-{}T{}:{}:{}".format(*(row.text(part).removesuffix(".0") for part in TIME_PARTS)))
    if not date and all(row.text(part) for part in TIME_PARTS[:3]):
        date = "-".join(row.text(part) for part in TIME_PARTS[:3])
    clock_only = ":" in time[:3] or (time.replace(".", "", 1).isdigit() and not _UNIX.fullmatch(time))
    text = f"{date} {time}".strip() if clock_only or not time else time
    if not text and row.is_blank("first_arrival"):
        raise row.error("the event has no time")
    return _time(text or row.text("first_arrival"))


def _first_arrival(row: Row) -> int:
    return _NO_TIME if row.is_blank("first_arrival") else _time(row.text("first_arrival"))


def _time(text: str) -> int:
    if unix := _UNIX.fullmatch(text):
        return int(Decimal(text) * (SECOND if unix["seconds"] else SECOND // 1000))
    try:
        return nanoseconds(text, need_seconds=True)
    except SettingsError:
        # Locators shift the seconds and leave the minute, so they write 61.5 or -0.25.
        clock = _CLOCK.fullmatch(text)
        if not clock:
            raise
        hour, minute, second = int(clock["h"]), int(clock["m"]), Decimal(clock["s"].replace(",", "."))
        if hour > 24 or not -1 <= minute <= 60 or not -60 <= second < 120:
            raise
    try:
        midnight = nanoseconds(f"{clock['date']}00:00:00{clock['zone']}")
    except SettingsError:
        return nanoseconds(text)  # the fault lies elsewhere, and this names it
    return midnight + int((3600 * hour + 60 * minute + second) * SECOND)


def _position(row: Row) -> tuple[float, float]:
    return (math.nan, math.nan) if _NINES.fullmatch(row.text("latitude")) else row.position()


def _depth_km(row: Row) -> float:
    if "depth_km" not in row.cells:
        return row.number("depth_m", -20e3, 1000e3) / 1000
    if _NINES.fullmatch(row.text("depth_km")):
        return math.nan
    return row.number("depth_km", -20, 1000, " km. If it is in metres, call the column depth_m.")


def _magnitude(row: Row) -> float:
    text = row.text("magnitude")
    return (
        math.nan
        if _NINES.fullmatch(text) or _NO_MAGNITUDE.fullmatch(text)
        else row.number("magnitude", -10, 10)
    )
