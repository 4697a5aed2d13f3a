"""Writes a scan's chunks into its store. Only the coordinator does, and it holds the lock meanwhile."""

import functools
import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.scan.chunk import Chunk, Outcome, widened
from obspy_scusum.scan.gaps import Judge, Verdict
from obspy_scusum.scan.recipe import Recipe
from obspy_scusum.sources.base import Span, pieces
from obspy_scusum.sources.locks import try_lock
from obspy_scusum.store import context, schema, upkeep, versions
from obspy_scusum.store.decisions.identity import keeping_events
from obspy_scusum.store.event_rows import write_event
from obspy_scusum.store.versions import Version
from obspy_scusum.times import DAY, SECOND

_VERSION_OF = """SELECT coalesce((SELECT version FROM chunks WHERE start_ns = ?),
    (SELECT number FROM versions WHERE start_ns <= ? ORDER BY start_ns DESC LIMIT 1))"""
_SEARCHED_AFTER = """SELECT total(searched)
    FROM (SELECT searched FROM chunks WHERE start_ns > ? AND searched > 0 ORDER BY start_ns LIMIT 1000)"""
_CHUNK = """SELECT end_ns, tried_ns, checked_ns, scanned_ns, searched, problem, faults, lacking, version
    FROM chunks WHERE start_ns = ?"""
_UNSETTLED = """SELECT start_ns, status, reason, retry FROM chunks WHERE retry OR tried_ns > ?
    OR (status != 'done' AND checked_ns < tried_ns + ?) ORDER BY checked_ns, start_ns"""


@contextmanager
def open_store(path: Path, recipe: Recipe) -> Iterator["Store"]:
    """Lock the store, and make it, or check that `recipe` is its own and bring its format up to date."""
    lock = try_lock(schema.lock_path(path))
    if lock is None:
        raise ScusumError(f"another scan is running on {path}. Wait for it to end, or use another store.")
    with closing(lock), schema.connect(path, write=True) as db:
        with schema.transaction(db):
            if schema.is_blank(db):
                schema.upgrade(db)
                schema.write_meta(db, {"trigger": recipe.description, "stations": [], "coordinates": {}})
            elif schema.read_meta(db).get("saved"):
                raise SettingsError(
                    f"{path} is a saved run of `detect`, which no scan can go on with. Name another file."
                )
            else:
                recipe.check(schema.read_meta(db)["trigger"], path)
                schema.upgrade(db)
        yield Store(db, recipe)


class Store:
    """Each method that writes is one transaction."""

    def __init__(self, db: sqlite3.Connection, recipe: Recipe) -> None:
        self.db = db
        self._recipe = recipe
        self.version = functools.lru_cache(2)(functools.partial(versions.read, db))
        self.meta = schema.read_meta(db)
        rows = db.execute("SELECT seed_id, first_ns, last_ns FROM channels ORDER BY seed_id")
        self.channels: dict[str, Span] = {seed_id: (first, last) for seed_id, first, last in rows}

    def asked(self) -> list[Span]:
        """The spans that scans were asked for, in order, whether or not they got through them."""
        return self.db.execute("SELECT start_ns, end_ns FROM asked ORDER BY start_ns").fetchall()

    def spans(self) -> list[Span]:
        return self.db.execute("SELECT start_ns, end_ns FROM chunks ORDER BY start_ns").fetchall()

    def chunk(self, start: int) -> Chunk | None:
        rows = schema.named_rows(self.db, _CHUNK, (start,))
        if not rows:
            return None
        (row,) = rows
        return Chunk(
            start=start,
            end=row["end_ns"],
            tried=row["tried_ns"],
            checked=row["checked_ns"],
            scanned=row["scanned_ns"],
            searched=row["searched"],
            problem=row["problem"],
            faults=json.loads(row["faults"]),
            lacking=json.loads(row["lacking"]),
            version=row["version"],
        )

    def version_of(self, start: int) -> Version | None:
        """For the chunk at `start`: the version that has searched it, or else the one that holds then."""
        (number,) = self.db.execute(_VERSION_OF, (start, start)).fetchone()
        return self.version(number) if number else None

    def add_version(self, version: Version) -> Version:
        trigger = self.meta["trigger"]
        method = self._recipe.setups[0].method
        with schema.transaction(self.db):
            number = versions.write(self.db, version)
            (lowest,) = self.db.execute("SELECT min(threshold) FROM versions").fetchone()
            trigger["thresholds"][method] = lowest
            # A setting that is newer than the store is fixed by the first version that is made with it.
            trigger["settings"] = self._recipe.description["settings"] | trigger["settings"]
            schema.write_meta(self.db, {"trigger": trigger})
        return self.version(number)

    def reaches_past(self, start: int, more: float = 0) -> bool:
        """Whether the data after the chunk at `start`, with `more` seconds, is longer than its margin."""
        (seconds,) = self.db.execute(_SEARCHED_AFTER, (start,)).fetchone()
        _, margin_ns = widened((0, 0), self._recipe.setups[0])
        return bool((seconds + more) * SECOND > margin_ns)

    def begin(self, span: Span, source: str, stations: StationList, late_days: float) -> None:
        """Note what this run is asked for, so that the next can finish it."""
        db = self.db
        merged: list[Span] = []
        for start, end in sorted([*self.asked(), span]):
            if merged and start <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(end, merged[-1][1])
            elif start < end:
                merged.append((start, end))
        listed = {
            "stations": stations.patterns,
            "coordinates": self.meta["coordinates"] | stations.coordinates,
            "elevations": self.meta.get("elevations", {}) | stations.elevations,
        }
        facts = {"release": schema.release(), "source": source, "stations": schema.to_json(stations.patterns)}
        with schema.transaction(db):
            db.execute("DELETE FROM asked")
            db.executemany("INSERT INTO asked (start_ns, end_ns) VALUES (?, ?)", merged)
            schema.write_meta(db, listed | {"late_days": late_days})
            main = self._recipe.setups[0]
            context.remember(db, main, main.communities.corrections if main.communities else None)
            last = db.execute("SELECT release, source, stations FROM history ORDER BY rowid DESC").fetchone()
            if last != tuple(facts.values()):
                schema.insert(db, "history", time_ns=time.time_ns(), **facts)

    def commit(
        self, outcome: Outcome, verdict: Verdict, passed: list[int], around: AbstractContextManager[None]
    ) -> None:
        """Write a chunk together with its events, in place of an earlier scan, whose ids and decisions stay.

        Its data shows that the source has reached the `passed` chunks, whose wait for late data now begins.
        What is done `around` the writing is part of the transaction.
        """
        db, chunk = self.db, outcome.chunk
        with schema.transaction(db), around:
            for start in passed:
                db.execute("UPDATE chunks SET tried_ns = checked_ns WHERE start_ns = ?", (start,))
            if not outcome.fresh:
                db.execute(
                    "UPDATE chunks SET tried_ns = ?, checked_ns = ?, faults = ? WHERE start_ns = ?",
                    (chunk.tried, chunk.checked, schema.to_json(chunk.faults), chunk.start),
                )
                self._set_verdict(chunk.start, verdict)
                return
            with keeping_events(db, chunk.span, self._recipe.settings):
                db.execute("DELETE FROM chunks WHERE start_ns = ?", (chunk.start,))
                self._add_chunk(chunk, verdict)
                self._add_events(outcome)
            for station, fraction in outcome.availability.items():
                schema.insert(db, "availability", chunk_ns=chunk.start, station=station, fraction=fraction)
            self._note_channels(chunk)

    def settle(self, judge: Judge, now: int) -> dict[int, Verdict]:
        """Judge the unsettled chunks again, since later ones show which channels to expect.

        Gives the verdict on each chunk to retry, by its start, the longest unchecked first.
        """
        rows = self.db.execute(_UNSETTLED, (now - judge.horizon, judge.late)).fetchall()
        changed, waiting = {}, {}
        for start, status, reason, retry in rows:
            verdict = judge(self.chunk(start) or Chunk(start, start))
            if (verdict.status, verdict.reason, verdict.retry) != (status, reason, retry):
                changed[start] = verdict
            if verdict.retry:
                waiting[start] = verdict
        with schema.transaction(self.db):
            for start, verdict in changed.items():
                self._set_verdict(start, verdict)
        return waiting

    def _add_chunk(self, chunk: Chunk, verdict: Verdict) -> None:
        schema.insert(
            self.db,
            "chunks",
            start_ns=chunk.start,
            end_ns=chunk.end,
            status=verdict.status,
            reason=verdict.reason,
            retry=verdict.retry,
            tried_ns=chunk.tried,
            checked_ns=chunk.checked,
            scanned_ns=chunk.scanned,
            searched=chunk.searched,
            problem=chunk.problem,
            faults=schema.to_json(chunk.faults),
            lacking=schema.to_json(chunk.lacking),
            version=chunk.version,
        )

    def _set_verdict(self, start: int, verdict: Verdict) -> None:
        self.db.execute(
            "UPDATE chunks SET status = ?, reason = ?, retry = ? WHERE start_ns = ?",
            (verdict.status, verdict.reason, verdict.retry, start),
        )

    def _note_channels(self, chunk: Chunk) -> None:
        for seed_id in chunk.lacking:
            first, last = self.channels.get(seed_id, chunk.span)
            self.channels[seed_id] = min(first, chunk.start), max(last, chunk.end)
        self.db.executemany(
            "INSERT OR REPLACE INTO channels (seed_id, first_ns, last_ns) VALUES (?, ?, ?)",
            [(seed_id, *self.channels[seed_id]) for seed_id in chunk.lacking],
        )

    def _add_events(self, outcome: Outcome) -> None:
        db, chunk = self.db, outcome.chunk
        for event in outcome.detections:
            write_event(db, event, chunk.span, snippets=outcome.snippets.get(event.event_id, ()))
        for border in chunk.span:
            upkeep.reconcile(db, border, upkeep.fringe(self._recipe.settings))
        for start, _ in pieces(chunk.span, DAY):
            for setup in self._recipe.setups:
                upkeep.prune_snippets(db, setup.method, start // DAY * DAY)
