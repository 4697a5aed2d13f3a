"""`scusum experiment`, on a very small budget."""

import csv

import numpy as np
import obspy
import pytest
from matplotlib.image import imread
from scipy.sparse.csgraph import connected_components

from obspy_scusum.experiments import manifolds, study
from obspy_scusum.experiments.frames import read_frames

START = obspy.UTCDateTime(2020, 1, 1)
BURSTS = [100, 250, 400, 550]


@pytest.fixture(autouse=True)
def small_budget(monkeypatch):
    monkeypatch.setattr(study, "QUICK", study.Budget(scale=0.2, null_runs=3, delay_runs=4, drift_samples=400))


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def geyser_stream(seconds=700, stations=4):
    rng = np.random.default_rng(0)
    source = np.zeros(seconds * 100)
    for time in (time for time in BURSTS if time < seconds):
        source[time * 100 : time * 100 + 600] = rng.normal(0, 8, 600)
    header = {"network": "XX", "channel": "HHZ", "sampling_rate": 100, "starttime": START}
    return obspy.Stream(
        obspy.Trace(np.roll(source, k) + rng.normal(size=len(source)), {**header, "station": f"S{k}"})
        for k in range(stations)
    )


@pytest.mark.parametrize(
    ("name", "panels"), [("emergence", 3), ("switching", 2), ("density", 1), ("rings", 1), ("swiss-rolls", 1)]
)
def test_a_simulated_experiment_writes_its_table_and_figure(cli, tmp_path, name, panels):
    status, out, _ = cli("experiment", name, "--quick", "--out", tmp_path / "new")
    assert (status, out.split()) == (0, [str(tmp_path / "new" / f"{name}.{end}") for end in ("csv", "png")])
    assert imread(tmp_path / "new" / f"{name}.png").std() > 0.05
    rows = table(tmp_path / "new" / f"{name}.csv")
    assert len({row["panel"] for row in rows}) == panels
    exact = {(row["panel"], row["x"]): float(row["delay_low"]) for row in rows if row["method"] == "exact"}
    for row in rows:
        assert float(row["lookahead"]) < float(row["delay_low"]) <= float(row["delay"])
        assert float(row["arl_reached"]) >= float(row["arl"])
        assert float(row["delay_high"]) >= exact.get((row["panel"], row["x"]), float(row["delay"]))


@pytest.mark.parametrize("budget", [study.FULL, study.QUICK])
@pytest.mark.parametrize(("build", "pieces"), [(manifolds.rings, [2, 1]), (manifolds.swiss_rolls, [4, 2])])
def test_the_manifolds_merge_as_described(monkeypatch, build, pieces, budget):
    found = []

    def count(_study, _panel, early, late, radius, reach):
        found.extend(connected_components(manifolds.isomap_graph(p, radius, reach))[0] for p in (early, late))

    monkeypatch.setattr(manifolds, "_compare", count)
    build(study.Study(budget, 0))
    assert found == pieces


def test_the_geyser_experiment_finds_planted_bursts(cli, tmp_path):
    (tmp_path / "in [1]").mkdir()
    geyser_stream().write(tmp_path / "in [1]" / "all.mseed", format="MSEED")
    (tmp_path / "in [1]" / "notes.txt").write_text("not a waveform")
    status, _, err = cli("experiment", "geyser", "--record", tmp_path / "in [1]", "--out", tmp_path)
    assert status == 0
    assert "notes.txt" in err
    assert [
        obspy.UTCDateTime(row["time"]) - START for row in table(tmp_path / "geyser-changes.csv")
    ] == BURSTS
    rows = table(tmp_path / "geyser.csv")
    assert {row["method"] for row in rows} == {"projection", "tracking", "printed", "GLR", "Hotelling"}
    assert [row["censored"] for row in rows if row["method"] == "projection"] == ["0"] * 6


def test_a_gap_costs_the_same_frames_however_it_is_written(tmp_path):
    kept = []
    for fill in (None, np.nan, 0.0):
        stream = geyser_stream(60)
        stream[1].resample(200, window=None)
        if fill is None:
            whole = stream.pop(0)
            stream.extend([whole.slice(None, START + 19.99), whole.slice(START + 30)])
        else:
            stream[0].data[2000:3000] = fill
        stream.write(tmp_path / "gap.mseed", format="MSEED")
        frames = read_frames(tmp_path / "*.mseed")
        assert frames.amplitudes.max() < 2
        kept.append((frames.times - START.timestamp).tolist())
    assert kept[0] == kept[1] == kept[2]
    assert 10 in kept[0] and 40 in kept[0] and 25 not in kept[0]


def test_mistakes_are_named_before_anything_is_written(cli, tmp_path):
    geyser_stream(60).write(tmp_path / "short.mseed", format="MSEED")
    geyser_stream(60, stations=2).write(tmp_path / "two.mseed", format="MSEED")
    for arguments, expected, message in [
        (["ring"], 2, "choose one of emergence"),
        (["rings", "--seed", "-1"], 2, "seed is -1"),
        (["rings", "--record", tmp_path], 2, "leave out --record"),
        (["geyser"], 2, "add --record"),
        (["geyser", "--record", tmp_path / "absent"], 1, "absent"),
        (["geyser", "--record", tmp_path / "two.mseed"], 1, "three stations"),
        (["geyser", "--record", tmp_path / "short.mseed"], 1, "longer record"),
    ]:
        status, _, err = cli("experiment", *arguments, "--out", tmp_path / "out")
        assert (status, message in err) == (expected, True), err
    assert not (tmp_path / "out").exists()
    status, _, err = cli("experiment", "rings", "--out", tmp_path / "two.mseed" / "out")
    assert (status, "not a writable folder" in err) == (1, True)


def test_strokkur_has_bursts_that_amplitudes_reveal(cli, records, tmp_path):
    assert (
        cli("experiment", "geyser", "--record", records / "strokkur-geyser-2018", "--out", tmp_path)[0] == 0
    )
    rows = [row for row in table(tmp_path / "geyser.csv") if row["panel"] == "Log amplitudes"]
    missed = [int(row["censored"]) / int(row["runs"]) for row in rows if row["method"] == "projection"]
    assert len(missed) == 4
    assert max(missed) < 0.2
