"""The samples of a dataselect reply, and asking again for what a cut or a damaged record has cost."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from obspy import Trace

from obspy_scusum.errors import abridge
from obspy_scusum.metadata.stations import StationList, has_wildcard, is_plain_id
from obspy_scusum.sources.base import is_wanted
from obspy_scusum.sources.fdsn.service import Conversation, Query
from obspy_scusum.sources.fdsn.transport import DeadEnd, Failure, Reply
from obspy_scusum.sources.miniseed import unpack
from obspy_scusum.sources.miniseed_writer import beyond
from obspy_scusum.sources.spans import Span, coverage, subtract, trim

log = logging.getLogger("obspy_scusum.sources.fdsn.dataselect")  # a scan gathers that logger's warnings

Request = dict[str, Span]  # one line for each SEED id pattern
Wording = Callable[[Request], Query]

UNFINISHED = 422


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
