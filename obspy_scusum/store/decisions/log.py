"""The list of decisions, which only grows. An event is its automatic solution plus those that stand."""

import json
import sqlite3
import time
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from obspy import UTCDateTime

from obspy_scusum.errors import SettingsError
from obspy_scusum.events.detection import Detection
from obspy_scusum.store import schema

Action: TypeAlias = Literal["mark", "pick", "add", "relocate", "undo"]
NO_VERDICT = {"status": "automatic", "event_type": None, "comment": "", "reviewer": None, "reviewed_ns": None}
STANDING = "undone_by IS NULL AND action != 'undo'"


class Decision(NamedTuple):
    """One entry of a store's history.

    `action` is "mark", "pick", "add", "relocate" or "undo". A relocation concerns every event, so it has no
    `event_id`. `undone_by` is the `number` of the entry that took it back.
    """

    number: int
    event_id: str | None
    time: UTCDateTime
    author: str
    action: Action
    details: dict[str, Any]
    undone_by: int | None

    @property
    def summary(self) -> str:
        """What was decided, in a few words."""
        details = self.details
        if self.action == "mark":
            return ", ".join(
                f"{name} {value!r}" if value else f"no {name}" for name, value in details.items()
            )
        if self.action == "pick":
            where = f"{details['phase']} at {details['seed_id']}"
            is_deleted = details["time_ns"] is None
            return f"deleted {where}" if is_deleted else f"{where}: {UTCDateTime(ns=details['time_ns'])}"
        if self.action == "add":
            return f"added near {UTCDateTime(ns=details['time_ns'])}"
        if self.action == "relocate":
            return f"relocated with {details['changes']}"
        return f"undid {details['number']}: {details['summary']}"

    def __repr__(self) -> str:
        undone = f" (undone by {self.undone_by})" if self.undone_by else ""
        when = self.time.strftime("%Y-%m-%dT%H:%M:%S")
        return f"{self.number} {when} {self.author}: {self.event_id or 'all events'} {self.summary}{undone}"


def append(
    db: sqlite3.Connection, event_id: str | None, author: str, action: Action, /, **details: Any
) -> int:
    return schema.insert(
        db,
        "decisions",
        event_id=event_id,
        time_ns=time.time_ns(),
        author=author,
        action=action,
        details=schema.to_json(details),
    )


def read(db: sqlite3.Connection, condition: str = "1", parameters: Sequence[Any] = ()) -> list[Decision]:
    """Oldest first. Stores before format 4 have none."""
    if not schema.columns_of(db, "decisions"):
        return []
    rows = schema.named_rows(db, f"SELECT * FROM decisions WHERE {condition} ORDER BY number", parameters)
    return [
        Decision(
            number=row["number"],
            event_id=row["event_id"],
            time=UTCDateTime(ns=row["time_ns"]),
            author=row["author"],
            action=row["action"],
            details=json.loads(row["details"]),
            undone_by=row["undone_by"],
        )
        for row in rows
    ]


def standing(db: sqlite3.Connection, event_id: str | None) -> list[Decision]:
    """The decisions on an event that have not been undone; for None, the relocations."""
    return read(db, f"event_id IS ? AND {STANDING}", (event_id,))


def pick_edits(db: sqlite3.Connection, event: Detection) -> list[Decision]:
    decisions = standing(db, event.event_id) if event.reviewer else []
    return [decision for decision in decisions if decision.action == "pick"]


def last_standing(db: sqlite3.Connection, event_id: str | None, number: int | None) -> Decision:
    """The decision that an undo means. None asks for any event, or any number."""
    asked = {"event_id": event_id, "number": number}
    given = {name: value for name, value in asked.items() if value is not None}
    condition = " AND ".join([STANDING, *(f"{name} = ?" for name in given)])
    found = read(db, f"number = (SELECT max(number) FROM decisions WHERE {condition})", list(given.values()))
    if not found:
        which = "" if number is None else f" {number}"
        raise SettingsError(f"there is no decision{which} to undo on {event_id or 'this store'}")
    return found[0]


def last_number(db: sqlite3.Connection) -> int | None:
    has_any = schema.columns_of(db, "decisions")
    return db.execute("SELECT max(number) FROM decisions").fetchone()[0] if has_any else None


def take_back(db: sqlite3.Connection, decision: Decision, author: str) -> int:
    number = append(db, decision.event_id, author, "undo", number=decision.number, summary=decision.summary)
    db.execute("UPDATE decisions SET undone_by = ? WHERE number = ?", (number, decision.number))
    return number


def verdict_of(decisions: Sequence[Decision]) -> dict[str, Any]:
    """The columns that an event's standing decisions give it."""
    verdict: dict[str, Any] = dict(NO_VERDICT)
    for decision in decisions:
        verdict |= {"reviewer": decision.author, "reviewed_ns": decision.time.ns}
        if decision.action == "add":
            verdict["status"] = "confirmed"
        elif decision.action == "mark":
            verdict |= decision.details
    return verdict
