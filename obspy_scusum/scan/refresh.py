"""Decides when a store needs a new version, and which data it is made from.

Each decision rests on whole UTC days of the store, and is taken just before a day's first searched chunk is
committed. Chunks are committed in order and none crosses midnight, so neither their length, nor the workers,
nor a kill changes it.
"""

import sqlite3
from itertools import chain, zip_longest

from obspy_scusum.detecting import can_learn
from obspy_scusum.scan.preparation import Order, placed
from obspy_scusum.scan.sample import spread, stretch
from obspy_scusum.scan.versions import Occasion, Stations, Version
from obspy_scusum.sources.spans import Span
from obspy_scusum.times import DAY, SECOND
from obspy_scusum.trigger.options import Setup

MUCH = 0.25  # the share of a version's stations that must have come or gone
SWARM = 20  # events in a day, from which a version without communities tries again
_WITHIN = "start_ns >= ? AND start_ns < ?"
_LIVE = f"""SELECT station FROM chunks JOIN availability ON chunk_ns = start_ns WHERE {_WITHIN}
    GROUP BY station HAVING total(fraction * (end_ns - start_ns)) >= ?"""
_EVENTS = "FROM events WHERE method = ? AND time_ns >= ? AND time_ns < ?"
_BUSIEST = f"SELECT (time_ns - ?) / ? AS part {_EVENTS} GROUP BY part ORDER BY count(*) DESC, part DESC"


class Refresher:
    """`latest` is the time (ns) up to which the source should have data. With 0 `days` nothing is renewed."""

    def __init__(self, db: sqlite3.Connection, setup: Setup, days: float, latest: int) -> None:
        self._db, self._setup, self._days, self._latest = db, setup, days, latest

    def first(self, start: int) -> Order:
        """For the chunk at `start`, which has data and lies before every version.

        The sample is the day that begins there, however early the scan itself ends.
        """
        (asked,) = self._db.execute(
            "SELECT max(start_ns) FROM asked WHERE start_ns <= ?", (start,)
        ).fetchone()
        since = max(asked, start // DAY * DAY)
        begin = min(since, self._latest - DAY)
        rounds = [self._spread(day, day + DAY) for day in (begin, begin + DAY, begin - DAY)]
        return Order(Occasion(asked, since, "the first data"), rounds)

    def next(self, start: int, version: Version, late: bool) -> Order | None:
        """For the chunk at `start`, if `version` is not to search its day.

        `late` says that the chunk was tried before. It then gets the version of its span, unless all data
        comes late, as from a centre that lags.
        """
        midnight = start // DAY * DAY
        begun = self._searched(midnight, 2**63 - 1 if late else start)
        if not self._days or version.occasion.since >= midnight or begun:
            return None
        before = midnight - DAY, midnight
        searched, stations = self._searched(*before), self._stations(before)
        (events,) = self._db.execute(f"SELECT count(*) {_EVENTS}", (self._setup.method, *before)).fetchone()
        stretches = self._with_busiest(self._spread(*before), midnight)
        if stations and (change := _change(version.stations, stations)):
            # Whatever is live for half of the day is, as a rule, live in its second half.
            noon = midnight - DAY // 2
            reason, stretches = change, self._spread(noon, midnight) + self._spread(before[0], noon)
        elif midnight - version.occasion.since // DAY * DAY >= self._days * DAY:
            reason = f"the refresh after {self._days:g} day{'s' * (self._days != 1)}"
        elif not version.full and searched > 2 * version.seconds:
            reason = "more data than the last version had"
        elif self._could_learn(version) and events >= max(SWARM, 2 * version.occasion.events):
            reason = "events to learn from"
        else:
            return None
        rounds = [stretches, self._spread(midnight, midnight + DAY)]
        return Order(Occasion(midnight, midnight, reason, events), rounds, version, stations)

    def _could_learn(self, version: Version) -> bool:
        return not version.communities and can_learn(self._setup)

    def _spread(self, start: int, end: int) -> list[Span]:
        end = min(end, self._latest)
        return spread((start, end), self._setup.settings) if start < end else []

    def _with_busiest(self, ordinary: list[Span], midnight: int) -> list[Span]:
        """In turn an `ordinary` stretch, for the noise, and one of those with most events, to learn from."""
        length = stretch(self._setup.settings)
        low = (midnight - round(self._days * DAY)) // length * length
        rows = self._db.execute(_BUSIEST, (low, length, self._setup.method, low, midnight))
        busiest = [(low + part * length, min(low + (part + 1) * length, midnight)) for (part,) in rows]
        mixed = chain.from_iterable(zip_longest(busiest[: len(ordinary)], ordinary))
        return list({span[0] // length: span for span in mixed if span}.values())

    def _searched(self, start: int, end: int) -> float:
        query = f"SELECT total(searched) FROM chunks WHERE {_WITHIN}"
        return round(float(self._db.execute(query, (start, end)).fetchone()[0]), 3)

    def _stations(self, day: Span) -> Stations | None:
        """Those that were live for half of the time that was searched, if that was long enough to tell."""
        searched = self._searched(*day) * SECOND
        if searched < stretch(self._setup.settings):
            return None
        return placed((name for (name,) in self._db.execute(_LIVE, (*day, searched / 2))), self._setup)


def _change(then: Stations, now: Stations) -> str:
    """How the network has changed, if much."""
    counts = {
        "came": len(now.keys() - then.keys()),
        "went": len(then.keys() - now.keys()),
        "got or lost coordinates": sum(then[name] != now[name] for name in then.keys() & now.keys()),
    }
    if sum(counts.values()) < max(MUCH * len(then), 1):
        return ""
    told = [f"{count} station{'s' * (count != 1)} {verb}" for verb, count in counts.items() if count]
    return f"the network changed: {', '.join(told)}"
