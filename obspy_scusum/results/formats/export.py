"""Writes events and picks as CSV, QuakeML or a bulletin."""

import itertools
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Catalog
from obspy.core.event import ResourceIdentifier

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import AUTHORITY, no_collections
from obspy_scusum.files import PathLike, atomic_path
from obspy_scusum.results.formats.bulletins import bulletin
from obspy_scusum.results.formats.quakeml_text import quakeml_text
from obspy_scusum.results.tables import events_table, has_versions, picks_table

BATCH = 500  # events that are made into one table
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
_FORMULA = re.compile(r"(^|[;\t\r\n])(\s*[=+\-@])")


def to_catalog(detections: Sequence[Detection]) -> Catalog:
    with no_collections():
        events = [detection.to_event() for detection in detections]
    return Catalog(events, resource_id=ResourceIdentifier(f"{AUTHORITY}/catalog"))


def to_csv(table: pd.DataFrame, header: bool = True) -> str:
    """CSV with ISO times in UTC. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = pd.DataFrame({name: _cells(column) for name, column in table.items()}, dtype=object)
    return str(texts.to_csv(index=False, header=header, lineterminator="\n"))


def _cells(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        cells = np.datetime_as_string(column.dt.tz_convert(None).to_numpy(), "us", "UTC")
    elif pd.api.types.is_float_dtype(column):
        # Six digits in all would round a longitude to 100 m.
        form = "%.6f" if column.name in ("latitude", "longitude") else "%.6g"
        cells = np.array([form % value for value in column.to_numpy(float).tolist()], object)
    elif pd.api.types.is_numeric_dtype(column):
        cells = column.to_numpy(object)
    else:
        which, texts = pd.factorize(column.astype("string"))
        cells = np.array([*(_FORMULA.sub(r"\1'\2", text) for text in texts.tolist()), ""], object)[which]
    return np.where(column.isna(), "", cells.astype(object))


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    write_text([to_csv(table)], path)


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


def events_text(detections: Iterable[Detection], format: str, versions: bool = False) -> Iterator[str]:
    """The events in one of the values of `FORMATS`, piece by piece. `versions` asks for that CSV column."""
    if format == "csv":
        return _csv_text(detections, lambda batch: events_table(batch, versions))
    return quakeml_text(detections) if format == "quakeml" else bulletin(detections, format)


def picks_text(detections: Iterable[Detection]) -> Iterator[str]:
    return _csv_text(detections, picks_table)


def _csv_text(
    detections: Iterable[Detection], table: Callable[[list[Detection]], pd.DataFrame]
) -> Iterator[str]:
    yield to_csv(table([]))
    remaining = iter(detections)
    while batch := list(itertools.islice(remaining, BATCH)):
        yield to_csv(table(batch), header=False)


def write_events(detections: Sequence[Detection], path: PathLike | None, format: str | None = None) -> None:
    write_text(events_text(detections, events_format(path, format), has_versions(detections)), path)


def write_text(pieces: Iterable[str], path: PathLike | None) -> None:
    """To a file that appears whole or not at all, or with no `path` to the standard output."""
    if path is None:
        sys.stdout.writelines(pieces)
        return
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(pieces)
