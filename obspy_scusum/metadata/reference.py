"""Reference catalogues from QuakeML, FDSN text, CSV, bulletins, a Catalog or a DataFrame.

Each becomes one table of known events. One odd row costs that row or value alone.
"""

import glob
import io
import logging
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from decimal import Decimal
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
from obspy import Catalog, read_events
from obspy.core.event import Event

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import PathLike, absolute, read_text
from obspy_scusum.metadata.programs.catalogues import bare_event_rows
from obspy_scusum.metadata.table import (
    COORDINATE_ALIASES,
    COORDINATE_LOOKALIKES,
    Layout,
    Lookalike,
    Row,
    find_columns,
    frame_rows,
    read_rows,
)
from obspy_scusum.metadata.xmlfile import checked_xml, is_xml, through_obspy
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

_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mo", "mon"),
    "day": ("day", "dy"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mi"),
    "second": ("second", "seconds", "sec", "ss"),
}
_ALIASES = {
    "time": (
        *("origintime", "sourceorigintime", "time", "datetime", "eventtime", "timestamp", "utcdatetime"),
        *("utctime", "otime", "ot", "origin", "hhmmssss"),
    ),
    "detection time": ("time",),  # in our own tables, all that an event with no origin has
    "date": ("date", "origindate", "eventdate", "yyyymm", "yyymm"),  # of YYYY/MM/DD, whose DD is dropped
    **_PARTS,
    **{name: (f"source{name}", *titles, f"event{name}") for name, titles in COORDINATE_ALIASES.items()},
    "depth_km": ("depthkm", "sourcedepthkm", "depth", "dep", "evdp", "zkm"),
    "depth_m": ("depthm",),
    "magnitude": (
        *("magnitude", "sourcemagnitude", "mag", "mw", "ml", "m", "md", "mb", "mlv"),
        *(title + scale for title in ("magnitude", "mag") for scale in ("mw", "ml", "md", "mb", "mlv")),
    ),
    "event_id": ("eventid", "sourceid", "id", "evid", "publicid", "eventpublicid", "eqid"),
    "first_arrival": ("firstarrival",),
    "type": ("eventtype", "type", "etype"),
    "status": ("evaluationstatus", "status"),
}
_QUAKEMIGRATE = _ALIASES | {"time": ("dt",), "longitude": ("x",), "latitude": ("y",), "depth_km": ("z",)}
_LOOKALIKES = (
    *COORDINATE_LOOKALIKES,
    Lookalike(
        ".*time", ("time", "second", "first_arrival"), "If it is the origin time in UTC, call it time."
    ),
    Lookalike("mag(?!.*(typ|err|unc|aut|sou|nst))", ("magnitude",), "Call it magnitude."),
)
_XML = {"quakeml": ("QUAKEML", "QuakeML"), "seiscomp": ("SCML", "SeisComP XML")}
_BULLETINS = {  # by how one of their first lines looks
    "NLLOC_HYP": re.compile(r'^NLLOC "', re.MULTILINE),
    "IMS10BULLETIN": re.compile(r"^DATA_TYPE BULLETIN IMS1\.0", re.MULTILINE | re.IGNORECASE),
    "NORDIC": re.compile(r"\A \d{4} [ \d]{4}.[ \d]{4} [ \d.]{4}.[LRD].{57}[1 ]$", re.MULTILINE),
    "HYPODDPHA": re.compile(r"\A# +\d{4}( +[-\d.]+){12} +\S+ *$", re.MULTILINE),
}
_NEEDS = "It needs a column called time, or date and time, or year, month, day, hour, minute and second."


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


def read_reference(reference: PathLike | Catalog | pd.DataFrame) -> pd.DataFrame:
    """Read a catalogue of known events.

    Parameters
    ----------
    reference : path, obspy.Catalog or pandas.DataFrame
        A file of QuakeML, SeisComP XML, FDSN text or CSV, such as ComCat's, or a Nordic, NonLinLoc, IMS1.0
        or HypoDD bulletin, or an event list of hypoDD or GrowClust. Only the time is required. Withdrawn
        events are left out, and a row that cannot be read is skipped; a warning names both.

    Returns
    -------
    pandas.DataFrame
        One row an event, by time: ``time`` (the origin, UTC), ``latitude``, ``longitude`` (degrees),
        ``depth_km``, ``magnitude`` (NaN where unknown) and ``event_id`` (the event's number in the
        input, where it has none). ``first_arrival`` (UTC) is there if any event has one: from a column
        of that name, or the earliest pick.
    """
    if isinstance(reference, pd.DataFrame):
        return to_frame(_frame_rows(reference))
    if isinstance(reference, Catalog):
        return to_frame(_catalog_rows(reference, "the catalogue"))
    if isinstance(reference, str | os.PathLike):
        return to_frame(_file_rows(reference))
    raise SettingsError(f"a reference is a path, a Catalog or a DataFrame, not a {type(reference).__name__}")


def _file_rows(path: PathLike) -> Iterator[Row]:
    text, name = read_text(path), os.fspath(path)
    for form, sign in _BULLETINS.items():
        if sign.search(text, 0, 5000):
            pattern = glob.escape(str(absolute(path)))
            read = partial(read_events, pattern, form, check_compression=False)
            return _catalog_rows(through_obspy(read, name, form), name)
    return event_rows(text, name)


def event_rows(text: str, name: str) -> Iterator[Row]:
    # The ISC sends its CSV inside a web page.
    if is_xml(text) and "DATA_TYPE EVENT_CATALOGUE" not in text:
        # ObsPy drops an event whose type is not in the standard's list, and agencies do use their own.
        text = re.sub(r"<type>\s*(?:not[ _]existing|duplicate)\s*</type>", "<type >not existing</type>", text)
        data, top = checked_xml(re.sub(r"<type>[^<\n]*</type>", "", text), name, _XML, "QuakeML")
        form, kind = _XML[top]
        return _catalog_rows(through_obspy(lambda: read_events(io.BytesIO(data), form), name, kind), name)
    if not text.strip():
        raise ScusumError(f"{name} is empty")
    for layout in _LAYOUTS:
        if (rows := read_rows(text, name, layout)) is not None:
            return _naming_missing_columns(rows, name)
    if bare := bare_event_rows(text, name):
        return iter(bare)
    raise ScusumError(f"{name} has no header line that names the events' time. {_NEEDS}")


def _is_header(columns: Collection[str]) -> bool:
    return any(key in columns for key in ("time", "date", "first_arrival")) or all(
        key in columns for key in _PARTS
    )


_LAYOUTS = [
    Layout(aliases, _is_header, odd_rows_pass=True, lookalikes=_LOOKALIKES)
    for aliases in (_ALIASES, _QUAKEMIGRATE)
]


def _naming_missing_columns(rows: Iterator[Row], name: str) -> Iterator[Row]:
    """A list of times alone is a catalogue too. One with half an origin has lost a column to its title."""
    first = next(rows, None)
    if first is None:
        return
    held = {column.partition("_")[0] for column in first.cells}
    lacking = [column for column in ("latitude", "longitude", "depth") if column not in held]
    if 0 < len(lacking) < 3:
        log.warning(
            "%s has no column called %s, so that is unknown for every event", name, " or ".join(lacking)
        )
    yield first
    yield from rows


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    name = "the reference table"
    if (
        isinstance(frame.index, pd.DatetimeIndex)
        and not {"time", "date"} & find_columns([*map(str, frame)], _ALIASES).keys()
    ):
        frame = frame.rename_axis("time").reset_index()
    for layout in _LAYOUTS:
        if (rows := frame_rows(frame, name, layout)) is not None:
            return _naming_missing_columns(rows, name)
    raise SettingsError(f"{name} has no time. {_NEEDS}")


def _catalog_rows(catalog: Catalog, name: str) -> Iterator[Row]:
    for count, event in enumerate(catalog, 1):
        origin = _preferred(event.origins, event.preferred_origin_id)
        arrival = min((pick.time for pick in event.picks if pick.time is not None), default=None)
        values = {
            "time": origin.get("time") if origin else arrival or _noted_time(event),
            "latitude": origin.get("latitude"),
            "longitude": origin.get("longitude"),
            "depth_m": origin.get("depth"),
            "magnitude": _preferred(event.magnitudes, event.preferred_magnitude_id).get("mag"),
            "event_id": event.resource_id,
            "first_arrival": arrival,
            "type": event.event_type,
            "status": origin.get("evaluation_status"),
        }
        yield Row(f"{name}, event {count}", {key: "" if v is None else str(v) for key, v in values.items()})


def _noted_time(event: Event) -> str | None:
    """Our own QuakeML has no other place for the time of a detection with no origin and no picks."""
    texts = (comment.text or "" for comment in event.comments)
    return next((text.removeprefix("time=") for text in texts if text.startswith("time=")), None)


def _preferred(candidates: list, wanted: object) -> dict:
    """Looks within the event, since ObsPy's own look-up may answer from another catalogue."""
    chosen = [
        candidate for candidate in candidates if str(candidate.resource_id) == str(wanted)
    ] or candidates
    return dict(chosen[0]) if chosen else {}
