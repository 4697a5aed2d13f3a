"""Writes events and picks as CSV, QuakeML or a bulletin."""

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from obspy import Catalog
from obspy.core.event import ResourceIdentifier

from obspy_scusum.atomic import atomic_path
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import AUTHORITY
from obspy_scusum.paths import PathLike
from obspy_scusum.results.bulletins import bulletin
from obspy_scusum.results.tables import events_table

FORMATS = {
    ".csv": "csv",
    ".txt": "csv",
    "": "csv",
    ".xml": "quakeml",
    ".qml": "quakeml",
    ".quakeml": "quakeml",
    ".eventtxt": "eventtxt",
    ".nordic": "nordic",
    ".pha": "hypoddpha",
    ".obs": "nlloc_obs",
}


def to_catalog(detections: Sequence[Detection]) -> Catalog:
    events = [detection.to_event() for detection in detections]
    return Catalog(events, resource_id=ResourceIdentifier(f"{AUTHORITY}/catalog"))


def to_csv(table: pd.DataFrame) -> str:
    """CSV with ISO times in UTC. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.copy()
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            table[name] = column.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        elif name in ("latitude", "longitude"):  # six digits in all would round a longitude to 100 m
            table[name] = column.map("{:.6f}".format).where(column.notna(), "")
        elif not pd.api.types.is_numeric_dtype(column):
            table[name] = column.astype("string").str.replace(
                r"(^|[;\t\r\n])(\s*[=+\-@])", r"\1'\2", regex=True
            )
    return str(table.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    _write_text(to_csv(table), path)


def events_format(path: PathLike | None, format: str | None = None) -> str:
    """One of the values of `FORMATS`: `format` if it is given, else by the file's ending."""
    if format is not None:
        if (name := str(format).lower()) not in FORMATS.values():
            names = ", ".join(dict.fromkeys(FORMATS.values()))
            raise SettingsError(f"unknown format {format!r}; choose from {names}")
        return name
    suffix = Path(path or "").suffix.lower()
    if suffix not in FORMATS:
        raise SettingsError(
            f"cannot tell the format of {path}: end it in .csv, or in .xml for QuakeML, "
            "or in .eventtxt, .nordic, .pha or .obs, or name the format"
        )
    return FORMATS[suffix]


def events_text(detections: Sequence[Detection], format: str) -> str:
    """The events in one of the values of `FORMATS`."""
    if format == "csv":
        return to_csv(events_table(detections))
    if format != "quakeml":
        return bulletin(detections, format)
    content = io.BytesIO()
    try:
        to_catalog(detections).write(content, format="QUAKEML", validate=True)
    except AssertionError:
        raise ScusumError(
            "cannot write the events as valid QuakeML, which allows codes of at most 8 characters: use .csv"
        ) from None
    return content.getvalue().decode()


def write_events(detections: Sequence[Detection], path: PathLike, format: str | None = None) -> None:
    _write_text(events_text(detections, events_format(path, format)), path)


def _write_text(text: str, path: PathLike) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")
