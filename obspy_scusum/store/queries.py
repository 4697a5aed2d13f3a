"""Finds single events and pages of them in SQL, so that the size of the store hardly matters."""

import sqlite3
from typing import Any

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.flags import LACKS
from obspy_scusum.results.selection import Criteria
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import Stored, fetch_keys, to_stored

# What events can be sorted by: the table and the column.
ORDERS = {
    "time": ("detections", "time_ns"),
    "score": ("detections", "score"),
    "magnitude": ("sizes", "magnitude"),
    "amplitude": ("sizes", "amplitude"),
    "depth_km": ("origins", "depth_km"),
    "horizontal_error_km": ("origins", "horizontal_error_km"),
    "rms_s": ("origins", "rms_s"),
}


def find(db: sqlite3.Connection, event_id: str) -> Stored:
    name = str(event_id).encode(errors="replace").decode()
    keys = [key for (key,) in db.execute("SELECT id FROM events WHERE event_id = ?", (name,))]
    if not keys:
        raise SettingsError(
            f"the store has no event {event_id!r}; the ids are in the first column of its export"
        )
    return to_stored(fetch_keys(db, keys))[0]


class Query:
    """One method's events that meet the criteria. What an earlier format lacks is empty."""

    def __init__(self, db: sqlite3.Connection, method: str, criteria: Criteria) -> None:
        self._db = db
        status = f"coalesce({self._value('detections', 'status')}, 'automatic')"
        magnitude = self._value("sizes", "magnitude")
        asked = {
            "e.method = ?": method,
            "e.time_ns >= ?": criteria.span[0],
            "e.time_ns < ?": criteria.span[1],
            f"instr(?, {status})": " ".join(criteria.statuses),
            f"{magnitude} >= ?": None if criteria.min_magnitude is None else float(criteria.min_magnitude),
            f"{magnitude} <= ?": None if criteria.max_magnitude is None else float(criteria.max_magnitude),
            f"({self._flagged()}) = ?": criteria.flagged,
        }
        terms: list[tuple[str, Any]] = [
            *asked.items(),
            (f"{self._value('detections', 'kind')} = ?", criteria.kind),
            (f"{self._value('detections', 'event_type')} = ?", criteria.event_type),
        ]
        terms = [(term, value) for term, value in terms if value is not None]
        self._from = "FROM events e WHERE " + " AND ".join(term for term, _ in terms)
        self._values = [value for _, value in terms]

    def _value(self, table: str, column: str) -> str:
        if column not in schema.columns_of(self._db, table):
            return "NULL"
        return (
            f"e.{column}"
            if table == "detections"
            else f"(SELECT {column} FROM {table} WHERE detection = e.id)"
        )

    def _flagged(self) -> str:
        """An event from before format 4 has the flags that its origin states outright."""
        stated = "0"
        if schema.columns_of(self._db, "origins"):
            stated = """EXISTS (SELECT 1 FROM origins
                WHERE detection = e.id AND (gap_deg > 180 OR depth_error_km IS NULL))"""
        return f"coalesce({self._value('detections', 'flags')} NOT IN {('', *LACKS)}, {stated})"

    def count(self) -> int:
        return int(self._db.execute(f"SELECT count(*) {self._from}", self._values).fetchone()[0])

    def keys(self, offset: int = 0, limit: int = -1, order: str = "time") -> list[int]:
        """`order` is a key of `ORDERS`, with a minus before it for the greatest first."""
        if order.removeprefix("-") not in ORDERS:
            raise SettingsError(f"cannot sort by {order!r}; choose from {', '.join(ORDERS)}")
        value = self._value(*ORDERS[order.removeprefix("-")])
        sense = "DESC" if order.startswith("-") else "ASC"
        by = f"{value} {sense}" + ("" if value == "e.time_ns" else " NULLS LAST, e.time_ns")
        query = f"SELECT id {self._from} ORDER BY {by} LIMIT ? OFFSET ?"
        return [key for (key,) in self._db.execute(query, (*self._values, limit, offset))]

    def beside(self, time_ns: int, event_id: str, backwards: bool) -> list[int]:
        """The next event's key, if there is one. Ids settle the order of events at one time."""
        sign, sense = ("<", "DESC") if backwards else (">", "ASC")
        query = f"""SELECT id {self._from} AND e.time_ns {sign}= ? AND (e.time_ns, e.event_id) {sign} (?, ?)
            ORDER BY e.time_ns {sense}, e.event_id {sense} LIMIT 1"""
        return [key for (key,) in self._db.execute(query, (*self._values, time_ns, time_ns, event_id))]
