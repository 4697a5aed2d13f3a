"""A station list from the rows of a table, under the column titles that data centres and other tools use."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress

from obspy_scusum.errors import ScusumError, SettingsError, abridge
from obspy_scusum.metadata.responses import Epoch, flat_instrument
from obspy_scusum.metadata.stations import (
    DATE_ALIASES,
    ELEVATION_ALIASES,
    ELEVATION_TITLES,
    Period,
    StationList,
    dates_of,
    full_pattern,
    is_place,
    mount_of,
    split_pattern,
)
from obspy_scusum.metadata.table import (
    COORDINATE_ALIASES,
    COORDINATE_LOOKALIKES,
    Layout,
    Lookalike,
    Row,
    read_rows,
)

log = logging.getLogger(__name__)

_IN_DEGREES = "To locate events, give the columns latitude and longitude, in degrees."
_IN_METRES = "For the stations' heights, give a column elevation_m, in metres above sea level."


def _also_prefixed(titles: tuple[str, ...]) -> tuple[str, ...]:
    """SeisBench and STEAD put `station_` or `receiver_` before a title."""
    return (*(prefix + title for prefix in ("station", "receiver", "sta") for title in titles), *titles)


def _is_header(columns: Collection[str]) -> bool:
    networks = "network" in columns and "total stations" in columns
    return networks or any(column in columns for column in ("station", "name", "seed_id"))


STATION_TABLE = Layout(
    {
        "seed_id": ("seedid", "nslc", "traceid", "channelid", "id"),
        "network": (*_also_prefixed(("networkcode", "network")), "net", "netcode", "knetwk"),
        "station": (
            *("station", "sta", "stationcode", "stacode", "receivercode", "stn", "kstnm", "stationid"),
            *("code", "stationname", "label"),
        ),
        "name": ("name",),
        "location": ("stationlocationcode", "locationcode", "loccode", "loc", "location", "locid", "khole"),
        "channel": (
            *("channel", "cha", "chan", "channelcode", "channels", "kcmpnm"),
            *("tracechannel", "stationchannels", "receivertype"),
        ),
        "sample_rate": ("samplerate", "samplingrate"),
        "dip": ("dip",),
        "scale": ("scale",),
        "scale units": ("scaleunits",),
        "total stations": ("totalstations",),
        "elevation with no unit": ELEVATION_TITLES,
        **DATE_ALIASES,
        **{name: _also_prefixed(titles) for name, titles in (COORDINATE_ALIASES | ELEVATION_ALIASES).items()},
    },
    _is_header,
    lookalikes=(
        *COORDINATE_LOOKALIKES,
        Lookalike("(x|y|utm.*|easting|northing)k?m?$", ("latitude", "longitude"), _IN_DEGREES),
        Lookalike("elev|altit|height|zk?m?$", ("elevation", "elevation in km"), _IN_METRES),
    ),
)
_HIGHEST_KM = 9
_LOWLAND_M = 100
_MOST_NAMED = 5
_SENSOR = re.compile("[FGDCESHBML][HLNP]", re.IGNORECASE)  # a channel code without its component
_SAME_WITHIN_DEGREES = 0.01


def station_rows(text: str, name: str) -> Iterator[Row] | None:
    return read_rows(text, name, STATION_TABLE)


def from_table(rows: Iterable[Row], name: str) -> StationList:
    """`from_rows` for a table that a person or another tool has saved."""
    listed = list(_restore_zeros(rows))
    if listed and "elevation with no unit" in listed[0].cells:
        _settle_elevation_unit(listed, name)
    stations = from_rows(listed, name)
    if listed and ("latitude" in listed[0].cells) != ("longitude" in listed[0].cells):
        lacking = "longitude" if "latitude" in listed[0].cells else "latitude"
        log.warning("%s has no %s column, so its stations have no coordinates", name, lacking)
    stations.responses = _gains(listed)
    return stations


def from_rows(rows: Iterable[Row], name: str) -> StationList:
    periods: dict[str, dict[Period, None]] = defaultdict(dict)
    dips: dict[str, float] = {}
    misplaced: dict[str, ScusumError] = {}
    in_km: set[str] = set()

    def patterns() -> Iterator[str]:
        for row in rows:
            station, found = _patterns(row)
            try:
                position = row.position()
            except ScusumError as error:
                misplaced.setdefault(station, error)
                position = math.nan, math.nan
            if "elevation in km" in row.cells:
                in_km.add(station)
            place = position if is_place(*position) else None
            mount = mount_of(row, found[0].split(".")[3]) if place else None
            period = Period(*dates_of(row), station, place, mount)
            for pattern in found:
                periods[pattern][period] = None
                if "dip" in row.cells:
                    with suppress(ScusumError):
                        dips[pattern] = row.number("dip", -90, 90)
                yield pattern

    try:
        stations = StationList(patterns())
    except SettingsError as error:
        raise ScusumError(f"{name}: {error}") from None
    stations.periods = {pattern: tuple(listed) for pattern, listed in periods.items()}
    stations.dips = {pattern: dip for pattern, dip in dips.items() if not math.isnan(dip)}
    stations.is_inventory = bool(dips)  # StationXML and FDSN text at channel level have this column
    # A fault of most stations is the file's, such as swapped columns, and then the others are wrong too.
    if len(misplaced) > len(stations.placed_periods()):
        raise next(iter(misplaced.values()))
    for station, fault in list(misplaced.items())[:_MOST_NAMED]:
        log.warning("a place of %s is not used: %s", station, fault)
    if len(misplaced) > _MOST_NAMED:
        log.warning("the same goes for %s", abridge(list(misplaced)[_MOST_NAMED:]))
    _name_clashes(stations, name)
    if not in_km:
        _name_kilometres(stations, name)
    return stations.during(-math.inf, math.inf)


def joined(lists: Sequence[StationList], name: str) -> StationList:
    """One list from those of several files."""
    stations = StationList(pattern for part in lists for pattern in part)
    for part in lists:
        for pattern, periods in part.periods.items():
            stations.periods[pattern] = (*stations.periods.get(pattern, ()), *periods)
        for seed_id, epochs in part.responses.items():
            stations.responses[seed_id] = (*stations.responses.get(seed_id, ()), *epochs)
        stations.dips |= part.dips
    stations.is_inventory = any(part.is_inventory for part in lists)
    if len(lists) > 1:
        _name_clashes(stations, name)
        _name_kilometres(stations, name)
    return stations.during(-math.inf, math.inf)


def _name_kilometres(stations: StationList, name: str) -> None:
    """Elevations of a few metres with decimals may be km, unless other stations stand as low."""
    heights = {
        station: abs(period.mount.elevation)
        for station, periods in stations.placed_periods().items()
        for period in periods
        if period.mount and abs(period.mount.elevation) > 0
    }
    doubted = [station for station, height in heights.items() if height < _HIGHEST_KM and height % 1]
    lowest_other = min((height for height in heights.values() if height >= _HIGHEST_KM), default=math.inf)
    if doubted and len(heights) > 1 and lowest_other > _LOWLAND_M:
        log.warning(
            "%s: read the elevations as metres, but those of %s look like km. "
            "Give metres, or in a table call the column elevation_km.",
            name,
            abridge(doubted),
        )


def _name_clashes(stations: StationList, name: str) -> None:
    first: dict[tuple[str, float], tuple[float, float]] = {}
    clashes = {
        station: None
        for station, periods in stations.placed_periods().items()
        for period in periods
        if period.place
        and math.dist(period.place, first.setdefault((station, period.start), period.place))
        > _SAME_WITHIN_DEGREES
    }
    if clashes:
        log.warning(
            "%s gives two places for the same time; the most sensitive sensor's is used, or the last: %s",
            name,
            abridge(clashes),
        )


def _patterns(row: Row) -> tuple[str, list[str]]:
    """The row's ``NET.STA``, and its patterns."""
    try:
        network, station, location, channels = _codes(row)
        patterns = [full_pattern(f"{network}.{station}.{location}.{channel}") for channel in channels]
    except SettingsError as error:
        raise row.error(error) from None
    return f"{network}.{station}".upper(), patterns


def _codes(row: Row) -> tuple[str, str, str, list[str]]:
    seed_id, has_network = row.text("seed_id"), "network" in row.cells
    if "total stations" in row.cells:
        station = row.text("station") or "*"
    elif "station" in row.cells:
        station = row.text("station")
    else:  # beside an id with dots, a name is that of the site; a bare id may be a row's number
        station = seed_id if "." in seed_id else row.text("name") or seed_id
    whole = next((text for text in (seed_id, station) if text.count(".") >= 3), None)
    if whole:
        network, station, location, channel = split_pattern(whole)
        return network, station, location, [_with_components(channel)]
    if has_network and not row.text("network"):
        raise row.error("the network code is missing. Write * for any network.")
    if not station:
        raise row.error("the station code is missing")
    network, location = row.text("network") or "*", "*"
    if "." in station and (not has_network or station.upper().startswith(f"{network.upper()}.")):
        network, station, location, _ = split_pattern(station)
    elif seed_id.upper().startswith(f".{station}".upper(), seed_id.find(".")) and not has_network:
        network, _, location, _ = split_pattern(seed_id)
    channels = [_with_components(code) for code in re.findall(r"[^,;\s\[\]']+", row.text("channel"))]
    channels += filter(None, [row.text("exact_channel").strip().replace(" ", "?")])  # an inventory's
    if "location" in row.cells:  # with no channel, a blank location is one left open, not the blank code
        location = row.text("location") or ("" if channels else "*")
    if "." in "".join([network, location, *channels]):
        raise SettingsError("only a station's code may hold a dot")
    return network, station, location, channels or ["*"]


def _with_components(channel: str) -> str:
    return channel + "?" if _SENSOR.fullmatch(channel) else channel


def _restore_zeros(rows: Iterable[Row]) -> Iterator[Row]:
    said = False
    for row in rows:
        if row.text("location") in ("nan", "NaN"):  # as pandas writes a blank
            row.cells["location"] = ""
        elif (number := re.fullmatch(r"(\d)|(\d\d?)\.0", row.text("location"), re.ASCII)) is not None:
            code = row.cells["location"] = (number[1] or number[2]).zfill(2)
            if not said:
                log.warning("%s: read the location as %s; a spreadsheet drops leading zeros", row.place, code)
            said = True
        yield row


def _settle_elevation_unit(rows: list[Row], name: str) -> None:
    """Small elevations may be km. In QuakeMigrate's table, known by its Name column, they mostly are."""
    try:
        heights = [abs(row.number("elevation", -math.inf, math.inf)) for row in rows]
    except ScusumError:
        return
    heights = [height for height in heights if height > 0]
    if not heights or max(heights) >= _HIGHEST_KM:
        return
    if "name" in rows[0].cells and not {"station", "seed_id"} & rows[0].cells.keys():
        log.warning("%s: read the elevations as km. If they are metres, call the column elevation_m.", name)
        for row in rows:
            row.cells["elevation in km"] = row.cells.pop("elevation")


def _gains(rows: Iterable[Row]) -> dict[str, tuple[Epoch, ...]]:
    """The gains of FDSN text. An odd one is no reason to refuse a list."""
    gains: dict[str, tuple[Epoch, ...]] = {}
    for row in rows:
        if "scale units" not in row.cells or not row.cells.get("scale"):
            continue
        try:
            instrument = flat_instrument(row.number("scale", -math.inf, math.inf), row.text("scale units"))
        except ScusumError as error:
            log.warning("%s: the gain is not used (%s)", row.place, str(error).removeprefix(f"{row.place}: "))
            continue
        if instrument:
            for seed_id in _patterns(row)[1]:
                gains[seed_id] = (*gains.get(seed_id, ()), Epoch(*dates_of(row), instrument))
    return gains
