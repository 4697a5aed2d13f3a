"""`scan`: checks the options, opens the store and starts the run."""

import copy
import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from obspy import Inventory, UTCDateTime

from obspy_scusum.compiled import jit
from obspy_scusum.errors import SettingsError, abridge
from obspy_scusum.events.detection import printable
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.velocity import Velocity
from obspy_scusum.options import Overrides
from obspy_scusum.scan import coordinator, dates
from obspy_scusum.scan.alerts import Alerter
from obspy_scusum.scan.coordinator import Coordinator, Pace, ScanPlan, ScanSummary, check_number, make_plan
from obspy_scusum.scan.follow import Follower
from obspy_scusum.scan.gaps import Judge
from obspy_scusum.scan.preparation import Refresher
from obspy_scusum.scan.recipe import Recipe
from obspy_scusum.scan.runners import runner
from obspy_scusum.scan.watch import Watch
from obspy_scusum.scan.worker import Work
from obspy_scusum.scan.writer import open_store
from obspy_scusum.sources import (
    ClientSource,
    ClusterGate,
    FDSNSource,
    FileSource,
    Gate,
    SDSSource,
    Source,
    as_source,
)
from obspy_scusum.sources.fdsn.responses import with_responses
from obspy_scusum.store import schema
from obspy_scusum.store.read import open_span
from obspy_scusum.times import DAY, SECOND, TimeLike
from obspy_scusum.training.calibration import Calibration
from obspy_scusum.trigger.communities import Communities

log = logging.getLogger(__name__)

CHUNK, LATENCY, LATE_DAYS, REFRESH_DAYS = 3600.0, 1800.0, 7.0, 30.0


def scan(
    source: object,
    store: PathLike,
    stations: PathLike | Inventory | StationList | Iterable[str] | None = None,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    *,
    preset: str = "local",
    settings: Overrides = None,
    method: str = "scusum",
    threshold: float | None = None,
    communities: Communities | PathLike | None = None,
    calibration: Calibration | PathLike | None = None,
    false_alarms_per_day: float | None = None,
    with_stalta: bool = False,
    chunk: float = CHUNK,
    latency: float = LATENCY,
    late_days: float = LATE_DAYS,
    workers: int = 1,
    scheduler: str | None = None,
    velocity: Velocity | None = None,
    locate: bool = True,
    learn: bool = True,
    refresh_days: float = REFRESH_DAYS,
    rescan: bool = False,
    alert_magnitude: float | None = None,
    on_event: str | Sequence[str] | None = None,
    on_digest: Callable[[ScanSummary], None] | None = None,
    follow: bool = False,
    stop: threading.Event | None = None,
) -> ScanSummary:
    """Add to `store` the events that it lacks, and look again at its gaps. It is safe to kill and rerun.

    Parameters
    ----------
    source
        What `as_source` takes: a data centre's name or URL, an SDS archive, files, a Stream, or any
        object with ``get_waveforms``.
    store : path
        An SQLite file, made by the first run. `read_store` reads it.
    stations : optional
        What `read_stations` takes. By default every channel, which a data centre does not allow. With
        coordinates, events are located, and with responses they get magnitudes. A data centre is asked for
        the responses if the list holds none.
    starttime, endtime : time, optional
        By default from where the store stops (for a new one, the start of the day before) up to now
        minus `latency`. For files, by default all that they hold.
    preset, settings, method, threshold, communities, calibration, false_alarms_per_day, velocity, locate
        As for `detect`. They must stay the same for the store's life.
    learn : bool
        A new store with no `communities`, `calibration` or `threshold` prepares itself: it learns and
        calibrates on the day of data that begins at `starttime`, for `false_alarms_per_day` (by default
        0.5). A store that was begun without that goes on without it.
    refresh_days : float
        Such a store prepares itself again after this many days of data, and when the network has changed
        much. 0 means never.
    rescan : bool
        Scan the stored chunks from `starttime` again, as after adding a station or its responses.
    with_stalta : bool
        Run STA/LTA alongside, for the report.
    chunk : float
        Seconds that a worker scans at once. It does not change the events.
    latency : float
        Seconds that data takes to reach the source.
    late_days : float
        What a chunk lacks is asked for again for this many days after it was first scanned.
    workers : int
        Processes on this machine. With more than one, a script needs ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of a dask scheduler, to use in place of `workers`.
    alert_magnitude : float, optional
        A new event from this magnitude up is an alert. So is one with no magnitude that is as loud.
    on_event : str or list of str, optional
        A program with its arguments, which is run for each alert with the event's row as JSON on its standard
        input. With no `alert_magnitude` it is run for every new event. If it fails, it is tried again.
    on_digest : callable, optional
        Gets the summary before its news is marked as told. If it raises, or the scan is killed, the next
        digest has that news again.
    follow : bool
        Keep up with a source that grows, and list clear events at once as preliminary. A new store begins
        now, unless there is a `starttime`. An event is final up to `chunk` + `latency` + 8 minutes later, so
        give 600 and 120, as the command does. There is a digest after each UTC day.
    stop : threading.Event, optional
        Once it is set, a scan that follows finishes its chunk and returns.

    Raises
    ------
    SettingsError
        For an impossible option, or a trigger other than the store's.
    ScusumError
        When another scan has the store, it cannot be written, or a wrong date would add years with no
        data. A failing source raises nothing: see `ScanSummary.gaps`.
    """
    numbers = {"chunk": chunk, "latency": latency, "late_days": late_days, "workers": workers}
    for name, value in (numbers | {"refresh_days": refresh_days}).items():
        check_number(name, value)
    if rescan and starttime is None:
        raise SettingsError("a rescan needs a start, or it would redo the whole store")
    if scheduler and workers > 1:
        raise SettingsError("give workers or a scheduler, not both")
    if follow and (rescan or scheduler or workers > 1):
        raise SettingsError(
            "a scan that follows takes no rescan, workers or scheduler; use a plain scan first"
        )
    alerter = Alerter(alert_magnitude, on_event)
    path = absolute(store)
    trigger = (preset, settings, method, threshold, communities, calibration, false_alarms_per_day)
    wanted = StationList("*.*") if stations is None else read_stations(stations)
    recipe = Recipe.resolve(
        _meta(path).get("trigger"), *trigger, with_stalta, wanted, velocity, locate, learn
    )
    origin = _for_cluster(as_source(source)) if scheduler else as_source(source)
    if stations is None and isinstance(origin, FDSNSource):
        raise SettingsError("a scan of a data centre needs a list of stations")
    latest = coordinator.clock() - round(latency * SECOND)
    start, end = _edges(origin, starttime, endtime, latest)
    if follow and end is not None:
        raise SettingsError("a scan that follows has no end, and needs an SDS archive or a data centre")
    if not path.exists():
        make_plan([], [], start, end, latest, chunk)  # so that a refusal leaves no empty store behind
    if isinstance(origin, FDSNSource) and recipe.setups[0].geometry:
        span = _earliest(path, start, end or latest), end or latest
        recipe = recipe.at(with_responses(wanted, origin, span, Path(f"{path}.responses")))
    threads = 1 if scheduler else max(jit.thread_count() // workers, 1)
    work = Work(origin, wanted, recipe.setups, threads, recipe.prepares)

    with runner(work, workers, scheduler) as run, open_store(path, recipe) as opened:
        _tell_changes(opened.meta["stations"], wanted, rescan)
        if alert_magnitude is not None and not recipe.setups[0].responses:
            log.warning("no event can reach the alert magnitude: magnitudes need coordinates and responses")
        watch = Watch(opened.db, path.name, recipe.setups[0], wanted, alerter)
        remote = not isinstance(origin, SDSSource | FileSource)

        def plan_up_to(start: int | None, latest: int) -> ScanPlan:
            dates.forget_future(opened.db, coordinator.clock(), latest)
            if end is None and (asked := opened.asked()):
                dates.check_clock(origin, wanted, max(asked[-1][1], start or 0), latest)
            return make_plan(
                opened.asked(), opened.spans(), start, end, latest, chunk, recipe.prepares, rescan
            )

        def carry_out(plan: ScanPlan, horizon: int, pace: Pace) -> Coordinator:
            """`horizon` is the time (ns) up to which the source should have data."""
            opened.begin(plan.span, _name(origin), wanted.during(*plan.span), float(late_days))
            first = min(opened.asked(), default=plan.span)[0]
            judge = Judge(wanted, recipe.setups[0], late_days, opened.channels, first)
            refresher = Refresher(opened.db, recipe.setups[0], refresh_days, horizon)
            watch.begin()
            manager = Coordinator(
                store=opened,
                watch=watch,
                judge=judge,
                plan=plan,
                refresher=refresher if recipe.prepares else None,
                method=method,
                remote=remote,
                hollow=_is_hollow(origin),
                pace=pace,
            )
            manager.run(run)
            return manager

        def conclude(manager: Coordinator) -> ScanSummary:
            summary = manager.summary()
            if on_digest:
                on_digest(summary)
            watch.mark_told()
            return summary

        if follow:
            follower = Follower(opened, work, watch, chunk, latency, remote, stop or threading.Event())
            return follower.run(start, plan_up_to, carry_out, conclude)
        plan = plan_up_to(start, latest)
        if plan.new:
            edges = (UTCDateTime(ns=edge) for edge in (plan.new[0][0], plan.new[-1][1]))
            log.info("scanning from %s to %s", *edges)
        return conclude(carry_out(plan, max(latest, plan.span[1]), Pace()))


def _is_hollow(source: Source) -> bool:
    return isinstance(source, SDSSource) and not any(source.root.glob("[0-9]*/*"))


def stored_stations(store: PathLike) -> StationList | None:
    """The list of the store's last run, with its coordinates."""
    meta = _meta(absolute(store))
    if not meta.get("stations"):
        return None
    places = {name: (place[0], place[1]) for name, place in meta["coordinates"].items()}
    return StationList(meta["stations"], places, meta.get("elevations"))


def _meta(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    with schema.connect(path) as db:
        return schema.read_meta(db)


def _earliest(path: Path, start: int | None, end: int) -> int:
    """The earliest time that a run may scan, which an old gap of the store may decide."""
    times = [end - 2 * DAY if start is None else start]
    if path.exists():
        with schema.connect(path) as db:
            times += (
                [] if schema.is_blank(db) else [row[0] for row in db.execute("SELECT start_ns FROM asked")]
            )
    return min(times)


def _edges(
    source: Source, starttime: TimeLike | None, endtime: TimeLike | None, latest: int
) -> tuple[int | None, int | None]:
    """The start and the end (ns), where they are given or the source has them."""
    if isinstance(source, FileSource):
        if starttime is None or endtime is None:
            dates.check_files(source, open_span(starttime, endtime))
        starttime = source.starttime if starttime is None else starttime
        endtime = source.endtime if endtime is None else endtime
    start, end = open_span(starttime, endtime)
    if start >= coordinator.clock():
        raise SettingsError(f"the start, {UTCDateTime(ns=start)}, lies in the future. Times are in UTC.")
    if endtime is not None and end > coordinator.clock():  # what has not happened yet is no gap
        end = latest // SECOND * SECOND
    return None if starttime is None else start, None if endtime is None else end


def _for_cluster(source: Source) -> Source:
    """A plain gate counts one machine's connections only."""
    if isinstance(source, FDSNSource) and type(source.gate) is Gate:
        source = copy.copy(source)
        source.gate = ClusterGate(source.gate.connections, source.gate.per_second)
    return source


def _name(source: Source) -> str:
    """Only this package's sources are known to keep logins out of their repr."""
    known = type(source) in (FDSNSource, SDSSource, FileSource, ClientSource)
    return printable(repr(source)) if known else type(source).__name__.lstrip("_")


def _tell_changes(before: list[str], stations: StationList, rescan: bool) -> None:
    changes = {"added": set(stations) - set(before), "removed": set(before) - set(stations)}
    if before and any(changes.values()):
        told = "; ".join(f"{verb} {abridge(sorted(names))}" for verb, names in changes.items() if names)
        if changes["added"] and not rescan:
            told += ". To use the new ones in a span that is scanned already, give that span with --rescan"
        log.warning("the station list has changed since the last run: %s", told)
