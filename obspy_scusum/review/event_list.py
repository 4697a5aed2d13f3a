"""The part of a store that the page lists. It is a few hundred events, however many the store holds."""

from typing import Any, NamedTuple

from obspy import UTCDateTime

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import PRELIMINARY, is_doubtful
from obspy_scusum.report.chart_data import event_charts, frequency_chart
from obspy_scusum.report.event_table import Column, EventTable, source_columns, table_of
from obspy_scusum.report.facts import type_of
from obspy_scusum.report.wording import count
from obspy_scusum.sources.base import ALL_TIME
from obspy_scusum.store import schema
from obspy_scusum.store.opened import Store
from obspy_scusum.store.read import snapshot

LISTED = 200  # events; a list that is left open while a scan runs may grow to twice as many
LONGEST_COMMENT = 60  # characters in the table

# The choices of the page's filter: the label, and the criteria of `select`.
CHOICES: dict[str, tuple[str, dict[str, Any]]] = {
    "automatic": ("unreviewed", {"status": "automatic"}),
    "pending-doubt": ("unreviewed and flagged", {"status": "automatic", "flagged": True}),
    "doubtful": ("flagged", {"status": "all", "flagged": True}),
    "confirmed": ("confirmed", {"status": "confirmed"}),
    "rejected": ("rejected", {"status": "rejected"}),
    "": ("all events", {"status": "all"}),
}


class EventList(NamedTuple):
    """`events` follow one another in time. `earlier` and `later` count the store's others."""

    events: list[Detection]
    earlier: int
    later: int
    unreviewed: int  # in the whole store

    @property
    def span(self) -> dict[str, str]:
        """What asks for this list again. It is open where the store ends, so that new events join it."""
        span = {}
        if self.events and self.earlier:
            span["start"] = str(self.events[0].time.ns)
        if self.events and self.later:
            span["end"] = str(self.events[-1].time.ns + 1)
        return span


def before(store: Store, end_ns: int = ALL_TIME[1]) -> EventList:
    return within(store, _time_back(store, end_ns, LISTED), end_ns, LISTED)


def again(store: Store, start_ns: int, end_ns: int) -> EventList:
    """A list that is open at its end lets go of its oldest events once it has grown too long."""
    listed = within(store, start_ns, end_ns, 2 * LISTED)
    return before(store) if listed.later and end_ns == ALL_TIME[1] else listed


def around(store: Store, time_ns: int) -> EventList:
    """From a little before the time, since a reviewer goes forward."""
    return within(store, _time_back(store, time_ns, LISTED // 10), ALL_TIME[1], LISTED)


def _time_back(store: Store, time_ns: int, events: int) -> int:
    """The time of the event that lies so many before `time_ns`."""
    query = (
        "SELECT time_ns FROM events WHERE method = ? AND time_ns < ? ORDER BY time_ns DESC LIMIT 1 OFFSET ?"
    )
    with snapshot(store.path) as (db, _):
        row = db.execute(query, (store.method, time_ns, max(events - 1, 0))).fetchone()
    return int(row[0]) if row else ALL_TIME[0]


def within(store: Store, start_ns: int, end_ns: int, limit: int) -> EventList:
    """The first `limit` events of a span. The whole store is gone through once, for all the counts."""
    after = "SELECT time_ns FROM events WHERE method = ? AND time_ns >= ? ORDER BY time_ns LIMIT 1 OFFSET ?"
    with snapshot(store.path) as (db, _):
        (next_ns,) = db.execute(after, (store.method, start_ns, limit)).fetchone() or (end_ns,)
        end_ns = min(end_ns, next_ns)
        is_unreviewed = "status = 'automatic'" if "status" in schema.columns_of(db, "detections") else "1"
        counts = f"""SELECT total(time_ns < ?), total(time_ns >= ?), total({is_unreviewed})
            FROM events WHERE method = ?"""
        earlier, later, unreviewed = map(int, db.execute(counts, (start_ns, end_ns, store.method)).fetchone())
    start = UTCDateTime(ns=start_ns) if start_ns > ALL_TIME[0] else None
    end = UTCDateTime(ns=end_ns) if end_ns < ALL_TIME[1] else None
    events = store.page(limit=limit, status="all", starttime=start, endtime=end).events
    return EventList(events, earlier, later, unreviewed)


def table_for(events: list[Detection]) -> EventTable:
    source = source_columns(events)
    columns: dict[str, Column] = {
        "Time (UTC)": source["Time (UTC)"],
        "Status": (False, list(map(_status, events))),
        **{name: source[name] for name in ("Magnitude", "Type", "Amplitude", "Depth (km)") if name in source},
        "Kind": (False, ["" if event.kind == "local" else event.kind or "" for event in events]),
        "Event type": (False, list(map(type_of, events))),
        "Flags": (False, [" ".join(event.flags) for event in events]),
        "Comment": (False, [_shortened(event.comment) for event in events]),
    }
    return table_of(events, columns, list(map(_kinds, events)), [event.event_id for event in events])


def _status(event: Detection) -> str:
    if PRELIMINARY in event.flags:
        return PRELIMINARY if event.status == "automatic" else f"{PRELIMINARY}, {event.status}"
    return event.status.replace("automatic", "unreviewed")


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_COMMENT else f"{text[: LONGEST_COMMENT - 1]}…"


def _kinds(event: Detection) -> str:
    kinds = ["main", event.status]
    if is_doubtful(event.flags):
        kinds += ["doubtful", "pending-doubt"] if event.status == "automatic" else ["doubtful"]
    return " ".join(kinds)


def charts_for(store: Store, listed: EventList) -> dict[str, Any]:
    """What the page's script draws, and what it needs to ask for more."""
    kept = [event for event in listed.events if event.status != "rejected"]
    total = listed.earlier + len(listed.events) + listed.later
    return event_charts(listed.events, store.sites) | {
        "frequencies": frequency_chart(kept),
        "time": None,
        "span": listed.span,
        "earlier": listed.earlier,
        "later": listed.later,
        "progress": f"{listed.unreviewed:,} of {count(total, 'event')} unreviewed",
    }
