"""The versions of a store's trigger: what it learned and calibrated, and from when each holds."""

import json
import sqlite3
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from obspy_scusum.options import Setup
from obspy_scusum.sources.base import Span
from obspy_scusum.store import schema
from obspy_scusum.training.calibration import Calibration
from obspy_scusum.trigger.communities import Communities, StationCorrections

Stations = dict[str, bool]  # those that are live, and whether each has coordinates
Loaded = TypeVar("Loaded")
_CORRECTIONS = TypeAdapter(StationCorrections)
_USED = """SELECT number, start_ns, threshold, false_alarms_per_day, communities, corrections, stations,
    seconds, reason, notes FROM versions
    WHERE number IN (SELECT version FROM chunks WHERE end_ns > ? AND start_ns < ?) ORDER BY start_ns"""
_COLUMNS = {
    "version": int,
    "start": np.int64,
    "threshold": float,
    "false_alarms_per_day": float,
    "communities": int,
    "corrections": int,
    "stations": int,
    "hours": float,
    "reason": "str",
    "notes": "str",
}


@dataclass(frozen=True)
class Occasion:
    """Why a version is made, and for what.

    Attributes
    ----------
    start : int
        It holds from this time (ns) to the next version's start.
    since : int
        Its age counts from here. This is later than `start` where a span begins with no data.
    events : int
        How many the store held on the day before.
    """

    start: int
    since: int
    reason: str
    events: int = 0


@dataclass(frozen=True)
class Version:
    """A prepared trigger. It was made from `seconds` of data, and `full` says that no more would fit."""

    occasion: Occasion
    threshold: float
    seconds: float
    full: bool
    stations: Stations
    notes: str
    communities: Communities | None
    calibration: Calibration | None
    corrections: StationCorrections | None
    number: int = 0  # until it is stored

    @property
    def rate(self) -> float | None:
        """False alarms per day at the threshold."""
        return self.calibration.rate(self.threshold) if self.calibration else None

    def __str__(self) -> str:
        count = len(self.communities or ())
        return _line(self.number, self.threshold, self.rate, count, self.seconds / 3600, self.notes)

    def applied(self, setup: Setup) -> Setup:
        return replace(
            setup, communities=self.communities, calibration=self.calibration, threshold=self.threshold
        )


def write(db: sqlite3.Connection, version: Version) -> int:
    """Inside the caller's transaction. Returns the number that the version gets."""
    occasion = version.occasion
    row = (
        occasion.start,
        occasion.since,
        occasion.reason,
        occasion.events,
        float(version.threshold),
        version.rate,
        version.seconds,
        version.full,
        json.dumps(version.stations),
        version.notes,
        version.communities and _saved(version.communities),
        version.calibration and _saved(version.calibration),
        version.corrections and _CORRECTIONS.dump_json(version.corrections).decode(),
    )
    return db.execute(f"INSERT INTO versions VALUES (NULL{', ?' * len(row)})", row).lastrowid or 0


def read(db: sqlite3.Connection, number: int) -> Version:
    row = db.execute("SELECT * FROM versions WHERE number = ?", (number,)).fetchone()
    threshold, _, seconds, full, stations, notes, communities, calibration, corrections = row[5:]
    return Version(
        Occasion(*row[1:5]),
        threshold,
        seconds,
        bool(full),
        json.loads(stations),
        notes,
        communities and _loaded(communities, Communities.load),
        calibration and _loaded(calibration, Calibration.load),
        corrections and _CORRECTIONS.validate_json(corrections),
        number,
    )


def version_table(db: sqlite3.Connection, span: Span) -> pd.DataFrame:
    """One row for each version that searched some of `span`. Stores before format 3 have none."""
    stored = db.execute(_USED, span) if schema.version(db) >= 3 else ()
    rows = [
        (
            *first,
            len(json.loads(communities)["communities"]) if communities else 0,
            len(json.loads(corrections)["delays"]) if corrections else 0,
            len(json.loads(stations)),
            seconds / 3600,
            reason,
            notes,
        )
        for *first, communities, corrections, stations, seconds, reason, notes in stored
    ]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.assign(start=pd.to_datetime(table["start"], unit="ns", utc=True))


def version_lines(table: pd.DataFrame) -> list[str]:
    """For `scusum status`."""
    columns = ["version", "threshold", "false_alarms_per_day", "communities", "hours", "notes"]
    return [
        f"{start:%Y-%m-%dT%H:%M:%S}  for {reason}, {_line(*facts)}"
        for start, reason, *facts in table[["start", "reason", *columns]].itertuples(index=False)
    ]


def _line(number: int, threshold: float, rate: float | None, count: int, hours: float, notes: str) -> str:
    chance = "an unknown false-alarm rate" if pd.isna(rate) else f"{rate:.3g} false alarms a day"
    learned = f"{count} source area{'s' * (count != 1)} learned from {hours:.1f} h of data"
    return f"version {number}: threshold {threshold:.3g} at {chance}, {learned}" + (notes and f" ({notes})")


def _saved(item: Communities | Calibration) -> str:
    """The text of its file, so that the store shares that format, its checks and its migrations."""
    with tempfile.TemporaryDirectory() as folder:
        item.save(path := Path(folder, "saved.json"))
        return path.read_text("utf-8")


def _loaded(text: str, load: Callable[[Path], Loaded]) -> Loaded:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "version of the store.json")).write_text(text, "utf-8")
        return load(path)
