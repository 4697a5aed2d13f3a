"""`compare`, from Python and from the command line."""

import io

import numpy as np
import pandas as pd
import pytest
from obspy.core.inventory import Inventory, Network, Station
from support.fdsn_server import FaultyServer
from support.reports import detection
from support.synthetic import T0, noise, record

from obspy_scusum import Settings, SettingsError, detect
from obspy_scusum.comparing import compare
from obspy_scusum.results.association import to_pyocto
from obspy_scusum.results.formats.export import to_csv
from obspy_scusum.results.tables import html_table
from obspy_scusum.scoring.known_events import Tolerance
from obspy_scusum.scoring.score_tables import Scoring

COUNTS = ["detections", "hits", "missed", "unmatched"]


def test_the_figures(comparison):
    assert comparison.summary[COUNTS].to_numpy().tolist() == [[6, 5, 1, 1]] * 2
    assert comparison.summary["f1"].tolist() == pytest.approx([5 / 6] * 2)
    assert comparison.events["found_by"].tolist() == ["both"] * 6
    assert comparison.events["reference_id"].fillna("new").tolist() == [*"abcde", "new"]
    delays = comparison.reference.set_index("event_id")["scusum_delay"]
    assert np.isnan(delays["f"]) and (delays["a":"e"].abs() < 1).all()
    assert "Not counted: 1" in repr(comparison) and "chance_hits" in comparison._repr_html_()


def test_each_side_is_what_detect_gives(stream, comparison):
    for result in (comparison.scusum, comparison.stalta):
        assert result.detections == detect(stream, method=result.method).detections


def test_recall_by_magnitude(comparison):
    table = comparison.recall_by_magnitude().fillna(99)
    assert table[["magnitude", "events", "scusum"]].to_numpy().tolist() == [
        [0, 3, 2 / 3],
        [1, 2, 1],
        [99, 1, 1],
    ]
    assert comparison.recall_by_magnitude(0.1)["magnitude"].dropna().tolist() == [0.1, 0.3, 0.4, 1.0, 1.2]
    with pytest.raises(SettingsError, match="width"):
        comparison.recall_by_magnitude(0)


def test_each_point_of_the_curve_is_what_that_threshold_gives(comparison):
    for method, rows in comparison.curve.groupby("method"):
        assert len(rows) >= 6
        for row in rows.iloc[[0, len(rows) // 2, -1]].itertuples():
            summary = comparison.with_thresholds(**{method: row.threshold}).summary.loc[method]
            assert (row.detections, row.hits, row.f1) == tuple(summary[["detections", "hits", "f1"]])


def test_events_found_by_both_and_by_one():
    found = {
        "scusum": [detection(10), detection(50), detection(52)],
        "stalta": [detection(t, 4, "stalta") for t in (5, 51.5, 90)],
    }
    events = Scoring(found, {}, np.empty((0, 2), int), Tolerance.resolve(Settings()), None).events
    assert events["found_by"].tolist() == ["stalta", "scusum", "scusum", "both", "stalta"]
    assert events["time_difference"].dropna().tolist() == [-0.5]
    assert events["stalta_id"].dropna().tolist() == [d.event_id for d in found["stalta"]]


def test_a_reference_event_in_a_gap_is_not_a_miss():
    stream = record((40,), seconds=200).cutout(T0 + 80, T0 + 120)
    comparison = compare(stream, pd.DataFrame({"time": [T0 + 38, T0 + 100]}))
    assert comparison.summary["recall"].tolist() == [1, 1]


def test_a_moved_station_stands_where_it_did_at_the_time_of_the_data():
    epochs = ((35.1, T0 - 10**6, T0 + 10**6), (38.0, T0 + 10**6, None))
    stations = [Station("S0", north, -117, 0, start_date=start, end_date=end) for north, start, end in epochs]
    known = pd.DataFrame({"time": [T0 + 38], "latitude": 35.0, "longitude": -117.0})
    comparison = compare(record((40,), seconds=90), known, coordinates=Inventory([Network("XX", stations)]))
    assert comparison.reference["distance_km"].tolist() == pytest.approx([11.12], abs=0.01)


def test_no_events_and_no_reference():
    comparison = compare(noise(seconds=60))
    assert comparison.events.empty and "scusum_score" in comparison.events
    assert "hits" not in comparison.summary and "both: 0" in repr(comparison)
    with pytest.raises(SettingsError, match="needs a reference"):
        comparison.recall_by_magnitude()


def test_an_equal_false_alarm_rate_holds_on_fresh_noise():
    equal = compare(noise(seconds=1800, rate=50.0), learn=False, false_alarms_per_day=600)
    fresh = noise(seconds=3600, rate=50.0, seed=1)
    for result in (equal.scusum, equal.stalta):
        assert (
            8 <= len(detect(fresh, learn=False, method=result.method, threshold=result.threshold)) <= 60
        )  # 25


def test_a_failed_event_service_costs_only_the_scores(cli, stream, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stream.write("in.mseed")
    rows = [f"XX,{trace.stats.station},35.{k},-117\n" for k, trace in enumerate(stream)]
    (tmp_path / "stations.csv").write_text("network,station,latitude,longitude\n" + "".join(rows))
    with FaultyServer() as server:
        server.always = 400
        inputs = ("in.mseed", "--stations", "stations.csv", "--no-locate", "--reference", server.url)
        status, out, _ = cli("compare", *inputs, "--out", "both.csv", "--report", "both.html")
    assert status == 0 and len(pd.read_csv("both.csv")) == 6
    assert all("could not be had" in text for text in (out, (tmp_path / "both.html").read_text()))


def test_picks_for_pyocto(comparison):
    picks = comparison.scusum.picks_dataframe()
    expected = pytest.approx([a.time_ns / 1e9 for d in comparison.scusum for a in d.arrivals], abs=1e-5)
    for table in (picks, pd.read_csv(io.StringIO(to_csv(picks))), to_pyocto(picks)):
        assert to_pyocto(table)["time"].tolist() == expected
    with pytest.raises(SettingsError, match="row 0"):
        to_pyocto(picks.assign(time="noon"))


def test_notebook_tables_are_short_and_keep_text_as_text():
    html = html_table("<b>", pd.DataFrame({"name": ["<i>"] * 500, "blank": np.nan}), ["<u>"])
    assert not any(text in html for text in ("<b>", "<i>", "<u>", "blank"))
    assert html.count("&lt;i&gt;") == 20


def test_the_command(cli, stream, reference, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stream.write("in.mseed")
    reference.to_csv("known.csv", index=False)
    outputs = ("--out", "both.csv", "--plot", "both.png", "--report", "both.html")
    status, out, _ = cli("compare", "in.mseed", "--reference", "known.csv", "--window", 1, 2, *outputs)
    assert status == 0 and "both: 6" in out and "from 1 s before to 2 s after" in out
    assert pd.read_csv("both.csv")["reference_id"].count() == 5
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "both.html").read_text()
    assert all(text in page for text in ("F1, seen", "F1, dated", *pd.read_csv("both.csv")["scusum_id"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--report", "x.pdf"), ".html"),
        (("--out", "x.xml"), ".csv"),
        (("--reference", "known.csv", "--out", "./known.csv"), "overwritten"),
        (("--reference", "absent.csv"), "absent.csv"),
        (("--window", 0, 0), "window must be"),
        (("--velocity", 6000), "km/s"),
    ],
)
def test_mistakes_are_refused_before_the_waveforms_are_read(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    status, _, err = cli("compare", "absent.mseed", *arguments)
    assert status in (1, 2) and message in err and "absent.mseed" not in err
