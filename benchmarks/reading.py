"""Reading beside `obspy.read`: many small files, a few large ones, and an archive's day hour by hour."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import obspy

from obspy_scusum.sources import SDSSource, StationList, read_waveforms

MIDNIGHT = obspy.UTCDateTime(2020, 1, 1)


def write_files(folder: Path, count: int, samples: int) -> None:
    rng = np.random.default_rng(0)
    for number in range(count):
        header = {"network": "XX", "station": f"S{number % 20}", "channel": "HHZ", "sampling_rate": 100.0}
        trace = obspy.Trace(rng.integers(-500, 500, samples, dtype=np.int32), header)
        trace.stats.starttime = MIDNIGHT + number // 20 * samples / 100
        trace.write(folder / f"{number}.mseed", reclen=512)


def seconds(read: Callable[[str], object], pattern: str) -> float:
    start = time.process_time()
    read(pattern)
    return time.process_time() - start


def write_day(root: Path, channels: int) -> None:
    rng = np.random.default_rng(0)
    for number in range(channels):
        header = {"network": "XX", "station": f"S{number}", "channel": "HHZ", "sampling_rate": 100.0}
        trace = obspy.Trace(
            rng.integers(-500, 500, 8_640_000, dtype=np.int32), header | {"starttime": MIDNIGHT}
        )
        path = root / f"2020/XX/S{number}/HHZ.D/{trace.id}.D.2020.001"
        path.parent.mkdir(parents=True)
        trace.write(path, "MSEED", reclen=512)


def hour_by_hour(root: str) -> None:
    source, stations = SDSSource(root), StationList("XX.*")
    for path in Path(root).rglob("*.001"):
        path.touch()  # so that no run gains from the one before
    for hour in range(24):
        source.fetch(stations, MIDNIGHT + 3600 * hour, MIDNIGHT + 3600 * (hour + 1))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_day(Path(folder), 6)
        runs = [[seconds(hour_by_hour, folder), seconds(obspy.read, f"{folder}/*/*/*/*/*")] for _ in range(3)]
    ours, theirs = np.min(runs, axis=0)
    print(f"6 day files in 24 fetches: {ours:.2f} s, {theirs / ours:.1f} times obspy.read's speed")
    for count, samples in ((500, 1728), (5000, 1728), (20, 2_160_000)):
        with tempfile.TemporaryDirectory() as folder:
            write_files(Path(folder), count, samples)
            runs = [[seconds(read, f"{folder}/*") for read in (read_waveforms, obspy.read)] for _ in range(3)]
        ours, theirs = np.min(runs, axis=0)
        print(
            f"{count} files of {samples} samples: {ours:.2f} s, {theirs / ours:.1f} times obspy.read's speed"
        )


if __name__ == "__main__":
    main()
