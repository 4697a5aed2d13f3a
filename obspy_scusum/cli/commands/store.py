"""The commands that read a scan's store: `scusum export`, `report` and `status`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options, outputs

log = logging.getLogger(__name__)


def export(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="From `scusum scan`.")],
    out: outputs.EventsOut = None,
    picks: outputs.PicksOut = None,
    start: inputs.Start = None,
    end: inputs.End = None,
    method: Annotated[
        str | None, typer.Option(metavar="scusum|stalta", help="By default the scan's main method.")
    ] = None,
    format: outputs.Format = None,
) -> None:
    """Write a store's events as CSV, QuakeML, FDSN event text, Nordic, or for hypoDD or NonLinLoc."""
    from obspy_scusum.store.export import export_store
    from obspy_scusum.store.report import check_not_store

    for path in (out, picks):
        check_not_store(path, store)
    outputs.check_outputs(out, picks, None, format)
    count = export_store(store, out, start, end, picks=picks, method=method, format=format)
    log.info("%d event%s", count, "s" * (count != 1))


def report(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="The store that `scusum scan` wrote.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE.html", help="The page to write.")],
    reference: options.Reference = None,
    start: inputs.Start = None,
    end: inputs.End = None,
) -> None:
    """Write a scan's summary, map, events and gaps as one HTML file that works offline."""
    from obspy_scusum.store.report import report_store

    options.check_page(out)
    report_store(store, out, reference, start, end)
    logging.getLogger(__name__).info("wrote %s", out)


def status(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="From `scusum scan`.")],
    start: inputs.Start = None,
    end: inputs.End = None,
    everything: Annotated[bool, typer.Option("--all", help="List every gap.")] = False,
) -> None:
    """Show a store's coverage, failures and counts."""
    from obspy_scusum.store.status import describe

    encoding = sys.stdout.encoding or "utf-8"  # a cron job's locale may be ASCII
    print(describe(store, start, end, everything).encode(encoding, "backslashreplace").decode(encoding))
