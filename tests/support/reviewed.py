"""A saved run on made-up earthquakes, and stores of events whose picks are exact."""

import functools
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from support import located
from support.sized import with_responses
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection, event_id
from obspy_scusum.events.records import PHASES, LocalMagnitude, PhasePick, Reading
from obspy_scusum.events.relocation import Basis, solutions_of, with_picks
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.scan.chunk import Chunk, Outcome
from obspy_scusum.scan.gaps import Verdict
from obspy_scusum.scan.recipe import Recipe
from obspy_scusum.scan.writer import open_store
from obspy_scusum.settings import Settings
from obspy_scusum.sources import read_stations

SOURCES = [(3.0, -2.0, 8.0, 40.0), (-5.0, 4.0, 6.0, 90.0), (6.0, 5.0, 9.0, 140.0)]
BASIS = Basis(Settings(), Geometry(located.MODEL, located.SITES), {})


def record():
    stream = located.sequence(SOURCES)
    for trace in stream:
        trace.data = (100 * trace.data).round().astype("int32")
    return stream


def run(stream=None):
    stream = record() if stream is None else stream
    return scusum.detect(stream, stations=with_responses(), velocity=located.MODEL, learn=False)


shared_run = functools.cache(run)


def exact(seconds, place=(3.0, -2.0, 8.0), without=(), magnitude=1.0):
    """An event at `seconds` after T0, as the trigger would give it `without` some stations' numbers."""
    times = located.arrivals(np.array([*place, seconds]))
    stations = [k for k in range(len(times)) if k not in without]
    picks = [
        PhasePick(f"XX.S{k}..HH{'ZN'[column]}", phase, (T0 + times[k, column]).ns, 0.02, 9.0)
        for k in stations
        for column, phase in enumerate(PHASES)
    ]
    onset = T0 + round(times[stations].min(), 1)
    weights = {f"XX.S{k}": len(stations) ** -0.5 for k in stations}
    bare = Detection(event_id("scusum", onset), onset, 20.0, onset + 1, 4.0, "scusum", "grid", weights)
    (solution,) = solutions_of([picks], [None], BASIS)
    readings = tuple(Reading(f"XX.S{k}..HHN", onset.ns, 50.0, 0.1, magnitude) for k in stations)
    size = LocalMagnitude(magnitude, 0.0, len(stations), readings)
    return replace(with_picks(bare, picks, solution, BASIS), magnitude=size)


def commit(path, *chunks):
    """Write chunks, each a start and an end in seconds after T0 and the events seen, as a scan does."""
    stations = read_stations(located.inventory())
    listed = StationList("XX.*", stations.coordinates, stations.elevations)
    recipe = Recipe.resolve(
        None, "local", None, "scusum", None, None, None, None, False, listed, located.MODEL, True, False
    )
    lacking = {f"XX.S{k}..HH{code}": [0, 0] for k in range(8) for code in "ZNE"}
    with open_store(path, recipe) as store:
        for start, end, events in chunks:
            span = (T0 + start).ns, (T0 + end).ns
            store.begin(span, "made up", listed, 0.0)
            (scanned,) = store.db.execute("SELECT coalesce(max(scanned_ns), 0) + 1 FROM chunks").fetchone()
            chunk = Chunk(*span, scanned=scanned, searched=end - start, lacking=lacking)
            store.commit(
                Outcome(chunk, detections=list(events)),
                Verdict("done", "", False, False, (), frozenset()),
                [],
                nullcontext(),
            )
    return scusum.open_store(path, author="day")
