"""A store's coverage, failures and counts, as text."""

import pandas as pd

from obspy_scusum.errors import abridge
from obspy_scusum.events.detection import printable
from obspy_scusum.files import PathLike
from obspy_scusum.sources.base import Span
from obspy_scusum.store import schema
from obspy_scusum.store.read import chunk_table, listed_stations, open_span, snapshot
from obspy_scusum.store.versions import version_lines, version_table
from obspy_scusum.times import TimeLike

STATUSES = ("done", "partial", "no data", "failed", "pending")
MOST_LISTED_GAPS = 20
_COUNTS = """SELECT method, count(*), sum((SELECT count(*) FROM picks WHERE detection = id)) FROM events
    WHERE time_ns >= ? AND time_ns < ? GROUP BY method"""
_WITHIN = "WHERE end_ns > ? AND start_ns < ?"
_LOCATED = """SELECT method, count(*), count(magnitude) FROM events e JOIN origins o ON o.detection = id
    JOIN sizes s ON s.detection = id WHERE e.time_ns >= ? AND e.time_ns < ? GROUP BY method"""
_LIVE = f"""SELECT station, total(fraction * (end_ns - start_ns)), max(CASE WHEN fraction THEN end_ns END)
    FROM chunks JOIN availability ON chunk_ns = start_ns {_WITHIN} GROUP BY station"""
_TRIED = f"SELECT total(end_ns - start_ns), max(checked_ns) FROM chunks {_WITHIN}"


def describe(
    path: PathLike,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    everything: bool = False,
) -> str:
    """What `scusum status` prints. Unless `everything`, only the latest gaps are listed."""
    span: Span = open_span(starttime, endtime)
    with snapshot(path) as (db, meta):
        chunks = chunk_table(db, span)
        counts = {method: (events, picks) for method, events, picks in db.execute(_COUNTS, span)}
        rows = db.execute(_LOCATED, span) if schema.version(db) > 1 else ()
        origins = {method: (located, sized) for method, located, sized in rows}
        live = {station: (time, last) for station, time, last in db.execute(_LIVE, span)}
        tried, last_run = db.execute(_TRIED, span).fetchone()
        used = version_table(db, span)
        history = db.execute("SELECT time_ns, source FROM history ORDER BY rowid").fetchall()
    trigger = meta["trigger"]
    parts = [f"preset {trigger['asked']['preset']}"]
    parts += [f"{name} = {value}" for name, value in trigger["asked"]["settings"].items()]
    parts += [f"{name} {trigger[name]}" for name in ("communities", "calibration") if trigger[name]]
    if "prepares" in trigger:
        parts.append("prepares itself")
    lines = [f"trigger    {', '.join(parts)}"]
    lines += [f"source     {source}, since {_time(time)}" for time, source in history[-1:]]
    if chunks.empty:
        return "\n".join([*map(printable, lines), "span       nothing has been scanned"])
    lines.append(f"span       {_time(chunks['start'].min())} to {_time(chunks['end'].max())} UTC")
    if last_run:
        lines.append(f"last work  {_time(last_run)}")
    for method, threshold in trigger["thresholds"].items():
        events, picks = counts.get(method, (0, 0))
        lines.append(f"events     {events:,} by {method} from score {threshold:.3g}, with {picks:,} picks")
        if method in origins:
            located, sized = origins[method]
            lines.append(f"           {located:,} with an origin, {sized:,} with a magnitude")
    if len(used):
        lines += ["", *version_lines(used)]
    lines += ["", *_coverage(chunks), *_gaps(chunks, everything)]
    if tried:
        live = dict.fromkeys(listed_stations(meta), (0, None)) | live
        lines += ["", *_stations({name: (time / tried, last) for name, (time, last) in live.items()})]
    return "\n".join(map(printable, lines))


def _time(time: pd.Timestamp | int) -> str:
    return str(pd.Timestamp(time).strftime("%Y-%m-%dT%H:%M:%S"))


def _coverage(chunks: pd.DataFrame) -> list[str]:
    """Time between the spans that were asked for is shown too, so that the shares add up."""
    hours = (chunks["end"] - chunks["start"]).dt.total_seconds() / 3600
    whole = (chunks["end"].max() - chunks["start"].min()).total_seconds() / 3600
    lines = [f"{'status':10}{'chunks':>8}{'hours':>11}{'share':>8}{'to retry':>10}"]
    for status in STATUSES:
        chosen = chunks["status"] == status
        if not chosen.any():
            continue
        time = hours[chosen].sum()
        again = chunks["retry"][chosen].sum()
        count, retry = ("", "all") if status == "pending" else (f"{chosen.sum():,}", f"{again:,}")
        lines.append(f"{status:10}{count:>8}{time:11,.2f}{time / whole:8.1%}{retry:>10}")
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


def _stations(live: dict[str, tuple[float, int | None]]) -> list[str]:
    good = sorted(name for name, (share, _) in live.items() if share >= 0.99)
    lines = [f"live for 99% or more: {abridge(good, 30)}"] if good else []
    for name in sorted(live.keys() - set(good), key=lambda name: (live[name][0], name)):
        share, last = live[name]
        lines.append(f"{name:12}{share:7.1%}  " + (f"last live by {_time(last)}" if last else "never live"))
    return lines
