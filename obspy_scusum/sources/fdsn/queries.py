"""Station lists and reference catalogues from FDSN station and event services."""

import math

import pandas as pd
from obspy import UTCDateTime

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata.event_table import to_frame
from obspy_scusum.metadata.station_tables import from_rows, station_rows
from obspy_scusum.metadata.stations import StationList, full_pattern, has_wildcard
from obspy_scusum.metadata.table import Row
from obspy_scusum.sources.base import span_of
from obspy_scusum.sources.fdsn.address import query_time, service_url
from obspy_scusum.sources.fdsn.event_pages import all_events
from obspy_scusum.sources.fdsn.gate import Gate, gate_for
from obspy_scusum.sources.fdsn.service import Conversation, Patience
from obspy_scusum.sources.fdsn.tables import ask_table
from obspy_scusum.sources.fdsn.waveform_requests import get_parameters, station_of
from obspy_scusum.sources.spans import Span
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
    requests_per_minute: float | None = None,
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
    requests_per_minute : float, optional
        The highest rate of requests.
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
    conversation = _converse(service, "station", retries, requests_per_minute)
    rows = [row for row in ask_table(conversation, query, station_rows) if _ran(row, starttime, endtime)]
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
    requests_per_minute: float | None = None,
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
        Events in one request. A service that has no pages is asked for shorter spans as needed.
    retries : int
        Further attempts after a passing fault.
    requests_per_minute : float, optional
        The highest rate of requests.
    """
    if page_size < 1:
        raise SettingsError(f"page_size must be 1 or more, not {page_size}")
    span = span_of(starttime, endtime)
    query = _circle(latitude, longitude, radius_km)
    if min_magnitude is not None:
        query["minmagnitude"] = min_magnitude
    conversation = _converse(service, "event", retries, requests_per_minute)
    return to_frame(all_events(conversation, query, span, page_size))


def stations_under(conversation: Conversation, pattern: str, span: Span) -> list[str]:
    """The ``NET.STA`` of the stations that had channels under a pattern with wildcards."""
    query = get_parameters({pattern: span}) | {"level": "channel", "format": "text"}
    rows = ask_table(conversation, query, station_rows)
    wanted = StationList(pattern)
    names = {station_of(seed_id) for seed_id in from_rows(rows, conversation.url) if wanted.matches(seed_id)}
    return sorted(name for name in names if not has_wildcard(name))


def _converse(service: str, kind: str, retries: int, requests_per_minute: float | None) -> Conversation:
    gate = Gate() if requests_per_minute is None else gate_for(requests_per_minute)
    return Conversation(service_url(service, kind), gate, Patience(retries=retries))


def _ran(row: Row, starttime: TimeLike | None, endtime: TimeLike | None) -> bool:
    """Whether a row's epoch overlaps the span. Servers also send epochs that only touch it, or all."""
    opened, closed = _edge(row, "start"), _edge(row, "end")
    too_late = opened is not None and endtime is not None and opened >= parse_time(endtime)
    too_early = closed is not None and starttime is not None and closed <= parse_time(starttime)
    return not (too_late or too_early)


def _edge(row: Row, name: str) -> UTCDateTime | None:
    try:
        return parse_time(row.text(name))
    except ScusumError:  # blank, or a far year that stands for "open"
        return None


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
        "minradius": 0,  # NCEDC takes a circle only with both radii
        "maxradius": min(radius_km / _KM_PER_DEGREE, 180),
    }
    return {key: f"{value:.6f}" for key, value in degrees.items()}
