"""Station lists and reference catalogues from FDSN station and event services."""

import math
from collections.abc import Callable, Iterable

import pandas as pd

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata.reference import event_rows, to_frame
from obspy_scusum.metadata.station_files import from_rows, station_rows
from obspy_scusum.metadata.stations import StationList, full_pattern
from obspy_scusum.metadata.table import MAX_ROWS, Row
from obspy_scusum.sources.base import span_of
from obspy_scusum.sources.fdsn.address import service_url
from obspy_scusum.sources.fdsn.dataselect import query_time
from obspy_scusum.sources.fdsn.gate import Gate
from obspy_scusum.sources.fdsn.service import Conversation, Failure, Patience, Reply
from obspy_scusum.textfile import decode
from obspy_scusum.times import TimeLike, parse_time

_KM_PER_DEGREE = 111.195
_SEISMIC_CHANNELS = "?H?,?L?,?N?,?P?"  # high gain, low gain, accelerometer, geophone
_LOWEST_RATE_HZ = 10.0


def fetch_stations(
    service: str,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    *,
    network: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    radius_km: float | None = None,
    channel: str | None = None,
    retries: int = Patience.retries,
) -> StationList:
    """Ask a station service for the channels of a network, within a circle, or both.

    Parameters
    ----------
    service : str
        A data centre's name or URL.
    starttime, endtime : time, optional
        Keep the channels that ran at some time in this span.
    network : str, optional
        Network codes, joined by commas.
    latitude, longitude, radius_km : float, optional
        The circle's centre in degrees, and its radius in km.
    channel : str, optional
        Channel patterns, joined by commas. By default, seismic sensors sampled at 10 Hz or more.
    retries : int
        Further attempts after a passing fault.
    """
    query = _circle(latitude, longitude, radius_km)
    if network:
        query["network"] = ",".join(full_pattern(f"{code}.*").split(".")[0] for code in network.split(","))
    if not query:
        raise SettingsError("choose the stations by network, or by latitude, longitude and radius")
    asked = ", ".join(f"{key} {value}" for key, value in query.items())
    for key, value in (("starttime", starttime), ("endtime", endtime)):
        if value is not None:
            query[key] = query_time(parse_time(value).ns)
    query |= {"channel": channel or _SEISMIC_CHANNELS, "level": "channel", "format": "text"}
    conversation = Conversation(service_url(service, "station"), Gate(), Patience(retries=retries))
    rows = _ask_table(conversation, query, station_rows)
    if not channel:
        rows = [row for row in rows if not row.number("sample_rate", 0, math.inf) < _LOWEST_RATE_HZ]
    if not rows:
        raise ScusumError(f"{conversation.url} knows no such channels in that time ({asked})")
    return from_rows(rows, conversation.url)


def fetch_reference(
    service: str,
    starttime: TimeLike,
    endtime: TimeLike,
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    radius_km: float | None = None,
    min_magnitude: float | None = None,
    page_size: int = 10_000,
    retries: int = Patience.retries,
) -> pd.DataFrame:
    """Ask an event service for a catalogue, in the form that `read_reference` gives.

    Parameters
    ----------
    service : str
        A name such as "USGS", or a URL. "IRIS" and "EARTHSCOPE", which serve no events, mean USGS.
    starttime, endtime : time
        The span of the origin times.
    latitude, longitude, radius_km : float, optional
        A circle's centre in degrees, and its radius in km. By default, the whole world.
    min_magnitude : float, optional
    page_size : int
        Events in one request.
    retries : int
        Further attempts after a passing fault.
    """
    if page_size < 1:
        raise SettingsError(f"page_size must be 1 or more, not {page_size}")
    start, end = span_of(starttime, endtime)
    query = _circle(latitude, longitude, radius_km)
    query |= {"starttime": query_time(start), "endtime": query_time(end), "orderby": "time-asc"}
    query |= {"format": "text", "limit": page_size}
    if min_magnitude is not None:
        query["minmagnitude"] = min_magnitude
    conversation = Conversation(service_url(service, "event"), Gate(), Patience(retries=retries))
    events: dict[object, Row] = {}
    offset = 1
    # A short page is not the last: a server may have a lower limit of its own, or cut a reply at a line.
    while page := _ask_table(conversation, query | {"offset": offset}, event_rows):
        known = len(events)
        events.update({row.text("event_id") or tuple(row.cells.values()): row for row in page})
        if len(events) == known:
            if len(page) < page_size:
                break
            raise ScusumError(f"{conversation.url} ignores paging. Ask for a shorter span.")
        if len(events) > MAX_ROWS:
            raise ScusumError(
                f"there are over {MAX_ROWS:,} events. Ask for a shorter span or a smaller circle."
            )
        offset += len(page)
    return to_frame(events.values())


def _circle(latitude: float | None, longitude: float | None, radius_km: float | None) -> dict[str, object]:
    if latitude is None and longitude is None and radius_km is None:
        return {}
    if latitude is None or longitude is None or radius_km is None:
        raise SettingsError("a circle needs all of latitude, longitude and radius")
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 180 and radius_km > 0):
        raise SettingsError(
            "the latitude must be within 90 degrees, the longitude within 180, the radius above 0"
        )
    degrees = {
        "latitude": latitude,
        "longitude": longitude,
        "maxradius": min(radius_km / _KM_PER_DEGREE, 180),
    }
    return {key: f"{value:.6f}" for key, value in degrees.items()}


def _ask_table(
    conversation: Conversation, query: dict[str, object], read: Callable[[str, str], Iterable[Row] | None]
) -> list[Row]:
    name = f"the reply from {conversation.url}"

    def parse(reply: Reply) -> list[Row]:
        try:
            text = decode(bytes(reply.body), name)
            if not text.strip() and reply.framed and query.get("offset", 1) != 1:  # past the last page
                return []
            if not reply.framed and not text.endswith(("\n", ">")):
                raise ScusumError(f"{name} was cut short")
            rows = read(text, name)
            if rows is None:
                raise ScusumError(f"{name} is not an FDSN table")
            return list(rows)
        except ScusumError as error:
            raise Failure(str(error)) from None

    return conversation.ask(query, parse) or []
