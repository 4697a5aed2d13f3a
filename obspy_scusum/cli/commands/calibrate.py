"""`scusum calibrate`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options
from obspy_scusum.cli.groups import with_groups


@with_groups(without=("threshold", "no_learn", "calibration"))
def calibrate(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The calibration, as JSON.")],
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
    false_alarms_per_day: Annotated[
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
    from obspy_scusum.detecting import calibrate_with

    setup = replace(trigger, false_alarms_per_day=false_alarms_per_day).setup()
    calibration = calibrate_with(source.load_stream(), setup.at(source.station_list), seed)
    calibration.save(out)
    logging.getLogger(__name__).info("%r", calibration)
