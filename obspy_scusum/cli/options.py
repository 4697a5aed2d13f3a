"""The options that define a trigger and its outputs, shared by the commands. Importing this is cheap."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from obspy_scusum.errors import SettingsError

if TYPE_CHECKING:
    from obspy_scusum.results.result import Result

log = logging.getLogger(__name__)

Preset = Annotated[
    str, typer.Option("--preset", metavar="NAME", help="local, regional, icequake, volcano or geyser.")
]
SettingsFile = Annotated[
    Path | None, typer.Option("--settings", metavar="FILE", help="TOML, as `scusum settings` prints it.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Replace one setting; may be repeated."),
]
Method = Annotated[str, typer.Option("--method", metavar="scusum|stalta", help="Spectral-CUSUM or STA/LTA.")]
Threshold = Annotated[
    float | None,
    typer.Option("--threshold", metavar="SCORE", help="The lowest score; 0 lists every candidate."),
]
NoLearn = Annotated[bool, typer.Option("--no-learn", help="Run the blind pass only.")]
CommunitiesFile = Annotated[
    Path | None, typer.Option("--communities", metavar="FILE", help="From `scusum learn`.")
]
CalibrationFile = Annotated[
    Path | None, typer.Option("--calibration", metavar="FILE", help="From `scusum calibrate`.")
]
Rate = Annotated[
    float | None,
    typer.Option("--false-alarms-per-day", metavar="RATE", help="Set the threshold by this rate on noise."),
]
EventsOut = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Events as .csv or .xml; by default CSV is printed."),
]
PicksOut = Annotated[Path | None, typer.Option("--picks", metavar="FILE", help="Picks as CSV.")]
PlotOut = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="A picture, such as .png or .pdf.")
]


def overrides(settings_file: Path | None, assignments: list[str] | None) -> dict[str, Any]:
    """The settings that --settings and then --set replace."""
    from obspy_scusum.textfile import read_toml

    values = read_toml(settings_file) if settings_file else {}
    if (version := values.pop("version", 1)) not in (1, "1"):
        raise SettingsError(f"{settings_file} has format version {version}, and this release reads 1")
    for assignment in assignments or ():
        name, equals, value = assignment.partition("=")
        if not equals:
            raise SettingsError(f"--set takes NAME=VALUE, as in freqmin=2, not {assignment!r}")
        values[name.strip().replace("-", "_")] = value.strip()
    return values


def check_outputs(out: Path | None, picks: Path | None, plot: Path | None) -> None:
    """Refuse a bad file name before the work rather than after it."""
    from obspy_scusum.results.export import events_format

    named = [path for path in (out, picks, plot) if path]
    for path in named:
        if path.is_dir():
            raise SettingsError(f"{path} is a folder; name a file")
    if len({path.resolve() for path in named}) < len(named):
        raise SettingsError("--out, --picks and --plot must be different files")
    if out:
        events_format(out)
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
        raise SettingsError(f"cannot tell the format of {plot}: end it in .png, .pdf or .svg")


def write_outputs(result: "Result", out: Path | None, picks: Path | None, plot: Path | None) -> None:
    from obspy_scusum.atomic import atomic_path
    from obspy_scusum.results.export import to_csv

    if out:
        result.write(out)
    else:
        sys.stdout.write(to_csv(result.to_dataframe()))
    if picks:
        result.write_picks(picks)
    if plot:
        with atomic_path(plot) as scratch:
            result.plot().savefig(scratch, dpi=150)
    if result.communities:
        log.info("%r", result.communities)
    log.info("%r", result)
