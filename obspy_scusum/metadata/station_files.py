"""Station lists from files of any form, an Inventory, a DataFrame, or typed ids.

The forms that are no table are read here: one SEED id a line, NonLinLoc's statements, JSON, and ObsPy's
inventories from StationXML, SeisComP XML and SEED.
"""

import io
import json
import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
from obspy import Inventory, read_inventory

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import PathLike, absolute, read_text
from obspy_scusum.messages import one_line
from obspy_scusum.metadata.responses import responses_of
from obspy_scusum.metadata.station_tables import STATION_TABLE, from_rows, from_table, station_rows
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.table import Row, clean, find_columns, frame_rows
from obspy_scusum.metadata.xmlfile import checked_xml, is_xml, through_obspy

log = logging.getLogger(__name__)

NONLINLOC = re.compile(r"^[ \t]*(?:GT|LOC|EQ)SRCE[ \t]+\S+[ \t]+(?:LATLON|XYZ)", re.MULTILINE | re.IGNORECASE)
_ANGLE_WORDS = {"LATLON": 1, "LATLONDM": 3, "LATLONDS": 4, "XYZ": 1}
_NETWORK_IN_LABEL = re.compile(r"([A-Z0-9]{2})_(\d*[A-Z][A-Z0-9]*)(?:_[A-Z0-9-]{0,2}(?:_[A-Z0-9]{2,3})?)?")

_BY_TOP_ELEMENT = {
    "FDSNStationXML": ("STATIONXML", "StationXML"),
    "seiscomp": ("SCML", "SeisComP XML"),
    "inventory": ("INVENTORYXML", "ArcLink XML"),
    "xseed": ("XSEED", "XML-SEED"),
}
_SEED_VOLUME = re.compile(rb"\d{6}V[ *]0")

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


def nonlinloc_rows(text: str, name: str) -> Iterator[Row]:
    """``GTSRCE label LATLON latitude longitude depth elevation``, in km, among any other statements."""
    said = False
    for number, line in enumerate(io.StringIO(text), 1):
        words = line.partition("#")[0].upper().split()
        if not words or words[0] not in ("GTSRCE", "LOCSRCE"):
            continue
        row = Row(f"{name}, line {number}", {})
        size = _ANGLE_WORDS.get("".join(words[2:3]))
        if not size or len(words) < 5 + 2 * size:
            raise row.error(f"write {words[0]} label LATLON latitude longitude depth elevation")
        label, values = words[1], words[3:]
        codes = _NETWORK_IN_LABEL.fullmatch(label)
        row.cells["station"] = f"{codes[1]}.{codes[2]}" if codes else label
        if words[2] == "XYZ":
            if not said:
                log.warning(
                    "%s: XYZ gives no latitude and longitude, so no coordinates; use LATLON", row.place
                )
            said = True
        else:
            depth, elevation = (_number(row, word) for word in values[2 * size : 2 * size + 2])
            row.cells["latitude"] = _degrees(row, values[:size])
            row.cells["longitude"] = _degrees(row, values[size : 2 * size])
            row.cells["elevation in km"] = str(elevation - depth)
        yield row


def _number(row: Row, word: str) -> float:
    return Row(row.place, {"value": word}).number("value", -1e4, 1e4)


def _degrees(row: Row, words: list[str]) -> str:
    """From degrees alone, or from degrees, minutes, perhaps seconds, and a letter."""
    if len(words) == 1:
        return words[0]
    return f"{sum(_number(row, word) / 60**k for k, word in enumerate(words[:-1]))}{words[-1]}"


def json_rows(text: str, name: str) -> Iterator[Row]:
    """Stations by id, as QuakeFlow and EQTransformer keep them, or a list of them."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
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


def parse_inventory(text: str, name: str) -> Inventory:
    """An inventory in XML. A response that ObsPy cannot read costs the magnitudes, and not the list."""
    data, top = checked_xml(text, name, _BY_TOP_ELEMENT, "StationXML or SeisComP XML")
    form, kind = _BY_TOP_ELEMENT[top]

    def read() -> Inventory:
        try:
            return read_inventory(io.BytesIO(data), form, "response")
        except Exception as error:  # ObsPy raises whatever a missing element leads to
            inventory = read_inventory(io.BytesIO(data), form, "channel")
            log.warning("%s: the responses cannot be read, so no magnitudes (%s)", name, one_line(error))
            return inventory

    return through_obspy(read, name, kind)


def read_seed(path: Path, name: str) -> Inventory | None:
    """The inventory of a dataless or full SEED volume, or None if the file is something else."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as file:
            if not _SEED_VOLUME.match(file.read(16)):
                return None
            file.seek(0)
            return through_obspy(lambda: read_inventory(file, "SEED"), name, "dataless SEED")
    except OSError as error:
        raise ScusumError(f"cannot read {name}: {error.strerror or error}") from error


def inventory_rows(inventory: Inventory, name: str) -> Iterator[Row]:
    def row(**cells: object) -> Row:
        return Row(name, {column: "" if value is None else str(value) for column, value in cells.items()})

    for network in inventory:
        code = network.code or "*"
        for station in network:
            site = {"network": code, "station": station.code, "ground": station.elevation}
            site |= {"latitude": station.latitude, "longitude": station.longitude}
            for channel in station:
                ends = [end for end in (channel.end_date, station.end_date) if end is not None]
                yield row(
                    **site,
                    location=channel.location_code,
                    exact_channel=channel.code,
                    elevation=channel.elevation,
                    depth=channel.depth,
                    dip=channel.dip,
                    start=station.start_date if channel.start_date is None else channel.start_date,
                    end=min(ends, default=None),
                )
            if not station.channels:
                yield row(**site, start=station.start_date, end=station.end_date)
        if not network.stations:
            yield row(network=code, station="*", start=network.start_date, end=network.end_date)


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
