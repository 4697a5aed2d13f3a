"""SAC's files of poles and zeros, as data centres, rdseed and ObsPy write them."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
from obspy import Inventory, UTCDateTime
from obspy.core.inventory import Channel, Network, Response, Station
from obspy.core.inventory.response import InstrumentSensitivity, PolesZerosResponseStage

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import dates_of
from obspy_scusum.metadata.table import Line, Row, numbered_lines

log = logging.getLogger(__name__)

POLE_ZEROS = re.compile(r"^[ \t]*(ZEROS|POLES)[ \t]+\d+[ \t]*$", re.MULTILINE | re.IGNORECASE)

_TITLES = {
    "NETWORK": "network",
    "STATION": "station",
    "LOCATION": "location",
    "CHANNEL": "channel",
    "COMPONENT": "channel",
    "START": "start",
    "EFFECTIVE": "start",
    "END": "end",
    "ENDDATE": "end",
    "LATITUDE": "latitude",
    "LAT-SEED": "latitude",
    "LONGITUDE": "longitude",
    "LONG-SEED": "longitude",
    "ELEVATION": "elevation",
    "ELEV-SEED": "elevation",
    "DEPTH": "depth",
    "INPUT UNIT": "unit",
}
_FIELD = re.compile(rf"\*\s*({'|'.join(_TITLES)})(?:\s*(?:\(\w+\))?\s*:|\s+(?=[^\s(:]))(.*)")
_FILE_NAME = re.compile(
    r"SAC_PZs_(?P<network>[^_]*)_(?P<station>[^_]+)_(?P<channel>[^_.]{3})(_(?P<location>[^_.]{2})(?![^_.]))?"
)
_MOST_ROOTS = 100
_GAIN_HZ = 1.0


def pole_zero_inventory(text: str, name: str) -> Inventory:
    """A channel for each block of the file. One that cannot be read is named and left out."""
    networks, faults = [], []
    for block in _blocks(numbered_lines(text, name)):
        try:
            networks.append(_network(block, name))
        except ScusumError as error:
            faults.append(error)
    if not networks:
        raise faults[0]
    for fault in faults:
        log.warning("%s; that channel is left out", fault)
    return Inventory(networks)


def _blocks(lines: list[Line]) -> Iterator[list[Line]]:
    """A block ends where a heading, or a keyword that it has already, follows its keywords."""
    block: list[Line] = []
    keywords: set[str] = set()
    for line in lines:
        word = line.words[0].upper()
        if word in keywords or (keywords and _FIELD.match(line.text.strip())):
            yield block
            block, keywords = [], set()
        block.append(line)
        keywords |= {word} & {"ZEROS", "POLES", "CONSTANT"}
    if keywords:
        yield block


def _network(block: list[Line], name: str) -> Network:
    named = _FILE_NAME.match(PurePath(name).name)
    cells = named.groupdict("") if named else {}
    for line in block:
        if field := _FIELD.match(line.text.strip()):
            cells[_TITLES[field[1]]] = field[2].strip()
    if not cells.get("station") or not cells.get("channel"):
        raise ScusumError(
            f"{name} holds SAC poles and zeros that name no channel. Call it SAC_PZs_NET_STA_CHA_LOC, "
            "or add the lines * NETWORK, * STATION, * LOCATION and * CHANNEL"
        )
    row = Row(f"{block[0].place} ({cells['station'][:16]} {cells['channel'][:16]})", cells)
    try:
        position = row.position()
        heights = row.number("elevation", -math.inf, math.inf), row.number("depth", -math.inf, math.inf)
    except ScusumError as error:
        log.warning("%s; the place is taken as unknown", error)
        position = heights = math.nan, math.nan
    latitude, longitude = (0.0, 0.0) if math.isnan(sum(position)) else position
    elevation, depth = np.nan_to_num(heights).tolist()
    start, end = (UTCDateTime(ns=int(time)) if math.isfinite(time) else None for time in dates_of(row))
    location = cells.get("location", "").strip("-?")
    channel = Channel(cells["channel"], location, latitude, longitude, elevation, depth)
    channel.start_date, channel.end_date, channel.response = start, end, _response(block, row)
    station = Station(cells["station"], latitude, longitude, elevation, [channel])
    return Network(cells.get("network", ""), [station])


def _response(block: list[Line], header: Row) -> Response:
    roots: dict[str, list[complex]] = {"ZEROS": [], "POLES": []}
    kind, listed, constant = "", 0, math.nan
    for line in (line for line in block if not line.words[0].startswith("*")):
        word = line.words[0].upper()
        row = Row(line.place, dict(zip(("first number", "value"), line.words, strict=False)))
        if word == "CONSTANT":
            constant = row.required("value")
        elif word in roots:  # those that are not listed lie at the origin
            kind, listed = word, 0
            roots[kind] = [0j] * int(row.required("value", 0, _MOST_ROOTS))
        elif kind and listed < len(roots[kind]):
            roots[kind][listed] = complex(row.required("first number"), row.required("value"))
            listed += 1
        else:
            raise row.error("there are more poles or zeros than their count says")
    s = 2j * math.pi * _GAIN_HZ
    with np.errstate(all="ignore"):
        shape = float(abs(np.prod(s - np.array(roots["ZEROS"])) / np.prod(s - np.array(roots["POLES"]))))
    gain = constant * shape
    if not 0 < abs(gain) < math.inf:
        raise header.error("the SAC poles and zeros have no usable CONSTANT")
    unit = header.text("unit") or "M"
    stage = PolesZerosResponseStage(
        stage_sequence_number=1,
        stage_gain=gain,
        stage_gain_frequency=_GAIN_HZ,
        input_units=unit,
        output_units="COUNTS",
        pz_transfer_function_type="LAPLACE (RADIANS/SECOND)",
        normalization_frequency=_GAIN_HZ,
        zeros=roots["ZEROS"],
        poles=roots["POLES"],
        normalization_factor=1 / shape,
    )
    total = InstrumentSensitivity(gain, _GAIN_HZ, unit, "COUNTS")
    return Response(instrument_sensitivity=total, response_stages=[stage])
