"""Reference catalogues from QuakeML, FDSN text, CSV, a Catalog or a DataFrame."""

import os
import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pandas as pd
from obspy import Catalog, read_events

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata.table import COORDINATE_ALIASES, Row, find_columns, read_rows
from obspy_scusum.metadata.xmlfile import is_xml, read_xml
from obspy_scusum.paths import PathLike
from obspy_scusum.textfile import read_text
from obspy_scusum.times import nanoseconds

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
        "origintime",
        "time",
        "datetime",
        "eventtime",
        "timestamp",
        "utcdatetime",
        "utctime",
        "otime",
        "ot",
        "origin",
    ),
    "date": ("date", "origindate", "eventdate"),
    **_PARTS,
    **COORDINATE_ALIASES,
    "depth_km": ("depthkm", "depth", "dep", "evdp", "zkm"),
    "depth_m": ("depthm",),
    "magnitude": ("magnitude", "mag", "mw", "ml", "m"),
    "event_id": ("eventid", "id", "evid", "publicid", "eventpublicid"),
    "first_arrival": ("firstarrival",),
}
_NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT
_NEEDS = "It needs a column called time, or date and time, or year, month, day, hour, minute and second."


def read_reference(reference: PathLike | Catalog | pd.DataFrame) -> pd.DataFrame:
    """Read a catalogue of known events.

    Parameters
    ----------
    reference : path, obspy.Catalog or pandas.DataFrame
        A file of QuakeML, FDSN text or CSV, such as ComCat's. Only the time is required.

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
        return to_frame(event_rows(read_text(reference), os.fspath(reference)))
    raise SettingsError(f"a reference is a path, a Catalog or a DataFrame, not a {type(reference).__name__}")


def event_rows(text: str, name: str) -> Iterator[Row]:
    if is_xml(text):
        # ObsPy drops an event whose type is not in the standard's list, and agencies do use their own.
        text = re.sub(r"<type>[^<\n]*</type>", "", text)
        return _catalog_rows(
            read_xml(text, name, "quakeml", "QuakeML", lambda file: read_events(file, "QUAKEML")), name
        )
    if not text.strip():
        raise ScusumError(f"{name} is empty")
    rows = read_rows(text, name, _ALIASES, _is_header)
    if rows is None:
        raise ScusumError(f"{name} has no header line that names the events' time. {_NEEDS}")
    return rows


def _is_header(columns: Collection[str]) -> bool:
    return "time" in columns or "date" in columns or all(part in columns for part in _PARTS)


def to_frame(rows: Iterable[Row]) -> pd.DataFrame:
    times, numbers, ids = [], [], []
    for count, row in enumerate(rows, 1):
        arrival = _NO_TIME if row.is_blank("first_arrival") else _time(row, row.text("first_arrival"))
        times.append((_time(row, _origin_text(row)), arrival))
        numbers.append((*row.position(), _depth_km(row), row.number("magnitude", -10, 10)))
        ids.append(row.text("event_id") or str(count))
    stamps = np.array(times, dtype=np.int64).reshape(-1, 2).view("datetime64[ns]")
    frame = pd.DataFrame(
        np.array(numbers, dtype=float).reshape(-1, 4),
        columns=["latitude", "longitude", "depth_km", "magnitude"],
    )
    frame.insert(0, "time", pd.to_datetime(stamps[:, 0], utc=True))
    frame["event_id"] = pd.Series(ids, dtype=str)
    if not np.isnat(stamps[:, 1]).all():
        frame["first_arrival"] = pd.to_datetime(stamps[:, 1], utc=True)
    return frame.sort_values("time", kind="stable", ignore_index=True)


def _origin_text(row: Row) -> str:
    date, time = row.text("date"), row.text("time")
    if not time and all(part in row.cells for part in _PARTS):
        return "{}-{}-{}T{}:{}:{}".format(*(row.text(part).removesuffix(".0") for part in _PARTS))
    if not date and all(row.text(part) for part in ("year", "month", "day")):
        date = "-".join(row.text(part) for part in ("year", "month", "day"))
    clock_only = ":" in time[:3] or time.replace(".", "", 1).isdigit()
    return f"{date} {time}".strip() if clock_only or not time else time


def _time(row: Row, text: str) -> int:
    if not text:
        raise row.error("the event has no time")
    try:
        return nanoseconds(text, need_seconds=True)
    except SettingsError as error:
        raise row.error(error) from None


def _depth_km(row: Row) -> float:
    if "depth_km" in row.cells:
        return row.number("depth_km", -20, 1000, " km. If it is in metres, call the column depth_m.")
    return row.number("depth_m", -20e3, 1000e3) / 1000


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    if isinstance(frame.index, pd.DatetimeIndex) and not _is_header(
        find_columns([*map(str, frame)], _ALIASES)
    ):
        frame = frame.rename_axis("time").reset_index()
    columns = find_columns([str(title) for title in frame.columns], _ALIASES)
    if not _is_header(columns):
        raise SettingsError(f"the reference table has no time. {_NEEDS}")
    values = frame.iloc[:, list(columns.values())].itertuples(index=False)
    for label, cells in zip(frame.index, values, strict=True):
        texts = ("" if pd.isna(cell) else str(cell).strip() for cell in cells)
        yield Row(f"the reference table, row {label}", dict(zip(columns, texts, strict=True)))


def _catalog_rows(catalog: Catalog, name: str) -> Iterator[Row]:
    for count, event in enumerate(catalog, 1):
        origin = _preferred(event.origins, event.preferred_origin_id)
        arrival = min((pick.time for pick in event.picks if pick.time is not None), default=None)
        values = {
            "time": origin.get("time") if origin else arrival,  # a detection has picks and no origin
            "latitude": origin.get("latitude"),
            "longitude": origin.get("longitude"),
            "depth_m": origin.get("depth"),
            "magnitude": _preferred(event.magnitudes, event.preferred_magnitude_id).get("mag"),
            "event_id": event.resource_id,
            "first_arrival": arrival,
        }
        yield Row(f"{name}, event {count}", {key: "" if v is None else str(v) for key, v in values.items()})


def _preferred(candidates: list, wanted: object) -> dict:
    """Looks within the event, since ObsPy's own look-up may answer from another catalogue."""
    chosen = [
        candidate for candidate in candidates if str(candidate.resource_id) == str(wanted)
    ] or candidates
    return dict(chosen[0]) if chosen else {}
