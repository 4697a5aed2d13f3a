"""Station health on simulated nights, its share of a scan's time, and the cost of a year's report.

    python benchmarks/operating.py [nights] [cost] [report] [--keep FOLDER]

nights  Thirty ordinary nights of 10 three-component stations, each scanned at 02:15. Then, from that store,
        each of five faults begins at 14:00, and the nights are counted until a digest names it.
cost    The CPU time of station health within a scan of six hours: of that network, and of the record
        ridgecrest-0704 if SCUSUM_RECORDS is set.
report  A year of 22 stations with 100,000 events. The store takes 0.8 GB in the temporary folder.
"""

import functools
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
from obspy import Inventory, Stream, Trace, UTCDateTime
from obspy.core import inventory

from obspy_scusum.compiled import jit
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.scan import ScanSummary, scan, watch, worker
from obspy_scusum.sources import Fetched, as_source
from obspy_scusum.store import schema
from obspy_scusum.times import DAY as DAY_NS

START, HOUR, DAY = UTCDateTime(2024, 1, 1), 3600, 86_400
RATE, SPEED, VP_VS = 40, 6.0, 1.73
PLACES = np.array(  # km east and north
    [(2, 3), (-12, 8), (14, 11), (17, -9), (-3, -16), (-20, -7), (1, 22), (24, 2), (-15, 19), (8, -21)]
)
CHANNELS = {"HHZ": (1.0, 1.2), "HHN": (0.4, 2.0), "HHE": (0.4, 2.0)}  # the size of P and of S
OPTIONS = {"threshold": 9, "velocity": SPEED, "settings": {"freqmax": 16, "wide": False}, "chunk": 6 * HOUR}
# Each fault, the station that gets it, and words of the line that must name it.
FAULTS = {
    "digitiser noise": ("S1", "quieter"),
    "100 times noisier": ("S2", "noisier"),
    "dead horizontals": ("S3", "(HHE HHN) is flat"),
    "tenfold gain": ("S4", "gain"),
    "clock 2 s late": ("S0", "s late: check the clock"),
}


def stations() -> Inventory:
    response = inventory.Response(
        instrument_sensitivity=inventory.InstrumentSensitivity(1e9, 1.0, "M/S", "COUNTS")
    )
    listed = []
    for number, (east, north) in enumerate(PLACES):
        place = north / 111.195, 30 + east / 111.195, 0
        channels = [inventory.Channel(code, "", *place, 0, response=response) for code in CHANNELS]
        listed.append(inventory.Station(f"S{number}", *place, channels))
    return Inventory([inventory.Network("XX", listed)])


class Simulation:
    """A source of noise and earthquakes. `faults` says from when each of `FAULTS` holds, on a whole hour.

    By day a station is 2 to 8 times noisier than by night, and less so at weekends. Each has its own weather,
    every ninth day a storm makes all three times noisier, and now and then one has a gap.
    """

    def __init__(self, faults: Mapping[str, UTCDateTime], events_per_hour: float = 1.0) -> None:
        self._faults, self._events_per_hour = faults, events_per_hour
        self._hour = functools.lru_cache(3)(self._make_hour)

    def fetch(self, listed: StationList, starttime: UTCDateTime, endtime: UTCDateTime) -> Fetched:
        hours = range(int((starttime - START) // HOUR), int((endtime - START) // HOUR) + 1)
        stream = Stream([trace for hour in hours for trace in self._hour(hour)])
        return as_source(stream).fetch(listed, starttime, endtime)

    def _make_hour(self, hour: int) -> list[Trace]:
        rng, start = np.random.default_rng([1, hour + 24]), START + hour * HOUR
        count = rng.poisson(self._events_per_hour)
        sources = rng.uniform((-15, -15, 3, 20), (15, 15, 12, HOUR - 40), (count, 4))
        sizes = 12_000 * 10 ** rng.exponential(1 / np.log(10), count)  # counts at 1 km, with b = 1
        traces = []
        for number, place in enumerate(PLACES):
            faults = {name for name, since in self._faults.items() if start >= since}
            faults = {name for name in faults if FAULTS[name][0] == f"S{number}"}
            distances = np.hypot(np.hypot(*(sources[:, :2] - place).T), sources[:, 2])
            delays = np.outer(distances / SPEED, (1, VP_VS)) + rng.normal(0, 0.04, (count, 2))
            arrivals = sources[:, 3:] + delays + 2.0 * ("clock 2 s late" in faults)
            gap_s = rng.choice([0, 5, 120, 900], p=[0.985, 0.005, 0.005, 0.005])
            for code, shares in CHANNELS.items():
                data = rng.standard_normal(HOUR * RATE, np.float32)
                data *= _noise_level(number, hour) * (100 if "100 times noisier" in faults else 1)
                for times, size in zip(arrivals, sizes / distances**1.1, strict=True):
                    for arrival, share in zip(times, shares, strict=True):
                        wave = (
                            size * share * rng.standard_normal(5 * RATE) * np.exp(-np.arange(5 * RATE) / RATE)
                        )
                        data[round(arrival * RATE) :][: len(wave)] += wave
                if "digitiser noise" in faults:
                    data = 1.5 * rng.standard_normal(len(data), np.float32)
                if "dead horizontals" in faults and code != "HHZ":
                    data[:] = 0
                if "tenfold gain" in faults:
                    data *= 10
                header = {"network": "XX", "station": f"S{number}", "channel": code, "sampling_rate": RATE}
                kept = np.rint(data[: (HOUR - gap_s) * RATE]).astype(np.int32)
                traces.append(Trace(kept, header | {"starttime": start}))
        return traces


def _noise_level(number: int, hour: int) -> float:
    day = hour // 24
    traffic = (1 + 6 * number / (len(PLACES) - 1)) * (0.4 if day % 7 >= 5 else 1)
    weather = np.exp(np.random.default_rng([2, number, day + 1]).normal(0, 0.25)) * (3 if day % 9 == 8 else 1)
    return float(25 * weather * (1 + traffic * max(np.sin(np.pi * (hour % 24 - 5) / 15), 0)))


def scan_night(source: Simulation, store: Path, night: int) -> ScanSummary:
    """The run at 02:15 that follows the day of that number, from 0."""
    end = START + (night + 1) * DAY + 1.75 * HOUR
    return scan(source, store, stations(), START, end, late_days=0, **OPTIONS)


def fault_lines(summary: ScanSummary) -> list[str]:
    _, label, rest = summary.digest.partition("STATIONS")
    return [line.strip() for line in rest.splitlines()] if label else []


def nights(folder: Path, count: int = 30) -> None:
    store, source = folder / "ordinary.sqlite", Simulation({})
    summaries = [scan_night(source, store, night) for night in range(count)]
    flagged = [line for summary in summaries for line in fault_lines(summary)]
    events, urgent = (sum(getattr(own, name) for own in summaries) for name in ("events", "urgent"))
    print(
        f"{count} ordinary nights, {events} events: {len(flagged)} faults, {urgent} urgent digests", *flagged
    )
    for name, (station, words) in FAULTS.items():
        copy = Path(shutil.copy(store, folder / f"{station}.sqlite"))
        source = Simulation({name: START + count * DAY + 14 * HOUR})
        for night in (1, 2):
            lines = fault_lines(scan_night(source, copy, count + night - 1))
            named = any(f"XX.{station} " in line and words in line for line in lines)
            others = sum(f"XX.{station} " not in line for line in lines)
            print(
                f"{name}, night {night}: {'named' if named else 'not named'}; {others} other stations blamed"
            )
            print(*(f"    {line}\n" for line in lines), sep="", end="", flush=True)


def health_share(title: str, run: Callable[[Path], object], folder: Path) -> None:
    """On one thread. Making or reading the waveforms is left out of the scan's time."""
    spent = {"health": 0.0, "source": 0.0}

    def timing(owner: object, name: str, account: str) -> mock._patch:
        real = getattr(owner, name)

        def timed(*arguments):
            began = time.process_time()
            try:
                return real(*arguments)
            finally:
                spent[account] += time.process_time() - began

        return mock.patch.object(owner, name, timed)

    with jit.threads(1):
        run(folder / f"{title} warm-up")
        with (
            timing(worker, "probe", "health"),
            timing(watch.health_rows, "write_probes", "health"),
            timing(watch.Watch, "_check_health", "health"),
            timing(worker.Work, "_fetch", "source"),
        ):
            began = time.process_time()
            run(folder / title)
            rest = time.process_time() - began - sum(spent.values())
    print(f"{title}: health adds {spent['health']:.2f} s to {rest:.2f} s, or {spent['health'] / rest:.1%}")


def cost(folder: Path) -> None:
    span = START, START + 6 * HOUR
    for title, wide in (("simulated", True), ("simulated without the wide search", False)):
        options = OPTIONS | {"chunk": HOUR, "settings": {"freqmax": 16, "wide": wide}}
        health_share(
            title, lambda to, own=options: scan(Simulation({}), to, stations(), *span, **own), folder
        )
    if os.environ.get("SCUSUM_RECORDS"):
        record = Path(os.environ["SCUSUM_RECORDS"], "ridgecrest-0704")
        files, listed = sorted(record.rglob("*.mseed")), record / "stations.xml"
        health_share(record.name, lambda to: scan(files, to, listed, threshold=7), folder)


def write_year(path: Path, count: int) -> None:
    """Hourly chunks with gaps, a year of health with a fault, and waveforms for 60 events of each day."""
    from reviewing import APART_NS, STATIONS, make_store

    make_store(path, count)
    rng, hour_ns, apart_ns = np.random.default_rng(0), HOUR * 10**9, 365 * DAY_NS // count
    with closing(sqlite3.connect(path)) as db, db:
        (first,) = db.execute("SELECT min(start_ns) / ?1 * ?1 FROM chunks", (DAY_NS,)).fetchone()
        for table in ("picks", "phases", "origins"):
            db.execute(f"UPDATE {table} SET time_ns = time_ns + (detection - 1) * ?", (apart_ns - APART_NS,))
        for name in ("latitude", "longitude"):
            db.execute(f"UPDATE origins SET {name} = {name} + random() / 5e19")
        db.execute("UPDATE sizes SET amplitude = 100 + abs(random() % 9000)")
        db.execute("UPDATE detections SET time_ns = time_ns + (id - 1) * ?", (apart_ns - APART_NS,))
        db.execute("UPDATE detections SET chunk_ns = time_ns / ?1 * ?1, score = 5 + id * 31 % 97", (hour_ns,))
        for table in ("chunks", "availability", "live_spans"):
            db.execute(f"DELETE FROM {table}")
        db.execute("UPDATE asked SET start_ns = ?, end_ns = ?", (first, first + 365 * DAY_NS))
        db.execute("UPDATE channels SET last_ns = ?", (first + 365 * DAY_NS,))
        db.execute("UPDATE detections SET listed = 1")
        facts = dict.fromkeys(("retry", "tried_ns", "checked_ns", "scanned_ns"), 0)
        facts |= {"status": "done", "reason": "", "problem": "", "faults": "{}", "lacking": "{}"}
        for start in range(first, first + 365 * DAY_NS, hour_ns):
            schema.insert(db, "chunks", start_ns=start, end_ns=start + hour_ns, searched=HOUR, **facts)
            for k, has_gap in enumerate(rng.random(STATIONS) < 0.02):
                own = {"chunk_ns": start, "station": f"XX.S{k}"}
                schema.insert(db, "availability", fraction=0.99 if has_gap else 1.0, **own)
                if has_gap:
                    schema.insert(db, "live_spans", spans=f"[[0,{hour_ns * 99 // 100}]]", **own)
        for day, k, code in np.ndindex(365, STATIONS, 3):
            is_faulty = k == 3 and 200 <= day < 220
            figures = {"availability": 1.0, "noise_db": 30 + k + rng.normal() + 40 * is_faulty, "events": 270}
            figures |= {
                "noise_change_db": rng.normal(),
                "picked": int(rng.integers(150, 250)),
                "hourly_db": "[]",
            }
            figures |= {"time_residual_s": rng.normal(0, 0.03), "magnitude_residual": rng.normal(0, 0.1)}
            figures["faults"] = '{"noisy":"is 100 times noisier than usual"}' if is_faulty else "{}"
            schema.insert(
                db, "health", day_ns=first + day * DAY_NS, seed_id=f"XX.S{k}..HH{'ZNE'[code]}", **figures
            )
        db.execute(
            """INSERT INTO snippets
            SELECT detection, position, seed_id, time_ns - 3000000000, 0.02, 1, randomblob(600)
            FROM picks WHERE position < 10 AND detection % 9 < 2"""
        )


def report(folder: Path, count: int = 100_000) -> None:
    """The whole command, with its imports, in a process of its own."""
    store, page = folder / "year.sqlite", folder / "year.html"
    if not store.exists():
        subprocess.run([sys.executable, __file__, "--write-year", store, str(count)], check=True)
    process = subprocess.Popen([sys.executable, "-m", "obspy_scusum", "report", store, "--out", page])
    _, status, usage = os.wait4(process.pid, 0)
    assert not status and f"{count:,}" in page.read_text("utf-8")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    seconds, size_mb = usage.ru_utime + usage.ru_stime, page.stat().st_size / 1e6
    print(
        f"report of {count:,} events: {seconds:.1f} CPU s, peak {peak_mb:.0f} MB, a page of {size_mb:.1f} MB"
    )


def main(words: list[str]) -> None:
    jobs = {"report": report, "nights": nights, "cost": cost}  # a child's peak memory begins at its parent's
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(words[words.index("--keep") + 1] if "--keep" in words else scratch)
        folder.mkdir(exist_ok=True)
        for name in [name for name in jobs if name in words] or jobs:
            jobs[name](folder)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write-year"]:
        write_year(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main(sys.argv[1:])
