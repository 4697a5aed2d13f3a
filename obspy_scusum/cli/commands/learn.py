"""`scusum learn`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from obspy_scusum.cli import inputs, options
from obspy_scusum.cli.groups import with_groups


@with_groups(
    without=("method", "threshold", "no_learn", "communities", "calibration", "false_alarms_per_day")
)
def learn(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The communities, as JSON.")],
    source: inputs.SourceOptions,
    trigger: options.TriggerOptions,
) -> None:
    """Learn the source areas from a record's clearest events, and save them.

    Each is saved as a "community": the pattern in which its waves reach the stations. Give the file to
    --communities to find weaker events from the same places.
    """
    from obspy_scusum.detecting import learn_with

    setup = trigger.setup()
    communities = learn_with(source.load_stream(), setup.at(source.station_list))
    communities.save(out)
    logging.getLogger(__name__).info("%r", communities)
