"""`scusum scan`."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obspy_scusum.cli import inputs, options, outputs
from obspy_scusum.cli.options import with_groups
from obspy_scusum.errors import ScusumError, SettingsError

if TYPE_CHECKING:
    from obspy_scusum.metadata.stations import StationList
    from obspy_scusum.scan import ScanSummary
    from obspy_scusum.scan.config import Config

log = logging.getLogger(__name__)

File = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG.toml]", help="Options, which the flags replace.")
]
Store = Annotated[Path | None, typer.Option(metavar="FILE", help="The store; by default scusum.sqlite.")]
Chunk = Annotated[float | None, typer.Option(metavar="SECONDS", help="Scanned at once; by default an hour.")]
Latency = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="With no --end, stop this long before now (1800).")
]
LateDays = Annotated[
    float | None, typer.Option(metavar="DAYS", help="Ask again for lacking data for this long (7).")
]
RefreshDays = Annotated[
    float | None, typer.Option(metavar="DAYS", help="Learn and calibrate again after this long (30).")
]
Rescan = Annotated[
    bool, typer.Option("--rescan", help="Scan the stored chunks from --start again, as for a new station.")
]
AlertMagnitude = Annotated[
    float | None, typer.Option(metavar="M", help="A new event from this magnitude up is an alert.")
]
OnEvent = Annotated[
    str | None,
    typer.Option(
        metavar="COMMAND",
        help="Run this for each alert, or with no --alert-magnitude for each new event. It gets the event's "
        "row as JSON on its standard input.",
    ),
]
Follow = Annotated[
    bool,
    typer.Option(
        "--follow",
        help="Keep up with the source until stopped, and announce clear events early. --chunk is then 600 "
        "and --latency 120.",
    ),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes on this machine.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this dask cluster.")]
Preset = Annotated[str | None, typer.Option(metavar="NAME", help="As for `scusum detect`; by default local.")]
Method = Annotated[str | None, typer.Option(metavar="scusum|stalta", help="By default Spectral-CUSUM.")]
WithStalta = Annotated[bool, typer.Option("--with-stalta", help="Run STA/LTA alongside.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report after the scan.")]
ReportDays = Annotated[
    float | None, typer.Option(metavar="DAYS", help="The report shows the store's last days (7).")
]


@with_groups(without=("paths",))
def scan(
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
    file: File = None,
    store: Store = None,
    chunk: Chunk = None,
    latency: Latency = None,
    late_days: LateDays = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    preset: Preset = None,
    method: Method = None,
    with_stalta: WithStalta = False,
    report: Report = None,
    report_days: ReportDays = None,
    reference: options.Reference = None,
    refresh_days: RefreshDays = None,
    rescan: Rescan = False,
    alert_magnitude: AlertMagnitude = None,
    on_event: OnEvent = None,
    follow: Follow = False,
) -> None:
    """Scan an archive or a data centre into a store, chunk by chunk.

    With no --end it goes on from where it stopped up to now. It is safe to kill and to run again. A new
    store learns and calibrates on its first data. A run ends with a digest in its log, and prints it too if
    there is an alert, an outage or a station's new fault. The exit status is 3 after an outage that a later
    run will retry, and 0 after ordinary gaps.
    """
    config = load_config(dict(locals()) | asdict(source), trigger, file)
    if config.seedlink or config.archive or config.keep_days:
        raise SettingsError("seedlink, archive and keep_days are options of `scusum live`")
    check_config(config)
    if config.follow:
        with stopped_by_signals() as stop:
            run_following(config, stations_of(config), stop)
        return
    summary = _scan(config, stations_of(config), _tell)
    if not summary.scanned and config.start and config.end and not config.rescan:
        log.info("--rescan scans this span again, as for a station that was added")
    if config.report:
        _report(config, config.report)
    if summary.gaps:
        log.warning("`scusum status %s` lists the gaps", config.store)
    if summary.outage:
        log.warning("outage: %s", summary.outage)
        raise typer.Exit(3)
    if summary.scanned == summary.empty > 0 and not summary.gaps:
        raise ScusumError("nothing could be searched. Check the source, the stations and the span.")


def load_config(given: dict[str, Any], trigger: options.TriggerOptions, file: Path | None) -> "Config":
    """`given` has a command's parameters."""
    from obspy_scusum.scan.config import Config

    # Every other parameter and field is a key of `Config`. A switch that is off leaves the file's value.
    others = ("source", "trigger", "file", "settings", "assignments")
    values = given | asdict(trigger)
    flags = {name: value for name, value in values.items() if name not in others and value is not False}
    return Config.load(file, flags, trigger.overrides())


@contextmanager
def stopped_by_signals() -> Iterator[threading.Event]:
    """SIGTERM or Ctrl-C sets the event. A second one acts as it did before."""
    stop = threading.Event()
    before = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def on_signal(*_: object) -> None:
        restore()
        threading.Thread(target=stop.set).start()  # this thread may be holding the event's lock

    for number in before:
        signal.signal(number, on_signal)
    try:
        yield stop
    finally:
        restore()


def run_following(
    config: "Config", stations: "StationList", stop: threading.Event, daily: Callable[[], None] | None = None
) -> None:
    """Until `stop` is set. `daily` is called after each digest."""
    from obspy_scusum.scan import follow

    def after_a_day(summary: "ScanSummary") -> None:
        _tell_digest(summary)
        if config.report:
            try:
                _report(config, config.report)
            except ScusumError as error:
                log.warning("%s", error)
        if daily:
            daily()

    usual = {"chunk": follow.CHUNK, "latency": follow.LATENCY}
    unset = {name: value for name, value in usual.items() if name not in config.model_fields_set}
    summary = _scan(config.model_copy(update=unset), stations, after_a_day, stop)
    log.info("stopped after %s", summary if summary.scanned else "no chunk")


def _tell(summary: "ScanSummary") -> None:
    log.info("%s", summary)
    _tell_digest(summary)


def _tell_digest(summary: "ScanSummary") -> None:
    """cron mails whatever is printed, so the digest is printed only if it is urgent. The log has them all."""
    if not (summary.urgent and _is_one_output()):
        log.info("%s", summary.digest)
    if summary.urgent:
        outputs.print_text(summary.digest)


def _is_one_output() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):  # they are no files
        return False


def check_config(config: "Config") -> None:
    from obspy_scusum.scan.coordinator import check_number
    from obspy_scusum.store.report import check_not_store

    if bool(config.fdsn) == bool(config.sds):
        raise SettingsError("say where the waveforms are with one of --fdsn NAME and --sds DIR")
    if config.cache and not config.fdsn:
        raise SettingsError("--cache keeps downloads, so it needs --fdsn")
    if config.requests_per_minute is not None and not config.fdsn:
        raise SettingsError("--requests-per-minute limits a data centre, so it needs --fdsn")
    if config.reference and not config.report:
        raise SettingsError("--reference marks the events in the report, so it needs --report")
    check_number("late_days", config.late_days)
    check_number("report_days", config.report_days)
    check_not_store(config.report, config.store)
    if config.report:
        options.check_page(Path(config.report))


def stations_of(config: "Config") -> "StationList":
    """When the station service is down, the list of the last run serves."""
    from obspy import UTCDateTime

    from obspy_scusum.scan.job import stored_stations

    chosen = inputs.SourceOptions(
        stations=config.stations,
        fdsn=config.fdsn,
        start=config.start or str(UTCDateTime(config.end or UTCDateTime()) - 30 * 86_400),
        end=config.end,
        network=config.network,
        latitude=config.latitude,
        longitude=config.longitude,
        radius_km=config.radius_km,
        requests_per_minute=config.requests_per_minute,
    )
    try:
        return chosen.station_list
    except ScusumError as error:
        from_service = config.fdsn and not config.stations and not isinstance(error, SettingsError)
        if not from_service or not (stored := stored_stations(config.store)):
            raise
        log.warning("using the store's station list and coordinates, since no new one came: %s", error)
        return stored


def _scan(
    config: "Config",
    stations: "StationList",
    on_digest: Callable[["ScanSummary"], None],
    stop: threading.Event | None = None,
) -> "ScanSummary":
    from obspy_scusum.scan import scan as run
    from obspy_scusum.sources import FDSNSource, SDSSource, Source

    source: Source
    if config.fdsn:
        source = FDSNSource(
            config.fdsn,
            cache=config.cache,
            late_days=max(30, 2 * config.late_days),  # the cache must not give up before the scan does
            requests_per_minute=config.requests_per_minute,
        )
    else:
        source = SDSSource(config.sds or "")
    return run(
        source,
        config.store,
        stations,
        config.start,
        config.end,
        preset=config.preset,
        settings=config.settings,
        method=config.method,
        threshold=config.threshold,
        communities=config.communities,
        calibration=config.calibration,
        false_alarms_per_day=config.false_alarms_per_day,
        with_stalta=config.with_stalta,
        chunk=config.chunk,
        latency=config.latency,
        late_days=config.late_days,
        workers=config.workers,
        scheduler=config.scheduler,
        velocity=config.velocity,
        locate=not config.no_locate,
        learn=not config.no_learn,
        refresh_days=config.refresh_days,
        rescan=config.rescan,
        alert_magnitude=config.alert_magnitude,
        on_event=config.on_event,
        on_digest=on_digest,
        follow=config.follow,
        stop=stop,
    )


def _report(config: "Config", out: str) -> None:
    from obspy_scusum.messages import one_line
    from obspy_scusum.store.report import last_days, report_store

    try:
        span = last_days(config.store, config.report_days, config.end)
        try:
            report_store(config.store, out, config.reference, *span)
        except ScusumError as error:
            if not config.reference:
                raise
            report_store(config.store, out, None, *span)
            log.warning("the report has no reference: %s", error)
    except Exception as error:  # whatever went wrong, the user must learn that the scan itself is safe
        reason = error if isinstance(error, ScusumError) else f"{type(error).__name__}: {one_line(error)}"
        raise ScusumError(f"the scan is saved in {config.store}, but its report failed: {reason}") from error
    log.info("the report is in %s", out)
