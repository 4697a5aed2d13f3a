"""`scusum calibrate`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options


def calibrate(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The calibration, as JSON.")],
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
    method: options.Method = "scusum",
    communities: options.CommunitiesFile = None,
    rate: Annotated[
        float | None,
        typer.Option(
            "--false-alarms-per-day",
            metavar="RATE",
            help="The rate to calibrate for. By default 1, or the lowest that the record can measure.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option("--seed", help="Seeds the time shifts.")] = 0,
) -> None:
    """Measure false alarms per day against score on your own noise, and save it."""
    import obspy_scusum as scusum
    from obspy_scusum.trigger.options import Setup

    setup = Setup.resolve(
        preset, options.overrides(settings, assignments), method, None, communities, None, rate
    )
    stream = inputs.load_stream(
        paths, stations=stations, fdsn=fdsn, sds=sds, start=start, end=end, cache=cache, network=network
    )
    calibration = scusum.calibrate(
        stream,
        settings=setup.settings,
        method=method,
        communities=setup.communities,
        false_alarms_per_day=rate,
        seed=seed,
    )
    calibration.save(out)
    logging.getLogger(__name__).info("%r", calibration)
