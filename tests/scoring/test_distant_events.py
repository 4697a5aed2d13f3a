"""Regional events and teleseisms in a reference: when they arrive, and what they match."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from obspy.taup import TauPyModel
from support.fdsn_server import FaultyServer
from support.reports import detection, located, regional, teleseism
from support.synthetic import T0

from obspy_scusum import Settings
from obspy_scusum.earth.round_earth import KM_PER_DEGREE
from obspy_scusum.scoring.first_arrivals import first_p_seconds
from obspy_scusum.scoring.known_events import Known, Tolerance
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.scoring.scorecard import SUMMARY_TITLES
from obspy_scusum.sources import read_reference

PLACES = {"XX.A": (0.0, 0.1), "XX.B": (0.0, -0.1)}
SPANS = np.array([[T0.ns, (T0 + 5000).ns]])
TOLERANCE = Tolerance.resolve(Settings())
# By iasp91, P takes 608.3 s to 60 degrees from the surface, and 138.7 s to 10 degrees from 600 km down.
ROWS = [
    ("near", T0 + 100, 0.0, 0.1, 6, 1.0),
    ("north", T0 - 300, 60.0, 0.1, 0, 6.5),
    ("deep", T0 + 1000, 0.0, -10.1, 600, 5.0),
    ("unseen", T0 + 2000, -60.0, 0.1, 0, 5.6),
]
CATALOGUE = read_reference(
    pd.DataFrame(ROWS, columns=["id", "time", "latitude", "longitude", "depth_km", "magnitude"])
)


def scored(*found):
    return Scoring({"scusum": found}, {}, SPANS, TOLERANCE, Known.within(CATALOGUE, SPANS, TOLERANCE, PLACES))


def test_first_arrivals_are_those_of_taup_at_any_distance_and_depth():
    rng, model = np.random.default_rng(0), TauPyModel("iasp91")
    degrees = np.r_[rng.uniform(1, 180, 14), 1.5, 8, 22, 23, 99, 110, 110.5, 145, 180]
    depths = np.r_[rng.uniform(0, 700, 14), 10, 300, 600, 0, 700, 0, 0, 80, 0]
    for angle, depth, ours in zip(
        degrees, depths, first_p_seconds(degrees * KM_PER_DEGREE, depths), strict=True
    ):
        phases = ["p", "P", "Pdiff"] if angle <= 110 else ["PKIKP", "PKiKP", "PKP"]
        assert ours == pytest.approx(model.get_travel_times(depth, angle, phases)[0].time, abs=1.0)


def test_each_kind_is_matched_and_counted_apart():
    scoring = scored(
        located(101), teleseism(317, back_azimuth=356.0), replace(regional(1141), back_azimuth_deg=278.0)
    )
    known = scoring.reference.set_index("event_id").loc[["near", "north", "deep", "unseen"]]
    assert known["kind"].tolist() == ["local", "teleseism", "regional", "teleseism"]
    assert known["scusum_match"].tolist() == ["dated", "dated", "dated", "missed"]
    assert known["scusum_back_azimuth_difference_deg"].dropna().tolist() == pytest.approx([-4, 8], abs=0.2)
    figures = scoring.summary.loc["scusum"]
    assert figures[["local_missed", "regional_seen", "teleseism_seen", "teleseism_missed"]].tolist() == [
        0,
        1,
        1,
        1,
    ]
    assert figures["median_back_azimuth_error_deg"] == pytest.approx(6, abs=0.2)
    assert set(scoring.summary) <= set(SUMMARY_TITLES)
    assert scoring.recall_by_magnitude(1.0)[["magnitude", "scusum"]].to_numpy().tolist() == [[1, 1], [5, 1]]
    assert scoring.events[["kind", "reference_kind"]].to_numpy().tolist()[1] == ["teleseism", "teleseism"]


def test_only_a_teleseism_gets_the_widest_window_and_a_given_one_stays():
    def widths(tolerance):
        known = Known.within(CATALOGUE, SPANS, tolerance, PLACES)
        return dict(
            zip(known.events["event_id"], (known.windows.high - known.windows.low) / 1e9, strict=True)
        )

    assert widths(TOLERANCE) == pytest.approx({"near": 5.3, "deep": 15, "north": 25, "unseen": 25})
    assert set(widths(Tolerance.resolve(Settings(), (1, 2))).values()) == {3}


def test_a_local_event_is_not_taken_for_a_teleseism_nor_the_reverse():
    assert scored(replace(located(309), kind="local"), teleseism(101)).summary.loc["scusum", "seen"] == 0
    assert scored(detection(309), detection(101)).summary.loc["scusum", "hits"] == 2  # of no known kind


def test_a_service_is_also_asked_for_large_distant_events_if_the_trigger_looks_for_them():
    events = [
        *ROWS,
        ("small and far", T0 + 3000, 40.0, 0.0, 10, 4.5),
        ("near and large", T0 + 4000, 0, 0, 9, 6),
    ]
    with FaultyServer(events=events) as server:
        known = Known.within(server.url, SPANS, TOLERANCE, PLACES)
        narrow = Known.within(server.url, SPANS, Tolerance.resolve(Settings(wide=False)), PLACES)
    assert known.events["event_id"].tolist() == ["north", "near", "deep", "unseen", "near and large"]
    assert "from magnitude 5.5 anywhere" in known.notes[0]
    assert narrow.events["event_id"].tolist() == ["near", "near and large"]
