"""A store's events, coverage and faults, as text."""

import sqlite3
import time
from typing import Any

import pandas as pd
from obspy import UTCDateTime

from obspy_scusum.errors import abridge
from obspy_scusum.events.detection import Detection, printable
from obspy_scusum.files import PathLike
from obspy_scusum.health.faults import Fault
from obspy_scusum.results.account import Account
from obspy_scusum.results.selection import Criteria
from obspy_scusum.sources.base import ALL_TIME, Span
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import fetch_keys, to_detections
from obspy_scusum.store.monitor.alert_queue import backlog
from obspy_scusum.store.monitor.health_rows import faults_on, last_health_days
from obspy_scusum.store.monitor.lines import account_lines, event_text, fault_lines, labelled
from obspy_scusum.store.monitor.searched import asked_span, read_account
from obspy_scusum.store.queries import Query
from obspy_scusum.store.read import chunk_table, open_span, snapshot
from obspy_scusum.store.report import stored_geometry
from obspy_scusum.store.versions import version_lines, version_table
from obspy_scusum.times import TimeLike

STATUSES = ("done", "partial", "no data", "failed", "pending")
MOST_LISTED_GAPS = 20
FAULT_DAYS = 2  # the last ones, since the very last is as a rule only begun
LOUD_EVENTS = 50  # among which one that is no teleseism is looked for
_VERDICTS = {"automatic": "awaiting it", "confirmed": "confirmed", "rejected": "rejected"}
_COUNTS = """SELECT method, count(*), sum((SELECT count(*) FROM picks WHERE detection = id)) FROM events
    WHERE time_ns >= ? AND time_ns < ? GROUP BY method"""
_WITHIN = "WHERE end_ns > ? AND start_ns < ?"
_SOLVED = """SELECT method, count(*), count(magnitude), sum(s_count) FROM events e
    JOIN origins o ON o.detection = id JOIN sizes s ON s.detection = id
    WHERE e.time_ns >= ? AND e.time_ns < ? GROUP BY method"""


def describe(
    path: PathLike,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    everything: bool = False,
) -> str:
    """What `scusum status` prints. Unless `everything`, only the latest gaps and faults are listed."""
    span: Span = open_span(starttime, endtime)
    most = None if everything else MOST_LISTED_GAPS
    with snapshot(path) as (db, meta):
        chunks = chunk_table(db, span)
        account = read_account(db, asked_span(db, span, time.time_ns()))
        events = _events(db, meta, span)
        faults = faults_on(db, last_health_days(db, span, -1 if everything else FAULT_DAYS))
        waiting = backlog(db)
        (last_run,) = db.execute(f"SELECT max(checked_ns) FROM chunks {_WITHIN}", span).fetchone()
        used = version_table(db, span)
        history = db.execute("SELECT time_ns, source FROM history ORDER BY rowid").fetchall()
    trigger = meta["trigger"]
    parts = [f"preset {trigger['asked']['preset']}"]
    parts += [f"{name} = {value}" for name, value in trigger["asked"]["settings"].items()]
    parts += [f"{name} {trigger[name]}" for name in ("communities", "calibration") if trigger[name]]
    if "prepares" in trigger:
        parts.append("prepares itself")
    lines = [f"trigger    {', '.join(parts)}"]
    lines += [f"source     {source}, since {_time(since)}" for since, source in history[-1:]]
    if chunks.empty:
        return "\n".join([*map(printable, lines), "span       nothing has been scanned"])
    lines.append(f"span       {_time(account.asked.min())} to {_time(account.asked.max())} UTC")
    if last_run:
        lines.append(f"last work  {_time(last_run)}")
    lines += [*events, *account_lines(account, most), *fault_lines(faults, most)]
    lines += labelled("ERROR", filter(None, [waiting]))
    if len(used):
        lines += ["", *version_lines(used)]
    lines += ["", *_coverage(chunks, account), *_gaps(chunks, everything)]
    if last_run:
        lines += ["", *_stations(account, faults)]
    return "\n".join(map(printable, lines))


def _events(db: sqlite3.Connection, meta: dict[str, Any], span: Span) -> list[str]:
    counts = {method: (events, picks) for method, events, picks in db.execute(_COUNTS, span)}
    rows = db.execute(_SOLVED, span) if schema.version(db) > 1 else ()
    solved = {method: numbers for method, *numbers in rows}
    thresholds = meta["trigger"]["thresholds"]
    lines = []
    for method, threshold in thresholds.items():
        events, p_picks = counts.get(method, (0, 0))
        located, sized, s_picks = solved.get(method, (0, 0, 0))
        picks = f"{p_picks:,} P and {s_picks:,} S picks"
        texts = [f"{events:,} by {method} from score {threshold:.3g}, with {picks}"]
        if located:
            texts.append(f"{located:,} with an origin, {sized:,} with a magnitude")
        lines += labelled("events", texts)

    def chosen(status: str | None) -> Query:
        start, end = (None if edge in ALL_TIME else UTCDateTime(ns=edge) for edge in span)
        return Query(db, next(iter(thresholds)), Criteria(status, starttime=start, endtime=end))

    def first(order: str) -> list[Detection]:
        return to_detections(fetch_keys(db, chosen(None).keys(limit=1, order=order)))

    if not (latest := first("-time")):
        return lines
    largest = [event for event in first("-magnitude") if event.magnitude]
    loud = to_detections(fetch_keys(db, chosen(None).keys(limit=LOUD_EVENTS, order="-amplitude")))
    near = [event for event in loud if event.amplitude and event.kind != "teleseism"]
    near.sort(key=lambda event: event.amplitude or 0)
    loudest = [event for event in near[-1:] if not event.magnitude]
    geometry = stored_geometry(meta)
    for label, own in (("latest", latest), ("largest", largest), ("loudest", loudest)):
        lines += labelled(label, [event_text(event, geometry.sites if geometry else {}) for event in own])
    verdicts = (f"{chosen(status).count():,} {word}" for status, word in _VERDICTS.items())
    return lines + labelled("review", [", ".join(verdicts)])


def _time(when: pd.Timestamp | int) -> str:
    return str(pd.Timestamp(when).strftime("%Y-%m-%dT%H:%M:%S"))


def _coverage(chunks: pd.DataFrame, account: Account) -> list[str]:
    """Time that no scan was asked for is shown too, so that the shares add up."""
    hours = (chunks["end"] - chunks["start"]).dt.total_seconds() / 3600
    whole = account.length / 3600e9
    lines = [f"{'status':10}{'chunks':>8}{'hours':>11}{'share':>8}{'to retry':>10}"]
    for status in STATUSES:
        chosen = chunks["status"] == status
        if not chosen.any():
            continue
        own = hours[chosen].sum()
        again = chunks["retry"][chosen].sum()
        count, retry = ("", "all") if status == "pending" else (f"{chosen.sum():,}", f"{again:,}")
        lines.append(f"{status:10}{count:>8}{own:11,.2f}{own / whole:8.1%}{retry:>10}")
    rest = whole - hours.sum()
    if rest > 1e-4:
        lines.append(f"{'not asked':18}{rest:11,.2f}{rest / whole:8.1%}")
    return lines


def _gaps(chunks: pd.DataFrame, everything: bool) -> list[str]:
    """Neighbours that are alike make one line. Failures are the last to be left out."""
    facts = chunks[["status", "reason", "retry"]]
    differs = (facts != facts.shift()).any(axis=1) | (chunks["start"] != chunks["end"].shift())
    runs = chunks.groupby(differs.cumsum()).agg(dict.fromkeys(chunks, "first") | {"end": "last"})
    runs = runs[runs["status"] != "done"]
    ranked = runs.sort_values("status", key=lambda status: status.map(STATUSES.index), kind="stable")
    shown = runs if everything else ranked.tail(MOST_LISTED_GAPS).sort_index()
    lines = [
        f"{_time(start)} to {_time(end)}  {status}, {'to retry' if retry else 'final'}: {reason}"
        for start, end, status, reason, retry in shown.itertuples(index=False)
    ]
    if len(shown) < len(runs):
        lines.append(f"and {len(runs) - len(shown):,} more, which --all lists")
    return ["", *lines] if lines else []


def _stations(account: Account, faults: list[Fault]) -> list[str]:
    """A station that has data and a fault is not called sound."""
    shares = {name: account.live_ns(name) / account.length for name in account.stations}
    faulty = {fault.station for fault in faults}
    good = sorted(name for name, share in shares.items() if share >= 0.99 and name not in faulty)
    lines = [f"live for 99% or more: {abridge(good, 30)}"] if good else []
    for name in sorted(shares.keys() - set(good), key=lambda name: (shares[name], name)):
        live = account.live_spans(name)
        last = f"last live by {_time(live.max())}" if len(live) else "never live"
        lines.append(f"{name:12}{shares[name]:7.1%}  {last}" + ", but with a fault" * (name in faulty))
    return lines
