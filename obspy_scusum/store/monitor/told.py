"""What the operator has been told of, so that one trouble is not mailed night after night."""

import sqlite3
from collections.abc import Iterable

from obspy_scusum.health.faults import Fault
from obspy_scusum.results.account import ORDINARY_GAP_S, Outage
from obspy_scusum.results.coverage import total
from obspy_scusum.times import DAY, SECOND

SAME_FAULT_DAYS = 7  # a fault that comes back so soon has not been mended
_OUTAGE = "outage"


def is_new_fault(db: sqlite3.Connection, fault: Fault) -> bool:
    until = _told_until(db, fault.station, fault.kind)
    return until is None or fault.day > until + SAME_FAULT_DAYS * DAY


def is_new_outage(db: sqlite3.Connection, outage: Outage) -> bool:
    """It is not, if it only goes on from one that was told."""
    until = _told_until(db, outage.station, _OUTAGE)
    return until is None or total(outage.spans[outage.spans[:, 0] > until]) > ORDINARY_GAP_S * SECOND


def _told_until(db: sqlite3.Connection, station: str, kind: str) -> int | None:
    query = "SELECT max(until_ns) FROM troubles_told WHERE station = ? AND kind = ?"
    until: int | None = db.execute(query, (station, kind)).fetchone()[0]
    return until


def mark_told(db: sqlite3.Connection, outages: Iterable[Outage], faults: Iterable[Fault]) -> None:
    """Inside the caller's transaction: a digest has had these, and all the news, alerts and probes."""
    for table in ("news", "alerts", "probes"):
        db.execute(f"UPDATE {table} SET told = 1 WHERE NOT told")
    troubles = [(outage.station, _OUTAGE, int(outage.spans.max())) for outage in outages]
    troubles += [(fault.station, fault.kind, fault.day) for fault in faults]
    db.executemany(
        """INSERT INTO troubles_told (station, kind, until_ns) VALUES (?, ?, ?)
        ON CONFLICT (station, kind) DO UPDATE SET until_ns = max(until_ns, excluded.until_ns)""",
        troubles,
    )
