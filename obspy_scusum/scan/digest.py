"""What a run has to tell its operator: all that is new since the last digest, and what is wrong."""

import sqlite3
from collections.abc import Mapping
from typing import NamedTuple

from obspy_scusum.events.detection import Detection, printable
from obspy_scusum.health.faults import Fault
from obspy_scusum.metadata.sites import Site
from obspy_scusum.results.account import Account
from obspy_scusum.results.selection import Criteria
from obspy_scusum.store.event_rows import fetch_keys, to_detections
from obspy_scusum.store.monitor import alert_queue, told
from obspy_scusum.store.monitor.lines import account_lines, event_text, fault_lines, labelled, time_of
from obspy_scusum.store.queries import Query

MOST_LINES = 10  # under one label

_NEW = """FROM news n JOIN events e ON e.event_id = n.event_id JOIN sizes ON detection = e.id
    WHERE NOT told AND status != 'rejected'"""
_KINDS = f"SELECT kind, count(*) {_NEW} GROUP BY kind ORDER BY kind IS NULL, kind"
_LARGEST = (
    f"SELECT id {_NEW} ORDER BY magnitude DESC, kind IS 'teleseism', amplitude DESC, score DESC LIMIT 1"
)
_LOUDEST = f"SELECT id {_NEW} AND kind IS NOT 'teleseism' AND amplitude > 0 ORDER BY amplitude DESC LIMIT 1"
_ALERTS = """SELECT e.id FROM alerts a JOIN events e ON e.event_id = a.event_id JOIN sizes ON detection = e.id
    WHERE NOT told AND state = ? ORDER BY magnitude DESC NULLS LAST, amplitude DESC"""
_KIND_NAMES = {"teleseism": "teleseismic", None: "of unknown kind"}


class Digest(NamedTuple):
    text: str
    is_urgent: bool


class Run(NamedTuple):
    """`account` is of the time that it answers for. `errors` are its failures, and `faults` its stations'."""

    store_name: str
    method: str
    sites: Mapping[str, Site]
    alert_magnitude: float | None
    account: Account
    errors: list[str]
    faults: list[Fault]


def make_digest(db: sqlite3.Connection, run: Run) -> Digest:
    account = run.account
    span = f", {time_of(account.asked.min())} to {time_of(account.asked.max())} UTC" if account.length else ""
    # With no magnitude to reach, the command hears of every event, and none of them is a cause for mail.
    keys = [] if run.alert_magnitude is None else [key for (key,) in db.execute(_ALERTS, [alert_queue.FINAL])]
    alerts = [event_text(_event(db, key), run.sites) for key in keys[:MOST_LINES]]
    errors = [*run.errors, *filter(None, [alert_queue.backlog(db)])]
    lines = [
        *labelled("scan", [run.store_name + span]),
        *labelled("ALERT", alerts + [""] * (len(keys) - len(alerts)), MOST_LINES),
        *_new_events(db, run.sites),
        *labelled("review", [_awaiting(db, run.method)]),
        *(account_lines(account, MOST_LINES) if account.length else ()),
        *fault_lines(run.faults, MOST_LINES),
        *labelled("ERROR", errors),
    ]
    is_urgent = (
        bool(alerts or errors)
        or any(told.is_new_outage(db, outage) for outage in account.outages)
        or any(told.is_new_fault(db, fault) for fault in run.faults)
    )
    return Digest("\n".join(map(printable, lines)), is_urgent)


def _event(db: sqlite3.Connection, key: int) -> Detection:
    (event,) = to_detections(fetch_keys(db, [key]))
    return event


def _new_events(db: sqlite3.Connection, sites: Mapping[str, Site]) -> list[str]:
    kinds = db.execute(_KINDS).fetchall()
    if not kinds:
        return labelled("new", ["no events"])
    total = sum(count for _, count in kinds)
    counts = ", ".join(f"{count:,} {_KIND_NAMES.get(kind, kind)}" for kind, count in kinds)
    (largest,) = (_event(db, key) for (key,) in db.execute(_LARGEST).fetchall())
    loudest = [_event(db, key) for (key,) in db.execute(_LOUDEST).fetchall()]
    unsized = [event for event in loudest if largest.magnitude and not event.magnitude]
    return [
        *labelled("new", [f"{total:,} event{'s' * (total != 1)}: {counts}"]),
        *labelled("largest", [event_text(largest, sites)]),
        *labelled("louder", [event_text(event, sites) for event in unsized]),
    ]


def _awaiting(db: sqlite3.Connection, method: str) -> str:
    count = Query(db, method, Criteria(status="automatic")).count()
    if not count:
        return "no event awaits it"
    flagged = Query(db, method, Criteria(status="automatic", flagged=True)).count()
    return f"{count:,} in the store await{'s' * (count == 1)} it, {flagged:,} flagged as doubtful"
