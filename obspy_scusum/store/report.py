"""The HTML report of a store."""

import time
from pathlib import Path
from typing import Any

import pandas as pd
from obspy import UTCDateTime

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import SettingsError
from obspy_scusum.events.quakeml import no_collections
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.metadata.sites import sites_of
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.store import schema
from obspy_scusum.store.decisions.suspected import Precedents
from obspy_scusum.store.monitor.health_rows import health_table
from obspy_scusum.store.monitor.searched import asked_span, read_account
from obspy_scusum.store.outlines import Outlines
from obspy_scusum.store.read import (
    checked_meta,
    chunk_table,
    open_span,
    snapshot,
    stored_coordinates,
    stored_settings,
)
from obspy_scusum.store.versions import version_table
from obspy_scusum.times import TimeLike


def report_store(
    store: PathLike,
    out: PathLike,
    reference: Any = None,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
) -> None:
    """Write one self-contained HTML page on the store's span from `starttime` up to `endtime`.

    `reference` is a catalogue, as `read_reference` takes it, by which events are marked known or new.
    Rejected events are left out.
    """
    from obspy_scusum.report import write_report

    check_not_store(out, store)
    span = open_span(starttime, endtime)
    with schema.connect(absolute(store)) as db:
        with schema.transaction(db, write=False), no_collections():
            meta = checked_meta(db, store)
            outlines = Outlines(db, span)
            precedents = Precedents(db, stored_settings(meta["trigger"]))
            chunks = chunk_table(db, span)
            account = read_account(db, asked_span(db, span, time.time_ns()))
            versions = version_table(db, span)
            health = health_table(db, span)
        trigger = meta["trigger"]
        write_report(
            out,
            detections=[precedents.applied(event) for event in outlines.events if event.status != "rejected"],
            chunks=chunks,
            availability=pd.DataFrame(),
            settings=stored_settings(trigger),
            thresholds=trigger["thresholds"],
            snippets=outlines.snippets,
            reference=reference,
            coordinates=stored_coordinates(meta),
            title=f"Scan {Path(store).name}",
            geometry=stored_geometry(meta),
            false_alarms_per_day=trigger.get("false_alarms_per_day"),
            versions=versions,
            account=account,
            health=health,
        )


def stored_geometry(meta: dict[str, Any]) -> Geometry | None:
    """None for a store that does not locate. The earliest stores that do kept no elevations."""
    layers = meta["trigger"].get("velocity")
    if not layers:
        return None
    stations = StationList(meta["stations"] or "*.*", stored_coordinates(meta), meta.get("elevations"))
    return Geometry(VelocityModel(*layers), sites_of(stations))


def last_days(store: PathLike, days: float, endtime: TimeLike | None) -> tuple[UTCDateTime, UTCDateTime]:
    """The `days` before the end of what the store was asked for, or before `endtime` if that is earlier.

    The time before a young store began is left out, since it is no gap.
    """
    with snapshot(store) as (db, _):
        first, last = db.execute("SELECT min(start_ns), max(end_ns) FROM asked").fetchone()
    _, latest = open_span(None, endtime)
    end = UTCDateTime(ns=min(last or UTCDateTime().ns, latest))
    start = end - days * 86_400
    return UTCDateTime(ns=first) if first is not None and start.ns < first < end.ns else start, end


def check_not_store(out: PathLike | None, store: PathLike) -> None:
    if out is not None and absolute(out).resolve() == absolute(store).resolve():
        raise SettingsError(f"{out} is the store itself, which would be overwritten. Name another file.")
