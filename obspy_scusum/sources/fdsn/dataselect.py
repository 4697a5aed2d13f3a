"""Waveforms from an FDSN dataselect service."""

import logging
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from obspy import Trace, UTCDateTime

from obspy_scusum.errors import SettingsError
from obspy_scusum.metadata.stations import StationList, has_wildcard, is_plain_id
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.sources import miniseed
from obspy_scusum.sources.base import Fetched, account, is_wanted, span_of
from obspy_scusum.sources.fdsn.address import service_url
from obspy_scusum.sources.fdsn.cache import Answer, Cache, Request
from obspy_scusum.sources.fdsn.gate import Gate
from obspy_scusum.sources.fdsn.service import TOO_LARGE, Conversation, Failure, Patience, Reply
from obspy_scusum.sources.spans import coverage, subtract, trim
from obspy_scusum.times import SECOND, TimeLike

log = logging.getLogger(__name__)

_LINES_PER_REQUEST = 200
_SHORTEST_SPLIT = 10 * SECOND
_DAMAGED = 422
_ONE_STATIONS_FAULT = (403, _DAMAGED)  # a restricted or corrupt station must not cost the others


class FDSNSource:
    """A `Source` on an FDSN dataselect service. Building it makes no connection.

    For restricted data set the environment variables SCUSUM_FDSN_USER and SCUSUM_FDSN_PASSWORD. They
    are read for each request and kept nowhere, so a pickled source holds no password.

    Parameters
    ----------
    service : str
        A name that ObsPy knows, such as "EARTHSCOPE" or "IRIS", or a URL.
    cache : path, optional
        An SDS archive that keeps what is downloaded. Several processes may share it.
    late_days : float
        How late data may reach the data centre, in days. The cache asks again for what is absent,
        until it has been absent at this age.
    gate : Gate, optional
        The limits on connections: by default 2 at once and 5 a second from this machine.
    timeout : float
        The longest silence of the server, in seconds.
    deadline : float
        The most seconds for one `fetch`, with its retries but without its waits at the gate.
    retries : int
        Further attempts after a passing fault.
    backoff : float
        Seconds before the first retry. It doubles each time, and a longer Retry-After is obeyed.
    """

    def __init__(
        self,
        service: str,
        *,
        cache: PathLike | None = None,
        late_days: float = 30.0,
        gate: Gate | None = None,
        timeout: float = Patience.timeout,
        deadline: float = Patience.deadline,
        retries: int = Patience.retries,
        backoff: float = Patience.backoff,
    ) -> None:
        if not late_days >= 0:
            raise SettingsError(f"late_days must be 0 or more, not {late_days}")
        self.url = service_url(service, "dataselect")
        self.gate = gate or Gate()
        self.cache = None if cache is None else absolute(cache)
        self._cache = Cache(self.cache, self.url, late_days) if self.cache else None
        self._patience = Patience(timeout, deadline, retries, backoff)

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        """Get one span, in as few bulk requests as the server allows."""
        span = span_of(starttime, endtime)
        if self._cache is None:
            traces, failed = self._download(dict.fromkeys(stations, span))
        else:
            traces, failed = self._cache.fetch(stations, span, self._download)
        return account(traces, stations, span, failed)

    def _download(self, request: Request) -> Answer:
        conversation = Conversation(self.url, self.gate, self._patience)
        lines = list(request.items())
        waiting = [dict(lines[i : i + _LINES_PER_REQUEST]) for i in range(0, len(lines), _LINES_PER_REQUEST)]
        traces: list[Trace] = []
        failed: dict[str, str] = {}
        while waiting:
            part = waiting.pop(0)
            try:
                traces += _get_whole(conversation, part, self._patience.retries)
            except Failure as failure:
                if halves := _split(part, failure.status):
                    waiting[:0] = halves
                    continue
                failed.update(dict.fromkeys(part, str(failure)))
                if failure.status not in _ONE_STATIONS_FAULT:  # a server in trouble is left in peace
                    failed.update({pattern: str(failure) for rest in waiting for pattern in rest})
                    break
        return traces, failed

    def __repr__(self) -> str:
        return f"FDSNSource({self.url!r})"


class _Delivery(NamedTuple):
    traces: list[Trace]
    last_channel: str
    framed: bool


def _split(request: Request, status: int | None) -> list[Request]:
    lines = list(request.items())
    if len(lines) > 1 and status in TOO_LARGE + _ONE_STATIONS_FAULT:
        return [dict(lines[: len(lines) // 2]), dict(lines[len(lines) // 2 :])]
    pattern, (start, end) = lines[0]
    if status in TOO_LARGE and end - start > _SHORTEST_SPLIT:
        middle = (start + end) // 2 // SECOND * SECOND
        return [{pattern: (start, middle)}, {pattern: (middle, end)}]
    return []


def _get_whole(conversation: Conversation, request: Request, retries: int) -> list[Trace]:
    """A reply with no stated length may be cut between two records, which only asking again can show."""
    delivery = _get(conversation, request)
    sure: list[Trace] = []
    for _ in range(retries + 1):
        request = {} if delivery.framed else _doubtful(request, delivery)
        if not request:
            return sure + delivery.traces
        doubted = StationList(request)
        again = _get(conversation, request)
        before = _counts(trace for trace in delivery.traces if doubted.matches(trace.id))
        if _counts(again.traces) == before:
            return sure + delivery.traces
        sure += [trace for trace in delivery.traces if not doubted.matches(trace.id)]
        delivery = again
    raise Failure(f"the replies from {conversation.url} keep being cut short")


def _counts(traces: Iterable[Trace]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for trace in traces:
        counts[trace.id] += len(trace)
    return counts


def _doubtful(request: Request, delivery: _Delivery) -> Request:
    """The lines whose answer could have gone on; last first, so that the same cut would lose other data."""
    stations = StationList(request)
    answered: set[str] = set()
    short = {pattern for pattern in stations.matching(delivery.last_channel) if has_wildcard(pattern)}
    for seed_id, spans in coverage(delivery.traces).items():
        for pattern in stations.matching(seed_id):
            answered.add(pattern)
            if subtract([(request[pattern][1] - 1, request[pattern][1])], spans):
                short.add(pattern)
    whole = answered - short
    return {pattern: request[pattern] for pattern in reversed(request) if pattern not in whole}


def _get(conversation: Conversation, request: Request) -> _Delivery:
    bulk = ""
    for pattern, (start, end) in request.items():
        codes = " ".join(code or "--" for code in pattern.split("."))
        # A second more at each end, since servers differ on a sample that lies just on a border.
        bulk += f"{codes} {query_time(start - SECOND)} {query_time(end + SECOND)}\n"
    delivery = conversation.ask(bulk, _parse) or _Delivery([], "", True)
    stations = StationList(request)
    kept = []
    for trace in delivery.traces:
        if is_wanted(trace, stations) and is_plain_id(trace.id):
            starts, ends = zip(*(request[pattern] for pattern in stations.matching(trace.id)), strict=True)
            kept += trim([trace], (min(starts), max(ends)))
        elif is_wanted(trace, stations):
            log.warning("left out %r: these are not SEED codes", trace.id)
    return delivery._replace(traces=kept)


def query_time(nanoseconds: int) -> str:
    return UTCDateTime(ns=nanoseconds).strftime("%Y-%m-%dT%H:%M:%S.%f")


def _parse(reply: Reply) -> _Delivery:
    if not miniseed.starts_as_miniseed(bytes(reply.body[:128])):
        what = "a web page" if reply.body[:200].lstrip().startswith(b"<") else "something else"
        raise Failure(f"the server sent {what if reply.body else 'an empty reply'} in place of miniSEED")
    buffer = np.frombuffer(reply.body, np.int8)
    last_channel = miniseed.last_channel(buffer)
    if last_channel is None:
        raise Failure("the reply was cut short in the middle of a record")
    traces, fault = miniseed.decode(buffer)
    if fault:
        raise Failure(f"the miniSEED cannot be used: {fault}", _DAMAGED)
    return _Delivery(traces, last_channel, reply.framed)
