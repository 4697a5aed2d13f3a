"""A scan that is given nothing but a span and a station file, against `detect`, on ridgecrest-0704.

Then the same command on that record's noise, with each station turned round in time so that no event is left.
Usage: python benchmarks/scan_accuracy.py [EVENTS.csv], which also keeps the scan's catalogue.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import obspy
from records import catalogued, folder, quiet_ridgecrest, rotated

import obspy_scusum as scusum
from obspy_scusum.scan import Contents, read_store
from obspy_scusum.sources.sds import write_archive

NAME, NOISE_DAYS = "ridgecrest-0704", 4


def command(*arguments: object) -> None:
    done = subprocess.run([sys.executable, "-m", "obspy_scusum", *map(str, arguments)], check=False)
    assert done.returncode in (0, 3)  # 3 is for the hours with no data


def scanned(
    archive: Path, store: Path, start: obspy.UTCDateTime, end: obspy.UTCDateTime, *more: str
) -> Contents:
    source = ["--sds", archive, "--stations", folder(NAME) / "stations.xml"]
    command("scan", *source, "--start", start, "--end", end, "--store", store, *more)
    return read_store(store)


def events(place: Path) -> None:
    case = catalogued(NAME)
    write_archive(place / "sds", case.stream)
    span = min(t.stats.starttime for t in case.stream), max(t.stats.endtime for t in case.stream)
    contents = scanned(place / "sds", place / "events.sqlite", *span)
    result = scusum.detect(case.stream, stations=folder(NAME) / "stations.xml")
    for label, found, threshold in (
        ("detect", result.detections, result.threshold),
        ("scan", contents.detections, contents.thresholds["scusum"]),
    ):
        print(
            f"{label}: F1 {case.f1(np.array([event.time.timestamp for event in found])):.3f} at threshold "
            f"{threshold:.2f}; {len(found)} events, {sum(bool(event.origin) for event in found)} located, "
            f"{sum(bool(event.magnitude) for event in found)} with a magnitude",
            flush=True,
        )
    if sys.argv[1:]:
        command("export", place / "events.sqlite", "--out", sys.argv[1])


def noise(place: Path) -> None:
    """Each day holds another turn of the same 70 minutes. The store prepares itself on the first alone."""
    rng, quiet = np.random.default_rng(0), quiet_ridgecrest()
    for day in range(NOISE_DAYS):
        stream = rotated(quiet, rng)
        for trace in stream:
            trace.stats.starttime += day * 86_400
        write_archive(place / "noise", stream)
    start = obspy.UTCDateTime(quiet[0].stats.starttime.date)
    hours = (NOISE_DAYS - 1) * (quiet[0].stats.endtime - quiet[0].stats.starttime) / 3600
    for flags in ((), ("--false-alarms-per-day", "100"), ("--no-learn",)):
        store = place / f"noise-{len(flags)}.sqlite"
        contents = scanned(place / "noise", store, start, start + NOISE_DAYS * 86_400, *flags)
        count = sum(event.time > start + 86_400 for event in contents.detections)
        label, threshold = " ".join(flags) or "default", contents.thresholds["scusum"]
        print(
            f"noise, {label}: {count} false alarms in the {hours:.1f} h after the first day, "
            f"or {24 * count / hours:.0f} a day, at threshold {threshold:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        events(Path(scratch))
        noise(Path(scratch))
