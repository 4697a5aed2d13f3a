"""Gets all that a server will give of a bulk request, by splitting the parts that fail.

One station can make a whole request fail, and that looks just like a centre that is down. So before a
failed request is halved, a few single stations are asked for one second each. If none of them is
answered the centre is left in peace.
"""

import itertools
from collections.abc import Callable

from obspy import Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import has_wildcard
from obspy_scusum.sources.fdsn.service import Conversation
from obspy_scusum.sources.fdsn.transport import TOO_LARGE, DeadEnd, Failure
from obspy_scusum.sources.fdsn.waveform_replies import UNFINISHED, Request, Unfinished
from obspy_scusum.sources.fdsn.waveform_requests import (
    Habits,
    by_station,
    get_waveforms,
    joined,
    station_of,
)
from obspy_scusum.sources.spans import Span
from obspy_scusum.times import SECOND

_LINES_PER_REQUEST = 200
_SHORTEST_SPLIT = 10 * SECOND
_CENTRE_IS_UP = (403, UNFINISHED)
_OFTEN_ONE_STATION = (400, 500, *_CENTRE_IS_UP)
_UNAVAILABLE = 503
_FAILURES_IN_A_ROW = 10  # after so many, see whether the centre has gone down meanwhile
_GOLDEN = 0.618034


class Download:
    """One fetch's requests. `stations_under` lists the ``NET.STA`` that a wildcard stands for."""

    def __init__(
        self, conversation: Conversation, habits: Habits, stations_under: Callable[[str, Span], list[str]]
    ) -> None:
        self._conversation = conversation
        self._habits = habits
        self._stations_under = stations_under
        self._traces: list[Trace] = []
        self._waiting: list[Request] = []
        self._lost: dict[tuple[str, Span], Failure] = {}
        self._witness: Request = {}  # a second of a line that was answered
        self._in_a_row = self._waits = 0  # failures and waits since then
        self._unlisted: set[str] = set()  # wildcards that the station service could not explain

    def run(self, request: Request) -> tuple[list[Trace], dict[str, str]]:
        """The traces, and for each pattern that could not be had the reason."""
        self._waiting = self._parts(request)
        failed = {}
        try:
            while self._waiting:
                self._waiting[:1] = self._settle(self._waiting[0])
            self._retry_lost()
        except Failure as failure:
            failed = dict.fromkeys(joined(self._waiting), str(failure))
        for why in self._lost.values():
            self._traces += why.traces if isinstance(why, Unfinished) else []
        self._habits.troubled.update(pattern for pattern, _ in self._lost)
        return self._traces, {pattern: str(why) for (pattern, _), why in self._lost.items()} | failed

    def _parts(self, request: Request) -> list[Request]:
        """Lines that failed in an earlier fetch go last, and each alone."""
        troubled = [line for line in request.items() if line[0] in self._habits.troubled]
        lines = [line for line in request.items() if line[0] not in self._habits.troubled]
        parts = [dict(lines[i : i + _LINES_PER_REQUEST]) for i in range(0, len(lines), _LINES_PER_REQUEST)]
        return parts + [dict([line]) for line in troubled]

    def _settle(self, part: Request) -> list[Request]:
        """Ask for `part`, and give the smaller parts that must be asked for in its place."""
        is_new = self._habits.troubled.isdisjoint(part)
        wide = [key for key in part if has_wildcard(station_of(key)) and key not in self._unlisted]
        failure: Failure | None = self._ask(part)
        while failure and wide and is_new and self._wait_after(failure):
            failure = self._ask(part)  # no single station can be tried yet
        if failure is None:
            return []
        if failure.status in TOO_LARGE:
            if halves := _halves(part) or _halves_in_time(part):
                return halves
            raise failure
        if wide and failure.status != _UNAVAILABLE and (named := self._named(part, wide)) != part:
            self._waits = 0  # the station service has answered
            return self._parts(named)
        if failure.status not in _CENTRE_IS_UP:
            self._in_a_row += 1
            first_doubt = is_new and not self._witness
            if first_doubt or failure.retry_after > 0 or self._in_a_row >= _FAILURES_IN_A_ROW:
                self._check_centre(failure)
        if len(part) > 1:
            return _halves(part)
        if is_new and failure.may_pass and self._conversation.patience.retries:
            failure = self._ask(part)  # later it would share its retries with lines that always fail
        if failure:
            self._lost[next(iter(part.items()))] = failure
        return []

    def _ask(self, part: Request, keep: bool = True) -> Failure | None:
        try:
            traces = get_waveforms(self._conversation, part, self._habits)
        except DeadEnd:
            raise
        except Failure as failure:
            return failure
        self._witness = _one_second(part)
        self._in_a_row = self._waits = 0
        if keep:
            self._traces += traces
            self._habits.troubled.difference_update(part)
        return None

    def _wait_after(self, failure: Failure) -> bool:
        waited = self._conversation.wait_after(failure, self._waits)
        self._waits += waited
        return waited

    def _check_centre(self, failure: Failure) -> None:
        """Spend the retries on single stations. Raises the failure if none of them is answered."""
        probes = [self._witness] if self._witness else _probes(joined(self._waiting))
        # Even with no retries left, so many different stations are tried after an error that one may cause.
        least = min(len(probes), max(self._conversation.patience.retries, len(probes).bit_length()))
        for tried, probe in enumerate(itertools.cycle(probes)):
            spare = tried < least and failure.status in _OFTEN_ONE_STATION and failure.retry_after <= 0
            if not (self._wait_after(failure) or spare):
                raise failure
            again = self._ask(probe, keep=False)
            if again is None or again.status in _CENTRE_IS_UP:
                return
            failure = again

    def _named(self, part: Request, wide: list[str]) -> Request:
        """`part` with the stations named that its wildcards stand for, so that it can be split."""
        named = {pattern: span for pattern, span in part.items() if pattern not in wide}
        for pattern in wide:
            try:
                stations = self._stations_under(pattern, part[pattern])
            except ScusumError:
                stations = []
            (self._habits.troubled if stations else self._unlisted).add(pattern)
            for station in stations or [station_of(pattern)]:
                named[f"{station}.{pattern.split('.', 2)[2]}"] = part[pattern]
        return named

    def _retry_lost(self) -> None:
        """Lines that failed for the first time get their retries together, in case the fault was passing."""
        lines = [
            line for line, why in self._lost.items() if why.may_pass and line[0] not in self._habits.troubled
        ]
        failure = self._lost[lines[0]] if lines else None
        part = dict(lines[:_LINES_PER_REQUEST])
        while failure and self._wait_after(failure):
            failure = self._ask(part)
        if failure is None:
            for line in part.items():
                del self._lost[line]


def _halves(part: Request) -> list[Request]:
    """Cut between stations, or between the lines of a lone station. One line has no halves."""
    pieces = _stations_or_lines(part)
    middle = len(pieces) // 2
    return [joined(pieces[:middle]), joined(pieces[middle:])] if middle else []


def _halves_in_time(line: Request) -> list[Request]:
    ((pattern, (start, end)),) = line.items()
    middle = (start + end) // 2 // SECOND * SECOND
    return [{pattern: (start, middle)}, {pattern: (middle, end)}] if end - start > _SHORTEST_SPLIT else []


def _stations_or_lines(part: Request) -> list[Request]:
    stations = by_station(part)
    return stations if len(stations) > 1 else [dict([line]) for line in part.items()]


def _probes(request: Request) -> list[Request]:
    """A second of each station, in an order that leaps about the list, since neighbours fail together."""
    pieces = _stations_or_lines(request)
    leaps = (int(turn * _GOLDEN % 1 * len(pieces)) for turn in range(3 * len(pieces)))
    return [_one_second(pieces[index]) for index in dict.fromkeys(leaps)]


def _one_second(part: Request) -> Request:
    pattern, (start, end) = next(iter(part.items()))
    return {pattern: (start, min(end, start + SECOND))}
