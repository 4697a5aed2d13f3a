import pickle
from pathlib import Path

import numpy as np
import pytest
from support.sources import Field
from support.synthetic import T0, add_burst, add_event, noise, record, streamed

import obspy_scusum as scusum
from obspy_scusum.cli.options import TriggerOptions

STORED = Path(__file__).parents[1] / "trigger" / "stored"


def busy_noise(seed, seconds=7200):
    """Noise that is far from Gaussian: each station has bursts of its own."""
    stream, rng = noise(5, seconds, rate=50.0, seed=seed), np.random.default_rng(seed)
    for trace in stream:
        for time in rng.uniform(0, seconds, seconds // 40):
            add_burst(trace, T0 + time, np.exp(rng.uniform(0, 2.5)), rng)
    return stream


@pytest.mark.parametrize("method", ["scusum", "stalta"])
def test_the_rate_asked_holds_on_other_noise(method):
    calibration = scusum.calibrate(busy_noise(0), false_alarms_per_day=120, method=method)
    count = len(scusum.detect(busy_noise(1, 4 * 7200), method=method, calibration=calibration))
    assert 20 <= count <= 80  # 40 are asked for


def test_events_carry_their_rate_and_do_not_inflate_it():
    quiet = noise(seconds=3600, rate=50.0)
    loud = quiet.copy()
    for time in range(100, 3500, 400):
        add_event(loud, time)
    found = scusum.detect(loud, learn=False, false_alarms_per_day=50)
    assert 0.8 < found.threshold / scusum.calibrate(quiet, false_alarms_per_day=50).threshold() < 1.05
    rates = found.with_threshold(0).to_dataframe().sort_values("score")["false_alarms_per_day"]
    assert rates.is_monotonic_decreasing
    assert rates.min() == pytest.approx(1 / found.calibration.days)
    assert found.to_dataframe()["false_alarms_per_day"].max() <= 50


def test_seeded_saved_and_streamed(tmp_path):
    stream = record(seconds=1800)
    first, again, other = (
        scusum.calibrate(stream, false_alarms_per_day=100, seed=seed) for seed in (0, 0, 1)
    )
    assert first == again != other
    first.save(path := tmp_path / "c.json")
    assert scusum.Calibration.load(path) == first
    assert first.threshold(300) < first.threshold() < first.threshold(20)
    found = scusum.detect(stream, calibration=path)
    assert streamed(stream, 60, calibration=path) == found.detections
    with pytest.raises(scusum.ScusumError, match="reaches down to"):
        scusum.detect(stream, calibration=path, false_alarms_per_day=0.1)
    with pytest.raises(scusum.SettingsError, match=r"drift 3.0 \(now 2.0\)"):
        scusum.detect(stream, calibration=path, settings={"drift": 2})
    with pytest.raises(scusum.SettingsError, match="method scusum"):
        scusum.detect(stream, calibration=path, method="stalta")


def test_a_calibration_belongs_to_its_communities():
    stream = record(range(50, 900, 100), seconds=1800)
    communities = scusum.learn(stream)
    blind, learned = (
        scusum.calibrate(stream, false_alarms_per_day=100, communities=c) for c in (None, communities)
    )
    with pytest.raises(scusum.SettingsError, match="made without communities"):
        scusum.detect(stream, calibration=blind, communities=communities)
    with pytest.raises(scusum.SettingsError, match="none were given"):
        scusum.detect(stream, calibration=learned)
    assert scusum.detect(stream, calibration=blind).notes == [
        "no source area was learned: the calibration was made without any"
    ]


def test_a_short_record_says_what_it_can_measure():
    with pytest.raises(scusum.ScusumError, match=r"too short for 1 false alarms per day.*no rate below \d"):
        scusum.detect(record(seconds=600), false_alarms_per_day=1)
    assert scusum.calibrate(record(seconds=600)).false_alarms_per_day == 50


def test_the_default_threshold_follows_the_noise_and_says_what_chance_gives():
    stream = add_event(busy_noise(0), 3000, 30)
    fixed, found = scusum.detect(stream, learn=False), scusum.detect(stream)
    assert (fixed.threshold, fixed.expected_by_chance) == (4.5, None)
    assert len(fixed) > 10
    assert [round(event.time - T0) for event in found] == [3000]
    assert found.expected_by_chance == pytest.approx(found.calibration.false_alarms_per_day / 12, rel=0.05)
    assert "expected by chance" in repr(found)
    assert found.with_threshold(4.5).expected_by_chance == pytest.approx(len(fixed), rel=0.5)


@pytest.mark.parametrize(
    "stated",
    [{"threshold": 4.5}, {"settings": {"threshold": 4.5}}, {"settings": scusum.Settings(threshold=4.5)}],
)
def test_a_stated_threshold_wins(stated):
    found = scusum.detect(busy_noise(0, 1800), **stated)
    assert (found.threshold, found.calibration) == (4.5, None)


def test_a_copy_of_the_preset_states_no_threshold():
    stream = busy_noise(0, 1800)
    usual, copied = (
        scusum.detect(stream, settings=own) for own in (None, scusum.Settings.from_preset("local"))
    )
    assert copied.threshold == usual.threshold > 4.5


@pytest.mark.parametrize(
    ("flags", "stated"),
    [
        ([], False),
        (["--set", "freqmin=4"], False),
        (["--preset", "icequake"], False),
        (["--set", "threshold=7"], True),
        (["--preset", "icequake", "--set", "threshold=4.5"], True),
    ],
)
def test_printed_settings_state_a_threshold_only_if_it_was_changed(cli, tmp_path, flags, stated):
    (path := tmp_path / "mine.toml").write_text(cli("settings", *flags)[1])
    assert TriggerOptions(settings=path).setup().stated == stated


def test_settings_that_the_first_release_printed_state_no_threshold():
    assert not TriggerOptions(settings=STORED / "settings_v1.toml").setup().stated


def test_a_calibration_holds_only_for_the_trigger_that_it_was_made_with():
    field = Field(1200).add(600)
    blind, gridded = (
        scusum.calibrate(field.stream, false_alarms_per_day=200, locate=locate, **field.options())
        for locate in (False, True)
    )
    assert (blind.grid, gridded.grid) == (False, True)
    found = scusum.detect(field.stream, calibration=blind, **field.options())
    assert "grid" not in {event.community for event in found}
    assert "not searched, since the calibration was made without it: the grid" in found.notes
    assert "false alarms are fewer" in scusum.detect(field.stream, calibration=gridded).notes[0]


def test_the_rates_of_a_version_1_calibration_still_hold():
    files = {name: STORED / f"{name}_v1.json" for name in ("communities", "calibration")}
    found = scusum.detect(noise(seconds=4 * 3600, seed=5), **files)
    assert 46 / 1.5 <= len(found) <= 46 * 1.5  # release 0.1.0 lists 46


def test_a_calibration_with_the_grid_holds_only_for_its_velocity_model(tmp_path):
    field = Field(1200).add(600)
    made = scusum.calibrate(field.stream, false_alarms_per_day=200, **field.options())
    made.save(path := tmp_path / "c.json")
    assert scusum.Calibration.load(path) == made
    assert scusum.detect(field.stream, calibration=path, **field.options()).threshold == made.threshold()
    for other in ({"velocity": 4.0}, {"velocity": None}, {"settings": {"vp_vs": 1.9}}):
        with pytest.raises(scusum.SettingsError, match="another velocity model"):
            scusum.StreamingDetector(calibration=path, **field.options() | other)
    for trace in field.stream:
        latitude, longitude = field.places[trace.id.rsplit(".", 2)[0]]
        trace.stats.sac = {"stla": latitude, "stlo": longitude}
    with pytest.raises(scusum.SettingsError, match="another velocity model"):
        scusum.detect(field.stream, calibration=path, velocity=4.0)
    assert scusum.detect(field.stream, calibration=path, velocity=4.0, locate=False)


def test_a_version_3_calibration_knows_its_velocity_model():
    field, path = Field().add(100), STORED / "calibration_v3.json"
    assert scusum.detect(field.stream, calibration=path, **field.options()).largest.community == "grid"
    with pytest.raises(scusum.SettingsError, match="another velocity model"):
        scusum.detect(field.stream, calibration=path, stations=field.stations(), velocity=4.0)


def test_a_version_2_calibration_is_accepted_under_any_velocity_model():
    field = Field().add(100)
    files = {name: STORED / f"{name}_v2.json" for name in ("communities", "calibration")}
    found = scusum.detect(field.stream, stations=field.stations(), velocity=5.5, **files)
    assert (found.calibration.grid, found.calibration.velocity) == (True, None)
    assert found.threshold == found.calibration.threshold()
    assert found.largest.origin


def test_a_calibration_that_was_pickled_before_it_had_a_velocity_model():
    stored, old = (scusum.Calibration.load(STORED / "calibration_v2.json") for _ in range(2))
    del vars(old)["velocity"]
    assert pickle.loads(pickle.dumps(old)).velocity is None
    assert pickle.loads(pickle.dumps(old)) == stored
