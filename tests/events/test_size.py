"""ML against ObsPy's own simulation, on every kind of response; and the amplitude."""

import pickle

import numpy as np
import pytest
from obspy import read, read_inventory
from support.located import FRAME, PLACES, SOURCE, add_arrivals, arrivals, locator_of, quake
from support.sized import GAIN, flat, with_responses
from support.synthetic import T0, add_event, noise

import obspy_scusum as scusum
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.picking.windows import Cut
from obspy_scusum.events.records import Hypocentre
from obspy_scusum.events.size import amplitude, local, sizing, wood_anderson
from obspy_scusum.metadata.responses import instrument_at, responses_of
from obspy_scusum.options import Setup
from obspy_scusum.settings import PRESETS
from obspy_scusum.trigger.engine import margins

IASPEI = {"poles": [-5.49779 - 5.60886j, -5.49779 + 5.60886j], "zeros": [0j], "gain": 1, "sensitivity": 1}


def measure(stream, stations=None, settings=None):
    (latitude,), (longitude,) = FRAME.to_degrees(np.array(SOURCE[:2]))
    origin = Hypocentre((T0 + SOURCE[3]).ns, latitude, longitude, SOURCE[2], *[1] * 8)
    first = T0 + arrivals(SOURCE).min()
    event = Detection("made-up", first, 9, first, 5, "scusum", "", {}, origin=origin)
    setup = Setup.resolve(settings=settings, stations=stations or with_responses())
    network = locator_of(stream).network
    network.settings = setup.settings
    return sizing.with_sizes([event], network, setup)[0].magnitude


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


def test_full_responses_agree_with_evalresp_and_pickle_small():
    inventory, frequencies = read_inventory(), np.array([0.3, 1, 3])
    responses = responses_of(inventory)
    for seed_id in ("BW.RJOB..EHN", "GR.FUR..HHE"):
        time = read()[0].stats.starttime
        exact = inventory.get_response(seed_id, time).get_evalresp_response_for_frequencies(
            frequencies, "DISP"
        )
        ours = instrument_at(responses, seed_id, time.ns).counts_per_metre(frequencies)
        assert abs(ours) == pytest.approx(abs(exact), rel=0.05)
    assert len(pickle.dumps(responses)) < len(pickle.dumps(inventory)) / 10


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


def test_clipped_and_broken_channels_are_left_out(plain):
    stream = quake()
    flat_top, full_scale, gap = (stream.select(id=f"XX.S{k}..HHN")[0] for k in range(3))
    middle = np.median(flat_top.data)
    flat_top.data = np.clip(flat_top.data, middle - 1100, middle + 1100)
    full_scale.data = full_scale.data - full_scale.data.max() + 2**23
    gap.data = np.where(abs(gap.times() - arrivals(SOURCE)[2, 1]) < 0.2, np.nan, gap.data)
    lost = {item.seed_id for item in plain.readings} - {item.seed_id for item in measure(stream).readings}
    assert lost == {flat_top.id, full_scale.id, gap.id}
    assert measure(quake(), with_responses((flat(1e5), None, None))) is None  # over a centimetre a second


def test_the_next_station_takes_the_place_of_one_that_cannot_be_read(monkeypatch):
    monkeypatch.setattr(local, "MOST_STATIONS", 3)
    stream = quake()
    nearest = [f"S{k}" for k in np.linalg.norm(PLACES - SOURCE[:3], axis=1).argsort()]
    for trace in stream.select(station=nearest[1]):
        trace.data[:] = 0
    read = [item.seed_id.split(".")[1] for item in measure(stream).readings[::2]]
    assert read == [nearest[0], nearest[2], nearest[3]]


def test_a_wrong_gain_and_a_larger_event_soon_after_change_little(plain):
    listed = with_responses()
    for channel in listed[0][3]:
        channel.response = flat(GAIN * 1000)
    assert measure(quake(), listed).value == pytest.approx(plain.value, abs=0.1)
    found = measure(add_arrivals(quake(), arrivals(SOURCE) + 6.5, amplitude=3000, seed=5))
    assert 3 <= found.station_count < 8
    assert found.value == pytest.approx(plain.value, abs=0.15)


def test_noise_gives_none_and_verticals_alone_give_one(plain):
    assert measure(noise(stations=8, seconds=50, components="ZNE")) is None
    assert measure(quake().select(component="Z")).value == pytest.approx(plain.value, abs=0.3)


def test_nothing_outside_the_stated_reach_is_read():
    settings = {"moveout": 2.0, "warm_up": 3.0}
    first, reach = T0 + arrivals(SOURCE).min(), sizing.size_reads_after(scusum.Settings(**settings))
    whole = measure(quake(), settings=settings)
    assert whole.station_count > 3
    assert measure(quake().slice(first - 3.02, first + reach), settings=settings) == whole


@pytest.mark.parametrize("preset", PRESETS)
def test_a_scans_margin_covers_the_reach(preset):
    settings = scusum.Settings.from_preset(preset)
    assert sizing.size_reads_after(settings, magnitudes=settings.feature == "energy") <= margins(settings)[1]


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
    whole, broken = wood_anderson.extremes(x.ravel(), np.array([0, 200]), np.array([200, 400])).T
    assert whole.tolist() == [-9, 8, max((row == -9).sum(), (row == 8).sum())]
    assert np.isnan(broken).all()
    windows = Cut(x.ravel(), np.arange(3) * 200, np.arange(1, 4) * 200)  # it is cleaned in place
    assert amplitude.largest_changes(windows, 7) == pytest.approx(
        np.nanmax(abs(x[:, 7:] - x[:, :-7]), axis=1)
    )
