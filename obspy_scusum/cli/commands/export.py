"""`scusum export`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, outputs
from obspy_scusum.errors import SettingsError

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
    from obspy_scusum.results import export as files
    from obspy_scusum.results.tables import picks_table
    from obspy_scusum.scan.contents import read_events
    from obspy_scusum.scan.store_report import check_not_store

    for path in (out, picks):
        check_not_store(path, store)
    outputs.check_outputs(out, picks, None, format)
    events, chunks, methods = read_events(store, start, end, method)
    if method is not None and method not in methods:
        raise SettingsError(f"{store} holds the events of {' and '.join(methods)}, not of {method!r}")
    outputs.write_events(events, out, format)
    if picks:
        files.write_table(picks_table(events), picks)
    log.info("%d event%s", len(events), "s" * (len(events) != 1))
    if chunks.empty:
        log.warning("nothing in this span has been scanned")
    elif (chunks["status"] != "done").any():
        log.warning("the span has gaps, in which events may be missing: see `scusum status %s`", store)
