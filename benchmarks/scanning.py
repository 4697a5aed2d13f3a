"""A scan's time and memory on one day and on ten of 22 three-component stations at 100 Hz.

Each job is a process of its own on one thread, timed by its CPU time after its imports. The made-up archive
takes about 0.9 GB a day in the temporary folder. Usage: python benchmarks/scanning.py [DAYS]
"""

import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy

from obspy_scusum.scan import scan

START = obspy.UTCDateTime(2024, 1, 1)
STATIONS, RATE, RECORD, EVENTS_A_DAY = 22, 100, 512, 96


def write_archive(root: Path, days: int) -> None:
    """One day of noise and events, copied to the other days by rewriting each record's date."""
    rng = np.random.default_rng(0)
    envelope = 1 + 8 * np.exp(-np.arange(5 * RATE, dtype=np.float32) / RATE)
    for number in range(STATIONS):
        for channel in ("HHZ", "HHN", "HHE"):
            data = 100 * rng.standard_normal(86_400 * RATE, np.float32)
            data.reshape(EVENTS_A_DAY, -1)[:, 400 * RATE + 10 * number :][:, : len(envelope)] *= envelope
            header = {"network": "XX", "station": f"S{number}", "channel": channel, "sampling_rate": RATE}
            trace, buffer = obspy.Trace(data.astype(np.int32), header | {"starttime": START}), io.BytesIO()
            trace.write(buffer, format="MSEED", encoding="STEIM2", reclen=RECORD, byteorder=">")
            records = np.frombuffer(buffer.getbuffer(), ">u2").reshape(-1, RECORD // 2)
            folder = root / "2024" / "XX" / f"S{number}" / f"{channel}.D"
            folder.mkdir(parents=True)
            for day in range(1, days + 1):
                records[:, 11] = day
                records.tofile(folder / f"{trace.id}.D.2024.{day:03}")


def job(kind: str, root: Path, days: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        scan(root, Path(folder, "warm-up"), None, START + 600, START + 1800, with_stalta=kind == "both")
        store, events, started = Path(folder, "store"), 0, time.process_time()
        if kind == "read":
            for path in root.glob("2024/*/*/*/*.001"):
                obspy.read(path, format="MSEED")
        else:
            summary = scan(root, store, None, START, START + days * 86_400, with_stalta=kind == "both")
            events = summary.events
            assert not summary.gaps
        seconds = time.process_time() - started
        size = store.stat().st_size if store.exists() else 0
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "peak": peak / 1e6, "events": events, "store": size / 1e6}


def measure(kind: str, root: str, days: int) -> dict[str, float]:
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [sys.executable, __file__, kind, root, str(days)]
    return json.loads(subprocess.check_output(command, env=os.environ | threads))


def main(days: int) -> None:
    with tempfile.TemporaryDirectory() as root:
        write_archive(Path(root), days)
        read = min(measure("read", root, 1)["seconds"] for _ in range(3))  # it varies the most
        print(f"obspy.read of one day's files, best of three: {read:.1f} s", flush=True)
        for label, kind, length in (("scan", "scan", 1), ("scan", "scan", days), ("with STA/LTA", "both", 1)):
            got = measure(kind, root, length)
            print(
                f"{label}, {length} d: {got['seconds']:.1f} s, {got['seconds'] / length / read:.2f} times "
                f"reading; peak {got['peak']:.0f} MB; {got['events']} of {length * EVENTS_A_DAY} events; "
                f"store {got['store']:.2f} MB",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) == 4:
        print(json.dumps(job(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 10)
