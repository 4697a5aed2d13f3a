"""The faults of real waveforms, each through `detect`, the streaming detector and `scan`."""

import itertools

import numpy as np
import pytest
from obspy import Stream, Trace
from support.synthetic import DELAYS, T0, add_burst, add_event, noise, onsets, packets, record, streamed

import obspy_scusum as scusum
from obspy_scusum.scan import read_store, scan


@pytest.fixture(params=["detect", "stream", "scan"])
def run(request, tmp_path):
    """Gives the detections of a stream, by one of the three ways."""
    stores = (tmp_path / f"{k}.sqlite" for k in itertools.count())

    def scanned(stream):
        start, end = min(t.stats.starttime for t in stream), max(t.stats.endtime for t in stream)
        scan(stream, store := next(stores), starttime=start, endtime=end, chunk=120, learn=False)
        return read_store(store).detections

    return {
        "detect": lambda st: scusum.detect(st).detections,
        "stream": lambda st: streamed(st, 7),
        "scan": scanned,
    }[request.param]


def assert_events(found, times):
    assert onsets(found) == pytest.approx(list(times), abs=0.35)


def assert_same(found, expected, rel=1e-4):
    assert onsets(found) == onsets(expected)
    assert [d.score for d in found] == pytest.approx([d.score for d in expected], rel=rel)


def with_gap(stream, kind):
    """Nothing from 60 to 90 s, on every channel."""
    if kind == "split":
        return stream.slice(None, T0 + 59.99).copy() + stream.slice(T0 + 90).copy()
    for trace in stream:
        if kind == "masked":
            trace.data = np.ma.masked_array(trace.data, np.arange(len(trace.data)) // 3000 == 2)
        else:
            trace.data[6000:9000] = {"nan": np.nan, "zeros": 0, "held": trace.data[5999], "fill": -(2**31)}[
                kind
            ]
    return stream


@pytest.mark.parametrize("kind", ["split", "masked", "nan", "zeros", "held", "fill"])
def test_every_way_to_mark_a_gap_gives_one_answer_and_no_event_at_its_edges(run, kind):
    def made():
        stream = record(times=(40, 130))
        for trace in stream:
            trace.data[9000:] *= 5  # the noise comes back louder
            trace.data += 50_000
        return stream

    found = run(with_gap(made(), kind))
    assert_events(found, [40, 130])
    assert_same(found, scusum.detect(with_gap(made(), "split")).detections)


@pytest.mark.parametrize("method", ["scusum", "stalta"])
@pytest.mark.parametrize("samples", [1, 2, 3, 10, 24, 60, 200])
def test_short_zero_filled_gaps_under_a_microseism_never_trigger(method, samples):
    stream = noise()
    for trace in stream:
        trace.data += 1e6 + 3e4 * np.sin(2 * np.pi * 0.2 * trace.times())
        for at in range(4000, 16_000, 2130):
            trace.data[at : at + samples] = 0
    assert not scusum.detect(stream, method=method).detections


@pytest.mark.parametrize("dtype", ["i4", "f4", "f8"])
def test_a_gap_that_was_filled_with_a_line_is_a_gap(run, dtype):
    stream = record(times=(130,))
    for trace in stream:
        trace.data = (100 * trace.data).astype(dtype)
    assert_events(run(stream.cutout(T0 + 60, T0 + 90).merge(fill_value="interpolate")), [130])


def test_wide_spikes_and_steps_on_all_stations_are_glitches_too():
    stream = noise()
    for trace in stream:
        trace.data[5000:5002] = 1e6, -1e6
        trace.data[9000:] += 1e5
    result = scusum.detect(stream)
    assert (result.detections, result.glitches) == ([], [T0 + 50, T0 + 90])


def test_noise_of_less_than_one_count_is_still_live():
    stream = record()
    for trace in stream:
        trace.data = np.round(trace.data / 200).astype(np.int32)
    result = scusum.detect(stream)
    assert_events(result, [60, 120])
    assert result.availability["fraction"].min() > 0.85


def test_a_large_event_is_found_though_its_arrivals_are_further_apart_than_the_hold(run):
    stream, rng = noise(4), np.random.default_rng(0)
    for k, trace in enumerate(stream):
        add_burst(trace, T0 + 60 + 2 * k, 50, rng)
    assert onsets(run(stream)) == pytest.approx([61], abs=1.2)


def test_a_span_with_no_data_is_an_error():
    with pytest.raises(scusum.ScusumError, match="too few live stations from"):
        scusum.detect(record(), starttime=T0 + 1000)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 2.0**31, 1e300])
def test_one_bad_sample_loses_only_that_moment(run, value):
    stream = record()
    clean = scusum.detect(stream)
    stream[0].data[5900] = stream[1].data[0] = stream[2].data[-1] = value
    assert_same(run(stream), clean.detections, rel=0.01)
    assert scusum.detect(stream).availability["seconds"].min() >= clean.availability["seconds"].min() - 1


@pytest.mark.parametrize("size", [1200, 5000, 2**31])
def test_a_spike_on_all_stations_is_a_glitch_not_an_event(run, size):
    stream = record(times=(120,), components="ZNE")
    for trace in stream:
        trace.data[7000] = size
    assert_events(run(stream), [120])
    result = scusum.detect(stream)
    assert result.glitches == [T0 + 70]
    assert "glitch" in result.notes[-1]


@pytest.mark.parametrize("stations", [3, 4, 6])
def test_one_station_never_triggers_whatever_its_three_components_do(run, stations):
    stream, rng = noise(stations, 400, components="ZNE"), np.random.default_rng(0)
    for trace in stream.select(station="S1"):
        for time in range(30, 390, 30):
            add_burst(trace, T0 + time, 1000, rng)
            trace.data[(time + 10) * 100 :] += 1e5  # a step
            trace.data[(time + 20) * 100 : (time + 22) * 100] += 1e6  # a calibration pulse
    assert not run(stream)


@pytest.mark.parametrize("late", [False, True])
def test_the_rest_carry_on_when_two_of_six_stop_or_start_late(run, late):
    stream = record(times=(60, 130, 240), seconds=300)
    for trace in stream[4:]:
        trace.trim(T0 + 100, None) if late else trace.trim(None, T0 + 100)
    assert_events(run(stream), [60, 130, 240])
    shares = scusum.detect(stream).availability["fraction"]
    assert list(shares) == pytest.approx([0.94] * 4 + [0.61 if late else 0.27] * 2, abs=0.015)


def test_the_false_alarm_rate_hardly_depends_on_how_many_stations_are_live():
    stream = noise(6, 4 * 3600, rate=50.0)
    six, four = (
        len(scusum.detect(part, learn=False, threshold=2.5).detections) for part in (stream, stream[:4])
    )
    assert six >= 8
    assert six / 2.5 <= four <= 2.5 * six


def test_a_dead_channel_is_named_and_a_clipped_one_is_used(run):
    stream = record(amplitude=100)
    stream[5].data[:] = 17
    stream[1].data = stream[1].data.clip(-1500, 1500)
    found = run(stream)
    assert_events(found, [60, 120])
    assert all("XX.S1" in d.weights and "XX.S5" not in d.weights for d in found)
    assert "XX.S1..HHZ" in {arrival.seed_id for arrival in found[0].arrivals}
    assert scusum.detect(stream).notes[0] == "left out, dead or too short: XX.S5..HHZ"


def assert_picks_on_time(detection, time, count, within=0.05):
    errors = [p.time - (T0 + time + DELAYS[int(p.waveform_id.station_code[1:])]) for p in detection.picks]
    assert errors == pytest.approx([0] * count, abs=within)


def test_mixed_rates_have_no_relative_delay(run):
    found = run(record(amplitude=30, rate=[40, 50, 100, 250, 100, 40]))
    assert_events(found, [60, 120])
    assert_picks_on_time(found[1], 120, 6, within=0.06)


@pytest.mark.parametrize("rates", [(40.0, 40.000016), (100.0, 50.0), (50.0, 250.0)])
def test_a_change_of_rate_on_every_channel_is_no_event(run, rates):
    early = add_event(noise(seconds=90, rate=rates[0]), 60, 30)
    late = add_event(noise(seconds=90, rate=rates[1], start=T0 + 90, seed=1), 120, 30)
    for trace in late:  # the same ground noise in the band
        trace.data *= np.sqrt(rates[1] / rates[0])
    found = run(early + late)
    assert_events(found, [60, 120])
    assert_picks_on_time(found[1], 120, 6, within=0.06)


def test_a_clock_that_runs_slightly_fast_does_not_drift():
    stream = record(times=(7000,), amplitude=30, stations=4, seconds=7100, rate=40.004)
    assert_picks_on_time(scusum.detect(stream)[0], 7000, 4, within=0.06)


def test_a_band_above_nyquist_is_narrowed_or_left_out_and_said(run):
    stream = record(rate=[100, 100, 100, 100, 40, 100])
    stream[5].data, stream[5].stats.sampling_rate = stream[5].data[::100], 1.0
    stream += Trace(
        np.frombuffer(b"GPS lock", "S1"),
        {"network": "XX", "station": "S0", "channel": "LOG", "starttime": T0},
    )
    assert scusum.detect(stream).notes[:3] == [
        "band narrowed to 6-18 Hz, below Nyquist: XX.S4..HHZ",
        "left out, not a waveform: XX.S0..LOG",
        "left out, sampled too slowly for a band from 6 Hz: XX.S5..HHZ",
    ]
    assert_events(run(stream), [60, 120])


def test_type_unit_gain_and_offset_do_not_matter(run):
    stream = record()
    for trace in stream:
        trace.data = trace.data.round()
    expected = scusum.detect(stream).detections
    stream[0].data *= 1e-15
    stream[1].data = (stream[1].data + 2e9).astype(">i4")
    stream[2].data = (stream[2].data * -1e12).astype(np.float32)
    stream[3].data = stream[3].data.astype(np.int16)
    early, late = stream[4].slice(None, T0 + 60.49).copy(), stream[4].slice(T0 + 60.5).copy()
    early.data = early.data.astype(np.int32)
    assert_same(run(stream[:4] + Stream([early, late, stream[5]])), expected)


def test_start_times_off_the_grid_share_one_grid(run):
    stream = noise(seconds=188.31)
    for trace, offset in zip(stream, [-0.0091, 0.0059, 0, 0.005, -1e-6, 0.0999], strict=True):
        trace.stats.starttime += offset
    found = run(add_event(stream, 60, 30))
    assert_events(found, [60])
    assert found[0].time.ns % 10**8 == 0
    assert_picks_on_time(found[0], 60, 6)


def test_duplicates_overlaps_and_any_order_change_nothing(run):
    stream = record()
    pieces = packets(stream, 20) + packets(stream, 33)[::2] + packets(stream, 20)[::3]
    mixed = Stream([pieces[k] for k in np.random.default_rng(0).permutation(len(pieces))])
    assert_same(run(mixed), scusum.detect(stream).detections, rel=1e-9)


def test_one_sample_gaps_do_not_restart_the_warm_up(run):
    stream = record()
    pieces = Stream(packets(stream, 10))
    for piece in pieces:
        piece.data = piece.data[:-1]
    assert_same(run(pieces), scusum.detect(stream).detections, rel=0.02)
    assert scusum.detect(pieces).availability["fraction"].min() > 0.89


def test_five_thousand_pieces_give_the_same_events():
    stream = record(stations=4, seconds=500)
    assert_same(
        scusum.detect(Stream(packets(stream, 0.4))).detections, scusum.detect(stream).detections, rel=1e-9
    )


def test_one_node_per_station_by_the_stated_preference(run):
    stream = record(amplitude=30, components="ZNE", stations=5)
    spare = record(amplitude=30, components="ZNE", stations=3, seed=1)
    for trace in spare:
        code = trace.stats.station
        trace.stats.update({"channel": "HN" + trace.id[-1]} if code != "S1" else {"location": "10"})
    for trace in stream:
        if trace.stats.station == "S2":  # the seismometer dies, and the accelerometer takes over
            trace.trim(None, T0 + 90)
        names = {"S3": "312", "S4": "UNE"}.get(trace.stats.station, "ZNE")
        trace.stats.channel = "HH" + names["ZNE".index(trace.id[-1])]
        if trace.stats.station == "S4":
            trace.stats.network, trace.stats.station = "YY", "S0"
    first, second = run(spare + stream)
    assert set(first.weights) == {"XX.S0", "XX.S1", "XX.S2", "XX.S3", "YY.S0"}
    ids = ["XX.S0..HHZ", "XX.S1..HHZ", "XX.S2..HHZ", "XX.S3..HH3", "YY.S0..HHU"]
    assert [arrival.seed_id for arrival in first.arrivals] == ids
    assert [arrival.seed_id for arrival in second.arrivals] == [*ids[:2], "XX.S2..HNZ", *ids[3:]]


def test_three_sensors_at_two_stations_are_too_few():
    stream = record(stations=3)
    stream[2].stats.update({"station": "S0", "channel": "HNZ"})
    with pytest.raises(scusum.ScusumError, match="too few stations: 2"):
        scusum.detect(stream)


@pytest.mark.parametrize("lag", [2, 4, 6])
def test_an_s_wave_and_its_coda_are_no_second_event(run, lag):
    stream, rng = noise(components="ZNE"), np.random.default_rng(0)
    for trace in stream:
        delay = DELAYS[int(trace.stats.station[1:])]
        add_burst(trace, T0 + 60 + delay, 20, rng, decay=2)
        add_burst(trace, T0 + 60 + lag + 1.73 * delay, 40, rng, decay=4)
    assert_events(run(stream), [60])


@pytest.mark.parametrize("time", [119.9, 120, 120.1, 242])
def test_an_event_on_a_border_or_in_the_last_short_chunk_is_listed_once(run, time):
    assert_events(run(record(times=(time,), seconds=250)), [time])


def test_an_event_at_midnight_is_listed_once(run):
    assert_events(run(add_event(noise(start=T0 - 36_090), -36_000)), [-36_000])


def dead(stream, count):
    for trace in stream[:count]:
        trace.data[:] = 0
    return stream


@pytest.mark.parametrize("method", ["scusum", "stalta"])
@pytest.mark.parametrize(
    ("stream", "message"),
    [
        (Stream(), "no usable waveforms"),
        (noise(rate=1.0), "no usable waveforms; left out, sampled too slowly"),
        (noise(2), r"too few stations: 2 \(XX.S0, XX.S1\)"),
        (noise(seconds=9), "too little data: 9 s, and the warm-up"),
        (dead(noise(), 4), "too few live stations: at most 2.*dead"),
    ],
)
def test_no_data_never_reads_as_no_events(stream, message, method):
    with pytest.raises(scusum.ScusumError, match=message):
        scusum.detect(stream, method=method)


@pytest.mark.parametrize("stream", [noise(2), noise(seconds=9), dead(noise(), 6), noise(rate=1.0)])
def test_a_stream_that_could_never_trigger_says_so(stream):
    with pytest.raises(scusum.ScusumError, match="too few stations or too little data"):
        streamed(stream)


def test_records_decades_apart_cost_only_their_samples():
    old = T0 - 30 * 365 * 86400
    stream = add_event(noise(start=old), old + 60) + record() + noise(1, start=T0 - 50 * 365 * 86400)
    result = scusum.detect(stream)
    assert_events(result, [old - T0 + 60, 60, 120])
    assert_same(streamed(stream, 10), result.detections)
    assert sum(len(part) for part in result.statistic_stream) == 3 * 1800
    with pytest.raises(scusum.ScusumError, match="statistic_stream"):
        _ = result.statistic


def test_limits_are_refused_before_the_work():
    month = np.broadcast_to(np.int32(0), 30 * 8_640_000)
    with pytest.raises(scusum.ScusumError, match=r"720 hours of 30 stations.*scusum scan"):
        scusum.detect(Stream([Trace(month, {"station": f"S{k}", "delta": 0.01}) for k in range(30)]))
    with pytest.raises(scusum.ScusumError, match="more than 200 stations"):
        scusum.detect(noise(201, 1), "volcano")
