import json
from pathlib import Path

import numpy as np
import pytest
from support.sources import Field
from support.synthetic import DELAYS, T0, add_burst, add_event, noise, onsets, record

import obspy_scusum as scusum

EAST, WEST, SOUTH = (
    tuple(2 * d for d in DELAYS),
    tuple(2 * d for d in DELAYS[::-1]),
    (5, 0, 2.5, 4, 0.3, 6, 1, 3),
)
STORED = Path(__file__).parents[1] / "trigger" / "stored"


def swarm(places, amplitudes, seed=0):
    """An event every 50 s, from each of `places` in turn."""
    stream = noise(8, 50 * len(amplitudes) + 60, seed=seed)
    for k, amplitude in enumerate(amplitudes):
        add_event(stream, 40 + 50 * k, amplitude, places[k % len(places)], seed)
    return stream


def hits(found, count):
    return sum(any(abs(time - 40 - 50 * k) < 1.5 for time in onsets(found)) for k in range(count))


@pytest.fixture(scope="module")
def communities():
    return scusum.learn(swarm([EAST, WEST], [8] * 16))


def test_each_source_area_gets_a_community_with_its_delays(communities):
    table = communities.to_dataframe()
    delays = sorted(table.groupby("community")["delay"].apply(list))
    assert np.array(delays) == pytest.approx(np.array([EAST, WEST]), abs=0.25)
    assert [member.events for member in communities] == [8, 8]
    assert (table["weight"] ** 2).sum() == pytest.approx(2)


def test_learning_finds_weak_events_that_the_blind_pass_misses():
    stream = swarm([EAST], [8] * 8 + [0.85] * 20)
    blind, learned = scusum.detect(stream, learn=False), scusum.detect(stream)
    assert hits(blind, 28) <= 16
    assert hits(learned, 28) == len(learned) >= 25
    assert {found.community for found in learned} == {"C1"}


def test_a_first_event_from_a_new_place_is_listed_once(communities):
    found = scusum.detect(swarm([EAST, SOUTH, WEST], [8, 30, 8], seed=1), communities=communities)
    assert onsets(found) == pytest.approx([40, 90, 140], abs=0.4)
    assert found[1].community == "blind"
    assert {found[0].community, found[2].community} == {"C1", "C2"}


def test_communities_work_when_stations_have_gone_and_come(communities):
    stream = swarm([EAST], [1.3] * 10, seed=2)[2:]
    stream[-1].stats.station = "NEW"
    found = scusum.detect(stream, communities=communities)
    assert hits(found, 10) == len(found) >= 9
    assert all(set(d.weights) <= {f"XX.S{k}" for k in range(2, 7)} for d in found if d.community != "blind")


def test_communities_for_another_network_are_said_to_be_useless(communities):
    stream = record()
    for trace in stream:
        trace.stats.network = "YY"
    found = scusum.detect(stream, communities=communities)
    assert onsets(found) == pytest.approx([60, 120], abs=0.3)
    assert "other stations" in found.notes[0]


@pytest.mark.parametrize("stations", [3, 4, 8])
def test_one_loud_station_does_not_trigger_a_community(communities, stations):
    stream, rng = noise(stations, 1500, seed=3), np.random.default_rng(0)
    for time in range(30, 1480, 15):
        add_burst(stream[1], T0 + time, 300, rng)
    assert not scusum.detect(stream, communities=communities).detections


def test_too_few_events_are_said_and_noise_teaches_nothing():
    assert scusum.detect(record()).notes == [
        "no source area was learned: too few clear events to learn from (2, and 5 are needed)",
        "the threshold is the fixed 4.5, at an unknown false-alarm rate: "
        "measuring the noise takes 600 s of data, and there are 162 s",
    ]
    stream, rng = noise(8, 3000), np.random.default_rng(0)
    for trace in stream:  # so many bursts that some coincide
        for time in rng.uniform(20, 2990, 200):
            add_burst(trace, T0 + time, 10, rng)
    assert len(scusum.detect(stream, learn=False)) > 20
    with pytest.raises(scusum.ScusumError, match="no more than chance"):
        scusum.learn(stream)


def test_separate_stretches_are_learned_from_together():
    stream = noise(0)
    for day in range(6):
        stream += add_event(noise(8, 90, start=T0 + 86400 * day, seed=day), 86400 * day + 40, 8, EAST)
    assert [d.community for d in scusum.detect(stream)] == ["C1"] * 6


def test_a_saved_file_gives_the_same_events(communities, tmp_path):
    communities.save(path := tmp_path / "c.json")
    stream = swarm([EAST, WEST], [2] * 4, seed=4)
    assert scusum.Communities.load(path).digest == communities.digest
    assert (
        scusum.detect(stream, communities=path).detections
        == scusum.detect(stream, communities=communities).detections
    )
    with pytest.raises(scusum.SettingsError, match=r"freqmin 6.0 \(now 2.0\)"):
        scusum.detect(stream, communities=path, settings={"freqmin": 2})


def test_files_of_format_version_1_still_open_and_work():
    files = {"communities": STORED / "communities_v1.json", "calibration": STORED / "calibration_v1.json"}
    found = scusum.detect(
        record(), settings=json.loads(files["calibration"].read_text())["settings"], **files
    )
    assert [(d.community, round(d.time - T0)) for d in found] == [("C1", 60), ("C1", 120)]
    assert found.threshold == pytest.approx(found.calibration.threshold(100))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "cut short"),
        (lambda text: "[]", "not a communities file"),
        (lambda text: text.replace('"version":1', '"version":4'), "version 4.*upgrade"),
        (lambda text: text.replace('"XX.S0":[', '"XX.S0":[1,'), "must have 202 values"),
        (lambda text: text.replace('"XX.S0":[', '"XX.S0":[NaN,'), "damaged at communities.0.profile"),
        (lambda text: text.replace('"step":0.1', '"step":0'), "impossible"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage, message):
    (path := tmp_path / "c.json").write_text(damage((STORED / "communities_v1.json").read_text()))
    with pytest.raises(scusum.ScusumError, match=message):
        scusum.Communities.load(path)


def test_files_of_format_version_2_still_open_and_work():
    files = {name: STORED / f"{name}_v2.json" for name in ("communities", "calibration")}
    field = Field(seed=9).add(60).add(120, amplitude=1.5)
    found = scusum.detect(field.stream, **files, **field.options())
    assert [(d.community, round(d.time - T0)) for d in found] == [("C1", 60), ("C1", 120)]
    assert found.calibration.grid
    assert found.communities[0].phases.shape[:2] == (8, 2)
    assert len(found.communities.corrections.delays) == 8
