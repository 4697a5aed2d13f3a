"""Picks and origins, each through `detect`, the streaming detector and `scan`."""

import json
import pickle

import numpy as np
import pytest
from support.located import (
    MODEL,
    PLACES,
    SITES,
    add_arrivals,
    arrivals,
    inventory,
    miss_km,
    pick_errors,
    sequence,
)
from support.synthetic import T0, noise, packets, streamed

import obspy_scusum as scusum
from obspy_scusum.events.records import UNSOLVED, Solution
from obspy_scusum.scan import read_store, scan
from obspy_scusum.trigger.communities import StationCorrections

GROUND = {"stations": inventory(), "velocity": MODEL}
SOURCES = [(3, -2, 8, 45), (-8, 6, 5, 117)]  # the second straddles two chunks
SWARM = np.column_stack([np.random.default_rng(2).normal([2, -3, 8], 0.7, (14, 3)), 40 + 37 * np.arange(14)])
SLOW, LATE = 3, 5  # stations


@pytest.fixture(params=["detect", "stream", "scan"])
def run(request, tmp_path):
    """Gives the detections of a stream, by one of the three ways."""

    def scanned(stream, **options):
        end = max(trace.stats.endtime for trace in stream)
        scan(stream, tmp_path / "scan.sqlite", starttime=T0, endtime=end, chunk=120, learn=False, **options)
        return read_store(tmp_path / "scan.sqlite").detections

    way = {"detect": detected, "stream": lambda st, **options: streamed(st, 7, **options), "scan": scanned}
    return lambda stream, **options: way[request.param](stream, **GROUND | options)


def detected(stream, **options):
    return scusum.detect(stream, learn=False, **GROUND | options).detections


def solutions(found):
    return [Solution(event.phases, event.origin) for event in found]


def assert_located(found, picks=16):
    assert len(found) == len(SOURCES)
    for solution, source in zip(solutions(found), SOURCES, strict=True):
        errors = pick_errors(solution, arrivals(source))
        assert len(errors) >= picks
        assert max(map(abs, errors.values())) < 0.1
        assert miss_km(solution.origin, source) < 0.4
        assert solution.origin.depth_km == pytest.approx(source[2], abs=0.8)


def test_events_are_located_alike_by_every_way(run):
    stream = sequence(SOURCES)
    found = run(stream)
    assert_located(found)
    assert solutions(found) == solutions(detected(stream))
    for event, source in zip(found, SOURCES, strict=True):
        assert event.time - T0 == pytest.approx(arrivals(source).min(), abs=0.35)
        assert [a.time_ns for a in event.arrivals] == [p.time_ns for p in event.phases if p.phase == "P"]


@pytest.fixture(scope="module")
def scattered(saved):
    """An event, and corrections that put two stations' arrivals outside all that the trigger reads."""
    shifts = np.zeros((8, 2))
    shifts[5], shifts[6] = 150, -60
    corrections = StationCorrections(MODEL, {f"XX.S{k}": tuple(shifts[k]) for k in (5, 6)}, {})
    communities = scusum.Communities.load(saved).with_corrections(corrections)
    return sequence([(3, -2, 8, 100)], shifts, seconds=300), communities


@pytest.mark.parametrize("seconds", [3, 45])
def test_a_stream_waits_for_late_arrivals_and_keeps_early_ones(seconds, scattered):
    stream, communities = scattered
    found = streamed(stream, seconds, communities=communities, **GROUND)
    assert [len(event.phases) for event in found if event.origin] == [16]
    assert found == detected(stream, communities=communities)


def test_held_events_keep_the_memory_bounded():
    detector, sizes, located = scusum.StreamingDetector(**GROUND), [], 0
    for k in range(12):
        stream = sequence([(3, -2, 8, time) for time in (30, 75, 120, 165)], seconds=180)
        for trace in stream:
            trace.stats.starttime += 180 * k
        for piece in packets(stream, 20):
            located += sum(bool(event.origin) for event in detector.push(piece))
        sizes.append(len(pickle.dumps(detector)))
    assert located + sum(bool(event.origin) for event in detector.flush()) == 48
    assert located >= 40
    assert max(sizes[8:]) < 1.15 * max(sizes[2:5])


def test_two_stations_give_p_picks_and_no_origin():
    (event,) = detected(sequence(SOURCES[:1], stations=2), settings={"min_stations": 2})
    assert event.origin is None
    assert [pick.phase_hint for pick in event.picks] == ["P"] * 2


def test_no_origin_lies_above_its_nearest_station(run):
    """The times are those of sources in the air, and the highest station is not the nearest."""
    found = run(sequence([(3, -2, -3, 45), (26, 1, -2, 117)]))
    assert found[0].origin.depth_km >= PLACES[0, 2]
    assert found[1].origin.depth_km == pytest.approx(PLACES[7, 2], abs=0.01)
    assert "fixed_depth" in found[1].flags


def test_mains_hum_costs_no_picks(run):
    stream = sequence(SOURCES, rate=200)
    for k, trace in enumerate(stream):
        trace.data += 3e3 * np.sin(2 * np.pi * 50 * trace.times() + k)
    assert_located(run(stream))


def test_a_teleseism_is_listed_with_p_picks_and_no_origin(run):
    times = 60 + PLACES[:, :1] / 18 + [0, np.nan]
    (event,) = run(add_arrivals(noise(8, 130, components="ZNE"), times))
    assert event.origin is None
    assert [pick.phase_hint for pick in event.picks] == ["P"] * 8


def test_a_station_without_coordinates_keeps_its_p_pick():
    stream = sequence(SOURCES)
    found = detected(stream, stations=inventory({k: site for k, site in SITES.items() if k != "XX.S2"}))
    assert_located(found, picks=15)
    for event in found:
        assert [(p.phase, p.residual_s) for p in event.phases if p.station == "XX.S2"] == [("P", None)]
        assert event.origin.station_count == 7


def test_ignoring_the_coordinates_gives_the_plain_picks():
    stream = sequence(SOURCES)
    found = detected(stream, locate=False)
    assert found == scusum.detect(stream, learn=False).detections
    assert solutions(found) == [UNSOLVED] * 2


def test_stalta_has_no_grid_and_is_located_from_its_picks():
    assert_located(detected(sequence(SOURCES), method="stalta"))


def test_every_station_with_a_pick_is_among_the_stations(scattered):
    stream, communities = scattered
    (event,) = [event for event in detected(stream, communities=communities) if event.origin]
    assert set(event.weights) == set(SITES)
    assert np.linalg.norm(list(event.weights.values())) == pytest.approx(1)
    assert list(event.weights.values()) == sorted(event.weights.values(), reverse=True)


@pytest.fixture(scope="module")
def faulty():
    """The delays of a slow site and of a wrong clock."""
    delays = np.zeros((8, 2))
    delays[SLOW], delays[LATE] = (0.3, 0.7), 4.0
    return delays


@pytest.fixture(scope="module")
def saved(faulty, tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "communities.json"
    scusum.learn(sequence(SWARM, faulty), **GROUND).save(path)
    return path


def test_detect_learns_corrections_and_names_a_wrong_clock(faulty, saved):
    result = scusum.detect(sequence(SWARM, faulty), **GROUND)
    corrections = result.communities.corrections
    assert corrections == scusum.learn(sequence(SWARM, faulty), **GROUND).corrections
    assert corrections == scusum.Communities.load(saved).corrections
    assert corrections.clock_errors == {"XX.S5": pytest.approx(4, abs=0.2)}
    assert [note[-5:] for note in result.notes if "s late" in note and "clock" in note] == ["XX.S5"]
    assert [len(event.phases) for event in result] == [16] * len(SWARM)


def test_corrections_are_learned_where_no_community_is(faulty):
    result = scusum.detect(sequence(SWARM[:8:2], faulty), **GROUND)  # too far apart to be one wave train
    assert result.communities is None
    assert [pick.correction_s for pick in result[0].phases if pick.station == "XX.S5"] == pytest.approx(
        [4, 4], abs=0.3
    )


def test_saved_corrections_are_used(run, faulty, saved):
    (event,) = run(sequence(SOURCES[:1], faulty), communities=saved)
    assert len(event.phases) == 16
    assert event.origin.rms_s < 0.05


def test_corrections_are_left_out_under_another_model(faulty, saved):
    result = scusum.detect(sequence(SOURCES[:1], faulty), communities=saved, **GROUND | {"velocity": 5.6})
    assert {pick.correction_s for pick in result[0].phases} == {0}
    assert any("another velocity model" in note for note in result.notes)


def test_corrections_are_no_part_of_the_digest(saved, tmp_path):
    content = json.loads(saved.read_text())
    del content["corrections"]
    (tmp_path / "plain.json").write_text(json.dumps(content))
    plain, corrected = (scusum.Communities.load(path) for path in (tmp_path / "plain.json", saved))
    assert plain.corrections is None
    assert plain.digest == corrected.digest


@pytest.mark.parametrize(
    "damage",
    [
        {"delays": {"XX.S1": [1e30, 0]}},
        {"delays": {"XX.S1": [float("nan"), 0]}},
        {"model": {"tops": [0], "vp": [3], "vs": [5]}},
        {"model": None},
    ],
)
def test_damaged_corrections_are_refused(saved, tmp_path, damage):
    content = json.loads(saved.read_text())
    content["corrections"] |= damage
    (tmp_path / "damaged.json").write_text(json.dumps(content))
    with pytest.raises(scusum.ScusumError, match="damaged at corrections"):
        scusum.Communities.load(tmp_path / "damaged.json")
