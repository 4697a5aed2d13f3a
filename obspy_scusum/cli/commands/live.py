"""`scusum live`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options
from obspy_scusum.cli.commands import scan
from obspy_scusum.cli.options import with_groups
from obspy_scusum.errors import ScusumError, SettingsError

log = logging.getLogger(__name__)

BACKLOG_S = 7200  # asked for before the start: the first chunk's margin, and noise to set a threshold on

Server = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="The SeedLink server, of version 3 or 4.")
]
Archive = Annotated[Path | None, typer.Option(metavar="DIR", help="The SDS archive to record into.")]
KeepDays = Annotated[
    float | None, typer.Option(metavar="DAYS", help="Delete the stations' older day files; by default none.")
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Where a new store begins; by default now.")]
Chunk = Annotated[float | None, typer.Option(metavar="SECONDS", help="Made final at once (600).")]
Latency = Annotated[float | None, typer.Option(metavar="SECONDS", help="Wait this long for data (120).")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report after each UTC day.")]


@with_groups()
def live(
    trigger: options.TriggerOptions,
    file: scan.File = None,
    seedlink: Server = None,
    stations: inputs.Stations = None,
    archive: Archive = None,
    store: scan.Store = None,
    keep_days: KeepDays = None,
    alert_magnitude: scan.AlertMagnitude = None,
    on_event: scan.OnEvent = None,
    start: Start = None,
    chunk: Chunk = None,
    latency: Latency = None,
    late_days: scan.LateDays = None,
    refresh_days: scan.RefreshDays = None,
    preset: scan.Preset = None,
    method: scan.Method = None,
    report: Report = None,
    report_days: scan.ReportDays = None,
) -> None:
    """Record from a SeedLink server into an archive, and find its events as they come.

    A clear event is listed within seconds as preliminary, and made final or withdrawn some minutes later.
    It runs until SIGTERM or Ctrl-C. It is safe to kill: the next start asks the server for what was missed.
    This is not earthquake early warning.
    """
    config = scan.load_config(dict(locals()), trigger, file)

    from obspy_scusum.live.recorder import Recorder
    from obspy_scusum.scan import coordinator
    from obspy_scusum.sources import SDSSource
    from obspy_scusum.times import DAY, SECOND, parse_time

    if lacking := [f"--{name}" for name in ("seedlink", "stations", "archive") if not getattr(config, name)]:
        raise SettingsError(f"`scusum live` needs {' and '.join(lacking)}")
    if config.sds or config.fdsn:
        raise SettingsError("`scusum live` scans its own archive, so it takes no sds or fdsn")
    if config.keep_days is not None:
        coordinator.check_number("keep_days", config.keep_days)
    config = config.model_copy(update={"sds": config.archive, "follow": True})
    scan.check_config(config)
    listed, root = scan.stations_of(config), Path(config.archive or "").absolute()
    first = parse_time(config.start).ns if config.start else coordinator.clock()
    recorder = Recorder(config.seedlink or "", root, listed, first - BACKLOG_S * SECOND)
    if not root.parent.is_dir():  # as when its disk is not mounted
        raise ScusumError(f"there is no folder {root.parent} to hold the archive")
    if not root.exists():
        root.mkdir()
    SDSSource(root)  # so that nothing is written into a folder of other things

    def prune() -> None:
        if not config.keep_days:
            return
        try:
            if count := recorder.archive.prune(coordinator.clock() - round(config.keep_days * DAY)):
                log.info("deleted %d day files that are over %g days old", count, config.keep_days)
        except OSError as error:
            log.warning("cannot delete %s: %s", error.filename, error.strerror)

    with scan.stopped_by_signals() as stop, recorder.running(stop):
        scan.run_following(config, listed, stop, prune)
