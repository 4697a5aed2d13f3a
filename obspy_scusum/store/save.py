"""A run of `detect` as a store. Saving another run of the same record over it is that store's rescan."""

import logging
import sqlite3
import time
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Trace, UTCDateTime

from obspy_scusum.drivers.record import Record
from obspy_scusum.errors import SettingsError
from obspy_scusum.events.quakeml import codes
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.results.coverage import common, total, without
from obspy_scusum.results.findings import Findings
from obspy_scusum.settings import PRESETS, Settings
from obspy_scusum.sources import as_source
from obspy_scusum.sources.base import ALL_TIME, Span, pieces
from obspy_scusum.store import context, schema, upkeep
from obspy_scusum.store.decisions.identity import keeping_events
from obspy_scusum.store.event_rows import write_event
from obspy_scusum.store.monitor.searched import write_closed_spans, write_live_spans
from obspy_scusum.store.waveforms import COPY_SUFFIX, description_of, write_miniseed
from obspy_scusum.times import DAY

log = logging.getLogger(__name__)


def check_target(path: PathLike) -> None:
    """Refuse a file that is no saved run, before the work rather than after it."""
    if absolute(path).exists():
        with schema.connect(absolute(path)) as db:
            _check_kind(db, absolute(path))


def _check_kind(db: sqlite3.Connection, path: Path) -> None:
    meta = schema.read_meta(db)
    if meta and not meta.get("saved"):
        raise SettingsError(f"{path} is a scan's store, which a saved run would replace. Name another file.")


def save_result(result: Findings, record: Record, path: PathLike, source: object) -> None:
    """The samples are copied beside the store, unless `source` says where to read them, or is False."""
    path = absolute(path)
    searched = result.account.live_spans()
    if not len(searched):
        raise SettingsError("nothing was searched in this result's span, so there is nothing to save")
    described = _described(source, path)
    snippets = upkeep.cut_snippets(result, result.detections)
    path.parent.mkdir(parents=True, exist_ok=True)
    with schema.connect(path, write=True) as db, schema.transaction(db):
        _check_kind(db, path)
        schema.upgrade(db)
        whole = int(result.account.asked[0, 0]), int(result.account.asked[0, 1])
        _check_overlap(db, whole, path)
        with keeping_events(db, ALL_TIME, result.settings):
            _write_run(db, result, record, described, whole)
            chunks = _write_chunks(db, result, searched)
            for event in result:
                k = max(bisect_right(chunks, event.time.ns, key=lambda chunk: chunk[0]) - 1, 0)
                key = write_event(db, event, chunks[k], snippets.get(event.event_id, ()))
                schema.update(db, "detections", key, listed=True)
        for start, _ in pieces(whole, DAY):
            upkeep.prune_snippets(db, result.method, start // DAY * DAY)
        if context.Context(db).relocation:
            log.warning("%s has been relocated, and that holds for this run too until it is undone", path)
        if described and "copy" in described:
            write_miniseed(_samples(record), path.with_name(described["copy"]))


def _samples(record: Record) -> Iterator[Trace]:
    """As the record was given them, whatever has been done to the user's Stream since."""
    for seed_id, channel in record.network.channels.items():
        header = dict(zip(("network", "station", "location", "channel"), codes(seed_id), strict=True))
        for run in channel.runs:
            index = 0
            while index < run.size:
                first, data = run.piece(index, index + 1) or (0, np.empty(0))
                if first == index:
                    start = UTCDateTime(ns=run.time(first))
                    yield Trace(data, header | {"starttime": start, "sampling_rate": run.rate})
                index = max(first + len(data), index + 1)


def _described(source: object, path: Path) -> dict[str, Any] | None:
    if source is False:
        return None
    return (None if source is None else description_of(as_source(source))) or {
        "copy": path.name + COPY_SUFFIX
    }


def _check_overlap(db: sqlite3.Connection, span: Span, path: Path) -> None:
    first, last = db.execute("SELECT min(start_ns), max(end_ns) FROM chunks").fetchone()
    if first is not None and not (first < span[1] and span[0] < last):
        raise SettingsError(f"{path} holds a run on another record, which would be lost. Name another file.")


def _write_run(
    db: sqlite3.Connection, result: Findings, record: Record, source: dict[str, Any] | None, span: Span
) -> None:
    before, sites = schema.read_meta(db), result.sites
    channels = sorted(record.network.channels)
    listed = record.setup.listed
    # A header may hold codes that no pattern can, so with no list the store asks for everything.
    patterns = listed.patterns if listed else ("*.*.*.*",)
    places = {name: site[:2] for name, site in sites.items()}
    elevations = {name: -1000 * site.depth_km for name, site in sites.items()}
    values = {
        "saved": True,
        "trigger": _trigger(result),
        "stations": patterns,
        "coordinates": before.get("coordinates", {}) | places,
        "elevations": before.get("elevations", {}) | elevations,
        "late_days": 0.0,
    }
    schema.write_meta(db, values)
    write_closed_spans(db, listed or StationList(patterns), result.settings.min_stations)
    context.remember(db, record.setup, record.corrections)
    context.write_value(db, "source", source)
    name = "a saved run" + (f" on {next(iter(source.values()))}"[:200] if source else "")
    facts = {"release": schema.release(), "source": name, "stations": schema.to_json(patterns)}
    schema.insert(db, "history", time_ns=time.time_ns(), **facts)
    db.execute("DELETE FROM asked")
    schema.insert(db, "asked", start_ns=span[0], end_ns=span[1])
    db.executemany(
        "INSERT OR REPLACE INTO channels (seed_id, first_ns, last_ns) VALUES (?, ?, ?)",
        [(seed_id, *span) for seed_id in channels],
    )


def _trigger(result: Findings) -> dict[str, Any]:
    """As a scan describes its own. A result does not name its preset, so the nearest one is taken."""
    settings = result.settings.model_dump()
    changes = {
        name: dict(settings.items() - Settings.from_preset(name).model_dump().items()) for name in PRESETS
    }
    preset = min(changes, key=lambda name: len(changes[name]))
    return {
        "asked": {"preset": preset, "settings": dict(sorted(changes[preset].items()))},
        "settings": settings,
        "thresholds": {result.method: result.threshold},
        "false_alarms_per_day": result.calibration and result.calibration.rate(result.threshold),
        "communities": result.communities.digest if result.communities else None,
        "calibration": None,
        "velocity": [list(column) for column in astuple(result.velocity)] if result.velocity else None,
    }


def _write_chunks(db: sqlite3.Connection, result: Findings, searched: np.ndarray) -> list[Span]:
    """One for each span that was searched, which it gives, and one for each gap."""
    db.execute("DELETE FROM chunks")
    now = time.time_ns()
    problem = f"fewer than {result.settings.min_stations} stations are live"
    spans = [(start, end) for start, end in searched.tolist()]
    live = {name: result.account.live_spans(name) for name in result.stations}
    between = without(result.account.asked, searched).tolist()
    for start, end, is_searched in [
        *((*span, True) for span in spans),
        *((*span, False) for span in between),
    ]:
        schema.insert(
            db,
            "chunks",
            start_ns=start,
            end_ns=end,
            status="done" if is_searched else "no data",
            reason="" if is_searched else problem,
            retry=False,
            tried_ns=now,
            checked_ns=now,
            scanned_ns=now,
            searched=(end - start) / 1e9 * is_searched,
            problem="" if is_searched else problem,
            faults="{}",
            lacking="{}",
        )
        own = {name: common(live[name], np.array([[start, end]])) for name in result.stations}
        write_live_spans(db, (start, end), own)
        for station in result.stations:
            fraction = total(own[station]) / (end - start)
            schema.insert(db, "availability", chunk_ns=start, station=station, fraction=fraction)
    return spans
