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
CORRECTIONS = TypeAdapter(StationCorrections)
_BY_NUMBER = """SELECT start_ns, since_ns, reason, events, threshold, seconds, filled, stations, notes,
    communities, calibration, corrections, narrow FROM versions WHERE number = ?"""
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
    """A prepared trigger. It was made from `seconds` of data, and `full` says that no more would fit.

    A `narrow` one is from a release without the wide scale, and goes on searching as that release did.
    """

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
    narrow: bool = False

    @property
    def rate(self) -> float | None:
        """False alarms per day at the threshold."""
        return self.calibration.rate(self.threshold) if self.calibration else None

    def __str__(self) -> str:
        count = len(self.communities or ())
        return _line(self.number, self.threshold, self.rate, count, self.seconds / 3600, self.notes)

    def applied(self, setup: Setup) -> Setup:
        own = setup.narrowed() if self.narrow else setup
        return replace(
            own, communities=self.communities, calibration=self.calibration, threshold=self.threshold
        )


def write(db: sqlite3.Connection, version: Version) -> int:
    """Inside the caller's transaction. Returns the number that the version gets."""
    occasion = version.occasion
    return schema.insert(
        db,
        "versions",
        start_ns=occasion.start,
        since_ns=occasion.since,
        reason=occasion.reason,
        events=occasion.events,
        threshold=version.threshold,
        false_alarms_per_day=version.rate,
        seconds=version.seconds,
        filled=version.full,
        stations=json.dumps(version.stations),
        notes=version.notes,
        communities=version.communities and saved_text(version.communities),
        calibration=version.calibration and saved_text(version.calibration),
        corrections=version.corrections and CORRECTIONS.dump_json(version.corrections).decode(),
        narrow=version.narrow,
    )


def read(db: sqlite3.Connection, number: int) -> Version:
    (row,) = schema.named_rows(db, _BY_NUMBER, (number,))
    return Version(
        occasion=Occasion(
            start=row["start_ns"], since=row["since_ns"], reason=row["reason"], events=row["events"]
        ),
        threshold=row["threshold"],
        seconds=row["seconds"],
        full=bool(row["filled"]),
        stations=json.loads(row["stations"]),
        notes=row["notes"],
        communities=row["communities"] and loaded(row["communities"], Communities.load),
        calibration=row["calibration"] and loaded(row["calibration"], Calibration.load),
        corrections=row["corrections"] and CORRECTIONS.validate_json(row["corrections"]),
        number=number,
        narrow=bool(row["narrow"]),
    )


def version_table(db: sqlite3.Connection, span: Span) -> pd.DataFrame:
    """One row for each version that searched some of `span`. Stores before format 3 have none."""
    stored = schema.named_rows(db, _USED, span) if schema.version(db) >= 3 else []
    rows = [
        {
            "version": row["number"],
            "start": row["start_ns"],
            "threshold": row["threshold"],
            "false_alarms_per_day": row["false_alarms_per_day"],
            "communities": _count(row["communities"], "communities"),
            "corrections": _count(row["corrections"], "delays"),
            "stations": len(json.loads(row["stations"])),
            "hours": row["seconds"] / 3600,
            "reason": row["reason"],
            "notes": row["notes"],
        }
        for row in stored
    ]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.assign(start=pd.to_datetime(table["start"], unit="ns", utc=True))


def _count(stored: str | None, name: str) -> int:
    """How many items the JSON text holds under `name`."""
    return len(json.loads(stored)[name]) if stored else 0


def version_lines(table: pd.DataFrame) -> list[str]:
    """For `scusum status`."""
    lines = []
    for row in table.itertuples():
        facts = _line(
            row.version, row.threshold, row.false_alarms_per_day, row.communities, row.hours, row.notes
        )
        lines.append(f"{row.start:%Y-%m-%dT%H:%M:%S}  for {row.reason}, {facts}")
    return lines


def _line(number: int, threshold: float, rate: float | None, count: int, hours: float, notes: str) -> str:
    chance = "an unknown false-alarm rate" if pd.isna(rate) else f"{rate:.3g} false alarms a day"
    learned = f"{count} source area{'s' * (count != 1)} learned from {hours:.1f} h of data"
    return f"version {number}: threshold {threshold:.3g} at {chance}, {learned}" + (notes and f" ({notes})")


def saved_text(item: Communities | Calibration) -> str:
    """The text of its file, so that the store shares that format, its checks and its migrations."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "saved.json")
        item.save(path)
        return path.read_text("utf-8")


def loaded(text: str, load: Callable[[Path], Loaded]) -> Loaded:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "version of the store.json")
        path.write_text(text, "utf-8")
        return load(path)
