"""One request for waveforms, and the samples of its reply.

It is worded as the server wants it: a bulk POST, or GETs with lists of codes. What a cut or a damaged record
has cost is asked for again.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from obspy import Trace

from obspy_scusum.errors import abridge
from obspy_scusum.metadata.stations import StationList, has_wildcard, is_plain_id
from obspy_scusum.sources.base import Span, coverage, is_wanted, subtract, trim
from obspy_scusum.sources.fdsn.address import query_time
from obspy_scusum.sources.fdsn.service import Conversation, DeadEnd, Failure, NoAnswer, Query, Reply
from obspy_scusum.sources.miniseed.read import unpack
from obspy_scusum.sources.miniseed.write import beyond
from obspy_scusum.times import SECOND

log = logging.getLogger("obspy_scusum.sources.fdsn.dataselect")  # a scan gathers that logger's warnings

Request = dict[str, Span]  # one line for each SEED id pattern
Wording = Callable[[Request], Query]

UNFINISHED = 422

_NO_SUCH_METHOD = (405, 411, 415, 501)
_STATIONS_PER_GET = 50


class Unfinished(Failure):
    """A reply came whole, and yet ends in the middle of a record. `traces` are the records before it."""

    def __init__(self, traces: list[Trace]) -> None:
        super().__init__("the reply was cut short in the middle of a record", UNFINISHED)
        self.traces = traces

    @property
    def may_pass(self) -> bool:
        return True


class _Delivery(NamedTuple):
    traces: list[Trace]
    last_channel: str = ""
    framed: bool = True
    damaged: bool = False


def get_whole(conversation: Conversation, request: Request, word: Wording) -> list[Trace]:
    """A reply with no stated length may be cut between two records, which only asking again can show."""
    delivery = _get_mended(conversation, request, word)
    sure: list[Trace] = []
    for _ in range(conversation.patience.retries + 1):
        request = {} if delivery.framed else _doubtful(request, delivery)
        if not request:
            return sure + delivery.traces
        doubted = StationList(request)
        again = _get_mended(conversation, request, word)
        before = _counts(trace for trace in delivery.traces if doubted.matches(trace.id))
        if _counts(again.traces) == before:
            return sure + delivery.traces
        sure += [trace for trace in delivery.traces if not doubted.matches(trace.id)]
        delivery = again
    raise DeadEnd(f"the replies from {conversation.url} keep being cut short")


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


def _get_mended(conversation: Conversation, request: Request, word: Wording) -> _Delivery:
    """Ask once more for what a damaged record has cost, in case the damage was done on the way."""
    delivery = _get(conversation, request, word)
    lacking = _incomplete(request, delivery.traces) if delivery.damaged else {}
    if lacking and conversation.patience.retries:
        with suppress(Failure):  # what has come is kept, whatever happens now
            again = _get(conversation, lacking, word)
            delivery = delivery._replace(traces=delivery.traces + beyond(again.traces, delivery.traces))
            lacking = _incomplete(lacking, delivery.traces) if again.damaged else {}
    if lacking:
        log.warning("%s sent damaged records, which leave a gap in %s", conversation.url, abridge(lacking))
    return delivery


def _incomplete(request: Request, traces: list[Trace]) -> Request:
    """The lines that got nothing, or a channel with a gap."""
    stations = StationList(request)
    answered: set[str] = set()
    short: set[str] = set()
    for seed_id, spans in coverage(traces).items():
        for pattern in stations.matching(seed_id):
            (short if subtract([request[pattern]], spans) else answered).add(pattern)
    return {pattern: span for pattern, span in request.items() if pattern in short or pattern not in answered}


def _get(conversation: Conversation, request: Request, word: Wording) -> _Delivery:
    return conversation.ask(word(request), lambda reply: _parse(reply, request), retry=False) or _Delivery([])


def _parse(reply: Reply, request: Request) -> _Delivery:
    found = unpack(reply.body)
    if found.cut and reply.framed and found.traces:
        raise Unfinished(_asked_for(found.traces, request))
    if found.cut:
        raise Failure("the reply was cut short in the middle of a record")
    if found.last_channel is None:
        what = "a web page" if reply.body[:200].lstrip().startswith(b"<") else "something else"
        raise Failure(f"the server sent {what if reply.body else 'an empty reply'} in place of miniSEED")
    if found.remark:
        log.warning("in a reply of the data centre, %s", found.remark)
    return _Delivery(_asked_for(found.traces, request), found.last_channel, reply.framed, found.damaged > 0)


def _asked_for(traces: list[Trace], request: Request) -> list[Trace]:
    stations = StationList(request)
    kept = []
    for trace in traces:
        if is_wanted(trace, stations) and is_plain_id(trace.id):
            starts, ends = zip(*(request[pattern] for pattern in stations.matching(trace.id)), strict=True)
            kept += trim([trace], (min(starts), max(ends)))
        elif is_wanted(trace, stations):
            log.warning("left out %r: these are not SEED codes", trace.id)
    return kept


@dataclass
class Habits:
    """What a source has learned about its server, so that the next fetch need not find it out again."""

    method: str = ""  # "POST" or "GET", once one of them has brought data
    troubled: set[str] = field(default_factory=set)  # patterns that failed while others were answered


def get_waveforms(conversation: Conversation, request: Request, habits: Habits) -> list[Trace]:
    """Ask once, by POST unless this server needs GET. Raises Failure, and leaves retrying to the caller."""
    if habits.method == "GET":
        return _by_get(conversation, request)
    try:
        traces = get_whole(conversation, request, _bulk_text)
    except Failure as failure:
        if failure.status not in _NO_SUCH_METHOD or habits.method:
            raise
        habits.method = "GET"
        return _by_get(conversation, request)
    if traces or habits.method:
        habits.method = "POST"
        return traces
    try:  # some servers say "no data" to every POST
        traces = _by_get(conversation, request)
    except Failure as failure:
        # One station can cause such a fault too, and then the POST's "no data" must not be believed.
        if not (_may_refuse_get(failure) and _takes_no_get(conversation, request)):
            raise
    if traces:
        habits.method = "GET"
    return traces


def _may_refuse_get(failure: Failure) -> bool:
    return isinstance(failure, NoAnswer) or failure.status in (400, *_NO_SUCH_METHOD)


def _takes_no_get(conversation: Conversation, request: Request) -> bool:
    """Whether even a GET for one second of a station that does not exist is refused."""
    start, _ = next(iter(request.values()))
    try:
        _by_get(conversation, {"XX.NONE..HHZ": (start, start + SECOND)})
    except Failure as failure:
        if _may_refuse_get(failure):
            return True
        raise
    return False


def station_of(pattern: str) -> str:
    return pattern.rsplit(".", 2)[0]


def by_station(request: Request) -> list[Request]:
    stations: dict[str, Request] = defaultdict(dict)
    for pattern, span in request.items():
        stations[station_of(pattern)][pattern] = span
    return list(stations.values())


def joined(parts: Iterable[Request]) -> Request:
    return {pattern: span for part in parts for pattern, span in part.items()}


def _by_get(conversation: Conversation, request: Request) -> list[Trace]:
    return [trace for part in _alike(request) for trace in get_whole(conversation, part, get_parameters)]


def _alike(request: Request) -> Iterator[Request]:
    """Stations that differ in their name alone, for which one GET with lists of codes will do."""
    groups: dict[object, list[Request]] = defaultdict(list)
    for lines in by_station(request):
        others = frozenset((key.split(".")[0], key.split(".", 2)[2], span) for key, span in lines.items())
        groups[others].append(lines)
    for group in groups.values():
        for first in range(0, len(group), _STATIONS_PER_GET):
            yield joined(group[first : first + _STATIONS_PER_GET])


def _codes(pattern: str) -> list[str]:
    network, station, location, channel = pattern.split(".")
    return [network or "--", station, location or "--", channel or "--"]


def _edges(start: int, end: int) -> tuple[str, str]:
    """A second more at each end, since servers differ on a sample that lies just on a border."""
    return query_time(start - SECOND), query_time(end + SECOND)


def _bulk_text(request: Request) -> str:
    return "".join(" ".join((*_codes(pattern), *_edges(*span))) + "\n" for pattern, span in request.items())


def get_parameters(request: Request) -> dict[str, object]:
    """The GET that covers all of the lines."""
    columns = [",".join(dict.fromkeys(codes)) for codes in zip(*map(_codes, request), strict=True)]
    starts, ends = zip(*request.values(), strict=True)
    names = ("network", "station", "location", "channel", "starttime", "endtime")
    return dict(zip(names, (*columns, *_edges(min(starts), max(ends))), strict=True))
