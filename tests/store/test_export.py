"""Exports from a store: the same in any batches, and one state of the store while a scan writes."""

import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pytest
from support.scans import END, IDS, MIDNIGHT, START, without
from support.sized import two_events, with_responses
from support.synthetic import T0

from obspy_scusum import ScusumError, SettingsError
from obspy_scusum.results import tables
from obspy_scusum.results.formats import export
from obspy_scusum.scan import export_store, read_store, scan
from obspy_scusum.store import export as store_export
from obspy_scusum.store import schema

FORMATS = sorted(set(export.FORMATS.values()))
OPTIONS = {"chunk": 300, "threshold": 4.5}


@pytest.fixture(autouse=True)
def tiny_batches(monkeypatch):
    monkeypatch.setattr(store_export, "EVENTS_PER_TRANSACTION", 3)
    monkeypatch.setattr(store_export, "EVENTS_IN_MEMORY", 1)
    monkeypatch.setattr(export, "BATCH", 2)


def restore(store, number):
    with closing(sqlite3.connect(store)) as db:
        db.executescript((Path(__file__).parents[1] / f"scan/store_v{number}.sql").read_text())


def held(store, method="scusum", start=None):
    return [event for event in read_store(store, start).detections if event.method == method]


def assert_written(events, folder, format="csv"):
    """The files `events` and `picks` hold what one table, or one pass over the list, gives."""
    whole = export.to_csv(tables.events_table(events))
    if format != "csv":
        whole = "".join(export.events_text(events, format))
    assert (folder / "events").read_text() == whole
    assert (folder / "picks").read_text() == export.to_csv(tables.picks_table(events))


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """Those of earlier releases, and one that prepared itself and has two located events."""
    paths = [tmp_path_factory.mktemp("store") / "store.sqlite" for _ in range(3)]
    restore(paths[0], 1)
    restore(paths[1], 2)
    scan(two_events(), paths[2], with_responses(), T0, T0 + 139)
    return paths


@pytest.mark.parametrize("format", FORMATS)
def test_batches_change_nothing(stores, tmp_path, format):
    for store in stores:
        events, before = held(store), store.read_bytes()
        count = export_store(store, tmp_path / "events", picks=tmp_path / "picks", format=format)
        assert count == len(events) > 0 and store.read_bytes() == before
        assert_written(events, tmp_path, format)
    assert [bool(event.magnitude) for event in events] == [True, True]


def test_a_store_with_versions_names_them_even_over_an_empty_span(stores, tmp_path):
    for end, versions in ((None, [1, 1]), (T0 + 1, [])):
        export_store(stores[2], tmp_path / "events.csv", endtime=end)
        table = pd.read_csv(tmp_path / "events.csv")
        assert (table.columns[22], table["version"].tolist()) == ("version", versions)


def test_a_span_and_a_method(store, tmp_path):
    restore(store, 1)
    start = held(store, "stalta")[1].time
    export_store(store, tmp_path / "events", start, picks=tmp_path / "picks", method="stalta")
    assert_written(held(store, "stalta", start), tmp_path)
    assert export_store(store, tmp_path / "none.csv", "2001-01-01", "2001-01-02") == 0
    assert list(pd.read_csv(tmp_path / "none.csv")) == list(pd.read_csv(tmp_path / "events"))
    with pytest.raises(SettingsError, match="different files"):
        export_store(store, tmp_path / "one.csv", picks=tmp_path / "one.csv")


def interrupt(monkeypatch, after, writer):
    """Call `writer` once, between two of the copy's transactions."""
    real, count = schema.transaction, 0

    @contextmanager
    def transaction(db, write=True):
        nonlocal count
        with real(db, write):
            yield
        count += any(row[1] == "store" for row in db.execute("PRAGMA database_list").fetchall())
        if count == after:
            count += 1
            writer()

    monkeypatch.setattr(schema, "transaction", transaction)
    monkeypatch.setattr(schema, "LOCK_TIMEOUT_S", 0.1)  # a lock that the export kept fails the writer


@pytest.mark.parametrize("after", [2, 3])
def test_a_scan_between_two_batches_is_seen_whole(night, store, tmp_path, monkeypatch, clock, after):
    """Late data replaces events that were copied already, and earlier and later chunks are added."""
    scan(
        without(night, ["S0"], MIDNIGHT - 500, MIDNIGHT + 250), store, IDS, START + 300, END - 320, **OPTIONS
    )
    old = held(store)
    interrupt(monkeypatch, after, lambda: scan(night, store, IDS, START, END, **OPTIONS))
    export_store(store, tmp_path / "events", picks=tmp_path / "picks")
    assert old[1] not in held(store) and len(held(store)) > len(old)
    assert_written(held(store), tmp_path)


def test_an_upgrade_between_two_batches_is_seen_whole(store, tmp_path, monkeypatch):
    def upgrade():
        with schema.connect(store, write=True) as db, schema.transaction(db):
            schema.upgrade(db)
            db.execute("INSERT INTO sizes (detection, amplitude) SELECT id, 7 FROM detections")

    restore(store, 1)
    interrupt(monkeypatch, 2, upgrade)
    export_store(store, tmp_path / "events", picks=tmp_path / "picks")
    assert {event.amplitude for event in held(store)} == {7}
    assert_written(held(store), tmp_path)


def test_the_store_is_free_while_the_files_are_written(store, tmp_path, monkeypatch):
    restore(store, 1)
    events, real = held(store), store_export.events_in

    def events_in(db, span):
        with closing(sqlite3.connect(store, timeout=0)) as writer, writer:
            writer.execute("UPDATE detections SET listed = 0")
        return real(db, span)

    monkeypatch.setattr(store_export, "events_in", events_in)
    export_store(store, tmp_path / "events", picks=tmp_path / "picks")
    assert not held(store)
    assert_written(events, tmp_path)


def test_a_failure_in_a_late_batch_leaves_the_old_file(store, tmp_path):
    restore(store, 1)
    with closing(sqlite3.connect(store)) as db, db:
        db.execute(
            "UPDATE picks SET seed_id = 'XX.FARTOOLONG..Z' WHERE time_ns > ?", [held(store)[-1].time.ns]
        )
    (out := tmp_path / "events.xml").write_text("old")
    with pytest.raises(ScusumError, match=r"FARTOOLONG.*8 characters"):
        export_store(store, out)
    assert out.read_text() == "old" and set(tmp_path.iterdir()) == {store, out}


def test_a_full_temporary_folder_is_named(store, tmp_path, monkeypatch):
    def connect(address, real=sqlite3.connect, **options):
        db = real(address, **options)
        if not address:
            db.execute("PRAGMA max_page_count = 3")
        return db

    restore(store, 2)
    monkeypatch.setattr(sqlite3, "connect", connect)
    with pytest.raises(ScusumError, match="TMPDIR"):
        export_store(store, tmp_path / "events.csv")
