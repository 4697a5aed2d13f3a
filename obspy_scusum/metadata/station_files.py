"""Station lists from files of any form, an Inventory, a DataFrame, or typed ids."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from obspy import Inventory

from obspy_scusum.errors import SettingsError
from obspy_scusum.metadata.inventories import inventory_rows, parse_inventory, read_seed
from obspy_scusum.metadata.responses import responses_of
from obspy_scusum.metadata.station_lines import NONLINLOC, id_rows, json_rows, nonlinloc_rows
from obspy_scusum.metadata.station_tables import STATION_TABLE, from_rows, from_table, station_rows
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.table import frame_rows
from obspy_scusum.metadata.xmlfile import is_xml
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.textfile import read_text

# Without all four codes an id must be in upper case, so that a mistyped stations.csv is not taken for one.
_TYPED_ID = re.compile(r"[A-Z0-9*?]{1,8}\.[A-Z0-9*?]+(\.[A-Z0-9*?-]*)?|([\w*?-]*\.){3,4}[\w*?]+")


def read_stations(stations: PathLike | Inventory | StationList | pd.DataFrame | Iterable[str]) -> StationList:
    """Read a station list.

    Parameters
    ----------
    stations : path, str, Inventory, DataFrame or iterable of str
        A file of StationXML, SeisComP XML, dataless SEED, FDSN text, CSV, JSON, NonLinLoc's GTSRCE lines,
        or one SEED id a line; the name of a list that comes with the package (``yellowstone``,
        ``ridgecrest``, ``piton-de-la-fournaise``, ``demo``); or SEED ids, as a list or joined by commas.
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
        else:
            raise SettingsError(
                f"there is no station list {given!r}. Give a file, SEED ids such as CI.CCC..HH?, "
                f"or one of {', '.join(shipped)}."
            )
    if (inventory := read_seed(path, given)) is not None:
        return _from_inventory(inventory, given)
    return parse_stations(read_text(path), given)


def shipped_lists() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    installed = package / "station_lists"
    folder = installed if installed.is_dir() else package.parent / "station_lists"  # as in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.csv"))}


def parse_stations(text: str, name: str) -> StationList:
    if is_xml(text):
        return _from_inventory(parse_inventory(text, name), name)
    if re.match(r"\s*(\{|\[\s*\{)", text):
        return from_table(json_rows(text, name), name)
    if NONLINLOC.search(text):
        return from_rows(nonlinloc_rows(text, name), name)
    first = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    # Above plain ids, a comment such as "# net sta loc cha" is no header.
    rows = None if first and re.match(r"[\w*?]+\.[\w*?.-]+\s*$", first[1]) else station_rows(text, name)
    return from_table(rows, name) if rows else from_rows(id_rows(text, name), name)


def _from_inventory(inventory: Inventory, name: str) -> StationList:
    stations = from_rows(inventory_rows(inventory, name), name)
    stations.responses = responses_of(inventory)
    return stations
