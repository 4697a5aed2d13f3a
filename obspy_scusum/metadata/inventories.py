"""ObsPy's inventories from StationXML, SeisComP XML, SEED and RESP. A faulty station costs only itself."""

import io
import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from lxml import etree
from obspy import Inventory, read_inventory

from obspy_scusum.errors import ScusumError, abridge, raise_machine_fault
from obspy_scusum.messages import one_line
from obspy_scusum.metadata.stations import is_place
from obspy_scusum.metadata.table import Row
from obspy_scusum.metadata.xmlfile import checked_xml, through_obspy

log = logging.getLogger(__name__)

RESP = re.compile(r"^B050F03\s+Station:", re.MULTILINE)

_BY_TOP_ELEMENT = {
    "FDSNStationXML": ("STATIONXML", "StationXML"),
    "seiscomp": ("SCML", "SeisComP XML"),
    "inventory": ("INVENTORYXML", "ArcLink XML"),
    "xseed": ("XSEED", "XML-SEED"),
}
_SEED_VOLUME = re.compile(rb"\d{6}V[ *]0")
_LIMITS_DEG = {"latitude": 90, "longitude": 180}
_AWAY_DEG = 0.01


def parse_inventory(text: str, name: str) -> Inventory:
    """An inventory in XML."""
    data, top = checked_xml(text, name, _BY_TOP_ELEMENT, "StationXML or SeisComP XML")
    form, kind = _BY_TOP_ELEMENT[top]

    def read() -> Inventory:
        try:
            return read_inventory(io.BytesIO(data), form, "response")
        except Exception as error:  # ObsPy raises whatever a missing element leads to
            raise_machine_fault(error)
            inventory = _Salvage(data, form).inventory(name)
            if inventory is None:
                raise
            return inventory

    return through_obspy(read, name, kind)


class _Salvage:
    """Reads a document that ObsPy refuses, a few stations at a time, to find those that are at fault."""

    def __init__(self, data: bytes, form: str) -> None:
        self._form = form
        self._root = etree.fromstring(data, etree.XMLParser(resolve_entities=False))
        stations = self._root.iter("{*}Station", "{*}station")
        self._networks = {station: station.getparent() for station in stations}
        for station, network in self._networks.items():
            network.remove(station)
        self._faults: dict[str, list[str]] = {}

    def inventory(self, name: str) -> Inventory | None:
        """None if no station can be read."""
        for station in self._networks:
            self._mend_coordinates(station)
        networks = [
            network for part in self._parts(list(self._networks)) for network in part if network.stations
        ]
        if not networks:
            return None
        for fault, names in self._faults.items():
            log.warning("%s: %s: %s", name, fault, abridge(dict.fromkeys(names)))
        return Inventory(networks)

    def _note(self, fault: str, station: etree._Element, detail: str) -> None:
        code = f"{self._networks[station].get('code')}.{station.get('code')}"
        self._faults.setdefault(fault, []).append(one_line(f"{code}{detail}"))

    def _mend_coordinates(self, station: etree._Element) -> None:
        """An impossible place becomes (0, 0), which stands for none."""
        for owner in station.iter("{*}Station", "{*}Channel", "{*}station", "{*}sensorLocation"):
            children = {etree.QName(child).localname.lower(): child for child in owner.iterfind("{*}*")}
            angles = {key: children[key] for key in _LIMITS_DEG if key in children}
            for key, element in angles.items():
                try:
                    degrees = float(element.text or "")
                except ValueError:
                    degrees = math.nan
                if key == "longitude" and 180 < degrees <= 360:
                    element.text = str(degrees - 360)
                elif not abs(degrees) <= _LIMITS_DEG[key]:
                    self._note("an impossible place is not used", station, f" ({key} {element.text})")
                    for angle in angles.values():
                        angle.text = "0"

    def _read(self, stations: Sequence[etree._Element], level: str = "response") -> Inventory | str:
        """The inventory of these stations alone, or else ObsPy's complaint."""
        for station in stations:
            self._networks[station].append(station)
        data = etree.tostring(self._root)
        for station in stations:
            self._networks[station].remove(station)
        try:
            return read_inventory(io.BytesIO(data), self._form, level)
        except Exception as error:
            raise_machine_fault(error)
            return one_line(error)[:80]

    def _parts(self, stations: Sequence[etree._Element]) -> Iterator[Inventory]:
        found = self._read(stations)
        if isinstance(found, Inventory):
            yield found
        elif len(stations) > 1:
            yield from self._parts(stations[: len(stations) // 2])
            yield from self._parts(stations[len(stations) // 2 :])
        elif stations:
            yield from self._remains(stations[0], found)

    def _remains(self, station: etree._Element, complaint: str) -> Iterator[Inventory]:
        """The station without the responses that cannot be read, or nothing."""
        bare = self._read([station], "channel")
        if not isinstance(bare, Inventory):
            self._note("left out, since it cannot be read", station, f" ({bare})")
            return
        fault = "these responses cannot be read, so they give no magnitudes"
        channels = {response: response.getparent() for response in station.iter("{*}Response")}
        for response, channel in channels.items():
            channel.remove(response)
        sound = []
        for response, channel in channels.items():
            channel.append(response)
            if isinstance(self._read([station]), Inventory):
                sound.append(response)
            else:
                self._note(fault, station, f".{channel.get('locationCode')}.{channel.get('code')}")
            channel.remove(response)
        for response in sound:
            channels[response].append(response)
        if not channels:  # SeisComP keeps the responses apart from the stations
            self._note(fault, station, f" ({complaint})")
        found = self._read([station])
        yield found if isinstance(found, Inventory) else bare


def parse_resp(text: str, name: str) -> Inventory:
    return through_obspy(lambda: read_inventory(io.BytesIO(text.encode()), "RESP"), name, "RESP")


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
    """A row for each channel, at its sensor's own place if it has one."""

    def row(**cells: object) -> Row:
        return Row(name, {column: "" if value is None else str(value) for column, value in cells.items()})

    away: dict[str, None] = {}
    for network in inventory:
        code = network.code or "*"
        for station in network:
            site = {"network": code, "station": station.code, "ground": station.elevation}
            point = station.latitude, station.longitude
            for channel in station:
                own = channel.latitude, channel.longitude
                latitude, longitude = own if None not in own and is_place(*own) else point
                if is_place(*point) and math.dist(point, (latitude, longitude)) > _AWAY_DEG:
                    away[f"{code}.{station.code}"] = None
                ends = [end for end in (channel.end_date, station.end_date) if end is not None]
                yield row(
                    **site,
                    latitude=latitude,
                    longitude=longitude,
                    location=channel.location_code,
                    exact_channel=channel.code,
                    elevation=channel.elevation,
                    depth=channel.depth,
                    dip=channel.dip,
                    start=station.start_date if channel.start_date is None else channel.start_date,
                    end=min(ends, default=None),
                )
            if not station.channels:
                dates = {"start": station.start_date, "end": station.end_date}
                yield row(**site, **dates, latitude=station.latitude, longitude=station.longitude)
        if not network.stations:
            yield row(network=code, station="*", start=network.start_date, end=network.end_date)
    if away:
        log.warning(
            "%s: sensors lie away from their station, and their own place is used: %s", name, abridge(away)
        )
