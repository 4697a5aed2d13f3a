"""`scusum fetch`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs
from obspy_scusum.cli.options import with_groups
from obspy_scusum.errors import ScusumError

log = logging.getLogger(__name__)


@with_groups(without=("paths", "sds", "cache"))
def fetch(
    fdsn: inputs.Fdsn,
    start: inputs.Start,
    end: inputs.End,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The SDS archive to write or add to.")],
    source: inputs.SourceOptions,
) -> None:
    """Download waveforms into an SDS archive.

    A second run downloads only what is still lacking. The exit status is 3 if a part failed.
    """
    from obspy import Stream, UTCDateTime

    from obspy_scusum.sources import Fetched
    from obspy_scusum.sources.client import fetch_pieces

    span = source.required_span()
    service, wanted = replace(source, cache=out).open(), source.station_list
    channels: set[str] = set()
    missing = set(wanted)
    failed: dict[str, str] = {}
    for piece, fetched in fetch_pieces(service, wanted, span):
        present = {trace.id for trace in fetched.stream}
        channels |= present
        missing &= set(fetched.missing)
        failed |= fetched.failed
        log.info(
            "%s  %d channels%s",
            UTCDateTime(ns=piece[0]),
            len(present),
            ", with failures" * bool(fetched.failed),
        )
    summary = Fetched(Stream(), tuple(sorted(missing)), failed).summary()
    if not channels:
        raise ScusumError(f"nothing was downloaded: {summary}")
    log.info("%d channels are in %s", len(channels), out)
    if summary:
        log.warning("%s%s", summary, ". Run the same command again to get the rest." * bool(failed))
    if failed:
        raise typer.Exit(3)
