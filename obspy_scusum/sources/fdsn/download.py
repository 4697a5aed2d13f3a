"""Gets all that a server will give of a bulk request, by splitting the parts that fail.

One station can make a whole request fail, and that looks just like a centre that is down. So before a
failed request is halved, a few single stations are asked for one second each. If none of them is
answered the centre is left in peace.
"""

import itertools
import re
import string
from collections.abc import Callable

from obspy import Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import has_wildcard
from obspy_scusum.sources.base import Span
from obspy_scusum.sources.fdsn.service import TOO_LARGE, Conversation, DeadEnd, Failure
from obspy_scusum.sources.fdsn.waveform_request import (
    UNFINISHED,
    Habits,
    Request,
    Unfinished,
    by_station,
    get_waveforms,
    joined,
    station_of,
)
from obspy_scusum.times import SECOND

_LINES_PER_REQUEST = 200
_SHORTEST_SPLIT = 10 * SECOND
_CENTRE_IS_UP = (403, UNFINISHED)
_OFTEN_ONE_STATION = (400, 500, *_CENTRE_IS_UP)
_UNAVAILABLE = 503
_FAILURES_IN_A_ROW = 10  # after so many, see whether the centre has gone down meanwhile
_MOST_RETRIED = 8  # lost stations that are asked for again after each wait
_FEW_STATIONS = 2  # when so few fail together, it is more likely their fault than the centre's
_GOLDEN = 0.618034
_LETTERS, _LONGEST_CODE = string.ascii_uppercase + string.digits, 5  # of a SEED station code
_NO_STATION = "Q9Z*"
_MOST_SPELLINGS = 16  # in one fetch; a bad station takes up to five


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
        self._spellings = 0

    def run(self, request: Request) -> tuple[list[Trace], dict[str, str]]:
        """The traces, and for each pattern that could not be had the reason."""
        self._waiting = self._parts(request)
        failed = {}
        try:
            while self._waiting:
                self._waiting[:1] = self._settle(self._waiting[0])
            self._retry_lost()
        except Failure as failure:
            unanswered = joined(self._waiting) if self._witness else request
            failed = dict.fromkeys(unanswered, str(failure))
            if failure.status == 500 and _are_few(unanswered):
                self._habits.troubled.update(unanswered)  # or each later fetch would wait for them again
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
            return self._parts(named)
        if failure.status not in _CENTRE_IS_UP:
            self._in_a_row += 1
            first_doubt = is_new and not self._witness
            if first_doubt or failure.retry_after > 0 or self._in_a_row >= _FAILURES_IN_A_ROW:
                self._check_centre(failure)
        if len(part) > 1:
            return _halves(part)
        if is_new and failure.may_pass and self._conversation.patience.retries:
            failure = self._ask(part)  # at once, which spares the waits of `_retry_lost`
        if failure is None:
            return []
        (line,) = part.items()
        if line[0] in self._unlisted and self._spellings and (narrower := self._spelled(*line)):
            return self._parts(narrower)
        self._lost[line] = failure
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
        """`part` with its wildcards replaced by narrower lines, so that it can be split."""
        named = {pattern: span for pattern, span in part.items() if pattern not in wide}
        for pattern in wide:
            span = part[pattern]
            try:
                stations = self._stations_under(pattern, span)
            except ScusumError:
                stations = []
            if stations:
                self._habits.troubled.add(pattern)
                self._waits = 0  # the station service has answered
                named |= {_at(station, pattern): span for station in stations}
            else:
                self._unlisted.add(pattern)
                named |= self._spelled(pattern, span) or {pattern: span}
        return named

    def _spelled(self, pattern: str, span: Span) -> Request:
        """With no list of stations, ``XX.A*`` is narrowed letter by letter: ``XX.A``, ``XX.AA*``, and so on.

        Gives nothing if even a wildcard that matches no station fails, since no letter is to blame then.
        """
        network, station = pattern.split(".")[:2]
        codes = _one_letter_on(station)
        if not codes or self._spellings >= _MOST_SPELLINGS:
            return {}
        nobody = _one_second({_at(f"{network}.{_NO_STATION}", pattern): span})
        if not self._spellings and self._ask(nobody, keep=False):
            return {}
        self._spellings += 1
        self._habits.troubled.add(pattern)
        lines = {_at(f"{network}.{code}", pattern): span for code in codes}
        self._unlisted.update(lines)
        return lines

    def _retry_lost(self) -> None:
        """Stations that failed for the first time share their waits, in case the fault was passing.

        Each is asked for alone, or one whose fault lasts would make the others fail again.
        """
        for waits in itertools.count():
            new = {line: why for line, why in self._lost.items() if line[0] not in self._habits.troubled}
            lost = {line: why for line, why in new.items() if why.may_pass}
            slowest = max(lost.values(), key=lambda why: why.retry_after, default=None)
            if not (slowest and self._conversation.wait_after(slowest, waits)):
                return
            for part in by_station(dict(lost.keys()))[:_MOST_RETRIED]:
                failure = self._ask(part)
                for line in part.items():
                    if failure is None:
                        del self._lost[line]
                    else:
                        self._lost[line].retry_after = failure.retry_after


def _are_few(request: Request) -> bool:
    stations = set(map(station_of, request))
    return len(stations) <= _FEW_STATIONS and not any(map(has_wildcard, stations))


def _at(station: str, pattern: str) -> str:
    """The location and channel of `pattern`, at ``NET.STA``."""
    return f"{station}.{pattern.split('.', 2)[2]}"


def _one_letter_on(code: str) -> list[str]:
    """Station codes that together match what `code` does, and of which no two match the same station."""
    head, *rest = re.split(r"([*?])", code, maxsplit=1)
    if not rest or code.count("*") > 1:
        return []
    wildcard, tail = rest
    if wildcard == "?":
        return [head + letter + tail for letter in _LETTERS]
    if len(head + tail) >= _LONGEST_CODE:
        return []
    return [head + tail] * bool(head + tail) + [f"{head}{letter}*{tail}" for letter in _LETTERS]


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
