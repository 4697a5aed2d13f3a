"""Station lists from StationXML, FDSN text, CSV, or one SEED id a line."""

import io
import logging
import math
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from obspy import Inventory, read_inventory

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.library_messages import one_line
from obspy_scusum.metadata.elevations import ELEVATION_ALIASES, Mount, mount_of, sensor_elevation
from obspy_scusum.metadata.responses import Epoch, epoch_of, flat_instrument, responses_of
from obspy_scusum.metadata.stations import StationList, full_pattern, is_place
from obspy_scusum.metadata.table import COORDINATE_ALIASES, Row, clean, read_rows
from obspy_scusum.metadata.xmlfile import is_xml, read_xml
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.textfile import read_text
from obspy_scusum.times import parse_time

log = logging.getLogger(__name__)

# NET.STA must be in upper case here, so that a mistyped stations.csv is not taken for a station.
_TYPED_ID = re.compile(r"[A-Z0-9*?]{1,8}\.[A-Z0-9*?]+|([\w*?-]*\.){3}[\w*?]+")
_ALIASES = {
    "seed_id": ("seedid", "nslc", "traceid", "channelid", "id"),
    "network": ("network", "net", "networkcode", "netcode", "knetwk"),
    "station": ("station", "sta", "stationcode", "stacode", "stn", "kstnm", "stationid", "code", "name"),
    "location": ("locationcode", "loccode", "loc", "location", "locid", "khole"),
    "channel": ("channel", "cha", "chan", "channelcode", "channels", "kcmpnm"),
    "sample_rate": ("samplerate", "samplingrate"),
    "scale": ("scale",),
    "scale units": ("scaleunits",),
    "start": ("starttime",),
    "end": ("endtime",),
    **COORDINATE_ALIASES,
    **ELEVATION_ALIASES,
}


def read_stations(stations: PathLike | Inventory | StationList | Iterable[str]) -> StationList:
    """Read a station list.

    Parameters
    ----------
    stations : path, str, Inventory or iterable of str
        A file of StationXML, FDSN text, CSV, or one SEED id a line; the name of a list that comes with
        the package (``yellowstone``, ``ridgecrest``, ``piton-de-la-fournaise``, ``demo``); or SEED ids,
        as a list or joined by commas.
    """
    if isinstance(stations, StationList):
        return stations
    if isinstance(stations, Inventory):
        return _from_inventory(stations, "the inventory")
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
    return parse_stations(read_text(path), given)


def shipped_lists() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    installed = package / "station_lists"
    folder = installed if installed.is_dir() else package.parent / "station_lists"  # as in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.csv"))}


def parse_stations(text: str, name: str) -> StationList:
    if is_xml(text):
        return _from_inventory(parse_inventory(text, name), name)
    first = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    # Above plain ids, a comment such as "# net sta loc cha" is no header.
    rows = None if first and re.match(r"[\w*?]+\.[\w*?.-]+\s*$", first[1]) else station_rows(text, name)
    if not rows:
        return from_rows(_line_rows(text, name), name)
    gains: dict[str, tuple[Epoch, ...]] = {}
    stations = from_rows(_noting_gains(_restore_zeros(rows), gains), name)
    stations.responses = gains
    return stations


def parse_inventory(text: str, name: str) -> Inventory:
    """StationXML. A response that ObsPy cannot read costs the magnitudes, and not the list."""

    def read(file: io.BytesIO) -> Inventory:
        try:
            return read_inventory(file, "STATIONXML", "response")
        except Exception as error:  # ObsPy raises whatever a missing element leads to
            inventory = read_inventory(io.BytesIO(file.getvalue()), "STATIONXML", "channel")
            log.warning("%s: the responses cannot be read, so no magnitudes (%s)", name, one_line(error))
            return inventory

    return read_xml(text, name, "FDSNStationXML", "StationXML", read)


def _from_inventory(inventory: Inventory, name: str) -> StationList:
    stations = from_rows(_inventory_rows(inventory, name), name)
    stations.responses = responses_of(inventory)
    return stations


def _noting_gains(rows: Iterable[Row], gains: dict[str, tuple[Epoch, ...]]) -> Iterator[Row]:
    """Pass the rows on, and add to `gains` those of FDSN text. An odd one is no reason to refuse a list."""
    for row in rows:
        yield row
        if "scale units" not in row.cells or not row.cells.get("scale"):
            continue
        try:
            instrument = flat_instrument(row.number("scale", -math.inf, math.inf), row.text("scale units"))
            start, end = (parse_time(row.text(edge)) if row.text(edge) else None for edge in ("start", "end"))
        except ScusumError as error:
            log.warning("%s: the gain is not used (%s)", row.place, str(error).removeprefix(f"{row.place}: "))
            continue
        if instrument:
            for seed_id in _patterns(row):
                gains[seed_id] = (*gains.get(seed_id, ()), epoch_of(instrument, start, end))


def _restore_zeros(rows: Iterable[Row]) -> Iterator[Row]:
    said = False
    for row in rows:
        if re.fullmatch("[0-9]", row.text("location")):
            code = row.cells["location"] = "0" + row.cells["location"]
            if not said:
                log.warning("%s: read the location as %s; a spreadsheet drops leading zeros", row.place, code)
            said = True
        yield row


def station_rows(text: str, name: str) -> Iterator[Row] | None:
    return read_rows(text, name, _ALIASES, _is_header)


def _is_header(columns: Collection[str]) -> bool:
    return "station" in columns or "seed_id" in columns


def from_rows(rows: Iterable[Row], name: str) -> StationList:
    coordinates: dict[str, tuple[float, float]] = {}
    mounts: dict[str, list[Mount]] = defaultdict(list)

    def patterns() -> Iterator[str]:
        for row in rows:
            found = _patterns(row)
            position = row.position()
            if is_place(*position):
                network, station, _, channel = found[0].split(".")
                coordinates[f"{network}.{station}"] = position
                mounts[f"{network}.{station}"].append(mount_of(row, channel))
            yield from found

    try:
        stations = StationList(patterns())
    except SettingsError as error:
        raise ScusumError(f"{name}: {error}") from None
    stations.coordinates.update(coordinates)
    for station, listed in mounts.items():
        if not math.isnan(elevation := sensor_elevation(listed)):
            stations.elevations[station] = elevation
    return stations


def _patterns(row: Row) -> list[str]:
    seed_id, station = row.text("seed_id"), row.text("station")
    if seed_id and (seed_id.count(".") == 3 or "station" not in row.cells):
        texts = [seed_id]
    elif station.count(".") == 3:
        texts = [station]
    else:
        if "network" in row.cells and not row.text("network"):
            raise row.error("the network code is missing. Write * for any network.")
        if not station:
            raise row.error("the station code is missing")
        if "." not in station or "network" in row.cells:
            station = f"{row.text('network') or '*'}.{station}"
        channels = re.split(r"[,;\s]+", row.text("channel")) if row.text("channel") else ["*"]
        # With no channel, a blank location is one left open, not the blank code.
        location = row.text("location") if "location" in row.cells else "*"
        texts = [
            f"{station}.{location or ('' if row.text('channel') else '*')}.{code or '*'}" for code in channels
        ]
    try:
        return [full_pattern(text) for text in texts]
    except SettingsError as error:
        raise row.error(error) from None


def _line_rows(text: str, name: str) -> Iterator[Row]:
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


def _inventory_rows(inventory: Inventory, name: str) -> Iterator[Row]:
    for network in inventory:
        for station in network:
            position = {"latitude": str(station.latitude), "longitude": str(station.longitude)}
            position["ground"] = str(station.elevation)
            for channel in station:
                seed_id = f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"
                mount = {"elevation": str(channel.elevation), "depth": str(channel.depth)}
                yield Row(name, {"seed_id": seed_id, **position, **mount})
            if not station.channels:
                yield Row(name, {"seed_id": f"{network.code}.{station.code}", **position})
        if not network.stations:
            yield Row(name, {"seed_id": f"{network.code}.*"})
