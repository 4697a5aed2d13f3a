"""One request for waveforms, worded as the server wants it: a bulk POST, or GETs with lists of codes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from obspy import Trace

from obspy_scusum.sources.fdsn.address import query_time
from obspy_scusum.sources.fdsn.service import Conversation
from obspy_scusum.sources.fdsn.transport import Failure, NoAnswer
from obspy_scusum.sources.fdsn.waveform_replies import Request, get_whole
from obspy_scusum.times import SECOND

_NO_SUCH_METHOD = (405, 411, 415, 501)
_STATIONS_PER_GET = 50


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
