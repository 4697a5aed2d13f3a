"""A store that learns and calibrates by itself, and refreshes that."""

import dataclasses
import functools
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from obspy import Stream
from support import located, synthetic
from support.fdsn_server import QUICK, FaultyServer
from support.scans import END, IDS, MIDNIGHT, START, Spy, assert_same_events, dump, without
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum import SettingsError, detecting
from obspy_scusum.drivers import false_alarms
from obspy_scusum.events.detection import event_id
from obspy_scusum.scan import preparation, read_store, recipe, scan, worker
from obspy_scusum.sources import FDSNSource

DAY = 86_400
BRIEF = {"noise_window": 60}  # a stretch is then 12 minutes


@pytest.fixture(autouse=True)
def few_copies(monkeypatch):
    monkeypatch.setattr(false_alarms, "NOISE_SAMPLE_STEPS", 20_000)


def noon(day, stations=5, events=8, seconds=900):
    """A quarter of an hour of data on one day."""
    start = MIDNIGHT + (day + 0.5) * DAY
    stream = synthetic.noise(stations, seconds, 50.0, seed=day, start=start)
    for time in np.linspace(40, seconds - 30, events):
        synthetic.add_event(stream, start + time)
    return stream


def scan_days(stream, store, first, last, **options):
    options = {"settings": BRIEF, "chunk": DAY, "late_days": 0} | options
    scan(stream, store, None, MIDNIGHT + first * DAY, MIDNIGHT + last * DAY, **options)
    return read_store(store)


def versions_by_day(contents):
    return sorted({(int((event.time - MIDNIGHT) // DAY), event.version) for event in contents.detections})


def test_a_new_store_finds_what_detect_finds(cli, archive, night, store, tmp_path):
    assert cli("scan", "--sds", archive, "--store", store, "--start", START, "--end", END)[0] == 0
    contents, whole = read_store(store), scusum.detect(night, starttime=START, endtime=END)
    assert [(d.event_id, d.community) for d in contents.detections] == [(d.event_id, "C1") for d in whole]
    assert {event.version for event in contents.detections} == {1}
    (version,) = contents.versions.itertuples()
    assert (version.communities, version.stations, version.false_alarms_per_day) == (1, 5, pytest.approx(0.5))
    assert version.threshold == contents.thresholds["scusum"] > contents.settings.threshold
    assert f"version 1: threshold {version.threshold:.3g} at 0.5 false alarms" in cli("status", store)[1]
    cli("export", store, "--out", tmp_path / "events.xml")
    assert (tmp_path / "events.xml").read_text().count("version=1<") == len(whole)


def test_chunks_and_runs_change_neither_the_versions_nor_the_events(night, tmp_path):
    run = functools.partial(scan, night, stations=IDS, starttime=START, endtime=END, refresh_days=1)
    run(tmp_path / "long")
    run(tmp_path / "short", chunk=77.7)
    for end in (START + 100, MIDNIGHT + 50, END):
        run(tmp_path / "runs", endtime=end)
    long = read_store(tmp_path / "long")
    assert [event.version for event in long.detections] == [1] * 5 + [2] * 5
    for name in ("short", "runs"):
        other = read_store(tmp_path / name)
        assert other.versions.equals(long.versions)
        assert_same_events(other.detections, long.detections)


def test_the_refresh_keeps_its_interval_and_changes_no_finished_day(store):
    stream = Stream([trace for day in range(5) for trace in noon(day)])
    before = scan_days(stream, store, 0, 2, refresh_days=2).detections
    contents = scan_days(stream, store, 0, 5, refresh_days=2)
    assert contents.detections[: len(before)] == before
    assert versions_by_day(contents) == [(0, 1), (1, 1), (2, 2), (3, 2), (4, 3)]
    assert list(contents.versions["reason"][1:]) == ["the refresh after 2 days"] * 2
    assert list(read_store(store, MIDNIGHT + 3 * DAY).versions["version"]) == [2, 3]


@pytest.mark.parametrize(
    ("stations", "days", "reasons"),
    [
        (8, 30, ["the network changed: 3 stations came"]),
        (3, 30, ["the network changed: 2 stations went"]),
        (6, 30, []),
        (8, 0, []),
    ],
)
def test_a_network_that_has_changed_much_is_prepared_for(store, stations, days, reasons):
    stream = noon(0) + noon(1, stations) + noon(2, stations) + noon(3, stations)
    versions = scan_days(stream, store, 0, 4, refresh_days=days).versions
    assert list(versions["reason"][1:]) == reasons
    assert list(versions["stations"]) == [5, stations][: len(versions)]


def test_a_first_day_with_no_events_works_and_learns_from_the_first_swarm(store):
    contents = scan_days(noon(0, events=0) + noon(1, events=24) + noon(2), store, 0, 3)
    assert list(contents.versions["communities"]) == [0, 1]
    assert list(contents.versions["false_alarms_per_day"] <= 0.501) == [True, True]
    assert [(event.version, event.community) for event in contents.detections] == (
        [(1, "blind")] * 24 + [(2, "C1")] * 8
    )


def test_a_refresh_learns_from_the_busiest_hours_and_never_forgets(store):
    stream = Stream([trace for day, n in enumerate([0, 8, 0, 0, 0, 0, 2]) for trace in noon(day, events=n)])
    contents = scan_days(stream, store, 0, 7, refresh_days=3)
    assert list(contents.versions["communities"]) == [0, 1, 1]
    assert "keeps version 2's communities" in contents.versions["notes"][2]
    assert [event.community for event in contents.detections[-2:]] == ["C1", "C1"]


def test_empty_days_come_first_and_a_short_first_day_is_made_up_for(store):
    contents = scan_days(noon(2, events=1, seconds=100) + noon(4) + noon(5), store, 0, 6)
    assert list(contents.versions["reason"]) == ["the first data", "more data than the last version had"]
    assert list(contents.versions["false_alarms_per_day"].isna()) == [True, False]
    assert versions_by_day(contents) == [(2, 1), (4, 1), (5, 2)]


def test_late_data_is_scanned_with_the_version_of_its_span(store, clock):
    stream = noon(0) + noon(1) + noon(2) + noon(3)
    late = without(stream, ["S4"], MIDNIGHT, MIDNIGHT + DAY)
    late = without(late, [f"S{k}" for k in range(5)], MIDNIGHT + DAY, MIDNIGHT + 2 * DAY)
    clock.wait(5)
    before = scan_days(late, store, 0, 4, refresh_days=1, late_days=7)
    after = scan_days(stream, store, 0, 4, refresh_days=1, late_days=7)
    assert after.versions.equals(before.versions)
    assert versions_by_day(after) == [(0, 1), (1, 1), (2, 2), (3, 3)]
    assert ["XX.S4" in found.detections[0].weights for found in (before, after)] == [False, True]


def test_data_that_is_always_late_still_gets_its_refreshes(store, clock):
    stream = Stream()
    clock.wait(5)
    for day in range(3):
        stream += noon(day)
        contents = scan_days(stream, store, 0, day + 3, refresh_days=2)
    assert versions_by_day(contents) == [(0, 1), (1, 1), (2, 2)]


def test_an_earlier_span_gets_a_version_of_its_own(store):
    stream = noon(0, 8) + noon(1, 8) + noon(2)
    before = scan_days(stream, store, 2, 3).detections
    contents = scan_days(stream, store, 0, 3)
    assert versions_by_day(contents) == [(0, 2), (1, 2), (2, 1)]
    assert (contents.detections[-len(before) :], list(contents.versions["stations"])) == (before, [8, 5])


@pytest.mark.parametrize("moves", [+0.4, -0.4], ids=["neither claims it", "both claim it"])
def test_an_event_on_the_border_of_two_versions_is_the_older_ones(night, store, monkeypatch, moves):
    def moved(stream, setup, learn, span, *others, real=detecting.run):
        result = real(stream, setup, learn, span, *others)
        time = MIDNIGHT + (moves if span[0] < (MIDNIGHT - 60).ns else -moves)
        change = {"time": time, "event_id": event_id("scusum", time)}
        result.detections = [
            dataclasses.replace(d, **change) if abs(d.time - MIDNIGHT) < 1 else d for d in result
        ]
        return result

    monkeypatch.setattr(detecting, "run", moved)
    scan(night, store, IDS, START, END, refresh_days=1)
    (event,) = read_store(store, MIDNIGHT - 9, MIDNIGHT + 9).detections
    assert (event.time, event.version) == (MIDNIGHT + moves, 1)


def test_a_failed_preparation_keeps_no_uncalibrated_event_and_a_failed_refresh_costs_none(
    night, store, tmp_path, monkeypatch, caplog
):
    def failing(order, *others, real=worker.make_version):
        if bool(order.previous) == refresh:
            raise MemoryError
        return real(order, *others)

    monkeypatch.setattr(worker, "make_version", failing)
    refresh = False
    assert "could not prepare itself: out of memory" in scan(night, store, IDS, START, END).outage
    assert (read_store(store).detections, set(read_store(store).chunks["status"])) == ([], {"failed"})
    refresh = True
    assert scan(night, store, IDS, START, END, refresh_days=1).outage == ""
    assert "version 1 goes on, not refreshed: out of memory" in caplog.text
    scan(night, tmp_path / "undisturbed", IDS, START, END)
    assert dump(store) == dump(tmp_path / "undisturbed")


def test_a_server_that_is_down_or_refuses_a_station_delays_the_preparation_at_most(night, store):
    with FaultyServer(night) as server:
        source = FDSNSource(server.url, gate=QUICK, backoff=0, retries=0)
        server.always = 503
        assert scan(source, store, "XX.*", START, END).outage
        assert read_store(store).versions.empty
        server.always, server.station_faults["S4"] = None, 403
        assert scan(source, store, IDS, START, END).events == 10
    assert list(read_store(store).versions["stations"]) == [4]


def test_a_large_network_is_prepared_on_less_time_spread_over_the_day(store, monkeypatch):
    monkeypatch.setattr(preparation, "MOST_SAMPLES", 5 * 50 * 1500)
    source, read = Spy(synthetic.noise(5, DAY / 2 + 3600, 50.0, start=MIDNIGHT)), []
    monkeypatch.setattr(
        source, "fetch", lambda *ask, real=source.fetch: read.append(ask[1] - MIDNIGHT) or real(*ask)
    )
    scan(source, store, None, MIDNIGHT, MIDNIGHT + 60, settings=BRIEF)
    assert read_store(store).versions["hours"][0] * 3600 == pytest.approx(1500, abs=30)
    assert max(read) > DAY / 4


@pytest.mark.parametrize(("rate", "method"), [(50, "scusum"), (0.01, "scusum"), (200, "stalta")])
def test_a_rate_alone_sets_the_threshold(night, store, rate, method):
    scan(night, store, IDS, START, END, false_alarms_per_day=rate, method=method)
    (version,) = read_store(store).versions.itertuples()
    assert version.false_alarms_per_day == pytest.approx(rate, rel=0.2)
    assert ("extrapolated" in version.notes) == (rate < 1)
    with pytest.raises(SettingsError, match=f"learned for {rate:g} false alarms a day"):
        scan(night, store, IDS, START, END, false_alarms_per_day=3, method=method)


@pytest.mark.parametrize("given", [{"learn": False}, {"threshold": 4.5}, {"settings": {"threshold": 4.5}}])
def test_a_store_that_began_without_it_never_prepares_itself(night, store, expected, given):
    scan(night, store, IDS, START, MIDNIGHT, **given)
    scan(night, store, IDS, START, END)
    contents = read_store(store)
    assert_same_events(contents.detections, expected)
    assert contents.versions.empty and {event.version for event in contents.detections} == {None}
    with pytest.raises(SettingsError, match="this store does not prepare itself"):
        scan(night, store, IDS, START, END, false_alarms_per_day=1)


def test_a_copy_of_the_preset_lets_a_new_store_prepare_itself(night, store):
    scan(night, store, IDS, START, START + 60, settings=scusum.Settings.from_preset("local"))
    assert len(read_store(store).versions) == 1


def test_a_store_that_a_copy_of_the_preset_kept_from_preparing_goes_on(night, store, expected, monkeypatch):
    settings = scusum.Settings.from_preset("local")
    with monkeypatch.context() as patch:
        patch.setattr(recipe, "states_threshold", lambda *_: True)  # as release 0.2.0 judged
        scan(night, store, IDS, START, MIDNIGHT, settings=settings)
    scan(night, store, IDS, START, END, settings=settings)
    contents = read_store(store)
    assert_same_events(contents.detections, expected)
    assert contents.versions.empty


def test_a_prepared_store_refuses_to_stop_learning(night, store):
    scan(night, store, IDS, START, START + 60)
    with pytest.raises(SettingsError, match="learned for the default false-alarm rate"):
        scan(night, store, IDS, START, END, learn=False)


def test_station_corrections_are_kept_and_used_even_with_no_communities(store, monkeypatch):
    monkeypatch.setattr(detecting.Record, "find_communities", lambda record: "none")
    sources = [(3.0 - k, k - 2.0, 8.0, 40.0 + 30 * k) for k in range(6)]
    delays = np.zeros((8, 2))
    delays[3] = 0.25, 0.4
    stream = located.sequence(sources, delays)
    scan(stream, store, located.inventory(), T0, T0 + 239)
    with closing(sqlite3.connect(store)) as db:
        (kept,) = db.execute("""SELECT json_extract(corrections, '$.delays."XX.S3"[0]') FROM versions""")
    used = {
        p.correction_s for d in read_store(store).detections for p in d.phases if p[:2] == ("XX.S3..HHZ", "P")
    }
    assert used == set(kept) and 0.1 < kept[0] < 0.3
