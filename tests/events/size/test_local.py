"""ML against ObsPy's own simulation, among neighbours and faulty stations; and the amplitude."""

from dataclasses import replace

import numpy as np
import pytest
from support.located import (
    PLACES,
    SOURCE,
    add_arrivals,
    arrivals,
    inventory,
    locator_of,
    quake,
    sequence,
)
from support.sized import GAIN, event_at, flat, measure, sized, with_responses
from support.synthetic import T0, add_event, noise

import obspy_scusum as scusum
from obspy_scusum.events.flags import MEANINGS
from obspy_scusum.events.picking.windows import Cut
from obspy_scusum.events.records import PhasePick
from obspy_scusum.events.size import amplitude, instruments, local, sizing, wood_anderson
from obspy_scusum.options import Setup
from obspy_scusum.settings import PRESETS
from obspy_scusum.trigger.engine import margins

IASPEI = {"poles": [-5.49779 - 5.60886j, -5.49779 + 5.60886j], "zeros": [0j], "gain": 1, "sensitivity": 1}


@pytest.fixture(scope="module")
def plain():
    return measure(quake())


def test_each_reading_is_that_of_obspys_wood_anderson(plain):
    assert (plain.station_count, len(plain.readings)) == (8, 16)
    for reading in plain.readings:
        (trace,) = quake().select(id=reading.seed_id).detrend()
        nanometres = abs(trace.simulate(paz_simulate=IASPEI).data).max() * 1e9 / GAIN
        km = np.linalg.norm(PLACES[int(trace.stats.station[1:])] - SOURCE[:3])
        expected = np.log10(nanometres) + 1.11 * np.log10(km) + 0.00189 * km - 2.09
        assert reading.magnitude == pytest.approx(expected, abs=0.1)
        assert 1 / 20 < reading.period_s < 1 / 4
    assert plain.value == pytest.approx(np.median([item.magnitude for item in plain.readings]), abs=0.1)


@pytest.mark.parametrize(("gain", "units"), [(GAIN, "m/s**2"), (GAIN / 1e9, "NM/S/S")])
def test_an_accelerometer_gives_the_same(plain, gain, units):
    stream = quake()
    for trace in stream:
        slope = 2j * np.pi * np.fft.rfftfreq(len(trace), trace.stats.delta)
        trace.data = np.fft.irfft(np.fft.rfft(trace.data) * slope, len(trace))
        trace.stats.channel = "HN" + trace.stats.channel[-1]
    found = measure(stream, with_responses((flat(gain, units), None, None), band="HN"))
    assert found.value == pytest.approx(plain.value, abs=0.02)


def test_the_epoch_of_the_event_is_used(plain):
    epochs = (flat(), None, T0 - 9), (flat(GAIN * 10), T0 - 9, T0 + 999), (flat(GAIN / 10), T0 + 999, None)
    assert measure(quake(), with_responses(*epochs)).value == pytest.approx(plain.value - 1)
    assert measure(quake(), with_responses(epochs[0])) is None


@pytest.mark.parametrize("response", [None, flat(units="PA"), flat(0), flat(float("nan"))])
def test_no_usable_response_gives_no_magnitude(response):
    assert measure(quake(), with_responses((response, None, None))) is None


def test_the_distance_term_is_a_setting(plain):
    assert measure(quake(), settings={"ml_constant": -2.59}).value == pytest.approx(plain.value - 0.5)
    assert measure(quake(), settings={"ml_spreading": 1.5}).value > plain.value + 0.3
    assert measure(quake(), settings={"ml_attenuation": 0.02}).value > plain.value + 0.2


def test_clipped_sensors_and_broken_channels_are_left_out(plain):
    stream = quake()
    flat_top, full_scale, gap = (stream.select(id=f"XX.S{k}..HHN")[0] for k in range(3))
    middle = np.median(flat_top.data)
    flat_top.data = np.clip(flat_top.data, middle - 1100, middle + 1100)
    full_scale.data = full_scale.data - full_scale.data.max() + 2**23
    gap.data = np.where(abs(gap.times() - arrivals(SOURCE)[2, 1]) < 0.2, np.nan, gap.data)
    found = measure(stream)
    lost = {item.seed_id for item in plain.readings} - {item.seed_id for item in found.readings}
    assert lost == {flat_top.id, "XX.S0..HHE", full_scale.id, "XX.S1..HHE", gap.id}
    assert not found.lower_bound


def test_clipping_everywhere_gives_a_lower_bound(plain):
    stream = quake()
    for trace in stream:
        trace.data = np.clip(1000 * (trace.data - np.median(trace.data)), -1e6, 1e6)
    (event,), _ = sized(stream, [event_at()])
    assert (event.flags, event.magnitude.readings) == (("lower_bound", "clipped"), ())
    assert plain.value + 2 < event.magnitude.value < plain.value + 3
    assert event.magnitude.label.startswith("ML ≥ ")


def test_the_next_station_takes_the_place_of_one_that_cannot_be_read(monkeypatch):
    monkeypatch.setattr(local, "MOST_STATIONS", 3)
    stream = quake()
    nearest = [f"S{k}" for k in np.linalg.norm(PLACES - SOURCE[:3], axis=1).argsort()]
    for trace in stream.select(station=nearest[1]):
        trace.data[:] = 0
    read = [item.seed_id.split(".")[1] for item in measure(stream).readings[::2]]
    assert read == [nearest[0], nearest[2], nearest[3]]


@pytest.mark.parametrize(("factor", "word"), [(1000, "low"), (0.001, "high")])
def test_the_majority_outvotes_near_stations_with_wrong_gains_and_they_are_named(plain, factor, word):
    listed, nearest = with_responses(), np.linalg.norm(PLACES - SOURCE[:3], axis=1).argsort()[:3]
    for channel in (channel for k in nearest for channel in listed[0][k]):
        channel.response = flat(GAIN * factor)
    (event,), (note,) = sized(quake(), [event_at()], listed)
    assert event.magnitude.value == pytest.approx(plain.value, abs=0.2)
    assert f"too {word}" in note
    assert note.endswith(", ".join(f"XX.S{k}" for k in sorted(nearest)))


def test_a_station_that_is_outvoted_only_once_is_not_blamed():
    sources = [(*SOURCE[:3], 20.0 + 30 * k) for k in range(3)]
    stream = sequence(sources)
    for trace in stream.select(station="S7"):
        trace.data[:4500] *= 200
    events, notes = sized(stream, [event_at(source) for source in sources])
    assert ([event.magnitude.station_count for event in events], notes) == ([7, 8, 8], [])


def before_a_larger_one(seconds):
    main = (*SOURCE[:3], SOURCE[3] + seconds)
    return add_arrivals(quake(), arrivals(main), amplitude=3000, seed=5), main


@pytest.mark.parametrize(("seconds", "is_located"), [(3.5, True), (5, True), (5, False)])
def test_a_foreshock_does_not_take_the_amplitudes_of_the_main_shock(plain, seconds, is_located):
    stream, main = before_a_larger_one(seconds)
    assert measure(stream).value > plain.value + 1  # when it does not know of the main shock
    later = event_at(main) if is_located else replace(event_at(main), origin=None)
    (first, second), _ = sized(stream, [event_at(), later])
    assert first.magnitude.value == pytest.approx(plain.value, abs=0.5)
    assert not is_located or second.magnitude.value == pytest.approx(plain.value + 2.5, abs=0.3)


def test_of_two_events_whose_waves_mix_everywhere_only_the_larger_has_a_size(plain):
    stream, main = before_a_larger_one(0.9)
    (first, second), _ = sized(stream, [event_at(), event_at(main)])
    assert (first.magnitude, first.flags) == (None, ("mixed_waves",))
    assert second.magnitude.value == pytest.approx(plain.value + 2.5, abs=0.3)


def test_a_faint_second_listing_does_not_take_an_events_size_away(plain):
    echo = event_at((*SOURCE[:3], SOURCE[3] + 0.9))
    faint = PhasePick("XX.S0..HHZ", "P", echo.time.ns, 0.1, snr=2.0)
    (first, _), _ = sized(quake(), [event_at(), replace(echo, phases=(faint,))])
    assert first.magnitude.value == pytest.approx(plain.value, abs=0.1)


def test_each_reason_for_no_magnitude_is_flagged_and_an_old_flag_goes():
    def flags(stream, stations=None):
        (event,), _ = sized(stream, [replace(event_at(), flags=("wide_gap", "clipped"))], stations)
        assert event.magnitude is None
        assert set(event.flags) <= set(MEANINGS)
        return " ".join(event.flags)

    assert flags(quake(), inventory()) == "wide_gap no_response"
    assert flags(quake(), with_responses(band="BH")) == "wide_gap no_response"
    assert flags(noise(stations=8, seconds=50, components="ZNE")) == "wide_gap below_noise"
    assert flags(quake().slice(None, T0 + 22)) == "wide_gap no_amplitude"


def test_stations_that_disagree_are_flagged():
    stream = quake()
    for trace in stream:
        trace.data = trace.data * 10 ** (int(trace.stats.station[1]) % 3 * 0.7)
    assert sized(stream, [event_at()])[0][0].flags == ("magnitude_scatter",)
    assert sized(quake(), [event_at()])[0][0].flags == ()


def test_station_terms_undo_a_loud_site_and_keep_the_level():
    sources = [(*SOURCE[:3], 20.0 + 30 * k) for k in range(8)]
    stream, events = sequence(sources), [event_at(source) for source in sources]
    setup = Setup.resolve(stations=with_responses())
    even = sizing.learn_terms(events, locator_of(stream).network, setup)
    for trace in stream.select(station="S7"):
        trace.data = trace.data * 4
    network = locator_of(stream).network
    terms = sizing.learn_terms(events, network, setup)
    assert terms["XX.S7"] - even["XX.S7"] == pytest.approx(np.log10(4), abs=0.1)
    without, with_terms = (
        np.mean([item.magnitude[:2] for item in sizing.with_sizes(events, network, setup, own)], axis=0)
        for own in ({}, terms)
    )
    assert with_terms[0] == pytest.approx(without[0], abs=0.01)
    assert with_terms[1] < without[1] / 2


def test_noise_gives_none_and_verticals_alone_give_one(plain):
    assert measure(noise(stations=8, seconds=50, components="ZNE")) is None
    assert measure(quake().select(component="Z")).value == pytest.approx(plain.value, abs=0.3)


def test_nothing_outside_the_stated_reach_is_read():
    settings = {"moveout": 2.0, "warm_up": 3.0}
    first, reach = T0 + arrivals(SOURCE).min(), sizing.size_reads_after(scusum.Settings(**settings))
    whole = measure(quake(), settings=settings)
    assert whole.station_count > 3
    assert (
        measure(
            quake().slice(first - sizing.size_reads_before(scusum.Settings(**settings)), first + reach),
            settings=settings,
        )
        == whole
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_a_scans_margin_covers_the_reach(preset):
    settings = scusum.Settings.from_preset(preset)
    assert sizing.size_reads_before(settings) <= margins(settings)[0]
    assert 5 * settings.moveout < sizing.size_reads_after(settings) <= margins(settings)[1]


def test_the_amplitude_ranks_events_with_no_coordinates():
    stream = noise(seconds=240)
    for time, loudness in ((50, 100), (110, 10), (170, 1000)):
        add_event(stream, time, loudness)
    stream[0].data[11_200] = 1e8  # a spike in the smallest
    found = [next(d for d in scusum.detect(stream, learn=False) if d.time > T0 + t) for t in (48, 108, 168)]
    assert np.log10([d.amplitude / found[1].amplitude for d in found]) == pytest.approx([1, 0, 2], abs=0.15)
    assert [d.magnitude for d in found] == [None] * 3


def test_the_kernels_against_numpy():
    x = np.random.default_rng(0).integers(-9, 9, (3, 200)).astype(float)
    row, marks = x[0].copy(), np.array([[0, 40, 50, 70, 192]])
    drawn = wood_anderson.tapered(row, np.array([0]), marks, 256)
    u = np.minimum(np.minimum(np.arange(200) / 20, np.arange(200)[::-1] / 8), 1)
    assert drawn[0] == pytest.approx(np.append((row - row[:50].mean()) * (3 * u**2 - 2 * u**3), np.zeros(56)))
    wave = np.exp(np.arange(256) / 1e4) * np.cos(2 * np.pi * np.arange(256) / 20)
    (peak,), found = wood_anderson.measure_peaks(wave[None], marks)
    assert peak == 190
    assert found[:, 0] == pytest.approx([abs(wave[70:192]).max(), 20, abs(wave[40:50]).max()], rel=1e-4)
    x[1, 5:50] = np.nan
    whole, broken = instruments.extremes(x.ravel(), np.array([0, 200]), np.array([200, 400])).T
    assert whole.tolist() == [-9, 8, max((row == -9).sum(), (row == 8).sum())]
    assert np.isnan(broken).all()
    windows = Cut(x.ravel(), np.arange(3) * 200, np.arange(1, 4) * 200)  # it is cleaned in place
    assert amplitude.largest_changes(windows, 7) == pytest.approx(
        np.nanmax(abs(x[:, 7:] - x[:, :-7]), axis=1)
    )
