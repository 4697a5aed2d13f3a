"""Writes events and picks as CSV or QuakeML."""

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from obspy import Catalog
from obspy.core.event import ResourceIdentifier

from obspy_scusum.atomic import atomic_path
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.events.detection import AUTHORITY, Detection
from obspy_scusum.paths import PathLike
from obspy_scusum.results.tables import events_table

FORMATS = {
    ".csv": "csv",
    ".txt": "csv",
    "": "csv",
    ".xml": "quakeml",
    ".qml": "quakeml",
    ".quakeml": "quakeml",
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
    with atomic_path(path) as scratch:
        scratch.write_text(to_csv(table), encoding="utf-8", errors="replace", newline="")


def events_format(path: PathLike) -> str:
    """ "csv" or "quakeml", by the file's ending."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise SettingsError(f"cannot tell the format of {path}: end it in .csv, or in .xml for QuakeML")
    return FORMATS[suffix]


def write_events(detections: Sequence[Detection], path: PathLike) -> None:
    if events_format(path) == "csv":
        write_table(events_table(detections), path)
        return
    content = io.BytesIO()
    try:
        to_catalog(detections).write(content, format="QUAKEML", validate=True)
    except AssertionError:
        raise ScusumError(
            f"cannot write {path} as valid QuakeML, which allows codes of at most 8 characters: use .csv"
        ) from None
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getvalue())
