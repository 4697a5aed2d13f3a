"""The files that the commands write: their options, checks and writers. Importing this is cheap."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obspy_scusum.errors import SettingsError
from obspy_scusum.files import atomic_path
from obspy_scusum.messages import for_terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from obspy_scusum.results.result import Result

log = logging.getLogger(__name__)

EventsOut = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE",
        help="Events as .csv, .xml, .eventtxt, .nordic, .pha or .obs; by default CSV is printed.",
    ),
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="csv, quakeml, eventtxt, nordic, hypoddpha or nlloc_obs; by default by the ending of --out. "
        "With nonlinloc or hypodd, --out is a folder that is ready to run.",
    ),
]
PicksOut = Annotated[Path | None, typer.Option("--picks", metavar="FILE", help="Picks as CSV.")]
PlotOut = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="A picture, such as .png or .pdf.")
]


def check_outputs(out: Path | None, picks: Path | None, plot: Path | None, format: str | None = None) -> None:
    """Refuse a bad file name before the work rather than after it."""
    from obspy_scusum.results.formats.export import FOLDERS, events_format

    named = [path for path in (out, picks, plot) if path]
    for path in named:
        if path.is_dir() and not (path is out and str(format).lower() in FOLDERS):
            raise SettingsError(f"{path} is a folder; name a file")
    if len({path.resolve() for path in named}) < len(named):
        raise SettingsError("--out, --picks and --plot must be different files")
    events_format(out, format)
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
        raise SettingsError(f"cannot tell the format of {plot}: end it in .png, .pdf or .svg")


def write_outputs(
    result: "Result", out: Path | None, picks: Path | None, plot: Path | None, format: str | None = None
) -> None:
    result.write(out, format)
    if picks:
        result.write_picks(picks)
    if plot:
        save_plot(result.plot(), plot)
    if result.communities:
        log.info("%r", result.communities)
    log.info("%r", result)


def print_text(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a cron job's locale may be ASCII
    print(for_terminal(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def save_plot(figure: "Figure", path: Path) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=150)
