"""`locate` on analysts' picks, what a rerun keeps, and the time that a review's steps take in a large store.

    python benchmarks/reviewing.py [analysts] [rerun] [store] [EVENTS]

The store has 100,000 events by default, each with 44 picks and 10 readings, and takes 0.6 GB in the
temporary folder. Its times are by the wall clock, with the kernels loaded, and include the commit.
"""

import sqlite3
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Catalog, Stream, Trace, UTCDateTime
from obspy.core.event import Event, Pick, WaveformStreamID
from obspy.geodetics import gps2dist_azimuth
from records import folder, waveforms

import obspy_scusum as scusum
from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.events.detection import Detection, event_id
from obspy_scusum.events.records import PHASES, LocalMagnitude, PhasePick, Reading
from obspy_scusum.events.relocation import Basis, solutions_of, with_picks
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import PART_TABLES, write_event

PARTS = ("analysts", "rerun", "store")
START, APART_NS, STATIONS, REPEATS = UTCDateTime(2024, 1, 1), 36 * 10**9, 22, 9


def analysts_picks(record: Path) -> tuple[Catalog, pd.DataFrame]:
    """Events with picks and nothing else, and for each a row with the analysts' hypocentre."""
    origins, picks = pd.read_csv(record / "located.csv"), pd.read_csv(record / "picks.csv")
    events = [
        Event(
            picks=[
                Pick(
                    time=UTCDateTime(row.time),
                    waveform_id=WaveformStreamID(row.network, row.station),
                    phase_hint=row.phase,
                )
                for row in picks[picks["event_time"] == when].itertuples()
            ]
        )
        for when in origins["time"]
    ]
    return Catalog(events), origins


def misses_km(located: Catalog, known: pd.DataFrame) -> pd.DataFrame:
    """For each located event, the distance between the epicentres, and how much deeper ours is."""
    rows = [
        (
            gps2dist_azimuth(own.latitude, own.longitude, row.latitude, row.longitude)[0] / 1000,
            own.depth / 1000 - row.depth_km,
        )
        for event, row in zip(located, known.itertuples(), strict=True)
        if (own := event.preferred_origin())
    ]
    return pd.DataFrame(rows, columns=["epicentre", "depth"])


def analysts() -> None:
    record = folder("ridgecrest-0704")
    catalog, known = analysts_picks(record)
    began = time.process_time()
    misses = misses_km(scusum.locate(catalog, record / "stations.xml"), known)
    print(
        f"{len(misses)} of {len(known)} located in {time.process_time() - began:.1f} CPU s; "
        f"epicentres a median {misses['epicentre'].median():.2f} km off, "
        f"90% within {misses['epicentre'].quantile(0.9):.2f} km, "
        f"the worst {misses['epicentre'].max():.1f} km; "
        f"depths a median {misses['depth'].median():+.1f} km"
    )


def rerun() -> None:
    """Each event gets a comment. The run is then repeated without the station most often picked first."""
    stream, stations = waveforms("ridgecrest-0704"), folder("ridgecrest-0704") / "stations.xml"
    first = scusum.detect(stream, stations=stations)
    nearest = statistics.mode(event.phases[0].station for event in first if event.phases)
    second = scusum.detect(
        Stream([own for own in stream if not own.id.startswith(f"{nearest}.")]), stations=stations
    )
    before = {event.event_id: event for event in first}
    with tempfile.TemporaryDirectory() as scratch:
        first.save(path := Path(scratch, "run.sqlite"), source=False)
        store = scusum.open_store(path)
        for name in before:
            store.mark(name, comment=name)
        second.save(path, source=False)
        kept = [event for event in store if event.comment == event.event_id]
    again = [event for event in kept if "not_found_again" not in event.flags]
    apart_s = [abs(event.time - before[event.event_id].time) for event in again]
    print(
        f"{len(first)} events, and {len(second)} without {nearest}: {len(kept)} decisions kept, {len(again)} "
        f"of them on an event of the rerun; {sum(own > 0 for own in apart_s)} onsets moved, "
        f"by up to {max(apart_s):.1f} s"
    )


def make_store(path: Path, count: int) -> None:
    """A saved run on noise, filled with copies of one located event."""
    rng = np.random.default_rng(0)
    offsets = rng.uniform(-40, 40, (STATIONS, 2))
    places = zip(*Frame(35.7, -117.5).to_degrees(offsets), strict=True)
    stations = StationList("XX.*", {f"XX.S{k}": place for k, place in enumerate(places)})
    header = {"network": "XX", "channel": "HHZ", "starttime": START, "sampling_rate": 100}
    noise = Stream([Trace(rng.normal(size=9000), header | {"station": f"S{k}"}) for k in range(STATIONS)])
    result = scusum.detect(noise, stations=stations, learn=False, threshold=1000)
    result.save(path, source=False)
    basis = Basis(result.settings, Geometry(result.velocity, result.sites), {})
    times = travel_times(result.velocity, np.hypot(*offsets.T), 8.0, np.zeros(STATIONS))
    times += rng.normal(0, 0.05, times.shape)
    picks = [
        PhasePick(f"XX.S{k}..HHZ", phase, (START + 30 + times[k, column]).ns, 0.02, 9.0)
        for k in range(STATIONS)
        for column, phase in enumerate(PHASES)
    ]
    onset = START + 30 + round(times.min(), 1)
    bare = Detection(event_id("scusum", onset), onset, 20.0, onset + 1, 4.0, "scusum", "grid", {"XX.S0": 1.0})
    event = with_picks(bare, picks, solutions_of([picks], [None], basis)[0], basis)
    readings = tuple(Reading(f"XX.S{k}..HHZ", onset.ns, 50.0, 0.1, 1.0) for k in range(10))
    with schema.connect(path, write=True) as db, schema.transaction(db):
        chunk = db.execute("SELECT start_ns, end_ns FROM chunks").fetchone()
        write_event(
            db, Detection(**vars(event) | {"magnitude": LocalMagnitude(1.0, 0.1, 10, readings)}), chunk, ()
        )
        db.execute("UPDATE chunks SET end_ns = end_ns + ?", (count * APART_NS,))
    _multiply(path, count)


def _multiply(path: Path, count: int) -> None:
    steps = f"WITH RECURSIVE n(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n WHERE k + 1 < {count})"
    changed = {"id": "k + 1", "detection": "k + 1", "event_id": "event_id || '-' || k"}
    changed |= {name: f"{name} + k * {APART_NS}" for name in ("time_ns", "alarm_ns")}
    changed |= {"magnitude": "magnitude + (k * 7919 % 300) / 100.0"}
    with closing(sqlite3.connect(path)) as db, db:
        for table in ("detections", *PART_TABLES):
            names = schema.columns_of(db, table)
            values = ", ".join(changed.get(name, name) for name in names)
            first = f"(SELECT * FROM {table} WHERE {names[0]} = 1)"
            db.execute(f"{steps} INSERT INTO {table} SELECT {values} FROM n CROSS JOIN {first}")


def timed(title: str, step: Callable[[int], object]) -> None:
    seconds = []
    for k in range(REPEATS + 1):
        began = time.perf_counter()
        step(k)
        seconds.append(time.perf_counter() - began)
    print(f"{title:34} median {statistics.median(seconds[1:]):.3f} s, longest {max(seconds[1:]):.3f} s")


def large_store(count: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "large.sqlite")
        make_store(path, count)
        store = scusum.open_store(path)
        print(store)
        events = store.page(count // 2, REPEATS + 1).events
        names = [event.event_id for event in events]
        timed("open", lambda k: scusum.open_store(path))
        timed("one event", lambda k: store.event(names[k]))
        timed("the next unreviewed event", lambda k: store.beside(names[k], status="automatic"))
        timed(
            "a filtered page of 100, by size",
            lambda k: store.page(100 * k, 100, "-magnitude", min_magnitude=2),
        )
        timed("a verdict", lambda k: store.mark(names[k], "confirmed", "earthquake"))
        timed(
            "a pick, with origin and magnitude",
            lambda k: store.set_pick(names[k], "XX.S0..HHZ", "P", events[k].time),
        )
        timed("undo", lambda k: store.undo(names[k]))
        make_store(small := Path(scratch, "small.sqlite"), 1000)
        began = time.process_time()
        scusum.open_store(small).relocate(velocity=5.8)
        print(f"relocating a whole store: {time.process_time() - began:.1f} CPU s for 1,000 events")


if __name__ == "__main__":
    parts = set(PARTS) & set(sys.argv[1:]) or set(PARTS)
    if "analysts" in parts:
        analysts()
    if "rerun" in parts:
        rerun()
    if "store" in parts:
        large_store(next((int(word) for word in sys.argv[1:] if word.isdigit()), 100_000))
