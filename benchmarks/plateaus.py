"""What a step either way in each constant of the wide scale and the locator does, on all the records.

SCUSUM_RECORDS=folder python benchmarks/plateaus.py [CONSTANT ...]

Each row gives the figures of ordinary.py, and the sequences' largest loss in F1 and in located events. Every
record keeps its default threshold, so that the luck of the shifted copies plays no part. None of these
constants is compiled into a kernel; constants.py moves those that are.
"""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from ordinary import RECORDS, Tally, tally
from records import SEQUENCES, catalogued, folder, waveforms

import obspy_scusum as scusum

# These need a new search.
SEARCHING = {
    "WIDE_SCORE_OFFSET": (2.0, 3.0),
    "S_WEIGHT": (0.5, 1.0),
    "SHARED_NOISE_KM": (10.0, 40.0),
    "DEEP_GRID_KM": (180.0, 300.0),
    "WIDE_SMOOTHING_S": (1.2, 2.4),
    "WIDE_BACKGROUND_S": (4.0, 9.0),
    "LEAST_TOLERANCE_S": (0.6, 1.2),
    "WIDE_FALL_OFF": (0.5, 1.0),
    "SITE_WIDTH_STEPS": (0.5, 0.9),
    "P_FIRST_SHARE": (0.75, 0.95),
}
SOLVING = {
    "WIDE_LEEWAY_S": (3.0, 5.5),
    "RELATIVE_ERROR_S_KM": (0.003, 0.006),
    "RELATIVE_ERROR_SHARE": (0.018, 0.035),
    "LEAST_EXPLAINED_SHARE": (0.3, 0.5),
    "PLAIN_SHARE": (0.65, 0.85),
    "EXPLAINED_SHARE": (0.7, 0.9),
    "TELLING_FRONT": (4.0, 7.0),
    "WIDE_SUPPORT_SHARE": (0.6, 0.85),
    "CLEARLY_MORE_SUPPORT": (0.5, 2.0),
    "CLEAR_S_SHARE": (0.35, 0.65),
    "SUPPORT_PER_SCORE": (0.3, 0.6),
    "CLEARLY_BETTER": (5.0, 12.0),
    "UNSEEN_DEPTH_COST": (12.0, 30.0),
    "RUPTURE_SHARE": (0.1, 0.25),
    "LEAST_S_DELAY_SHARE": (0.35, 0.65),
    "OWN_PATH_S": (12.0, 30.0),
    "LATE_WAVE_SCORE_FACTOR": (1.0, 2.0),
    "CODA_SCORE_FACTOR": (0.1, 0.3),
}
EARTHQUAKES = [name for name in SEQUENCES if not name.startswith("rutford")]  # ice has no wide scale


def package_values() -> Iterator[dict[str, object]]:
    return (vars(module) for name, module in list(sys.modules.items()) if name.startswith("obspy_scusum."))


def forget_grids() -> None:
    for names in package_values():
        for value in names.values():
            if callable(value) and getattr(value, "__name__", "") in ("_bank", "wide_node_on_noise"):
                value.cache_clear()


@contextmanager
def changed(constant: str, value: float) -> Iterator[None]:
    """In the module that defines it, and in all that import it by name."""
    holders = [names for names in package_values() if constant in names]
    (usual,) = {names[constant] for names in holders}
    try:
        for names in holders:
            names[constant] = value
        forget_grids()
        yield
    finally:
        for names in holders:
            names[constant] = usual
        forget_grids()


def detect(name: str, threshold: float | None = None) -> scusum.Result:
    return scusum.detect(
        waveforms(name), stations=folder(name) / "stations.csv", threshold=threshold, progress=False
    )


def figures(events_of: Callable[[str], list[scusum.Detection]]) -> tuple[Tally, np.ndarray]:
    """The ordinary records' tally, and for each sequence its F1 and its count of origins."""
    total = Tally()
    for name in RECORDS:
        reference, stations = (
            pd.read_csv(folder(name) / f"{stem}.csv") for stem in ("reference", "stations")
        )
        total += tally(events_of(name), reference, stations)
    rows = []
    for name in EARTHQUAKES:
        events = events_of(name)
        times = np.array([event.time.timestamp for event in events])
        rows.append((catalogued(name).f1(times), sum(bool(event.origin) for event in events)))
    return total, np.array(rows)


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - {*SEARCHING, *SOLVING}:
        sys.exit(f"unknown: {', '.join(sorted(unknown))}")
    results = {name: detect(name) for name in (*RECORDS, *EARTHQUAKES)}
    total, usual = figures(lambda name: results[name].detections)
    print(f"{'as they are':32} {total}")

    def solved(name: str) -> list[scusum.Detection]:
        return results[name]._record.detections(results[name].threshold)

    def searched(name: str) -> list[scusum.Detection]:
        return detect(name, results[name].threshold).detections

    for constants, events_of in ((SOLVING, solved), (SEARCHING, searched)):
        for constant in (name for name in constants if name in wanted or not wanted):
            for value in constants[constant]:
                with changed(constant, value):
                    total, sequences = figures(events_of)
                f1, origins = (sequences - usual).min(axis=0)
                print(
                    f"{f'{constant} = {value}':32} {total}  F1 {f1:+.3f} origins {origins:+.0f}", flush=True
                )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(sys.argv[1:])
