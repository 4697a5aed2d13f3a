"""`open_store`: a store to review.

Reading, at a cost that hardly grows with the store::

    store.event(event_id)                        # a Detection; .automatic is the solution that it replaced
    store.page(offset, limit, order="-magnitude", status="automatic", flagged=True)   # Page(events, total)
    store.beside(event_id, backwards=False, status="automatic")   # the next such event in time, or None
    store.nearest(time)
    store.history(event_id)                      # Decisions: number, time, author, summary, undone_by
    store.event_waveforms(event_id), store.raw_waveforms(start, end, stations)   # or SourceOutOfReach
    store.sketches(event_id)                     # the stored pictures' traces, which need no source
    store.settings, store.stations, store.sites, store.velocity

Deciding. Each call is one transaction, and may run beside a scan or on any thread::

    store.mark(event_id, status="confirmed", event_type="quarry blast", comment="north pit", revision=3)
    store.set_pick(event_id, "CI.CLC..HHZ", "S", time, revision=4)    # None for the time deletes the pick
    store.add(time)                              # these three give the event as it now is
    store.undo(event_id, revision=5)             # gives the Decision that it took back
    store.relocate(velocity="layers.csv")

An event's `revision` grows with every change to it, also by a rescan. Pass the one that you last saw, and
the call raises `StaleRevision` and changes nothing if the event has changed since. Bad input, such as an
unknown id, is a `SettingsError`. The tables and plots of a `Result` read every event.
"""

import getpass
import logging
import math
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from obspy import Stream, UTCDateTime

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.events.detection import MANUAL, Detection, printable
from obspy_scusum.events.quakeml import no_collections
from obspy_scusum.events.records import PHASES, station_of
from obspy_scusum.events.size.sizing import sizing_neighbours_s
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.metadata.velocity import Velocity
from obspy_scusum.options import Stations
from obspy_scusum.results.event_waveforms import span_around
from obspy_scusum.results.selection import EVENT_TYPES, STATUSES, Criteria, checked_word
from obspy_scusum.sources.locks import try_lock
from obspy_scusum.store import queries, schema
from obspy_scusum.store.context import Context
from obspy_scusum.store.decisions import identity, log, measuring, relocating
from obspy_scusum.store.decisions.log import Decision
from obspy_scusum.store.decisions.solving import needs_measuring, solve_again
from obspy_scusum.store.decisions.suspected import Precedents
from obspy_scusum.store.event_rows import (
    Stored,
    fetch_events,
    fetch_keys,
    replace_solution,
    to_detections,
    to_snippets,
    to_stored,
)
from obspy_scusum.store.listing import Listing
from obspy_scusum.store.report import report_store
from obspy_scusum.store.waveforms import SourceOutOfReach, span_of_event
from obspy_scusum.times import SECOND, TimeLike, parse_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

LONGEST_COMMENT = 10_000  # characters
PICK_REACH_MOVEOUTS = 40  # a pick further than this from its event has a wrong date or hour
_NOT_XML = re.compile("[^\t\n\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class StaleRevision(ScusumError):
    """The event has changed since the caller read it, so nothing was done."""


class Page(NamedTuple):
    """Some `events` of the `total` that meet the criteria."""

    events: list[Detection]
    total: int


def open_store(path: PathLike, *, source: object = None, author: str | None = None) -> "Store":
    """Open a store from `scan` or `Result.save`, to read and review it. Opening changes nothing.

    Parameters
    ----------
    path : path
    source : optional
        Where the waveforms are, as for `scan`. By default where they were when the store was made.
    author : str, optional
        The name that goes with each decision. By default your login name.
    """
    return Store(absolute(path), source, author)


class Store(Listing):
    """A store's events, and the decisions on them. `open_store` makes it.

    It has the tables, `catalog`, `select` and plots of a `Result`, and these show the store as it is now.
    The tables and the catalogue hold rejected events too; `select`, `write` and `plot_map` leave them out.
    """

    def __init__(self, path: Path, source: object = None, author: str | None = None) -> None:
        super().__init__(path, source)
        self.author = printable(_login() if author is None else str(author)).strip()[:128]  # QuakeML's limit
        if not self.author:
            raise SettingsError("the author's name is empty")
        self._loaded: tuple[Any, tuple[Detection, ...]] | None = None

    def __repr__(self) -> str:
        counts = ", ".join(f"{self.page(limit=0, status=status).total:,} {status}" for status in STATUSES)
        return f"Store {self.path.name}: {counts}"

    def __len__(self) -> int:
        return self.page(limit=0, status="all").total

    @property
    def detections(self) -> tuple[Detection, ...]:  # type: ignore[override]
        """Every event of the main method, in time order."""
        with self._reading() as context:
            status = self.path.stat()
            stamp = status.st_mtime_ns, status.st_size, log.last_number(context.db)
            if not self._loaded or self._loaded[0] != stamp:
                if relocating.is_unfinished(context):
                    logger.warning("%s", relocating.UNFINISHED)
                with no_collections():
                    keys = queries.Query(context.db, self.method, Criteria(status="all")).keys()
                    self._loaded = stamp, tuple(_shown(context, keys))
            return self._loaded[1]

    def event(self, event_id: str) -> Detection:
        """One event as it is now."""
        with self._reading() as context:
            event = queries.find(context.db, event_id).event
            return event if event.event_type else Precedents(context.db, self.settings).applied(event)

    def page(self, offset: int = 0, limit: int = 100, order: str = "time", **criteria: Any) -> Page:
        """Up to `limit` of the events that meet the `criteria` of `select`, and how many do.

        `order` is "time", "score", "magnitude", "amplitude", "depth_km", "horizontal_error_km" or "rms_s",
        with a minus before it for the greatest first.
        """
        if not all(isinstance(value, int) and 0 <= value < 2**62 for value in (offset, limit)):
            raise SettingsError(
                f"offset and limit must be whole numbers from 0 up, not {offset!r}, {limit!r}"
            )
        with self._reading() as context:
            query = queries.Query(context.db, self.method, Criteria(**criteria))
            return Page(_shown(context, query.keys(offset, limit, order)), query.count())

    def beside(self, event_id: str, backwards: bool = False, **criteria: Any) -> Detection | None:
        """The next event in time that meets the `criteria` of `select`, or the one before, or None."""
        with self._reading() as context:
            event = queries.find(context.db, event_id).event
            query = queries.Query(context.db, self.method, Criteria(**criteria))
            return next(iter(_shown(context, query.beside(event.time.ns, event_id, backwards))), None)

    def nearest(self, time: TimeLike) -> Detection | None:
        """The event whose first arrival is nearest to a time, of any status; None in an empty store."""
        time_ns = parse_time(time).ns
        with self._reading() as context:
            query = queries.Query(context.db, self.method, Criteria(status="all"))
            both = _shown(context, query.beside(time_ns, "", True) + query.beside(time_ns, "", False))
        return min(both, key=lambda event: abs(event.time.ns - time_ns), default=None)

    def history(self, event_id: str | None = None) -> list[Decision]:
        """Who decided what and when, on one event or on all, oldest first. Undone decisions stay in it."""
        with self._reading() as context:
            if event_id is None:
                return log.read(context.db)
            own = log.read(context.db, "event_id = ?", (printable(str(event_id)),))
            if not own:
                queries.find(context.db, event_id)
            return own

    def event_waveforms(
        self, event_id: str, window: tuple[float, float] | None = None, stations: Sequence[str] | None = None
    ) -> Stream:
        """An event's `raw_waveforms`. `window` is the seconds before and after its time."""
        with self._reading() as context:
            event = queries.find(context.db, event_id).event
            geometry = context.geometry(context.relocation)
        span = span_of_event(event, geometry, self.settings) if window is None else span_around(event, window)
        return self._read(span, stations)

    def sketches(self, event_id: str) -> Stream:
        """The small pictures' traces, which are stored for each day's largest and most doubtful events."""
        with self._reading() as context:
            key = queries.find(context.db, event_id).key
            snippets = to_snippets(fetch_keys(context.db, [key], snippets=True))
        return Stream([snippet.to_trace() for snippet in snippets.get(event_id, ())])

    def mark(
        self,
        event_id: str,
        status: str | None = None,
        event_type: str | None = None,
        comment: str | None = None,
        *,
        revision: int | None = None,
    ) -> Detection:
        """Give a verdict. What is left as None stays as it was.

        Parameters
        ----------
        event_id : str
        status : {"automatic", "confirmed", "rejected"}
        event_type : str
            One of QuakeML's, such as "earthquake" or "quarry blast". "" takes the type away.
        comment : str
            It replaces the event's comment.
        revision : int
            The event's `revision` as you last saw it. If it has changed since, `StaleRevision` is raised.
        """
        verdict: dict[str, Any] = {}
        if status is not None:
            verdict["status"] = checked_word("status", status, STATUSES)
        if event_type is not None:
            verdict["event_type"] = (
                checked_word("event type", event_type, EVENT_TYPES) if event_type else None
            )
        if comment is not None:
            verdict["comment"] = _checked_comment(comment)
        if not verdict:
            raise SettingsError("give a status, an event type or a comment")
        with self._writing() as context:
            row = _current(context.db, event_id, revision)
            log.append(context.db, event_id, self.author, "mark", **verdict)
            _write_verdict(context.db, row)
        return self.event(event_id)

    def set_pick(
        self,
        event_id: str,
        seed_id: str,
        phase: str,
        time: TimeLike | None,
        *,
        uncertainty: float | None = None,
        revision: int | None = None,
    ) -> Detection:
        """Put a "P" or "S" pick in place of the station's own, and locate and size the event again.

        None for `time` deletes the pick. `uncertainty` is in seconds, and `revision` is as for `mark`.
        """
        if phase not in PHASES:
            raise SettingsError(f'the phase must be "P" or "S", not {phase!r}')
        if uncertainty is not None and not (isinstance(uncertainty, Real) and 0 < uncertainty < math.inf):
            raise SettingsError(f"the uncertainty must be seconds above 0, not {uncertainty!r}")
        time_ns = None if time is None else parse_time(time).ns
        with self._writing() as context:
            db = context.db
            row = _current(db, event_id, revision)
            channel = _checked_channel(context, row.event, seed_id)
            _check_pick(row.event, channel, phase, time_ns, PICK_REACH_MOVEOUTS * self.settings.moveout)
            seconds = None if uncertainty is None else float(uncertainty)
            details = {"seed_id": channel, "phase": phase, "time_ns": time_ns, "uncertainty_s": seconds}
            log.append(db, event_id, self.author, "pick", **details)
            _write_verdict(db, row)
            solve_again(context, [queries.find(db, event_id)])
        self._measure(event_id)
        return self.event(event_id)

    def add(self, time: TimeLike) -> Detection:
        """Add a missed event, picked and located near its first arrival or origin `time`, as confirmed.

        With no clear picks, or no waveforms, it has no origin until you give it picks with `set_pick`.
        """
        time_ns = parse_time(time).ns
        with self._reading() as context:
            listed = _around(context, time_ns)
            setup, corrections = context.setup(time_ns, None)
            version = context.version_at(time_ns)
        try:
            stream = self._read(measuring.span_to_search(time_ns, self.settings))
            found = measuring.event_near(time_ns, stream, setup, corrections, listed)
        except SourceOutOfReach as error:
            logger.warning("the event is added with no picks, since %s", error)
            found = None
        with self._writing() as context:
            db = context.db
            if found and any(self._is_same(found, other) for other in _around(context, time_ns)):
                found = None  # another reviewer, or a scan, has listed it meanwhile
            event = found or measuring.blank_event(time_ns, setup)
            for other in [] if found else _around(context, time_ns):
                if abs(other.time.ns - time_ns) <= identity.SAME_PICK_STEPS * self.settings.step_ns:
                    raise SettingsError(
                        f"the store has that event already: {other.event_id} ({other.status})"
                    )
            event = replace(event, event_id=identity.free_id(db, event.event_id), version=version)
            identity.insert_event(db, event, (), None)
            log.append(db, event.event_id, self.author, "add", time_ns=time_ns)
            _write_verdict(db, queries.find(db, event.event_id))
            solve_again(context, [queries.find(db, event.event_id)])
        return self.event(event.event_id)

    def _is_same(self, one: Detection, other: Detection) -> bool:
        return identity.shared_picks(one, other, self.settings) is not None

    def undo(
        self, event_id: str | None = None, *, number: int | None = None, revision: int | None = None
    ) -> Decision:
        """Take back an event's last decision, or the store's last, or that with a `number` in `history`.

        Gives the decision that was undone. `revision` is as for `mark`.
        """
        with self._writing() as context:
            db = context.db
            if event_id is not None:
                _current(db, event_id, revision)
            decision = log.last_standing(db, event_id, number)
            if decision.action in ("add", "relocate") and log.standing(db, decision.event_id)[-1] != decision:
                raise SettingsError(f"undo the later decisions first: they build on {decision!r}")
            row = None if decision.event_id is None else _current(db, decision.event_id, revision)
            undone_by = log.take_back(db, decision, self.author)
            if row and decision.action == "add" and row.event.community == MANUAL:
                db.execute("DELETE FROM detections WHERE id = ?", (row.key,))
            elif row:
                _write_verdict(db, row)
                if decision.action == "pick":
                    solve_again(context, [queries.find(db, row.event.event_id)])
        if decision.action == "relocate":
            relocating.finish(self._writing)
        elif decision.action == "pick" and decision.event_id:
            self._measure(decision.event_id)
        return decision._replace(undone_by=undone_by)

    def relocate(
        self,
        velocity: Velocity | None = None,
        stations: Stations | None = None,
        settings: Mapping[str, float] | None = None,
    ) -> int:
        """Give the located events new origins and magnitudes from their stored picks and readings.

        Ids and decisions stay. What is not given stays as it was, and what is given also holds for the
        events that later scans add. Gives the number of events that have an origin.

        Parameters
        ----------
        velocity : float, path or DataFrame
            As for `detect`.
        stations : Inventory, StationList or path
            Their coordinates. The picks and readings of a station that the list lacks are no longer used.
        settings : dict
            Some of ``ml_spreading``, ``ml_attenuation``, ``ml_constant`` and ``ml_max_km``.
        """
        with self._writing() as context:
            relocating.begin(context, self.author, velocity, stations, settings)
        relocating.finish(self._writing)
        with self._reading() as context:
            return relocating.count_located(context)

    def write(self, path: PathLike | None, format: str | None = None) -> None:
        """As `Result.write`, without the rejected events. ``select(status="all")`` has those too."""
        self._refuse_edited_catalog()
        self.select().write(path, format)

    def write_picks(self, path: PathLike) -> None:
        """Write the picks as CSV, without those of rejected events."""
        self.select().write_picks(path)

    def plot_map(self, extent: str = "network") -> "Figure":
        """As `Result.plot_map`, without the rejected events."""
        return self.select().plot_map(extent)

    def write_report(self, path: PathLike, title: str = "Event report") -> None:
        """Write the page of `scusum report`, which is named after the store and so takes no `title`."""
        report_store(self.path, path)

    @contextmanager
    def _writing(self) -> Iterator[Context]:
        """One transaction, which first brings an older format up to date."""
        if not self.path.exists():
            raise ScusumError(f"the store {self.path} is gone")
        with ExitStack() as stack:
            db = stack.enter_context(schema.connect(self.path, write=True))
            if schema.version(db) < schema.VERSION:
                # A scan of an earlier release would go on replacing events, and their decisions with them.
                lock = try_lock(schema.lock_path(self.path))
                if lock is None:
                    raise ScusumError(
                        f"a scan is running on {self.path}, whose format is older. Wait for it."
                    )
                stack.enter_context(closing(lock))
            with schema.transaction(db):
                schema.upgrade(db)
                yield Context(db)
        self._loaded = None

    def _measure(self, event_id: str) -> None:
        """Read amplitudes where the stored ones cannot serve. No lock is held while the source answers."""
        with self._reading() as context:
            event = queries.find(context.db, event_id).event
            automatic = event.automatic or event
            basis = context.basis(context.relocation, automatic)
            if not (log.pick_edits(context.db, event) and needs_measuring(event, automatic, basis)):
                return
            setup, corrections = context.setup(event.time.ns, context.relocation)
            reach = sizing_neighbours_s(setup)
            others = to_detections(fetch_events(context.db, span_around(event, (reach, reach + 1))))
        others = [own for own in others if own.method == event.method and own.status != "rejected"]
        try:
            stream = self._read(measuring.span_to_size(event.time.ns, self.settings))
        except SourceOutOfReach as error:
            logger.warning("the amplitudes of %s were not read again, since %s", event_id, error)
            return
        sized = measuring.measured(
            event, [own for own in others if own.event_id != event_id], stream, setup, corrections
        )
        with self._writing() as context:
            row = queries.find(context.db, event_id)
            if row.event.origin == event.origin:
                replace_solution(context.db, row.key, sized, row.relocation)


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def _shown(context: Context, keys: Sequence[int]) -> list[Detection]:
    """In the order of `keys`, with their suspected types."""
    if not keys:
        return []
    events = {row.key: row.event for row in to_stored(fetch_keys(context.db, keys))}
    precedents = Precedents(context.db, context.settings)
    return [precedents.applied(events[key]) for key in keys]


def _around(context: Context, time_ns: int) -> list[Detection]:
    """The events near a time, which must lie in the store's span."""
    reach = identity.reach_ns(context.settings)
    is_near = (
        abs(time_ns) < 2**62
        and context.db.execute(
            "SELECT 1 FROM chunks WHERE start_ns <= ? AND end_ns > ?", (time_ns + reach, time_ns)
        ).fetchone()
    )
    if not is_near:
        raise SettingsError(f"{UTCDateTime(ns=time_ns)} lies outside the time that the store covers")
    events = to_detections(fetch_events(context.db, (time_ns - 2 * reach, time_ns + 2 * reach)))
    return [event for event in events if event.method == context.method]


def _current(db: sqlite3.Connection, event_id: str, revision: int | None) -> Stored:
    row = queries.find(db, event_id)
    if revision is not None and revision != row.event.revision:
        raise StaleRevision(
            f"{event_id} has changed since you read it, from revision {revision} to {row.event.revision}. "
            "Look at it again."
        )
    return row


def _write_verdict(db: sqlite3.Connection, row: Stored) -> None:
    verdict = log.verdict_of(log.standing(db, row.event.event_id))
    schema.update(db, "detections", row.key, revision=row.event.revision + 1, **verdict)


def _checked_comment(comment: str) -> str:
    if not isinstance(comment, str) or len(comment) > LONGEST_COMMENT:
        raise SettingsError(f"a comment is text of at most {LONGEST_COMMENT:,} characters")
    text = re.sub(r"\r\n?", "\n", comment).strip()
    if odd := _NOT_XML.search(text):
        raise SettingsError(f"the comment holds the character {odd[0]!a}, which QuakeML cannot")
    return text


def _checked_channel(context: Context, event: Detection, seed_id: str) -> str:
    """As the store spells it."""
    name = str(seed_id)
    known = [own for (own,) in context.db.execute("SELECT seed_id FROM channels")]
    known += [pick.seed_id for pick in event.all_phases]
    for own in known:
        if own.upper() == name.upper():
            return str(own)
    if not re.fullmatch(r"[\w-]*\.[\w-]+\.[\w-]*\.[\w-]+", name, re.ASCII):
        raise SettingsError(
            f"{name[:60]!r} is not one channel's id. Write NET.STA.LOC.CHA, as in CI.CLC..HHZ"
        )
    station = station_of(name)
    if station not in map(station_of, known) and not context.geometry(context.relocation).site(station):
        raise SettingsError(f"the store knows no station {station}")
    return name.upper()


def _check_pick(event: Detection, seed_id: str, phase: str, time_ns: int | None, reach_s: float) -> None:
    station = station_of(seed_id)
    times: dict[str, int] = {own.phase: own.time_ns for own in event.all_phases if own.station == station}
    if time_ns is None:
        if phase not in times:
            raise SettingsError(f"{event.event_id} has no {phase} pick at {station} to delete")
        return
    if abs(time_ns - event.time.ns) > reach_s * SECOND:
        raise SettingsError(
            f"{UTCDateTime(ns=time_ns)} is too far from {event.event_id} to be one of its waves"
        )
    times[phase] = time_ns
    if len(times) == len(PHASES) and times["S"] <= times["P"]:
        raise SettingsError(f"at {station} the S pick would not come after the P pick. Move the other first.")
