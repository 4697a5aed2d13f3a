"""Seen and dated are scored apart, by one rule for both methods, and one earthquake is one row."""

from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
from support.located import FRAME
from support.reports import detection, located
from support.sized import SOURCES, two_events, with_responses
from support.synthetic import T0

from obspy_scusum import Settings, compare, detect
from obspy_scusum.events.records import Hypocentre, LocalMagnitude
from obspy_scusum.scoring.known_events import Known, Tolerance
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.scoring.scorecard import SUMMARY_TITLES
from obspy_scusum.sources import read_reference

METHODS = ("scusum", "stalta")
TOLERANCE = Tolerance.resolve(Settings(moveout=18))
SPANS = np.array([[(T0 - 100).ns, (T0 + 2000).ns]])


def trigger(start, last_pick=1.0, duration=4.0):
    """`last_pick` is in seconds after `start`, or None for no picks."""
    made = detection(start)
    picks = () if last_pick is None else (made.arrivals[0]._replace(time_ns=(made.time + last_pick).ns),)
    return replace(made, arrivals=picks, duration=duration)


def scored(scusum, stalta, arrivals=None, **columns):
    known = None
    if arrivals is not None:
        times = [T0 + seconds for seconds in arrivals]
        table = pd.DataFrame({"time": times, "first_arrival": times} | columns)
        known = Known.within(read_reference(table), SPANS, TOLERANCE, {})
    return Scoring({"scusum": scusum, "stalta": stalta}, {}, SPANS, TOLERANCE, known)


def assert_consistent(events, reference, summary):
    """No event is both found and missed by one method, and none has two rows."""
    rows = events.dropna(subset="reference_id").set_index("reference_id")
    assert rows.index.is_unique
    for method in METHODS:
        found = set(rows.index[rows["found_by"].isin(["both", method])])
        missed = set(reference["event_id"][reference[f"{method}_delay"].isna()])
        assert not found & missed and found | missed == set(reference["event_id"])
        assert missed == set(reference["event_id"][reference[f"{method}_match"] == "missed"])
        figures = summary.loc[method]
        assert (figures["seen"], figures["missed"]) == (len(found), len(missed))
        assert figures["hits"] == (rows[f"{method}_match"] == "dated").sum()
        assert figures["hits"] + figures["misdated"] + figures["unmatched"] == figures["detections"]
        assert events[f"{method}_id"].count() == events[f"{method}_id"].nunique() == figures["detections"]


@pytest.mark.parametrize("seed", range(12))
def test_any_two_lists_give_tables_that_agree_and_fare_alike_under_either_name(seed):
    rng = np.random.default_rng(seed)
    length = rng.choice([100, 600])
    arrivals = np.sort(rng.uniform(0, length, rng.integers(1, 30)))
    lists = []
    for _ in METHODS:
        starts = np.r_[arrivals + rng.normal(0, 4, len(arrivals)), rng.uniform(0, length, 10)]
        starts = np.unique(starts[rng.random(len(starts)) < rng.random()].round(1))
        lists.append([trigger(t, rng.choice([None, 1, 5, 20]), rng.uniform(1, 60)) for t in starts])
    scoring, swapped = scored(*lists, arrivals), scored([], lists[0], arrivals)
    assert_consistent(scoring.events, scoring.reference, scoring.summary)
    assert scoring.reference["scusum_match"].tolist() == swapped.reference["stalta_match"].tolist()


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        (trigger(98.5), "dated"),
        (trigger(103.5), "dated"),
        (trigger(95.0), "early"),
        (trigger(94.9), "missed"),
        (trigger(89, last_pick=11), "early"),  # one noisy station began the trigger
        (trigger(89, last_pick=5, duration=60), "missed"),  # another event, which only lasts
        (trigger(89, last_pick=None, duration=12), "early"),
        (trigger(89, last_pick=None, duration=5), "missed"),
        (trigger(80, last_pick=25, duration=60), "missed"),
        (trigger(121.5), "late"),
        (trigger(121.6), "missed"),
    ],
)
def test_the_verdict_on_an_event_at_100_s(found, verdict):
    assert scored([found], [], [100]).reference["scusum_match"].tolist() == [verdict]


def test_one_long_trigger_sees_one_event_and_a_dated_one_sees_no_second():
    long = trigger(96, last_pick=30, duration=600)
    table = scored([long], [replace(long, time=T0 + 100)], [100, 106, 112, 300]).reference
    assert table["scusum_match"].tolist() == ["early", "missed", "missed", "missed"]
    assert table["stalta_match"].tolist() == ["dated", "missed", "missed", "missed"]


def test_chance_exposes_a_method_that_triggers_all_the_time():
    arrivals = np.sort(np.random.default_rng(0).uniform(0, 1900, 12))
    always = [trigger(t, last_pick=15) for t in range(-90, 2000, 15)]
    summary = scored([trigger(t) for t in arrivals], always, arrivals).summary
    assert summary["seen"].tolist() == [12, 12] and summary.loc["stalta", "seen_f1"] < 0.2
    assert summary.loc["scusum", "chance_seen"] < 4 and summary.loc["stalta", "chance_seen"] > 11


@pytest.mark.parametrize("arrivals", [None, [100], [500]])
def test_a_trigger_that_began_early_shares_the_row_of_its_earthquake(arrivals):
    events = scored([trigger(100)], [trigger(89, last_pick=15, duration=30)], arrivals).events
    assert events[["found_by", "time_difference"]].to_numpy().tolist() == [["both", -11]]


def test_places_and_magnitudes_are_compared_where_both_sides_have_them():
    def located(start, north, depth, magnitude):
        origin = Hypocentre((T0 + start - 0.5).ns, north, -179.99, depth, 0.1, 1, 1, 0.1, 90, 5, 5, 5)
        return replace(trigger(start), origin=origin, magnitude=LocalMagnitude(magnitude, 0.1, 5, ()))

    ours = [located(100, 0.0, 7, 2.2), located(200, 0.0, 1, 2.3), located(300, 0.0, 6, 2.9), trigger(400)]
    given = {"latitude": 0.0, "longitude": 179.99, "depth_km": 5.0, "magnitude": 2.0}
    scoring = scored(ours, [trigger(100)], [100, 200, 300, 400, 500], **given)
    table, figures = scoring.reference, scoring.summary.loc["scusum"]
    assert table["scusum_epicentre_km"].fillna(-1).tolist() == pytest.approx([2.224] * 3 + [-1] * 2, abs=1e-3)
    assert table["scusum_depth_difference_km"].dropna().tolist() == [2, -4, 1]
    assert table["scusum_origin_difference_s"].dropna().tolist() == [-0.5] * 3
    assert figures["located":].tolist() == pytest.approx([3, 2.224, 2, 0.3, 0.148], abs=1e-3)
    assert scoring.summary.loc["stalta", "located"] == 0 and "stalta_epicentre_km" not in table
    of_distant_events = ("local_", "regional_", "teleseism_", "median_back_azimuth")
    assert set(scoring.summary) == {name for name in SUMMARY_TITLES if not name.startswith(of_distant_events)}
    assert "located" not in scored(ours, [], [100]).summary
    between = scored(ours[:1], [located(101, 0.1, 8, 2.0)]).events.loc[
        0, "epicentre_km":"magnitude_difference"
    ]
    assert between.tolist() == pytest.approx([11.12, 1, 1, -0.2], abs=0.01)


def test_both_methods_are_located_alike():
    stream, stations, sources = two_events(), with_responses(), np.array(SOURCES)
    north, east = FRAME.to_degrees(sources[:, :2])
    known = pd.DataFrame({"time": [T0 + t for t in sources[:, 3]], "latitude": north, "longitude": east})
    comparison = compare(stream, known.assign(depth_km=sources[:, 2]), learn=False, stations=stations)
    assert comparison.stalta.detections == detect(stream, method="stalta", stations=stations).detections
    assert comparison.summary["located"].tolist() == [2, 2]
    assert (comparison.summary["median_epicentre_km"] < 1).all()


def test_ridgecrest(records):
    folder = records / "ridgecrest-0704"
    comparison = compare(obspy.read(folder / "waveforms.mseed"), folder / "reference.csv", window=(1.5, 3.5))
    assert_consistent(comparison.events, comparison.reference, comparison.summary)

    # STA/LTA dates the M6.4 and this M1.5 early.
    events = comparison.events
    for time, magnitude in (("2019-07-04T17:33:51Z", 6.4), ("2019-07-04T16:13:46Z", 1.5)):
        near = events[(events["time"] - pd.Timestamp(time)).dt.total_seconds().abs() < 15]
        own = near.loc[near["magnitude"] == magnitude, ["found_by", "scusum_match", "stalta_match"]]
        assert own.to_numpy().tolist() == [["both", "dated", "early"]]
        assert "stalta" not in near["found_by"].tolist()

    # The dated figures are those of matching in time order.
    arrivals = sorted(map(obspy.UTCDateTime, pd.read_csv(folder / "reference.csv")["first_arrival"]))
    for result in (comparison.scusum, comparison.stalta):
        free = [d.time.ns for d in result]
        for arrival in arrivals:
            if near := [time for time in free if -1.5e9 <= time - arrival.ns <= 3.5e9]:
                free.remove(near[0])
        hits = len(result) - len(free)
        row = comparison.summary.loc[result.method]
        assert (row["hits"], row["f1"]) == (hits, 2 * hits / (len(result) + len(arrivals)))


@pytest.mark.parametrize(
    ("late_s", "arrivals", "is_repeat"),
    [(2.0, [100], True), (2.0, None, True), (3.5, [100], False), (2.0, [100, 102], False)],
)
def test_a_second_trigger_on_an_event_s_own_onsets_is_a_repeat_unless_it_is_known(
    late_s, arrivals, is_repeat
):
    first = located(100)  # its S picks are 2 s after its P picks
    stalta = [detection(100, method="stalta"), detection(100 + late_s, method="stalta")]
    scoring = scored([first], stalta, arrivals)
    assert scoring.events["repeat_of"].fillna("").tolist() == ["", first.event_id * is_repeat]
    if arrivals:
        row = scoring.summary.loc["stalta"]
        assert row["repeats"] == is_repeat and row["new"] + row["repeats"] == row["unmatched"]
