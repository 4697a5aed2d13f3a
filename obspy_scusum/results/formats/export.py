"""Writes events and picks as CSV, QuakeML, a bulletin, or a folder for another locator."""

import io
import itertools
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Catalog
from obspy.core.event import ResourceIdentifier

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import AUTHORITY, no_collections
from obspy_scusum.files import PathLike, absolute, atomic_path
from obspy_scusum.messages import for_terminal, printable
from obspy_scusum.results.formats.bulletins import bulletin
from obspy_scusum.results.formats.hypodd import hypodd_files
from obspy_scusum.results.formats.nonlinloc import nonlinloc_files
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
FOLDERS = {"nonlinloc": nonlinloc_files, "hypodd": hypodd_files}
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
        guarded = [_FORMULA.sub(r"\1'\2", text) for text in texts.tolist()]
        shown = for_terminal if column.name == "comment" else printable  # only a comment has several lines
        cells = np.array([*map(shown, guarded), ""], object)[which]
    return np.where(column.isna(), "", cells.astype(object))


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    write_text([to_csv(table)], path)


def events_format(path: PathLike | None, format: str | None = None) -> str:
    """One of the values of `FORMATS`, or a key of `FOLDERS`: `format` if given, else by the file's ending."""
    if format is not None:
        if (name := str(format).lower()) in FOLDERS:
            if path is None or absolute(path).is_file():
                raise SettingsError(f"the format {name} is a folder of files: name a folder to write it to")
        elif name not in FORMATS.values():
            names = ", ".join(dict.fromkeys([*FORMATS.values(), *FOLDERS]))
            raise SettingsError(f"unknown format {format!r}; choose from {names}")
        return name
    suffix = Path(path or "").suffix.lower()
    if suffix not in FORMATS:
        raise SettingsError(
            f"cannot tell the format of {path}: end it in .csv, or in .xml for QuakeML, "
            "or in .eventtxt, .nordic, .pha or .obs, or name the format"
        )
    return FORMATS[suffix]


def events_text(
    detections: Iterable[Detection], format: str, versions: bool = False, stations: Iterable[str] = ()
) -> Iterator[str]:
    """The events in one of the values of `FORMATS`, piece by piece. `versions` asks for that CSV column."""
    if format == "csv":
        return _csv_text(detections, lambda batch: events_table(batch, versions))
    return quakeml_text(detections) if format == "quakeml" else bulletin(detections, format, stations)


def picks_text(detections: Iterable[Detection]) -> Iterator[str]:
    return _csv_text(detections, picks_table)


def _csv_text(
    detections: Iterable[Detection], table: Callable[[list[Detection]], pd.DataFrame]
) -> Iterator[str]:
    yield to_csv(table([]))
    remaining = iter(detections)
    while batch := list(itertools.islice(remaining, BATCH)):
        yield to_csv(table(batch), header=False)


def write_events(
    detections: Iterable[Detection],
    path: PathLike | None,
    format: str | None = None,
    geometry: Geometry | None = None,
    versions: bool | None = None,
) -> None:
    """`detections` may be gone through more than once. A folder needs the `geometry` that located them."""
    name = events_format(path, format)
    if name not in FOLDERS:
        versions = has_versions(list(detections)) if versions is None else versions
        write_text(events_text(detections, name, versions, geometry.sites if geometry else ()), path)
        return
    if not geometry:
        raise ScusumError(f"the format {name} needs the stations' coordinates, and these events had none")
    assert path is not None
    for file, pieces in FOLDERS[name](detections, geometry).items():
        write_text(pieces, Path(path, file))


def write_catalog(catalog: Catalog, path: PathLike | None) -> None:
    """As QuakeML, by ObsPy's own writer."""
    document = io.BytesIO()
    catalog.write(document, "QUAKEML")
    write_text([document.getvalue().decode()], path)


def write_text(pieces: Iterable[str], path: PathLike | None) -> None:
    """To a file that appears whole or not at all, or with no `path` to the standard output."""
    if path is None:
        sys.stdout.writelines(map(for_terminal, pieces))
        return
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(pieces)
