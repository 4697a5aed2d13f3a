import io
from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.io.quakeml.core import _validate
from obspy.signal.trigger import classic_sta_lta, coincidence_trigger, recursive_sta_lta
from support.sources import Field
from support.synthetic import DELAYS, T0, add_burst, noise, onsets, record

import obspy_scusum as scusum
from obspy_scusum.files import atomic_path
from obspy_scusum.trigger.single_channel import energy_cusum


@pytest.fixture(scope="module")
def result():
    return scusum.detect(record(amplitude=30, components="ZNE"))


def test_the_demo_finds_the_events_of_obspys_tutorial_with_picks():
    found = scusum.detect(scusum.demo_stream())
    for time in ("16:24:33.2", "16:27:01.3", "16:27:30.5"):
        (event,) = [d for d in found if abs(d.time - UTCDateTime(f"2010-05-27T{time}")) < 1.5]
        assert event.picks
    assert len(found) <= 4  # a weaker one at 16:25:26.6 is real too


def test_a_detection(result):
    event = result[0]
    assert event.time < event.alarm_time < event.time + event.duration
    assert sum(weight**2 for weight in event.weights.values()) == pytest.approx(1)
    assert [pick.time - T0 - 60 for pick in event.picks] == pytest.approx(DELAYS[:6], abs=0.03)
    assert all(0.01 <= a.uncertainty < 0.1 and a.snr > 10 for a in event.arrivals)


def test_no_pick_is_invented_on_noise_or_taken_from_an_s_wave():
    stream, rng = (
        record(components="ZNE", stations=4) + noise(6, components="ZNE")[12:],
        np.random.default_rng(0),
    )
    for trace in stream.select(station="S5"):
        add_burst(trace, T0 + 62, 4 if trace.id[-1] == "Z" else 30, rng)
    assert [{a.seed_id[3:5] for a in d.arrivals} for d in scusum.detect(stream)] == [
        {"S0", "S1", "S2", "S3"}
    ] * 2


def test_quakeml_is_valid_repeatable_and_has_no_origin(result, tmp_path):
    result.write(path := tmp_path / "events.xml")
    scusum.detect(record(amplitude=30, components="ZNE")).write(again := tmp_path / "again.xml")
    assert _validate(str(path))
    assert path.read_bytes() == again.read_bytes()
    catalog = obspy.read_events(str(path))
    assert catalog == result.catalog
    pick, snr = catalog[0].picks[0], catalog[0].amplitudes[0]
    assert not catalog[0].origins
    assert (pick.waveform_id.id, pick.phase_hint, pick.evaluation_mode) == ("XX.S0..HHZ", "P", "automatic")
    assert (snr.pick_id, snr.snr) == (pick.resource_id, result[0].arrivals[0].snr)


def test_tables_have_their_columns_even_when_empty(result, tmp_path):
    for found in (result, scusum.detect(noise())):
        found.write(events := tmp_path / "events.csv")
        found.write_picks(picks := tmp_path / "picks.csv")
        table = pd.read_csv(events)
        assert list(table) == list(found.to_dataframe())
        assert events.read_text().startswith("event_id,time,score,")
        assert picks.read_text().startswith("event_id,seed_id,phase,time,")
        assert [UTCDateTime(time) for time in table["time"]] == [d.time for d in found]
        assert len(pd.read_csv(picks)) == 6 * len(found)


def test_odd_codes_stay_text(tmp_path):
    stream = record()
    for trace, network in zip(stream, ["=1+1", "@A", "-2", "<&>", "a:b", "\x01"], strict=True):
        trace.stats.network = network
    found = scusum.detect(stream)
    found.write(tmp_path / "e.xml")
    found.write(tmp_path / "e.csv")
    found.write_picks(tmp_path / "p.csv")
    cells = [
        cell
        for name in ("e.csv", "p.csv")
        for cell in pd.read_csv(tmp_path / name, dtype=str).fillna("").to_numpy().flat
    ]
    assert "'=1+1.S0..HHZ" in cells
    assert not [cell for cell in cells if cell[:1] in ("=", "+", "-", "@")]
    assert obspy.read_events(str(tmp_path / "e.xml"))[0].picks[3].waveform_id.network_code == "<&>"


def test_dicts_have_the_keys_of_coincidence_trigger():
    stream = record()
    (theirs, *_), (ours, *_) = (
        coincidence_trigger("recstalta", 3.5, 1, stream.copy(), 3, sta=0.5, lta=10),
        scusum.spectral_cusum_trigger(stream),
    )
    assert {key: type(ours[key]) for key in theirs} == {key: type(value) for key, value in theirs.items()}
    assert (sorted(ours["trace_ids"]), sorted(ours["stations"])) == (
        sorted(theirs["trace_ids"]),
        sorted(theirs["stations"]),
    )


def test_the_statistic_peaks_at_the_scores_and_is_masked_in_a_gap():
    stream = record()
    found = scusum.detect(stream)
    trace = found.statistic
    assert (trace.stats.starttime, trace.stats.delta, len(trace)) == (T0, 0.1, 1800)
    assert [trace.slice(d.time, d.time + 20).data.max() for d in found] == pytest.approx(
        [d.score for d in found]
    )
    trace.write(io.BytesIO(), format="MSEED")
    stream.cutout(T0 + 80, T0 + 100)
    assert scusum.detect(stream).statistic.data.mask[[700, 900, 1100]].tolist() == [False, True, False]


@pytest.mark.parametrize("method", ["scusum", "stalta"])
def test_a_new_threshold_equals_a_new_run(method):
    stream = record(seconds=1200)
    found = scusum.detect(stream, method=method)
    for threshold in (0, 2.2, 8, 1000):
        # A run with a stated threshold measures no noise, and so has no rates of its own.
        rate = found.calibration.rate if found.calibration else lambda score: None
        new = scusum.detect(stream, method=method, threshold=threshold)
        assert found.with_threshold(threshold).detections == [
            replace(event, false_alarms_per_day=rate(event.score)) for event in new
        ]
    assert len(found.with_threshold(1000)) == 0 < len(found) <= len(found.with_threshold(0))


@pytest.mark.parametrize(
    ("kind", "function"), [("recursive", recursive_sta_lta), ("classic", classic_sta_lta)]
)
def test_stalta_is_obspys(kind, function):
    stream = record()
    found = scusum.detect(stream, method="stalta", settings={"stalta": kind})
    stream.filter("bandpass", freqmin=6, freqmax=22, corners=3)
    for trace in stream:
        trace.data = function(trace.data, 50, 1000)
    theirs = coincidence_trigger(None, 3.5, 1, stream, 3)
    firsts = [min(time for event in theirs if (time := event["time"] - T0) > start) for start in (0, 90)]
    assert onsets(found) == pytest.approx(firsts, abs=0.1)  # ObsPy lists the S waves again
    assert found.features[0].data[600:] == pytest.approx(
        stream[0].data.reshape(-1, 10).max(axis=1)[600:], rel=0.01
    )
    assert len(found[0].picks) == 6


def test_the_single_channel_cusum():
    trace = record(times=(60,))[0]
    sums = energy_cusum(trace.data, 50, 1000)
    assert sums[:6000].max() < 1 < 10 < sums[6000:6100].max()
    with pytest.raises(scusum.ScusumError, match="gaps"):
        energy_cusum(np.full(2000, np.nan), 50, 1000)


def test_the_single_channel_cusum_is_an_obspy_trigger():
    if "energycusum" not in obspy.core.util.base.ENTRY_POINTS["trigger"]:
        pytest.skip("the package is not installed, so ObsPy cannot see its entry point")
    trace = record()[0]
    assert list(trace.copy().trigger("energycusum", sta=0.5, lta=10).data) == list(
        energy_cusum(trace.data, 50, 1000)
    )


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    (path := tmp_path / "events.csv").write_text("old")
    with pytest.raises(scusum.ScusumError, match="No space left"), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("events.csv", "old")]


def test_the_dicts_come_from_a_search_with_the_coordinates():
    field = Field().add(100, amplitude=1.5)
    choices = [field.options(), field.options() | {"velocity": 4.0}, field.options() | {"locate": False}]
    found = [scusum.spectral_cusum_trigger(field.stream, threshold=4, **options) for options in choices]
    assert found == [scusum.detect(field.stream, threshold=4, **options).to_dicts() for options in choices]
    assert found[1] != found[0] != found[2]


def test_another_threshold_leaves_the_statistic_of_a_result_as_it_was():
    field = Field().add(100)
    result = scusum.detect(field.stream, **field.options())
    before, higher = result.statistic, result.with_threshold(8).statistic
    assert result.with_threshold(0).statistic != before  # it shows the grid's low scores too
    assert result.statistic == before
    assert result.with_threshold(8).statistic == higher
