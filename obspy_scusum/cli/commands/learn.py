"""`scusum learn`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options


def learn(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The communities, as JSON.")],
    paths: inputs.Paths = None,
    stations: inputs.Stations = None,
    fdsn: inputs.Fdsn = None,
    sds: inputs.Sds = None,
    start: inputs.Start = None,
    end: inputs.End = None,
    cache: inputs.Cache = None,
    network: inputs.Network = None,
    preset: options.Preset = "local",
    settings: options.SettingsFile = None,
    assignments: options.Set = None,
) -> None:
    """Learn communities of stations from the surest events, and save them."""
    import obspy_scusum as scusum

    chosen = scusum.Settings.from_preset(preset, options.overrides(settings, assignments))
    stream = inputs.load_stream(
        paths, stations=stations, fdsn=fdsn, sds=sds, start=start, end=end, cache=cache, network=network
    )
    communities = scusum.learn(stream, settings=chosen)
    communities.save(out)
    logging.getLogger(__name__).info("%r", communities)
