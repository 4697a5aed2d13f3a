"""Station lists and reference catalogues from FDSN station and event services.

Both answer with tables. An event service gives only so many events at once, so a span is read in pages.
"""

import math
from collections.abc import Callable, Iterable, Mapping

import pandas as pd
from obspy import UTCDateTime

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import decode
from obspy_scusum.metadata.reference import event_rows, to_frame
from obspy_scusum.metadata.station_tables import from_rows, station_rows
from obspy_scusum.metadata.stations import StationList, full_pattern, has_wildcard
from obspy_scusum.metadata.table import MAX_ROWS, Row
from obspy_scusum.sources.base import Span, span_of
from obspy_scusum.sources.fdsn.address import query_time, service_url
from obspy_scusum.sources.fdsn.gate import Gate, gate_for
from obspy_scusum.sources.fdsn.service import Conversation, Failure, Patience, Reply
from obspy_scusum.sources.fdsn.waveform_request import get_parameters, station_of
from obspy_scusum.times import SECOND, TimeLike, parse_time

_REFUSED = (400, 413, 422, 501)  # a parameter that the service does not know, or too many events

Parameters = dict[str, object]

_KM_PER_DEGREE = 111.195
_SEISMIC_CHANNELS = "?H?,?L?,?N?,?P?"  # high gain, low gain, accelerometer, geophone
_LOWEST_RATE_HZ = 10.0


def ask_table(
    conversation: Conversation,
    query: Mapping[str, object],
    read: Callable[[str, str], Iterable[Row] | None],
    *,
    may_be_blank: bool = False,
) -> list[Row]:
    """The rows that `read` finds in the reply. A blank reply is a fault, unless it is past the last page."""
    name = f"the reply from {conversation.url}"

    def parse(reply: Reply) -> list[Row]:
        try:
            text = decode(bytes(reply.body), name)
            if not text.strip() and reply.framed and may_be_blank:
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


def all_events(conversation: Conversation, choice: Parameters, span: Span, page_size: int) -> Iterable[Row]:
    """The events that `choice` selects, each once: page by page, or else span by span."""
    pages = _Pages(conversation)
    try:
        if pages.by_offset(choice, span, page_size):
            return pages.events.values()
    except Failure as failure:
        if failure.status not in _REFUSED:
            raise
    pages = _Pages(conversation)
    pages.by_time(choice, span)
    return pages.events.values()


class _Pages:
    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self.events: dict[object, Row] = {}

    def by_offset(self, choice: Parameters, span: Span, page_size: int) -> bool:
        """False if the service ignores the offset."""
        query = choice | {"orderby": "time-asc", "format": "text", "limit": page_size}
        offset = 1
        # A short page is not the last: a server may have a lower limit of its own, or cut a reply at a line.
        while page := self._ask(query | {"offset": offset}, span):
            if not self._add(page):
                return False
            offset += len(page)
        return True

    def by_time(self, choice: Parameters, span: Span) -> None:
        """Halve a span that is refused, and look beyond both ends of a reply that may have been capped."""
        query = self._plain(choice, span)
        waiting = [span]
        while waiting:
            start, end = waiting.pop()
            try:
                page = self._ask(query, (start, end))
            except Failure as failure:
                if failure.status not in _REFUSED or end - start <= SECOND:
                    raise
                waiting += [((start + end) // 2, end), (start, (start + end) // 2)]
                continue
            if self._add(page):
                times = to_frame(page)["time"]
                first, last = (times.min().value, times.max().value) if len(times) else (start, end)
                waiting += [
                    part for part in ((last, end), (start, first)) if start <= part[0] < part[1] <= end
                ]

    def _plain(self, choice: Parameters, span: Span) -> Parameters:
        """The query that the service takes. It is tried on one second, which cannot hold too many events."""
        query = choice | {"format": "text"}
        try:
            self._ask(query, (span[0], span[0] + SECOND), may_be_blank=True)
        except Failure as failure:
            if failure.status not in _REFUSED:
                raise
            self._ask(choice, (span[0], span[0] + SECOND))
            return choice  # QuakeML, which every service has
        return query

    def _ask(self, query: Parameters, span: Span, may_be_blank: bool = False) -> list[Row]:
        times = {"starttime": query_time(span[0]), "endtime": query_time(span[1])}
        blank = may_be_blank or bool(self.events)
        return ask_table(self._conversation, query | times, event_rows, may_be_blank=blank)

    def _add(self, page: list[Row]) -> bool:
        """Whether any of the events is new."""
        known = len(self.events)
        self.events.update({row.text("event_id") or tuple(row.cells.values()): row for row in page})
        if len(self.events) > MAX_ROWS:
            raise ScusumError(
                f"there are over {MAX_ROWS:,} events. Ask for a shorter span or a smaller circle."
            )
        return len(self.events) > known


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
