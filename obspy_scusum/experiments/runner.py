"""Runs an experiment by name, and writes its table and figure."""

import csv
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from obspy_scusum.changepoint import checks
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.experiments import communities, manifolds
from obspy_scusum.experiments.figure import draw
from obspy_scusum.experiments.study import Budget, Row, Study
from obspy_scusum.files import atomic_path

FORMAT_VERSION = 1
SIMULATED = {
    "emergence": communities.emergence,
    "switching": communities.switching,
    "density": communities.density,
    "rings": manifolds.rings,
    "swiss-rolls": manifolds.swiss_rolls,
}


def run_experiment(name: str, out: Path, budget: Budget, seed: int, record: Path | None) -> list[Path]:
    """Write NAME.csv and NAME.png into the folder `out`, and return the files written."""
    checks.choice("the experiment", name, [*SIMULATED, "geyser"])
    if name == "geyser" and record is None:
        raise SettingsError("the geyser experiment needs waveforms from a geyser: add --record PATH")
    if name != "geyser" and record is not None:
        raise SettingsError(f"{name} is simulated and reads no record; leave out --record")
    study, out = Study(budget, checks.whole("seed", seed, 0)), out.expanduser()
    # Minutes of simulation should not end at a folder that cannot be written.
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ScusumError(f"cannot write into {out}: {nearest} is not a writable folder")

    files = [out / f"{name}.csv", out / f"{name}.png"]
    if record is None:
        SIMULATED[name](study)
    else:
        from obspy_scusum.experiments.geyser import geyser  # the only experiment that needs ObsPy

        times = geyser(study, record)
        files.append(out / "geyser-changes.csv")
        _write_table(files[-1], ["time", "source"], ([time, "model-labelled"] for time in times))
    _write_table(files[0], [*Row._fields, "unit"], ([*row, study.unit] for row in study.rows))
    with atomic_path(files[1]) as scratch:
        draw(study).savefig(scratch, dpi=90)
    return files


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def text(value: object) -> object:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.6g}"
        return value

    with atomic_path(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*header, "format_version"])
        writer.writerows([*map(text, row), FORMAT_VERSION] for row in rows)
