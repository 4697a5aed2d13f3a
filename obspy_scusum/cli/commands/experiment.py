"""`scusum experiment`."""

from pathlib import Path
from typing import Annotated

import typer


def experiment(
    name: Annotated[
        str,
        typer.Argument(metavar="NAME", help="emergence, switching, density, rings, swiss-rolls or geyser."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for NAME.csv and NAME.png.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="A smaller network and fewer runs: seconds, not minutes.")
    ] = False,
    record: Annotated[
        Path | None, typer.Option(metavar="PATH", help="For geyser: a waveform file, a folder or a glob.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the random numbers.")] = 0,
) -> None:
    """Rerun one of the paper's experiments, and write its table and figure."""
    from obspy_scusum.experiments.runner import run_experiment
    from obspy_scusum.experiments.study import FULL, QUICK

    for path in run_experiment(name, out, QUICK if quick else FULL, seed, record):
        print(path)
