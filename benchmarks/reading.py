"""How long `read_waveforms` takes beside `obspy.read`, on many small files and on a few large ones."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import obspy

from obspy_scusum.sources import read_waveforms


def write_files(folder: Path, count: int, samples: int) -> None:
    rng = np.random.default_rng(0)
    for number in range(count):
        header = {"network": "XX", "station": f"S{number % 20}", "channel": "HHZ", "sampling_rate": 100.0}
        trace = obspy.Trace(rng.integers(-500, 500, samples, dtype=np.int32), header)
        trace.stats.starttime = obspy.UTCDateTime(2020, 1, 1) + number // 20 * samples / 100
        trace.write(folder / f"{number}.mseed", reclen=512)


def seconds(read: Callable[[str], obspy.Stream], pattern: str) -> float:
    start = time.process_time()
    read(pattern)
    return time.process_time() - start


def main() -> None:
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
