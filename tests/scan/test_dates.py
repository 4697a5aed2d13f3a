"""Wrong dates in records, and on the system's clock."""

import sqlite3
from contextlib import closing

import pytest
from obspy import UTCDateTime
from support.scans import END, IDS, START, assert_same_events, fixed_scan

from obspy_scusum import ScusumError
from obspy_scusum.scan import dates, read_store

DAY = 86_400


@pytest.fixture
def folder(night, tmp_path):
    (tmp_path / "files").mkdir()
    night.write(tmp_path / "files" / "night", "MSEED")
    return tmp_path / "files"


@pytest.mark.parametrize("year", [1970, 2090])
def test_a_stray_record_is_named_and_a_given_span_is_scanned(night, folder, store, expected, year):
    stray = night[0].slice(START, START + 1).copy()
    stray.stats.starttime = UTCDateTime(year, 1, 2)
    stray.write(str(folder / "stray"), "MSEED")
    with pytest.raises(ScusumError, match="limit of 1,000 days") as caught:
        fixed_scan(folder, store)
    assert f"{year}-01-0" in str(caught.value) and str(folder / "stray") in str(caught.value)
    assert not store.exists()
    fixed_scan(folder, store, None, START, END)
    assert_same_events(read_store(store).detections, expected)


def test_a_clock_a_year_ahead_is_refused(night, store, clock):
    fixed_scan(night, store, IDS, START, END)
    before = read_store(store).chunks
    clock.wait(365)
    for start in (None, START):
        with pytest.raises(ScusumError, match=r"limit of 100 days.*Check the clock"):
            fixed_scan(night, store, IDS, start)
    assert read_store(store).chunks.equals(before)


def test_a_long_pause_is_caught_up_if_the_source_has_recent_data(night, store, clock, monkeypatch, expected):
    monkeypatch.setattr(dates, "MAX_UNCHECKED_DAYS", 0.001)
    fixed_scan(night, store, IDS, START, START + 300)
    fixed_scan(night, store, IDS, latency=3600)
    assert_same_events(read_store(store).detections, expected)


def test_the_run_after_a_wrong_clock_scans_as_usual(night, store, clock, expected, caplog):
    fixed_scan(night, store, IDS, START, START + 300)
    clock.wait(30)
    assert fixed_scan(night.slice(None, START - 800), store, IDS, chunk=DAY).outage
    assert len(read_store(store).chunks) > 30
    clock.wait(-30)
    summary = fixed_scan(night, store, IDS, latency=3600)
    assert (summary.outage, summary.gaps) == ("", 0)
    assert "clocks was wrong" in caplog.text
    stored = read_store(store)
    assert set(stored.chunks["status"]) == {"done"}
    assert_same_events(stored.detections, expected)
    with closing(sqlite3.connect(store)) as db:
        assert not db.execute("SELECT * FROM troubles_told WHERE until_ns > ?", (clock.now.ns,)).fetchall()


def test_a_clock_that_is_behind_loses_nothing(night, store, clock, expected):
    fixed_scan(night, store, IDS, START, END, chunk=300)
    before = read_store(store).chunks
    clock.wait(-365)
    assert not fixed_scan(night, store, IDS).scanned
    assert read_store(store).chunks.equals(before)
    assert_same_events(read_store(store).detections, expected)
