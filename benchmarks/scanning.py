"""A scan's wall time against `obspy.read` of its files, and its memory, on 22 three-component stations.

Each job is a process of its own that may use every core, and is timed after its imports and a warm-up. The
made-up archive has 100 samples a second, and takes about 0.9 GB a day in the temporary folder.
Usage: python benchmarks/scanning.py [DAYS]. The default is 1; 0.05 is a quick trial; 10 adds a ten-day scan.
"""

import io
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy
from obspy.core import inventory

from obspy_scusum.scan import read_store, scan

START, DAY = obspy.UTCDateTime(2024, 1, 1), 86_400
STATIONS, RATE, RECORD, EVENT_EVERY = 22, 100, 512, 900
CHANNELS = {"HHZ": (8, 6), "HHN": (3, 12), "HHE": (3, 12)}  # the size of P and of S, over the noise
SPEEDS = np.array([6.0, 3.5])  # km/s
PLACES = np.random.default_rng(1).uniform(-40, 40, (STATIONS, 2))  # km east and north
SOURCES = [(-10, 5, 8), (12, -8, 5), (3, 20, 10)]  # and down


def stations() -> obspy.Inventory:
    gain = inventory.InstrumentSensitivity(1e9, 1.0, "M/S", "COUNTS")
    listed = []
    for number, (east, north) in enumerate(PLACES):
        place = north / 111.2, 30 + east / 111.2, 0
        channels = [
            inventory.Channel(code, "", *place, 0, response=inventory.Response(instrument_sensitivity=gain))
            for code in CHANNELS
        ]
        listed.append(inventory.Station(f"S{number}", *place, channels))
    return obspy.Inventory([inventory.Network("XX", listed)])


def samples(number: int, channel: str, seconds: int, rng: np.random.Generator) -> np.ndarray:
    data = 100 * rng.standard_normal(seconds * RATE, np.float32)
    decay = np.exp(-np.arange(5 * RATE, dtype=np.float32) / RATE)
    for k in range(seconds // EVENT_EVERY):
        *place, depth = SOURCES[k % len(SOURCES)]
        times = k * EVENT_EVERY + 400 + math.hypot(*(PLACES[number] - place), depth) / SPEEDS
        for arrival, size in zip(times, CHANNELS[channel], strict=True):
            data[round(arrival * RATE) :][: len(decay)] *= 1 + size * decay
    return data.astype(np.int32)


def write_archive(root: Path, days: float) -> None:
    """Up to a day of noise and events, copied to the other days by rewriting each record's date."""
    rng = np.random.default_rng(0)
    for number in range(STATIONS):
        for channel in CHANNELS:
            header = {"network": "XX", "station": f"S{number}", "channel": channel, "sampling_rate": RATE}
            data = samples(number, channel, round(min(days, 1) * DAY), rng)
            trace, buffer = obspy.Trace(data, header | {"starttime": START}), io.BytesIO()
            trace.write(buffer, format="MSEED", encoding="STEIM2", reclen=RECORD, byteorder=">")
            records = np.frombuffer(buffer.getbuffer(), ">u2").reshape(-1, RECORD // 2)
            folder = root / "2024" / "XX" / f"S{number}" / f"{channel}.D"
            folder.mkdir(parents=True)
            for day in range(1, math.ceil(days) + 1):
                records[:, 11] = day
                records.tofile(folder / f"{trace.id}.D.2024.{day:03}")


def job(kind: str, root: Path, days: float) -> dict[str, float]:
    """`prepare` makes the store of the first minute, with which `located` goes on."""
    listed, store = None if kind == "blind" else stations(), root / "prepared.sqlite"
    with tempfile.TemporaryDirectory() as folder:
        if kind != "read":
            scan(root / "sds", Path(folder, "warm-up"), listed, START + 300, START + 500, threshold=8)
        if kind != "prepare":
            copy = Path(folder, "store")
            copy.write_bytes(store.read_bytes() if kind == "located" else b"")
            store = copy
        started = time.perf_counter()
        if kind == "read":
            for path in root.glob("sds/2024/*/*/*/*.001"):
                obspy.read(path, format="MSEED")
        else:
            end = START + (60 if kind == "prepare" else round(days * DAY))
            assert not scan(root / "sds", store, listed, START, end, learn=kind != "blind").outage
        seconds = time.perf_counter() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        events = [] if kind == "read" else read_store(store).detections
        counts = {"events": len(events), "located": sum(bool(event.origin) for event in events)}
        return {"seconds": seconds, "peak": peak / 1e6, "store": store.stat().st_size / 1e6} | counts


def measure(kind: str, root: str, days: float) -> dict[str, float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, kind, root, str(days)]))


def main(days: float) -> None:
    first = min(days, 1)
    with tempfile.TemporaryDirectory() as root:
        write_archive(Path(root, "sds"), days)
        read = min(measure("read", root, first)["seconds"] for _ in range(3))  # it varies the most
        print(f"obspy.read of {first:g} d of files, best of three: {read:.1f} s", flush=True)
        jobs = [("blind", first), ("prepare", first), ("located", first)] + [("located", days)] * (days > 1)
        for kind, length in jobs:
            got = measure(kind, root, length)
            line = f"{got['seconds']:.1f} s, {got['seconds'] * first / length / read:.2f} times reading; "
            line += f"peak {got['peak']:.0f} MB; store {got['store']:.2f} MB"
            made = round(length * DAY) // EVENT_EVERY
            found = f"{got['events']} events of {made} made, {got['located']} located"
            print(f"preparation: {line}" if kind == "prepare" else f"{kind}, {length:g} d: {line}; {found}")


if __name__ == "__main__":
    if len(sys.argv) == 4:
        print(json.dumps(job(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))))
    else:
        main(float(sys.argv[1]) if sys.argv[1:] else 1)
