"""`scusum export`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, outputs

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
    """Write a store's events as CSV, QuakeML, FDSN event text, Nordic, or HypoDD or NonLinLoc phases."""
    from obspy_scusum.scan.store_export import export_store
    from obspy_scusum.scan.store_report import check_not_store

    for path in (out, picks):
        check_not_store(path, store)
    outputs.check_outputs(out, picks, None, format)
    count = export_store(store, out, start, end, picks=picks, method=method, format=format)
    log.info("%d event%s", count, "s" * (count != 1))
