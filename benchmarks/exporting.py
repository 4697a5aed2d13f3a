"""Time and memory of exports from a store of 10,000 located events and from one of 100,000.

Each export is a process of its own, timed by its CPU time after its imports. An event has 30 picks and 8
station magnitudes, about the mean on Ridgecrest. The larger store takes 0.5 GB in the temporary folder, its
copy as much, and its QuakeML 6 GB. Usage: python benchmarks/exporting.py [EVENTS] [FORMAT ...]
"""

import json
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from obspy import UTCDateTime

from obspy_scusum import Detection
from obspy_scusum.events.detection import event_id
from obspy_scusum.events.records import Hypocentre, LocalMagnitude, PhasePick, Reading
from obspy_scusum.results.formats.export import FORMATS
from obspy_scusum.scan import export_store
from obspy_scusum.store import read, schema

START, APART, PER_CHUNK = UTCDateTime(2024, 1, 1).ns, 36 * 10**9, 100
STATIONS, WITH_S, READINGS = 18, 12, 8


def made_up(time: int, rng: np.random.Generator) -> Detection:
    seed_ids = [(f"XX.STA{k}..HHZ", "P") for k in range(STATIONS)]
    seed_ids += [(f"XX.STA{k}..HHN", "S") for k in range(WITH_S)]
    picks = [
        PhasePick(
            *name,
            time + int(1e10 * delay),
            size / 10,
            20 * size,
            residual / 5,
            size / 9,
            60 * delay,
            99 * size,
        )
        for name, (delay, size, residual) in zip(
            seed_ids, rng.random((len(seed_ids), 3)).tolist(), strict=True
        )
    ]
    readings = [Reading(pick.seed_id, pick.time_ns, *pick[3:6]) for pick in picks[-READINGS:]]
    onset = UTCDateTime(ns=time)
    weights = dict(zip((f"XX.STA{k}" for k in range(STATIONS)), rng.random(STATIONS).tolist(), strict=True))
    return Detection(
        *(
            event_id("scusum", onset),
            onset,
            5 + 20 * rng.random(),
            onset + 5,
            17.0,
            "scusum",
            "grid",
            weights,
        ),
        phases=tuple(picks),
        origin=Hypocentre(time - 2 * 10**9, *rng.uniform(1, 30, 8).tolist(), STATIONS, WITH_S, STATIONS),
        amplitude=1000 * rng.random(),
        magnitude=LocalMagnitude(3 * rng.random(), rng.random(), READINGS, tuple(readings)),
    )


def insert(db: sqlite3.Connection, table: str, **values: object) -> None:
    marks = ", ".join("?" * len(values))
    db.execute(f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", list(values.values()))


def write_store(path: Path, count: int) -> None:
    rng = np.random.default_rng(0)
    with schema.connect(path, write=True) as db, schema.transaction(db):
        schema.upgrade(db)
        insert(db, "meta", name="trigger", value=json.dumps({"thresholds": {"scusum": 5.0}}))
        for key in range(count):
            time, chunk = START + key * APART, START + key // PER_CHUNK * PER_CHUNK * APART
            if time == chunk:
                facts = dict.fromkeys(("retry", "tried_ns", "checked_ns", "scanned_ns", "searched"), 0)
                facts |= {"reason": "", "problem": "", "faults": "{}", "lacking": "{}"}
                insert(db, "chunks", start_ns=chunk, end_ns=chunk + PER_CHUNK * APART, status="done", **facts)
            event = made_up(time, rng)
            facts = {name: getattr(event, name) for name in ("event_id", "score", "duration", "method")}
            facts |= {
                "community": "grid",
                "weights": json.dumps(event.weights),
                "alarm_ns": event.alarm_time.ns,
            }
            insert(db, "detections", id=key, chunk_ns=chunk, listed=1, time_ns=time, **facts)
            arrivals = [(key, k, pick.seed_id, *pick[2:5]) for k, pick in enumerate(event.phases[:STATIONS])]
            db.executemany("INSERT INTO picks VALUES (?, ?, ?, ?, ?, ?)", arrivals)
            read.write(db, key, event)


def job(store: Path, name: str) -> dict[str, float]:
    """`lock` is the longest CPU time for which the export kept a scan from committing."""
    locks, real = [], schema.transaction

    @contextmanager
    def timed(*arguments, **options):
        began = time.process_time()
        with real(*arguments, **options):
            yield
        locks.append(time.process_time() - began)

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(schema, "transaction", timed):
        out, started = Path(folder, "events"), time.process_time()
        options = {"picks": Path(folder, "picks.csv")} if name == "csv+picks" else {"format": name}
        count = export_store(store, out, **options)
        seconds, size = time.process_time() - started, sum(f.stat().st_size for f in Path(folder).iterdir())
    return {"events": count, "seconds": seconds, "peak": peak_mb(), "size": size / 1e6, "lock": max(locks)}


def peak_mb() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def measure(store: Path, name: str) -> dict[str, float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, "--job", str(store), name]))


def main(count: int, names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        stores = {size: Path(folder, f"{size}.sqlite") for size in (count // 10, count)}
        for size, path in stores.items():
            write_store(path, size)
        for name in names or [*dict.fromkeys(FORMATS.values()), "csv+picks"]:
            small, large = (measure(path, name) for path in stores.values())
            assert [small["events"], large["events"]] == list(stores)
            ratio = large["seconds"] / small["seconds"]
            print(
                f"{name}: {count:,} events in {large['seconds']:.0f} s, {ratio:.1f} "
                f"times as long as a tenth of them; peak {large['peak']:.0f} MB against {small['peak']:.0f}; "
                f"{large['size']:.0f} MB written; longest lock {large['lock']:.2f} s",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(job(Path(sys.argv[2]), sys.argv[3])))
    else:
        sizes = [int(word) for word in sys.argv[1:] if word.isdigit()]
        main(sizes[0] if sizes else 100_000, [word for word in sys.argv[1:] if not word.isdigit()])
