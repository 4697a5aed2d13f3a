"""The formats of the store, and the way from the older ones to the newest."""

import logging
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from obspy import UTCDateTime, read_events
from support import located
from support.reports import regional, teleseism
from support.scans import END, IDS, START, dump
from support.sized import of_every_type, two_events, with_responses
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum.events.records import LocalMagnitude, Reading
from obspy_scusum.scan import read_store, scan
from obspy_scusum.sources import StationList
from obspy_scusum.sources.locks import try_lock
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import write_event
from obspy_scusum.store.read import events_in

PLACED = StationList(IDS, {f"XX.S{k}": (35.5 + 0.03 * k, -117.5 + 0.05 * (k % 2)) for k in range(5)})
# A small page cache makes SQLite write to the file before the commit, so the journal has work to do.
KILLED_UPGRADE = """
import os, signal, sqlite3, sys
from obspy import Stream
from obspy_scusum.scan import scan

def connect(*arguments, real=sqlite3.connect, **options):
    db = real(*arguments, **options)
    db.execute("PRAGMA cache_size = 1")
    db.set_trace_callback(lambda sql: sys.argv[2] in sql and os.kill(os.getpid(), signal.SIGKILL))
    return db

sqlite3.connect = connect
scan(Stream(), sys.argv[1], "XX.*", endtime="2024-01-01", with_stalta=True)
"""
KILLED_MARK = """
from obspy_scusum import open_store
sqlite3.connect, killing = connect.__kwdefaults__["real"], connect
store = open_store(sys.argv[1])
sqlite3.connect = killing
store.mark(sys.argv[3], "confirmed")
"""


def swarm():
    return located.sequence([(3.0, -2.0, 8.0, 40.0 + 80 * k) for k in range(8)])


def restore(store, number, change=""):
    with closing(sqlite3.connect(store)) as db:
        db.executescript((Path(__file__).parents[1] / f"scan/store_v{number}.sql").read_text() + change)


def version(store):
    with closing(sqlite3.connect(store)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_scan_stores_all_that_detect_finds(cli, store, tmp_path):
    expected = scusum.detect(two_events(), stations=with_responses(), learn=False).detections
    scan(two_events(), store, with_responses(), T0, T0 + 139, chunk=45, learn=False)
    found = read_store(store).detections
    assert [bool(event.magnitude) for event in found] == [True, True]
    for one, other in zip(found, expected, strict=True):
        assert (one.origin, one.phases, one.arrivals) == (other.origin, other.phases, other.arrivals)
        assert (one.magnitude, one.amplitude) == (other.magnitude, other.amplitude)
    assert read_store(store, found[1].time).detections == found[1:]
    assert "2 with an origin, 2 with a magnitude" in cli("status", store)[1]
    assert cli("export", store, "--out", tmp_path / "select.out", "--format", "nordic")[0] == 0
    assert len(read_events(tmp_path / "select.out", format="NORDIC")) == 2
    assert cli("export", store, "--out", tmp_path / "dd", "--format", "hypodd")[0] == 0
    assert len(read_events(tmp_path / "dd" / "phase.dat", format="HYPODDPHA")) == 2


def test_reading_version_2_changes_nothing(cli, store):
    restore(store, 2)
    before = store.read_bytes()
    assert cli("status", store)[0] == cli("export", store)[0] == 0
    assert store.read_bytes() == before


def test_reading_version_1_changes_nothing(cli, store, tmp_path):
    restore(store, 1)
    before = store.read_bytes()
    for mode in (0o644, 0o444):
        store.chmod(mode)
        assert {(d.origin, d.amplitude, d.phases) for d in read_store(store).detections} == {(None, None, ())}
        assert cli("status", store)[0] == cli("export", store, "--out", tmp_path / "events.xml")[0] == 0
        assert cli("report", store, "--out", tmp_path / "report.html")[0] == 0
        assert store.read_bytes() == before


def test_a_refused_scan_leaves_version_1(night, store):
    restore(store, 1)
    before = store.read_bytes()
    with pytest.raises(scusum.SettingsError):
        scan(night, store, IDS, endtime=END, threshold=9)
    assert store.read_bytes() == before


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_first_decision_upgrades_a_store_also_after_a_kill(store, number):
    restore(store, number)
    before, old = store.read_bytes(), scusum.open_store(store)
    events = list(old)
    assert old.page(flagged=False).events == old.select(flagged=False).detections
    assert (old.history(), old.event(events[0].event_id), store.read_bytes()) == ([], events[0], before)
    script = KILLED_UPGRADE.rpartition("scan(Stream")[0] + KILLED_MARK
    killed = subprocess.run([sys.executable, "-c", script, store, "COMMIT", events[0].event_id])
    assert killed.returncode == -signal.SIGKILL and Path(f"{store}-journal").exists()
    assert (list(scusum.open_store(store)), version(store)) == (events, number)

    old.mark(events[0].event_id, "rejected")
    pick = events[-1].all_phases[0]
    moved = old.set_pick(events[-1].event_id, pick.seed_id, "P", UTCDateTime(ns=pick.time_ns) - 0.01)
    assert (version(store), old[0].status) == (schema.VERSION, "rejected")
    assert bool(moved.origin) == bool(events[-1].origin)
    if moved.origin:
        assert moved.origin[1:3] == pytest.approx(events[-1].origin[1:3], abs=0.005)
    old.undo()
    old.undo()
    assert list(old) == events


def test_an_old_store_is_not_upgraded_under_a_running_scan(store):
    restore(store, 3)
    old = scusum.open_store(store)
    with (
        closing(try_lock(schema.lock_path(store))),
        pytest.raises(scusum.ScusumError, match="scan is running"),
    ):
        old.mark(old[0].event_id, "rejected")
    assert version(store) == 3


@pytest.mark.parametrize("statement", ["ALTER TABLE detections", "COMMIT"])
def test_the_upgrade_survives_a_kill(night, store, tmp_path, clock, statement):
    for path in (store, undisturbed := tmp_path / "undisturbed.sqlite"):
        restore(path, 1)
    old = read_store(store).detections
    assert (
        subprocess.run([sys.executable, "-c", KILLED_UPGRADE, store, statement]).returncode == -signal.SIGKILL
    )
    assert Path(f"{store}-journal").exists()
    assert (read_store(store).detections, version(store)) == (old, 1)
    for path in (store, undisturbed):
        scan(night, path, IDS, endtime=END, with_stalta=True, late_days=0)
    assert (version(store), dump(store)) == (4, dump(undisturbed))


@pytest.mark.parametrize("preset", ["local", "icequake"])
def test_a_store_of_the_release_goes_on_quietly_without_the_grid(night, store, tmp_path, caplog, preset):
    # The preset's name decides the settings that the release lacked, such as the P speed.
    restore(
        store,
        1,
        f"UPDATE meta SET value = json_set(value, '$.asked.preset', '{preset}') WHERE name = 'trigger';",
    )
    before = read_store(store)
    for end in (START + 1000, END):
        scan(night, store, PLACED, endtime=end, preset=preset, with_stalta=True, late_days=0)
    assert [record.message for record in caplog.records if record.levelno > logging.INFO] == []
    after = read_store(store)
    new = [event for event in after.detections if event not in before.detections]
    assert (after.settings, len(new) >= 12) == (before.settings, True)
    assert {(event.origin, event.community == "grid", event.amplitude > 0) for event in new} == {
        (None, False, True)
    }


def test_a_version_2_store_opens_and_goes_on(store):
    """The file must never be made again."""
    restore(store, 2)
    (old,) = read_store(store).detections
    assert (old.origin.station_count, len(old.phases), len(old.magnitude.readings)) == (8, 16, 16)
    assert (old.origin.depth_km, old.magnitude.value) == pytest.approx((7.65, 1.12), abs=0.01)
    scan(two_events(), store, with_responses(), endtime=T0 + 139, late_days=0)
    kept, new = read_store(store).detections
    assert (kept, bool(new.magnitude)) == (old, True)
    assert (version(store), new.version, len(read_store(store).versions)) == (4, None, 0)


def test_a_version_3_store_opens_and_goes_on_with_what_it_learned(store):
    """The file must never be made again."""
    restore(store, 3)
    before = read_store(store)
    (old,), (learned,) = before.detections, before.versions.itertuples()
    assert (old.version, old.community, old.origin.station_count) == (1, "C1", 8)
    assert (learned.communities, learned.corrections, learned.stations) == (1, 8, 8)
    assert learned.false_alarms_per_day == pytest.approx(0.5)
    scan(swarm(), store, with_responses(), endtime=T0 + 139, late_days=0)
    after = read_store(store)
    kept, new = after.detections
    assert (kept, new.version, new.community) == (old, 1, "C1")
    assert after.versions.equals(before.versions) and any(pick.correction_s for pick in new.phases)


def layout(db):
    tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    return {table: schema.columns_of(db, table) for table in tables}


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_every_format_becomes_the_newest_and_keeps_its_events(store, number):
    """If format 4 has grown, run tests/scan/make_store_v4.py."""
    restore(store, number)
    before = read_store(store).detections
    with schema.connect(store, write=True) as db, closing(sqlite3.connect(":memory:")) as new:
        schema.upgrade(db)
        schema.upgrade(new)
        assert layout(db) == layout(new)
        assert events_in(db, (0, 2**62)) == before != []
        (chunk,) = db.execute("SELECT start_ns, end_ns FROM chunks LIMIT 1")
        seconds = (chunk[0] - T0.ns) / 1e9
        events = [teleseism(seconds + 3), regional(seconds + 4), replace(regional(seconds + 5), flags=())]
        ml = LocalMagnitude(3.0, 0.2, 1, (Reading("XX.S0..HHN", T0.ns, 900.0, 0.5, 3.0),))
        events += of_every_type(replace(regional(seconds + 6), magnitude=ml))
        for event in events:
            write_event(db, event, chunk, ())
    assert [event for event in read_store(store).detections if event not in before] == events


def test_an_old_event_has_no_kind_and_only_the_flags_that_its_origin_states(store, tmp_path):
    restore(store, 3)
    restore(tmp_path / "poor", 3, "UPDATE origins SET gap_deg = 200, depth_error_km = NULL;")
    (good,), (poor,) = read_store(store).detections, read_store(tmp_path / "poor").detections
    assert (good.kind, good.flags, good.origin.major_error_km) == (None, (), None)
    assert (poor.kind, poor.flags) == (None, ("wide_gap", "fixed_depth"))


def test_a_version_4_store_opens_and_goes_on(cli, store):
    restore(store, 4)
    before = read_store(store).detections
    distant, deep, _ = before
    assert (distant.kind, distant.back_azimuth_deg, distant.slowness_s_per_deg) == ("teleseism", 300, 6)
    assert (deep.flags, deep.origin.major_error_km) == (("wide_gap", "large_error"), 30)
    assert (deep.magnitude.label, deep.magnitude.second.label) == ("Mw 6.4", "ML ≥ 5.9")
    assert ",teleseism,300,6,direction_only" in cli("export", store)[1]
    scan(swarm(), store, with_responses(), endtime=T0 + 139, late_days=0)
    *kept, new = read_store(store).detections
    assert (kept, new.version) == (before, 1)
