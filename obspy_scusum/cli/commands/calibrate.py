"""`scusum calibrate`."""

import logging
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
    import obspy_scusum as scusum

    setup = trigger.setup()
    calibration = scusum.calibrate(
        source.load_stream(),
        settings=setup.settings,
        method=setup.method,
        communities=setup.communities,
        false_alarms_per_day=false_alarms_per_day,
        seed=seed,
    )
    calibration.save(out)
    logging.getLogger(__name__).info("%r", calibration)
