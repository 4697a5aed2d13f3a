"""`scusum status`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs


def status(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="From `scusum scan`.")],
    start: inputs.Start = None,
    end: inputs.End = None,
    everything: Annotated[bool, typer.Option("--all", help="List every gap.")] = False,
) -> None:
    """Show a store's coverage, failures and counts."""
    from obspy_scusum.scan.status import describe

    encoding = sys.stdout.encoding or "utf-8"  # a cron job's locale may be ASCII
    print(describe(store, start, end, everything).encode(encoding, "backslashreplace").decode(encoding))
