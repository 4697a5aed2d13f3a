"""Names of stations and events for programs that know no networks, and take only short labels and numbers."""

import itertools
from collections import Counter
from collections.abc import Iterable

from obspy_scusum.events.detection import Detection

LONGEST_LABEL = 7  # hypoDD's limit
_YEAR_2000_S = 946_684_800
_MOST_NUMBER = 999_999_999


class Labels:
    """A label of its own for each ``NET.STA``: its code, after its network's if another station shares it.

    Give the `known` stations, so that a label does not depend on which events are written.
    """

    def __init__(self, known: Iterable[str] = ()) -> None:
        names = {name.upper() for name in known if not name.startswith("*.")}
        self._sharing = Counter(name.partition(".")[2] for name in names)
        self._labels: dict[str, str] = {}
        self._taken: set[str] = set()
        self.renamed: dict[str, str] = {}  # the labels that were asked for, and are not the station's code

    def __getitem__(self, seed_id: str) -> str:
        station = seed_id.rsplit(".", 2)[0]
        if station.upper() not in self._labels:
            self._labels[station.upper()] = self._new(station)
        return self._labels[station.upper()]

    def _new(self, station: str) -> str:
        network, _, code = station.partition(".")
        label = code
        if len(code) > LONGEST_LABEL or self._sharing[code.upper()] > 1 or code.upper() in self._taken:
            joined = network + code
            numbered = (f"{code[: LONGEST_LABEL - 1 - len(str(k))]}-{k}" for k in itertools.count(1))
            # A long code's end is kept, since that is where the nodes of an array differ.
            choices = itertools.chain([joined[-LONGEST_LABEL:], network[:2] + code[-5:]], numbered)
            label = next(text for text in choices if not self._is_used(text.upper()))
            self.renamed[station] = label
        self._taken.add(label.upper())
        return label

    def _is_used(self, label: str) -> bool:
        return label in self._taken or label in self._sharing


class EventNumbers:
    """Numbers of at most nine digits that stay the same from one export to the next.

    Each is the second of the event's detection, counted from 2000, or the next that is free.
    """

    def __init__(self) -> None:
        self._taken: set[int] = set()

    def of(self, event: Detection) -> int:
        number = (event.time.ns // 10**9 - _YEAR_2000_S - 1) % _MOST_NUMBER + 1
        while number in self._taken:
            number = number % _MOST_NUMBER + 1
        self._taken.add(number)
        return number
