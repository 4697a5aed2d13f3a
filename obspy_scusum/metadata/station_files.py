"""Station lists from files of any form, a folder of them, an Inventory, a DataFrame, or typed ids.

One SEED id a line and JSON are read here, and every other form is told apart and handed to its reader.
"""

import io
import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
from obspy import Inventory

from obspy_scusum.errors import ScusumError, SettingsError, raise_machine_fault
from obspy_scusum.files import PathLike, absolute, parse_json, read_text
from obspy_scusum.metadata.inventories import RESP, inventory_rows, parse_inventory, parse_resp, read_seed
from obspy_scusum.metadata.programs.pole_zeros import POLE_ZEROS, pole_zero_inventory
from obspy_scusum.metadata.programs.stations import NONLINLOC, bare_rows, nonlinloc_rows
from obspy_scusum.metadata.responses import responses_of
from obspy_scusum.metadata.station_tables import STATION_TABLE, from_rows, from_table, joined, station_rows
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.table import Row, clean, find_columns, frame_rows
from obspy_scusum.metadata.xmlfile import is_xml

log = logging.getLogger(__name__)


_MOST_FILES = 20_000
_MOST_NAMED = 5

# Without all four codes an id must be in upper case, so that a mistyped stations.csv is not taken for one.
_TYPED_ID = re.compile(r"[A-Z0-9*?]{1,8}\.[A-Z0-9*?]+(\.[A-Z0-9*?-]*)?|([\w*?-]*\.){3,4}[\w*?]+")


def id_rows(text: str, name: str) -> Iterator[Row]:
    started = False
    for number, line in enumerate(io.StringIO(text), 1):
        content = clean(line.partition("#")[0].strip(' \t\n,;"'))
        if not content:
            continue
        place = f"{name}, line {number}"
        words = [clean(word) for word in re.split(r"[,;\s]+", content)]
        if not started and "." not in content.rstrip(".") and not content.isupper() and len(words) > 1:
            log.warning("%s: read %r as a title", place, content[:60])
        elif all("." in word for word in words):
            yield from (Row(place, {"seed_id": word}) for word in words)
        else:
            raise ScusumError(
                f"{place}: {content[:60]!r} is not a SEED id such as CI.CCC..HH? or CI.CCC. "
                "A table needs a header, such as network,station,location,channel."
            )
        started = True


def json_rows(text: str, name: str) -> Iterator[Row]:
    """Stations by id, as QuakeFlow and EQTransformer keep them, or a list of them."""
    try:
        content = parse_json(text, name)
    except ValueError as error:
        raise ScusumError(f"{name} is not valid JSON: {error}") from None
    for label, entry in content.items() if isinstance(content, dict) else enumerate(content, 1):
        place = f"{name}, entry {label}"
        if not isinstance(entry, dict):
            raise ScusumError(f"{place}: expected a station's fields, such as latitude and longitude")
        fields = {"id": label, **entry} if isinstance(content, dict) else dict(entry)
        if isinstance(fields.get("coords"), list):
            fields |= dict(zip(("latitude", "longitude", "elevation"), fields["coords"], strict=False))
        values = ["" if value is None else str(value) for value in fields.values()]
        yield Row(
            place, {key: values[at] for key, at in find_columns(list(fields), STATION_TABLE.aliases).items()}
        )


def read_stations(stations: PathLike | Inventory | StationList | pd.DataFrame | Iterable[str]) -> StationList:
    """Read a station list.

    Parameters
    ----------
    stations : path, str, Inventory, DataFrame or iterable of str
        A file of StationXML, SeisComP XML, dataless SEED, RESP, SAC poles and zeros, FDSN text, CSV, JSON,
        or one SEED id a line; a station file of NonLinLoc, hypoDD or Hypoinverse; a folder of such files;
        the name of a list that comes with the package (``yellowstone``, ``ridgecrest``,
        ``piton-de-la-fournaise``, ``demo``); or SEED ids, as a list or joined by commas.
    """
    if isinstance(stations, StationList):
        return stations
    if isinstance(stations, Inventory):
        return _from_inventory(stations, "the inventory")
    if isinstance(stations, pd.DataFrame):
        rows = frame_rows(stations, "the station table", STATION_TABLE)
        if rows is None:
            raise SettingsError("the station table needs a column called station or id")
        return from_table(rows, "the station table")
    if not isinstance(stations, str | os.PathLike):
        return StationList(stations)
    given = os.fspath(stations)
    path = absolute(given)
    if not os.path.exists(path) or path.is_dir():  # noqa: PTH110 (Path's raises on a long name)
        shipped = shipped_lists()
        if (name := re.sub("[_ ]", "-", given.lower())) in shipped:
            path = shipped[name]
        elif all(_TYPED_ID.fullmatch(part.strip()) for part in given.split(",")):
            return StationList(given.split(","))
        elif not given or not os.path.isdir(path):  # noqa: PTH112 (as above)
            raise SettingsError(
                f"there is no station list {given!r}. Give a file, SEED ids such as CI.CCC..HH?, "
                f"or one of {', '.join(shipped)}."
            )
    listed = _from_folder(path, given) if path.is_dir() else _from_file(path, given)
    if listed.responses and not listed.coordinates:
        log.warning(
            "%s gives responses but no coordinates. Unless the waveforms' headers have them, "
            "give a folder that holds the responses and a table of the stations.",
            given,
        )
    return listed


def _from_file(path: Path, name: str) -> StationList:
    if (inventory := read_seed(path, name)) is not None:
        return _from_inventory(inventory, name)
    return parse_stations(read_text(path), name)


def _from_folder(folder: Path, name: str) -> StationList:
    """All the lists in a folder and its subfolders, but for hidden ones. A faulty file costs only itself."""
    paths: list[Path] = []
    for parent, folders, files in os.walk(folder):
        folders[:] = [child for child in folders if not child.startswith(".")]
        paths += [Path(parent, file) for file in files if not file.startswith(".")]
        if len(paths) > _MOST_FILES:
            raise ScusumError(f"{name} holds over {_MOST_FILES:,} files. Is it the folder of the stations?")
    lists, faults = [], []
    for path in sorted(filter(Path.is_file, paths)):
        try:
            lists.append(_from_file(path, str(name / path.relative_to(folder))))
        except ScusumError as error:
            raise_machine_fault(error)
            faults.append(str(error).rstrip("."))
    if not lists:
        raise ScusumError(f"the folder {name} holds no station list" + (f": {faults[0]}" if faults else ""))
    for fault in faults[:_MOST_NAMED]:
        log.warning("%s. The file is skipped.", fault)
    if len(faults) > _MOST_NAMED:
        log.warning("%d more files in %s are skipped", len(faults) - _MOST_NAMED, name)
    return joined(lists, name)


def shipped_lists() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    installed = package / "station_lists"
    folder = installed if installed.is_dir() else package.parent / "station_lists"  # as in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.csv"))}


def parse_stations(text: str, name: str) -> StationList:
    if is_xml(text):
        return _from_inventory(parse_inventory(text, name), name)
    if RESP.search(text):
        return _from_inventory(parse_resp(text, name), name)
    if POLE_ZEROS.search(text):
        return _from_inventory(pole_zero_inventory(text, name), name)
    if re.match(r"\s*(\{|\[\s*\{)", text):
        return from_table(json_rows(text, name), name)
    if NONLINLOC.search(text):
        return from_rows(nonlinloc_rows(text, name), name)
    first = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    # Above plain ids, a comment such as "# net sta loc cha" is no header.
    rows = None if first and re.match(r"[\w*?]+\.[\w*?.-]+\s*$", first[1]) else station_rows(text, name)
    return from_table(rows, name) if rows else from_rows(bare_rows(text, name) or id_rows(text, name), name)


def _from_inventory(inventory: Inventory, name: str) -> StationList:
    stations = from_rows(inventory_rows(inventory, name), name)
    stations.responses = responses_of(inventory)
    return stations
