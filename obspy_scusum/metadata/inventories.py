"""ObsPy inventories: from StationXML, SeisComP XML and SEED, and as the rows of a station list."""

import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from obspy import Inventory, read_inventory

from obspy_scusum.errors import ScusumError
from obspy_scusum.library_messages import one_line
from obspy_scusum.metadata.table import Row
from obspy_scusum.metadata.xmlfile import checked_xml, through_obspy

log = logging.getLogger(__name__)

_BY_TOP_ELEMENT = {
    "FDSNStationXML": ("STATIONXML", "StationXML"),
    "seiscomp": ("SCML", "SeisComP XML"),
    "inventory": ("INVENTORYXML", "ArcLink XML"),
    "xseed": ("XSEED", "XML-SEED"),
}
_SEED_VOLUME = re.compile(rb"\d{6}V[ *]0")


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
