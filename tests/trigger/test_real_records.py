"""Floors under the accuracy on real records. benchmarks/accuracy.py gives the figures themselves."""

import obspy
import pytest
from support.synthetic import streamed

import obspy_scusum as scusum


@pytest.mark.parametrize(
    ("name", "preset", "window", "floors"),
    [
        ("ridgecrest-0704", "local", (1.5, 3.5), {False: 0.60, True: 0.78}),
        ("rutford-2009", "icequake", (0.3, 0.7), {False: 0.64, True: 0.70}),
    ],
)
def test_best_f1(records, name, preset, window, floors):
    stream = obspy.read(str(records / name / "waveforms.mseed"))
    for learn, floor in floors.items():
        curve = scusum.compare(stream, records / name / "reference.csv", preset, learn, window=window).curve
        assert curve[curve["method"] == "scusum"]["f1"].max() >= floor


@pytest.mark.parametrize("located", [False, True])
def test_a_sparse_network_lists_each_earthquake_once(records, located):
    folder = records / "mesetas-2019"
    stream, stations = obspy.read(str(folder / "waveforms.mseed")), folder / "stations.csv"
    found = scusum.compare(
        stream, folder / "reference.csv", window=(1.5, 3.5), stations=stations, locate=located
    )
    assert found.curve[found.curve["method"] == "scusum"]["f1"].max() >= 0.75
    mainshock = obspy.UTCDateTime("2019-12-24T19:03:55.5")
    assert sum(-5 < event.time - mainshock < 80 for event in found.scusum) == 1


def test_weak_candidates_take_no_arrivals_from_stronger_events(records):
    folder = records / "mesetas-2019"
    stream, stations = obspy.read(str(folder / "waveforms.mseed")), folder / "stations.csv"
    options = {"stations": stations, "communities": scusum.learn(stream, stations=stations)}
    high, low = (scusum.detect(stream, threshold=floor, **options).onsets(12)[0] for floor in (12, 4))
    assert len(high) > 40
    assert list(low) == list(high)


def test_small_gaps_in_a_swarm_cost_no_station_its_warm_up(records):
    stream = obspy.read(str(records / "msh-2004/waveforms/*"))
    found = scusum.detect(stream, learn=False)
    assert len(found) > 100
    assert found.availability["fraction"].min() > 0.99
    assert [d.event_id for d in streamed(stream, 60)] == [d.event_id for d in found]


def test_one_earthquake_under_358_nodes(records):
    stream = obspy.read(str(records / "oklahoma-nodal-2016/waveforms.mseed"))
    (found,) = scusum.detect(stream)
    assert 20 < found.time - stream[0].stats.starttime < 22
    assert len(found.arrivals) > 300


def test_the_bursts_of_a_volcano(records):
    assert (
        24 <= len(scusum.detect(obspy.read(str(records / "gareloi-2022/waveforms.mseed")), "volcano")) <= 36
    )
