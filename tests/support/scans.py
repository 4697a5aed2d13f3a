"""A short record across midnight for the tests of scans, and ways to compare stores."""

import functools
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
from obspy import Stream, UTCDateTime
from support.synthetic import add_event, noise

from obspy_scusum.scan import scan
from obspy_scusum.sources import as_source
from obspy_scusum.sources.sds import write_archive

MIDNIGHT = UTCDateTime("2024-01-01")
START, END = MIDNIGHT - 900, MIDNIGHT + 620
# At midnight, on both sides of the borders of 300 s chunks, and in the last short chunk.
ONSETS = (-840, -600.1, -450, -299.9, -130, 0, 200, 300, 480, 610)
IDS = [f"XX.S{k}..HHZ" for k in range(5)]


def night():
    """Five stations at 50 Hz, from well before `START` until well after `END`."""
    stream = noise(stations=5, seconds=2700, rate=50.0, start=START - 700)
    for onset in ONSETS:
        add_event(stream, MIDNIGHT + onset)
    lead = noise(stations=5, seconds=200, rate=50.0, seed=99)  # for the wide scale's longer margin
    for trace, earlier in zip(stream, lead, strict=True):
        trace.data = np.rint(np.r_[earlier.data, trace.data]).astype(np.int32)
        trace.stats.starttime -= 200
    return stream


def without(stream, stations, start=START - 10_000, end=END + 10_000):
    """A copy in which `stations` have no data from `start` to `end`."""
    stream = stream.copy()
    chosen = Stream([trace for trace in stream if trace.stats.station in stations])
    return Stream([t for t in stream if t.stats.station not in stations]) + chosen.cutout(start, end)


def sds(stream, folder):
    folder.mkdir(exist_ok=True)
    write_archive(folder, stream)
    return folder


# For the tests of all but the preparation: a store with the preset's fixed trigger.
fixed_scan = functools.partial(scan, learn=False)


class Spy:
    """A source that keeps what it was asked, and whose `stream` may be replaced."""

    def __init__(self, stream):
        self.stream, self.asked = stream, []

    def fetch(self, stations, starttime, endtime):
        self.asked.append(stations.patterns)
        return as_source(self.stream).fetch(stations, starttime, endtime)


class Deadly:
    """A source that kills the process that asks it for `moment`, the first `deaths` times."""

    def __init__(self, archive, moment, deaths, folder):
        self.source, self.moment, self.deaths, self.folder = as_source(archive), moment, deaths, folder

    def fetch(self, stations, starttime, endtime):
        if starttime <= self.moment < endtime and len(list(self.folder.glob("died-*"))) < self.deaths:
            (self.folder / f"died-{os.getpid()}").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return self.source.fetch(stations, starttime, endtime)


def assert_same_events(found, expected, step=0.0):
    """The same onsets within `step` seconds; with no `step`, the same ids, scores and picks too."""
    assert len(found) == len(expected) > 0
    for one, other in zip(found, expected, strict=True):
        assert abs(one.time - other.time) <= step + 1e-6
        if not step:
            assert (one.event_id, one.community) == (other.event_id, other.community)
            assert abs(one.score - other.score) < 1e-3
            assert [pick[:2] for pick in one.arrivals] == [pick[:2] for pick in other.arrivals]


def dump(store):
    """All that a store holds, except row numbers and the times at which the work was done."""
    of_detection = "JOIN detections d ON d.id = detection"
    queries = [
        "SELECT * FROM meta",
        "SELECT * FROM asked",
        "SELECT * FROM channels",
        "SELECT * FROM availability",
        "SELECT start_ns, end_ns, status, reason, retry, searched, problem, faults, lacking FROM chunks",
        "SELECT start_ns, version FROM chunks",
        "SELECT * FROM versions",
        "SELECT chunk_ns, event_id, version, community, false_alarms_per_day, kind, flags FROM detections",
        "SELECT chunk_ns, event_id, listed, time_ns, score, alarm_ns, duration, weights FROM detections",
        f"SELECT chunk_ns, event_id, position, seed_id, p.time_ns, snr FROM picks p {of_detection}",
        f"SELECT event_id, position, seed_id, start_ns, scale, samples FROM snippets {of_detection}",
        f"SELECT chunk_ns, event_id, o.time_ns, latitude, longitude FROM origins o {of_detection}",
        f"SELECT chunk_ns, event_id, position, seed_id, phase, p.time_ns FROM phases p {of_detection}",
        f"SELECT chunk_ns, event_id, amplitude, magnitude FROM sizes {of_detection}",
        f"SELECT chunk_ns, event_id, position, seed_id, amplitude_nm FROM readings {of_detection}",
        "PRAGMA integrity_check",
        "PRAGMA foreign_key_check",
    ]
    with closing(sqlite3.connect(store)) as db:
        return [sorted(db.execute(query)) for query in queries]


def start_scan(*arguments, **options):
    """`scusum scan` as a process of its own."""
    command = [sys.executable, "-m", "obspy_scusum", "scan", *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def chunk_count(store):
    try:
        with closing(sqlite3.connect(f"{store.as_uri()}?mode=rw", uri=True)) as db:
            return db.execute("SELECT count(*) FROM chunks").fetchone()[0]
    except sqlite3.OperationalError:  # not made yet
        return 0


def kill_at_random(arguments, store, rng):
    """SIGKILL a scan within 0.15 s of its next commit. Returns once its workers have gone too."""
    before = chunk_count(store)
    with start_scan(*arguments, "--store", store) as process:
        while chunk_count(store) == before and process.poll() is None:
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.15))
        process.kill()
        process.communicate(timeout=60)  # the workers share this pipe
    return process.returncode == -signal.SIGKILL
