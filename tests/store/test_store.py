"""The store's format, its trigger, and what is read back from it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from obspy import Stream, Trace
from support.scans import END, IDS, MIDNIGHT, START, assert_same_events, fixed_scan

import obspy_scusum as scusum
from obspy_scusum import ScusumError, SettingsError, settings
from obspy_scusum.results import event_waveforms
from obspy_scusum.scan import read_store
from obspy_scusum.sources import StationList
from obspy_scusum.store import upkeep

SHORT = (IDS, MIDNIGHT - 60, MIDNIGHT + 60)


def sql(store, script):
    with closing(sqlite3.connect(store)) as db:
        db.executescript(script)


def test_a_version_1_store_opens_and_goes_on(cli, night, store):
    """The file was written by release 0.1.0. It must never be made again."""
    sql(store, (Path(__file__).parents[1] / "scan/store_v1.sql").read_text())
    contents = read_store(store)
    old = contents.detections
    assert [d.event_id for d in old] == [
        "scusum-20231231T234559.900",
        "stalta-20231231T234600.100",
        "stalta-20231231T234959.900",
        "scusum-20231231T235000.300",
        "scusum-20231231T235229.900",
        "stalta-20231231T235230.000",
    ]
    assert [len(d.arrivals) for d in old] == [5, 5, 5, 5, 5, 5]
    assert list(contents.chunks["status"]) == ["done", "partial"]
    assert contents.coordinates == {"XX.S0": (35.5, -117.5)}
    assert len(contents.snippets[old[0].event_id]) == 2
    assert cli("status", store)[0] == cli("export", store)[0] == 0
    fixed_scan(night, store, IDS, endtime=END, with_stalta=True, late_days=0)
    new = read_store(store)
    assert (new.detections[: len(old)], new.settings) == (old, contents.settings)
    assert len(new.detections) > len(old)


def test_an_upgrade_that_tunes_a_preset_and_adds_a_setting_keeps_the_stores_trigger(
    night, store, monkeypatch
):
    fixed_scan(night, store, IDS, START, MIDNIGHT)
    before = read_store(store).settings
    sql(store, "UPDATE meta SET value = json_remove(value, '$.settings.max_lag') WHERE name = 'trigger'")
    monkeypatch.setitem(settings.PRESETS, "local", {"threshold": 1e6})
    assert fixed_scan(night, store, IDS, endtime=END).events >= 4
    assert read_store(store).settings == before


def test_a_store_from_a_later_release(night, store):
    fixed_scan(night, store, *SHORT)
    sql(store, "UPDATE meta SET value = json_set(value, '$.settings.novelty', 1) WHERE name = 'trigger'")
    assert len(read_store(store).detections) == 1
    with pytest.raises(ScusumError, match="novelty: upgrade"):
        fixed_scan(night, store, *SHORT)
    sql(store, "PRAGMA user_version = 5")
    with pytest.raises(ScusumError, match="format version 5"):
        read_store(store)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"threshold": 9}, "lowest score"),
        ({"settings": {"freqmin": 3.25}}, r"freqmin .* \(now 3.25\)"),
        ({"preset": "icequake"}, "step"),
        ({"method": "stalta"}, "method"),
        ({"with_stalta": True}, "now scusum with stalta"),
        ({"communities": scusum.learn}, "communities none"),
        ({"calibration": scusum.calibrate}, "calibration none"),
    ],
)
def test_another_trigger_is_refused_and_changes_nothing(night, store, change, named):
    fixed_scan(night, store, *SHORT)
    before = store.read_bytes()
    with pytest.raises(SettingsError, match=named):
        fixed_scan(
            night, store, *SHORT, **{name: v(night) if callable(v) else v for name, v in change.items()}
        )
    assert store.read_bytes() == before


def test_the_same_trigger_in_other_words_goes_on_and_a_new_station_list_is_told(night, store, caplog):
    fixed_scan(night, store, *SHORT)
    same = {"freqmin": str(scusum.Settings().freqmin)}
    assert fixed_scan(night, store, IDS[:4], endtime=MIDNIGHT + 250, settings=same).events == 1
    assert "removed XX.S4..HHZ" in caplog.text


def test_what_is_read_is_what_was_found(night, store, expected):
    fixed_scan(night, store, StationList([*IDS, "XX.GONE"], {"XX.S1": (1.5, -2.5)}), START, END, chunk=300)
    before = store.read_bytes()
    contents = read_store(store, expected[2].time, expected[7].time)
    assert_same_events(contents.detections, expected[2:7])
    for found, event in zip(contents.detections, expected[2:7], strict=True):
        assert list(found.weights) == list(event.weights)
        assert (found.alarm_time, found.duration) == (event.alarm_time, event.duration)
    assert contents.chunks["start"].iloc[0].value == expected[2].time.ns
    assert contents.coordinates == {"XX.S1": (1.5, -2.5)}
    means = contents.availability.groupby("station")["fraction"].mean().to_dict()
    assert means == {"XX.GONE": 0} | {f"XX.S{k}": 1 for k in range(5)}
    nothing = read_store(store, "2025-01-01")
    assert nothing.detections == [] and nothing.chunks.empty
    assert list(nothing.availability) == ["start", "end", "station", "fraction"]
    assert store.read_bytes() == before


@pytest.mark.parametrize("chunk", [300, 3600])
def test_only_a_days_largest_and_weakest_events_keep_waveforms(night, store, monkeypatch, chunk):
    monkeypatch.setattr(upkeep, "SNIPPET_EVENTS_PER_DAY", 1)
    fixed_scan(night, store, IDS, START, END, chunk=chunk)
    contents = read_store(store)
    days = [[d for d in contents.detections if (d.time < MIDNIGHT) == early] for early in (True, False)]
    best = [max(day, key=lambda d: d.amplitude) for day in days]
    weakest = [min(day, key=lambda d: d.score) for day in days]
    assert set(contents.snippets) == {d.event_id for d in best + weakest} != {d.event_id for d in best}
    assert len(contents.snippets) < len(contents.detections)
    kept, event = contents.snippets[best[0].event_id], best[0]
    assert [f"XX.{trace.stats.station}" for trace in kept] == list(event.weights)
    for trace in kept:
        assert (
            np.abs(trace.slice(event.time).data).max()
            > 3 * np.abs(trace.slice(None, event.time - 1).data).max()
        )


def test_a_snippet_keeps_peaks_their_times_and_gaps():
    data = np.zeros(60_000, np.float32)
    data[[30_000, 45_000]], data[:1000] = (5e-9, -2e-9), np.nan
    small = event_waveforms.shrink(Trace(data, {"sampling_rate": 1000})).to_trace()
    assert len(small) == event_waveforms.POINTS and np.isnan(small.data[:10]).all()
    assert (np.nanmax(small.data), np.nanmin(small.data)) == pytest.approx((5e-9, -2e-9), rel=0.01)
    assert small.times()[np.nanargmax(small.data)] == pytest.approx(30, abs=0.2)


def test_a_snippet_spans_a_gap_and_a_change_of_rate():
    pieces = [
        Trace(np.full(100, 1.0), {"delta": 0.01}),
        Trace(np.full(50, 2.0), {"delta": 0.02, "starttime": 2}),
    ]
    (joined,) = event_waveforms.by_station(Stream(pieces)).values()
    np.testing.assert_array_equal(joined.data, np.repeat([1, np.nan, 2], [100, 100, 99]))


def test_codes_and_paths_stay_text(cli, night, tmp_path):
    stream, store = night.copy(), tmp_path / "a b?mode=memory#%41'.sqlite"
    for trace in stream:
        trace.stats.network = "=1+1"
    stream[0].stats.station = "');DROP TABLE picks;--\x1b[2J"
    fixed_scan(stream[:4] + stream[4:].slice(None, MIDNIGHT), store, None, *SHORT[1:])
    assert store.exists()
    (event,) = read_store(store).detections
    assert stream[0].id in [pick.seed_id for pick in event.arrivals]
    code, out, _ = cli("export", store, "--picks", tmp_path / "picks.csv")
    assert code == 0 and ",=" not in out + (tmp_path / "picks.csv").read_text()
    assert "DROP TABLE" in (shown := cli("status", store)[1]) and "\x1b" not in shown


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("event_id,time\n" * 50), "not a scan's store"),
        (lambda path: sql(path, "CREATE TABLE mine (x)"), "not a scan's store"),
        (lambda path: path.mkdir(), "is a folder"),
    ],
)
def test_another_file_is_never_taken_for_a_store(cli, flags, store, make, message):
    make(store)
    before = store.is_file() and store.read_bytes()
    for command in (["scan", *flags], ["status", store], ["export", store]):
        code, _, err = cli(*command)
        assert (code, message in err) == (1, True)
    assert before == (store.is_file() and store.read_bytes())


def test_an_absent_empty_or_cut_store(cli, night, store):
    assert "there is no store" in cli("status", store)[2] and not store.exists()
    store.touch()
    assert "is empty" in cli("status", store)[2]
    fixed_scan(night, store, *SHORT)
    store.write_bytes(store.read_bytes()[:20_000])
    assert "damaged or cut short" in cli("export", store)[2]
