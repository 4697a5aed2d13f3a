"""Responses from an FDSN station service, kept on disk as the StationXML that it sent."""

import copy
import hashlib
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from obspy import UTCDateTime

from obspy_scusum.errors import ScusumError
from obspy_scusum.files import atomic_path, decode, read_text
from obspy_scusum.metadata.inventories import parse_inventory
from obspy_scusum.metadata.responses import Responses, has_instruments, responses_of
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources.base import Span
from obspy_scusum.sources.fdsn.dataselect import FDSNSource
from obspy_scusum.sources.fdsn.service import Conversation, Failure, Patience, Reply
from obspy_scusum.sources.sds import PRIVATE
from obspy_scusum.times import DAY

log = logging.getLogger(__name__)

STATIONS_AT_ONCE = 25
PATIENCE = Patience(retries=1)  # the waveforms matter more
_FAILURES_IN_A_ROW = 4  # one station's bad metadata does not explain more, so the halving stops


def with_responses(
    stations: StationList, source: FDSNSource, span: Span, folder: Path | None = None
) -> StationList:
    """`stations` with the centre's responses, if it has coordinates and none of its own.

    They are kept in the source's cache, or else in `folder`. A failure is logged and not raised.
    """
    if has_instruments(stations.responses) or not stations.coordinates:
        return stations
    url = source.url.removesuffix("/dataselect/1") + "/station/1"
    conversation = Conversation(url, source.gate, PATIENCE)
    folder = source.cache / PRIVATE / "responses" if source.cache else folder
    stations, faults = copy.copy(stations), list[str]()
    stations.responses = {}
    waiting, in_a_row = list(_queries(stations, span[0])), 0
    while waiting:
        query = waiting.pop(0)
        name = hashlib.sha256(f"{url} {query}".encode()).hexdigest()[:16]
        kept = folder / f"{name}.xml" if folder else None
        found = _recalled(kept, min(span[1], time.time_ns() - DAY))
        if not found:
            try:
                found = _download(conversation, query, kept)
            except Failure as failure:
                in_a_row += 1
                if not (found := _recalled(kept, 0)):
                    halves = _halves(query) if failure.status in (400, 500) else []
                    if halves and in_a_row < _FAILURES_IN_A_ROW:
                        waiting += halves
                    else:
                        faults.append(str(failure))
        if found:
            in_a_row = 0
        stations.responses.update(found)
    if faults or not stations.responses:
        reason = faults[0] if faults else f"{url} has none"
        loss = "some stations give no magnitude" if stations.responses else "events get no magnitude"
        log.warning("could not get the responses, so %s: %s", loss, reason)
    return stations


def _queries(stations: StationList, start: int) -> Iterator[dict[str, object]]:
    """From the start of the year and with no end, so that the next night asks the same question."""
    channels: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for pattern in stations:
        network, station, _, channel = pattern.split(".")
        channels[network][station].add(channel)
    for network, by_station in channels.items():
        names = sorted(by_station)
        for first in range(0, len(names), STATIONS_AT_ONCE):
            batch = names[first : first + STATIONS_AT_ONCE]
            yield {
                "network": network,
                "station": ",".join(batch),
                "channel": ",".join(sorted({code for name in batch for code in by_station[name]})),
                "starttime": f"{UTCDateTime(ns=start).year}-01-01T00:00:00",
                "level": "response",
            }


def _halves(query: dict[str, object]) -> list[dict[str, object]]:
    names = str(query["station"]).split(",")
    middle = len(names) // 2
    return [query | {"station": ",".join(half)} for half in (names[:middle], names[middle:]) if middle]


def _recalled(path: Path | None, since_ns: int) -> Responses:
    """Empty unless the file is sound, and was written after a time."""
    with suppress(OSError, ScusumError):
        if path and path.stat().st_mtime_ns >= since_ns:
            return responses_of(parse_inventory(read_text(path), str(path)))
    return {}


def _download(conversation: Conversation, query: dict[str, object], kept: Path | None) -> Responses:
    name = f"the reply from {conversation.url}"

    def parse(reply: Reply) -> Responses:
        try:
            found = responses_of(parse_inventory(decode(bytes(reply.body), name), name))
        except ScusumError as error:
            raise Failure(str(error)) from None
        if kept and found:
            try:
                with atomic_path(kept) as scratch:
                    scratch.write_bytes(reply.body)
            except ScusumError as error:
                log.warning("the responses are used but not kept: %s", error)
        return found

    return conversation.ask(query, parse) or {}
