"""Reference catalogues from QuakeML, FDSN text, CSV, bulletins, a Catalog or a DataFrame."""

import glob
import io
import logging
import os
import re
from collections.abc import Collection, Iterator
from functools import partial

import pandas as pd
from obspy import Catalog, read_events
from obspy.core.event import Event

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata.event_table import to_frame
from obspy_scusum.metadata.table import COORDINATE_ALIASES, Layout, Row, frame_rows, read_rows
from obspy_scusum.metadata.titles import COORDINATE_LOOKALIKES, Lookalike, find_columns
from obspy_scusum.metadata.xmlfile import checked_xml, is_xml, through_obspy
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.textfile import read_text

log = logging.getLogger(__name__)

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


def read_reference(reference: PathLike | Catalog | pd.DataFrame) -> pd.DataFrame:
    """Read a catalogue of known events.

    Parameters
    ----------
    reference : path, obspy.Catalog or pandas.DataFrame
        A file of QuakeML, SeisComP XML, FDSN text or CSV, such as ComCat's, or a Nordic, NonLinLoc, IMS1.0
        or HypoDD bulletin. Only the time is required. Withdrawn events are left out, and a row that
        cannot be read is skipped; a warning names both.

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
            return _catalog_rows(through_obspy(partial(read_events, pattern, form), name, form), name)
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
