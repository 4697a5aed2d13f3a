"""What the report says."""

import json
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support.fdsn_server import FaultyServer
from support.reports import GEOMETRY, detection, located, night, snippet, stamp, text_of, words
from support.synthetic import T0, noise

from obspy_scusum import detect
from obspy_scusum.report import event_table, page, pictures
from obspy_scusum.scan import read_store, report_store, scan


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """They take most of the time, and the browser's tests draw them."""
    monkeypatch.setattr(pictures, "_picture", lambda *_: "")


def sections_of(path):
    return json.loads(re.search(r'id="section-data">(.*?)</script>', path.read_text())[1])


@pytest.mark.parametrize("statuses", [(), ("failed", "no data"), ("pending",)])
def test_no_data_never_reads_as_no_events(tmp_path, statuses):
    text = text_of(tmp_path / "r.html", **night([], statuses), reference=pd.DataFrame({"time": stamp([5])}))
    assert "No data was searched" in text and "No event" not in text and "Events 0" not in text
    assert "Nothing is missing" not in text


def test_a_quiet_night(tmp_path):
    text = text_of(tmp_path / "r.html", **night([]))
    assert "Searched 100% of 24 h" in text and "No event reached the threshold" in text
    assert "1 station of 4 lacked usable data: XX.S3 (18 h)" in text and "Largest" not in text


def test_reference_events_count_only_where_the_scan_could_look(tmp_path):
    arguments = night([detection(100)], ("done", "failed", "partial", "partial"))
    arguments["availability"].loc[12:13, "fraction"] = 0  # two stations are left in the last chunk
    reference = pd.DataFrame({"time": stamp([99, 4000, 8000, 12_000])})
    text = text_of(tmp_path / "r.html", **arguments, reference=reference)
    assert "Searched 2 h of 4 h" in text and "Recall, dated 0.50" in text and "Not counted: 2" in text


def test_a_chunk_that_is_half_empty_counts_for_half(tmp_path):
    arguments = night([], ("done",) * 4)
    arguments["availability"].loc[:2, "fraction"] = 0.5
    text = text_of(tmp_path / "r.html", **arguments, reference=pd.DataFrame({"time": stamp([99])}))
    assert "Searched 3.5 h of 4 h (87.5%)" in text and "only partly live: 1" in text


def test_the_command_reports_a_scan_against_an_event_service(cli, stream, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"XX,S{k},{45 + k / 100},7\n" for k in range(6))
    (tmp_path / "stations.csv").write_text("network,station,latitude,longitude\n" + rows)
    events = [(f"ev{seconds}", T0 + seconds - 1, 45, 7, 6, 1.5) for seconds in (40, 120, 280)]
    with FaultyServer(stream, events=events) as server:
        source = ("--fdsn", server.url, "--stations", "stations.csv", "--start", T0, "--end", T0 + 300)
        cli("scan", *source, "--store", "s.sqlite", "--with-stalta", "--workers", 1)
        status, _, _ = cli(
            "report", "s.sqlite", "--out", "r.html", "--reference", server.url, "--start", T0 + 60
        )
    html = (tmp_path / "r.html").read_text()
    assert (
        status == 0 and len(sections_of(tmp_path / "r.html")) == 5 and "ev280" in html and "ev40<" not in html
    )
    assert re.findall(r'data-kind="both [^"]*(new|known)"', html) == ["new", "known", "new", "new", "new"]
    assert cli("report", "s.sqlite", "--out", "s.sqlite")[0] == 2
    status, _, err = cli("report", "absent.sqlite", "--out", "r.html")
    assert status != 0 and "absent.sqlite" in err and (tmp_path / "r.html").read_text() == html


def test_a_failing_event_service_does_not_cost_the_report(tmp_path, stream):
    with FaultyServer(stream) as server:
        server.always = 400
        arguments = night([detection(100)]) | {"reference": server.url, "coordinates": {"XX.S1": (45, 7)}}
        text = text_of(tmp_path / "r.html", **arguments)
    assert "Events 1 by" in text and "The reference could not be had" in text and "400" in text


def test_the_count_is_that_of_the_export(cli, stream, tmp_path):
    store, settings = tmp_path / "s.sqlite", {"stalta_on": 1.25, "stalta_off": 1.1}
    scan(stream, store, None, T0, T0 + 300, threshold=5, settings=settings, with_stalta=True, workers=1)
    cli("export", store, "--out", tmp_path / "events.csv")
    report_store(store, tmp_path / "r.html")
    others = sum(event.method == "stalta" for event in read_store(store).detections)
    assert others > len(pd.read_csv(tmp_path / "events.csv")) == 6
    assert "Events 6 by Spectral-CUSUM" in words(tmp_path / "r.html")
    assert f"STA/LTA has {others}, and adds {others - 6} to these" in words(tmp_path / "r.html")


def test_the_largest_is_by_magnitude_or_else_by_amplitude_and_never_by_score(tmp_path):
    events = [
        located(60, 90, 1.0, amplitude=50),
        located(120, 7, 3.2, amplitude=40),
        located(180, 8, amplitude=9),
    ]
    text = text_of(tmp_path / "r.html", **night(events), geometry=GEOMETRY)
    assert "Largest ML 3.2 2024-03-01 10:02:00 11 km S of XX." in text and "louder" not in text
    events[2] = replace(events[2], amplitude=7000)
    assert "no magnitude was louder, at 2024-03-01 10:03:00" in text_of(tmp_path / "r.html", **night(events))
    events = [replace(event, magnitude=None) for event in events]
    assert (
        "Largest amplitude 7000 in the data&#39;s units, as there are no magnitudes 2024-03-01 10:03:00"
        in text_of(tmp_path / "r.html", **night(events))
    )
    assert "Largest Unknown" in text_of(tmp_path / "r.html", **night([detection(60)]))


def test_where_is_the_larger_cluster_even_across_the_date_line(tmp_path):
    places = [(-17.1, east, 5) for east in (179.98, 179.99, -179.999, -179.99, -179.98)] + [(-15, 178, 5)] * 3
    events = [located(60 * k, place=place) for k, place in enumerate(places)]
    events.append(replace(detection(900), flags=("too_few_picks",)))
    text = text_of(tmp_path / "r.html", **night(events), geometry=GEOMETRY)
    assert "Where 17.10°S 180.00°W 11 km S of XX.S2 half within 2.2 km" in text
    assert "8 of 9 located" in text and "1 of them doubtful" in text
    text = text_of(tmp_path / "r.html", **night([detection(60)]))
    assert "Where Not located The search used no coordinates" in text and "none of them doubtful" in text


def test_chance_is_the_rate_times_the_time_searched_or_else_unknown(tmp_path):
    arguments = night([replace(detection(50_000, 8), version=2)], ("done",) * 18 + ("failed",) * 6)
    assert "rate at threshold 5 is unknown" in text_of(tmp_path / "r.html", **arguments)
    text = text_of(tmp_path / "r.html", **arguments, false_alarms_per_day=2)
    assert "By chance About 1.5 " in text and "Threshold 5 gives 2 false alarms a day" in text
    columns = {"version": [1, 2], "start": stamp([-9999, 43_200]), "threshold": [5.0, 7.0], "communities": 3}
    versions = pd.DataFrame(columns).assign(
        false_alarms_per_day=[1.0, 8.0], hours=6.0, reason="age", notes=""
    )
    text = text_of(tmp_path / "r.html", **arguments, versions=versions)
    assert "By chance About 2.5 " in text and "Threshold 5 to 7 gives 1 to 8 false alarms" in text
    versions.loc[0, "false_alarms_per_day"] = None
    text = text_of(tmp_path / "r.html", **arguments, versions=versions)
    assert "By chance About 2 " in text and "unknown for 12 h" in text


@pytest.mark.parametrize("through", ["record", "store"])
@pytest.mark.parametrize(
    ("stations", "seconds", "banner"),
    [
        (1, 4, None),
        (6, 4, None),
        (1, 400, "1 station of 6 lacked usable data: XX.S0"),
        (6, 400, "went unsearched"),
    ],
)
def test_only_an_outage_raises_the_banner(tmp_path, through, stations, seconds, banner):
    stream, path = noise(seconds=900), tmp_path / "r.html"
    stream = stream[:stations].cutout(T0 + 200, T0 + 200 + seconds) + stream[stations:]
    if through == "record":
        detect(stream, learn=False).write_report(path)
    else:
        scan(stream, tmp_path / "s.sqlite", None, T0, T0 + 900, threshold=9, chunk=300, workers=1)
        report_store(tmp_path / "s.sqlite", path)
    assert ('class="banner' in path.read_text()) == bool(banner)
    assert (banner or "Data No outage") in words(path)


def test_a_month_of_short_gaps_is_no_outage_but_one_lost_day_of_a_station_is(tmp_path):
    arguments = night([], ("partial",) * 720)
    live = arguments["availability"]
    live["fraction"] = 1 - 30 / 3600 * (live["station"] == "XX.S1")
    assert "Data No outage" in text_of(tmp_path / "r.html", **arguments)
    live.loc[(live["station"] == "XX.S2") & (live["start"] < stamp(86_400)), "fraction"] = 0
    assert "1 station of 4 lacked usable data: XX.S2 (24 h)." in text_of(tmp_path / "r.html", **arguments)


def test_a_result_for_part_of_its_record_reports_that_part(tmp_path, stream):
    detect(stream, learn=False, starttime=T0 + 100, endtime=T0 + 220).write_report(tmp_path / "r.html")
    text = words(tmp_path / "r.html")
    assert "10:01:40 to 2024-03-01 10:03:40" in text and "Events 3 " in text and "100% of 2 min" in text


def test_detect_writes_a_report(cli, stream, tmp_path):
    stream.write(tmp_path / "w.mseed")
    assert cli("detect", tmp_path / "w.mseed", "--report", tmp_path / "w.mseed")[0] == 2
    assert cli("detect", tmp_path / "w.mseed", "--no-learn", "--report", tmp_path / "r.html")[0] == 0
    assert len(sections_of(tmp_path / "r.html")) == 6


def test_the_page_keeps_to_its_size_with_the_largest_and_the_most_doubtful(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "PAGE_BYTES", 100_000)
    events = [located(60 * k, 6 + k, k / 10, amplitude=1 + k) for k in range(40)]
    arguments = night(events) | {"snippets": {event.event_id: snippet(event) for event in events}}
    text = text_of(tmp_path / "r.html", **arguments, geometry=GEOMETRY)
    kept = sorted(map(int, sections_of(tmp_path / "r.html")))
    assert 94_000 < (tmp_path / "r.html").stat().st_size <= 100_000
    assert kept[:2] == [0, 1] and kept[-2:] == [38, 39] and 20 not in kept
    assert f"waveforms for {len(kept)} of 40 events" in text and "0.1 MB" in text


def test_a_table_that_is_cut_says_so_and_still_counts_all(tmp_path, monkeypatch):
    monkeypatch.setattr(event_table, "MAX_EVENTS", 2)
    events = [located(0, 71, 1.0), located(60, 6.5, 1.1), located(120, 33, 2.0)]
    text = text_of(tmp_path / "r.html", **night(events))
    assert "Events 3 " in text and "2 of 3 events" in text
    assert "33.00" in text and "6.50" in text and "71.00" not in text


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_store_s_snippets_still_show(tmp_path, version):
    with closing(sqlite3.connect(store := tmp_path / "old.sqlite")) as db:
        db.executescript((Path(__file__).parents[1] / "scan" / f"store_v{version}.sql").read_text())
    report_store(store, tmp_path / "r.html")
    contents, sections = read_store(store), sections_of(tmp_path / "r.html").values()
    drawn = {dict(section["facts"])["Id"]: len(section["lanes"]) for section in sections}
    stored = {key: len(traces) for key, traces in contents.snippets.items() if key.startswith("scusum")}
    assert stored and stored.items() <= drawn.items()


@pytest.mark.parametrize("codes", [{"network": ""}, {"network": "xx", "channel": "hhz"}, {"location": "0.1"}])
def test_picks_meet_their_traces_whatever_the_codes(tmp_path, stream, codes):
    stream = stream.slice(T0, T0 + 70).copy()
    for trace in stream:
        trace.stats.update(codes | {"station": trace.stats.station.lower() + ".a"})
    detect(stream, learn=False).write_report(tmp_path / "r.html")
    (section,) = sections_of(tmp_path / "r.html").values()
    assert len(section["lanes"]) == 6 and all(lane["picks"][0] is not None for lane in section["lanes"])
