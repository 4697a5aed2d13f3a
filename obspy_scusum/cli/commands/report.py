"""`scusum report`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, report_options


def report(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="The store that `scusum scan` wrote.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE.html", help="The page to write.")],
    reference: report_options.Reference = None,
    start: inputs.Start = None,
    end: inputs.End = None,
) -> None:
    """Write a scan's summary, map, events and gaps as one HTML file that works offline."""
    from obspy_scusum.scan.store_report import report_store

    report_options.check_page(out)
    report_store(store, out, reference, start, end)
    logging.getLogger(__name__).info("wrote %s", out)
