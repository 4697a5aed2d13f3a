"""Station health in a store: each chunk's probes, and from them each channel's figures for a day."""

import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict

import numpy as np
import pandas as pd

from obspy_scusum.health.days import PROBES_PER_DAY, ChannelDay, day_figures
from obspy_scusum.health.faults import CLOCK_DAYS, USUAL_DAYS, Fault, judged, station_faults
from obspy_scusum.health.probes import PROBE_EVERY_NS, Probes, probe_times
from obspy_scusum.options import Setup
from obspy_scusum.results.account import FOREVER, station_of
from obspy_scusum.sources.base import Span, pieces
from obspy_scusum.store import schema
from obspy_scusum.store.read import events_in
from obspy_scusum.times import DAY

_PROBES = """SELECT start_ns, end_ns, {} FROM probes JOIN chunks ON start_ns = chunk_ns
    WHERE chunk_ns >= ? AND chunk_ns < ? ORDER BY chunk_ns"""
_UNTOLD = "SELECT start_ns, end_ns FROM probes JOIN chunks ON start_ns = chunk_ns WHERE NOT told"
_DAYS = "FROM health WHERE day_ns >= ? AND day_ns < ?"
_FIGURES = (
    "day_ns, seed_id, availability, noise_db, noise_change_db, events, picked, time_residual_s, "
    "magnitude_residual, faults"
)


def write_probes(db: sqlite3.Connection, chunk_start: int, probes: Probes | None) -> None:
    """Inside the caller's transaction."""
    db.execute("DELETE FROM probes WHERE chunk_ns = ?", (chunk_start,))
    if probes:
        texts = {name: schema.to_json(value) for name, value in probes._asdict().items()}
        schema.insert(db, "probes", chunk_ns=chunk_start, told=0, **texts)


def untold_days(db: sqlite3.Connection) -> list[int]:
    """The days (ns) that have been scanned since the last digest, in order."""
    spans = db.execute(_UNTOLD).fetchall()
    return sorted({start // DAY * DAY for span in spans for start, _ in pieces(span, DAY)})


def sum_up_day(db: sqlite3.Connection, day: int, setup: Setup, is_listed: Callable[[str], bool]) -> None:
    """Make the day's figures anew, and judge them. It is one transaction."""
    with schema.transaction(db):
        earlier = _channel_days(db, (day - USUAL_DAYS * DAY, day))
        levels = _levels(db, day)
        stations = set(map(station_of, levels))
        for own in earlier:  # a channel that is gone has no probes
            if own.availability and own.station in stations and is_listed(own.seed_id):
                levels.setdefault(own.seed_id, np.full(PROBES_PER_DAY, np.nan))
        events = [event for event in events_in(db, (day, day + DAY)) if event.method == setup.method]
        figures = day_figures(levels, events, setup.geometry)
        db.execute("DELETE FROM health WHERE day_ns = ?", (day,))
        for own in judged(figures, earlier, _lags(db, day), setup.settings.step):
            hourly = [None if math.isnan(level) else level for level in own.hourly_db.tolist()]
            texts = {"hourly_db": schema.to_json(hourly), "faults": schema.to_json(own.faults)}
            schema.insert(db, "health", day_ns=day, **asdict(own) | texts)


def _levels(db: sqlite3.Connection, day: int) -> dict[str, np.ndarray]:
    levels: dict[str, np.ndarray] = defaultdict(lambda: np.full(PROBES_PER_DAY, np.nan))
    for start, end, text in db.execute(_PROBES.format("levels"), (day - DAY, day + DAY)):
        if end <= day:  # of the day before, only a chunk that crosses midnight counts
            continue
        slots = (np.array(probe_times((start, end)), np.int64) - day) // PROBE_EVERY_NS
        today = (slots >= 0) & (slots < PROBES_PER_DAY)
        for seed_id, values in json.loads(text).items():
            levels[seed_id][slots[today]] = np.array(values, float)[today]
    return dict(levels)


def _lags(db: sqlite3.Connection, day: int) -> dict[str, list[float]]:
    timed: dict[str, list[list[float]]] = defaultdict(list)
    for _, _, text in db.execute(_PROBES.format("lags"), (day - CLOCK_DAYS * DAY, day + DAY)):
        for station, pairs in json.loads(text).items():
            timed[station] += [pair for pair in pairs if pair[0] < day + DAY]
    return {station: [lag for _, lag in sorted(pairs)] for station, pairs in timed.items()}


def _channel_days(db: sqlite3.Connection, span: Span) -> list[ChannelDay]:
    days = []
    for row in schema.named_rows(db, f"SELECT {_FIGURES}, hourly_db {_DAYS} ORDER BY day_ns", span):
        fields = dict(row)
        del fields["day_ns"]
        fields["hourly_db"] = np.array(json.loads(row["hourly_db"]), float)
        fields["faults"] = json.loads(row["faults"])
        days.append(ChannelDay(**fields))
    return days


def health_table(db: sqlite3.Connection, span: Span) -> pd.DataFrame:
    """The figures of the days that touch `span`, with `faults` as dicts. Stores before format 4 have none."""
    query = f"SELECT {_FIGURES} {_DAYS} ORDER BY day_ns, seed_id"
    rows = db.execute(query, _whole_days(span)).fetchall() if schema.columns_of(db, "health") else []
    table = pd.DataFrame(rows, columns=_FIGURES.split(", "))
    numbers = dict.fromkeys(("noise_db", "noise_change_db", "time_residual_s", "magnitude_residual"), float)
    return table.astype(numbers).assign(faults=[json.loads(text) for text in table["faults"]])


def faults_on(db: sqlite3.Connection, days: Iterable[int]) -> list[Fault]:
    """Those that any of the `days` (ns) shows."""
    if not schema.columns_of(db, "health"):
        return []
    query = "SELECT seed_id, faults FROM health WHERE day_ns = ? AND faults != '{}' ORDER BY seed_id"
    return station_faults(
        (day, seed_id, json.loads(text)) for day in sorted(days) for seed_id, text in db.execute(query, [day])
    )


def last_health_days(db: sqlite3.Connection, span: Span, count: int) -> list[int]:
    query = f"SELECT DISTINCT day_ns {_DAYS} ORDER BY day_ns DESC LIMIT ?"
    rows = db.execute(query, (*_whole_days(span), count)) if schema.columns_of(db, "health") else ()
    return [day for (day,) in rows]


def _whole_days(span: Span) -> Span:
    return max(span[0] // DAY * DAY, -FOREVER), span[1]
