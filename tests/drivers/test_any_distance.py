"""The default settings list each earthquake once, at any distance and depth, on networks of any width."""

import numpy as np
import pytest
from support.sources import (
    Quake,
    catalogue,
    first_arrival,
    km,
    network,
    shaken,
    stations_at,
    teleseism,
    toward,
)
from support.synthetic import T0, onsets, streamed

import obspy_scusum as scusum
from obspy_scusum.earth.round_earth import KM_PER_DEGREE
from obspy_scusum.scan import read_store, scan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NETWORKS = {2: network(6, 2), 10: network(9, 10), 40: network(4, 40), 60: network(10, 60)}  # by their km
NETWORKS |= {300: network(12, 300), 1500: network(16, 1500)}
LOW_HZ = (1.0, 8.0)


def assert_located(event, quake, within_km, depth_km):
    assert event.time - T0 == pytest.approx(quake.onset_s, abs=1)
    assert km(event.origin, quake) <= within_km
    assert event.origin.depth_km == pytest.approx(quake.depth_km, abs=depth_km)


@pytest.mark.parametrize("width", [40, 60, 300, 1500])
def test_a_regional_event_is_located_and_its_s_and_lg_get_no_row(width):
    quake = Quake(*toward(200, width / 2 + 400), 12, band_hz=LOW_HZ)
    (event,) = catalogue(NETWORKS[width], [quake], seconds=500)
    assert_located(event, quake, within_km=15, depth_km=15)
    assert event.kind == "regional"
    assert "wide_gap" in event.flags


@pytest.mark.parametrize("depth", [150, 550])
@pytest.mark.parametrize("width", [40, 60, 300, 1500])
def test_a_deep_event_is_located_and_listed_once(width, depth):
    quake = Quake(0.1 * width + depth / 10, 0.1 * width, depth, band_hz=LOW_HZ)
    (event,) = catalogue(NETWORKS[width], [quake])
    assert_located(event, quake, within_km=10, depth_km=10)
    assert event.kind == "regional"


@pytest.mark.parametrize("quake", [Quake(*toward(250, 400), 10), Quake(20, 10, 150)], ids=["far", "deep"])
def test_verticals_at_20_hz_are_enough(quake):
    (event,) = catalogue(NETWORKS[60], [quake._replace(size=10, band_hz=LOW_HZ)], rate=20.0, components="Z")
    assert_located(event, quake, within_km=15, depth_km=15)


@pytest.mark.parametrize(("back_azimuth", "degrees"), [(310, 60), (95, 35)])
@pytest.mark.parametrize("width", [10, 300, 1500])
def test_a_teleseism_gets_its_direction_and_its_later_phase_no_row(width, back_azimuth, degrees):
    later = teleseism(back_azimuth, 0.75 * degrees, onset_s=230, size=12)  # flatter, as PP is
    (event,) = catalogue(NETWORKS[width], [teleseism(back_azimuth, degrees), later])
    assert (event.kind, event.origin, event.magnitude) == ("teleseism", None, None)
    assert event.time - T0 == pytest.approx(100, abs=1)
    assert event.back_azimuth_deg == pytest.approx(back_azimuth, abs=6 if width == 10 else 2)
    slowness = first_arrival("P", degrees * KM_PER_DEGREE, 30).ray_param_sec_degree
    assert event.slowness_s_per_deg == pytest.approx(slowness, abs=1 if width == 10 else 0.2)
    assert [pick.phase_hint for pick in event.picks] == ["P"] * len(NETWORKS[width])
    assert "direction_only" in event.flags


def test_a_strong_teleseism_gets_no_origin_under_an_array_of_2_km():
    (event,) = catalogue(network(20, 2), [teleseism(20, 79, size=200)], seconds=200, components="Z")
    assert event.origin is None


def test_teleseisms_from_two_directions_are_both_listed():
    found = catalogue(NETWORKS[60], [teleseism(100, 50), teleseism(220, 70, onset_s=300)])
    assert [event.back_azimuth_deg for event in found] == pytest.approx([100, 220], abs=3)


@pytest.mark.parametrize("line_azimuth", [0, 70])
def test_a_line_of_stations_gives_a_teleseism_no_direction(line_azimuth):
    line = stations_at(np.transpose(toward(line_azimuth, np.linspace(-20, 20, 8))))
    (event,) = catalogue(line, [teleseism(30, 50)], seconds=200)
    assert (event.origin, event.back_azimuth_deg) == (None, None)


@pytest.mark.parametrize("distance", [45, 105])
@pytest.mark.parametrize("width", [2, 10])
def test_an_event_outside_a_small_array_is_not_put_inside_it(width, distance):
    quake = Quake(*toward(130, distance), 8)
    (event,) = catalogue(NETWORKS[width], [quake], seconds=200)
    assert km(event.origin, NETWORKS[width]).min() > distance / 2
    assert km(event.origin, quake) <= 2 * event.origin.horizontal_error_km
    assert event.back_azimuth_deg == pytest.approx(130, abs=15)


def under(width, onset_s, size=20.0):
    return Quake(0.1 * width, 0, min(width / 2, 7), onset_s, size, band_hz=(3, 18), decay_s=0.5)


@pytest.mark.parametrize("width", [2, 10, 40])
def test_a_swarm_under_a_small_network_gives_no_regional_or_teleseismic_row(width):
    rng = np.random.default_rng(width)
    times = 60 + np.cumsum(rng.uniform(5, 25, 16))
    quakes = [under(width, time, size) for time, size in zip(times, rng.uniform(5, 40, 16), strict=True)]
    found = catalogue(NETWORKS[width], quakes, seconds=400, rate=50.0)
    assert {event.kind for event in found} - {None} == {"local"}


@pytest.mark.parametrize("width", [2, 10, 40])
def test_two_events_twenty_seconds_apart_are_not_the_p_and_s_of_a_deep_one(width):
    found = catalogue(NETWORKS[width], [under(width, 100), under(width, 120)], seconds=200, rate=50.0)
    assert onsets(found) == pytest.approx([100, 120], abs=1)


@pytest.mark.parametrize("width", [60, 300])
def test_a_local_event_is_not_the_s_wave_of_a_teleseism(width):
    local = Quake(8, 3, 9, onset_s=145, size=10)
    found = catalogue(NETWORKS[width], [teleseism(100, 50), local], seconds=300)
    assert [event.kind for event in found] == ["teleseism", "local"]


@pytest.mark.parametrize("sizes", [(200, 100), (10, 500)], ids=["aftershock", "foreshock"])
@pytest.mark.parametrize("delay", [8, 30])
@pytest.mark.parametrize("width", [60, 300])
def test_a_real_event_in_the_train_of_another_is_listed(width, delay, sizes):
    quakes = [Quake(5, 5, 10, 100, sizes[0], decay_s=2), Quake(8, 3, 9, 100 + delay, sizes[1], decay_s=2)]
    found = catalogue(NETWORKS[width], quakes, seconds=250)
    for event, quake in zip(found, quakes, strict=True):
        assert_located(event, quake, within_km=3, depth_km=12)


@pytest.fixture(scope="module")
def mixed():
    """Events of every kind. The teleseism's later phase comes in another span and chunk than its P."""
    quakes = [
        Quake(8, 3, 9, 60),
        Quake(*toward(250, 400), 10, 150, band_hz=LOW_HZ),
        Quake(60, 10, 550, 330, band_hz=LOW_HZ),
        teleseism(100, 50, 580),
        teleseism(100, 40, 740, size=12),
        Quake(-5, 12, 6, 860),
    ]
    stream = shaken(NETWORKS[60], quakes, seconds=950)
    options = {"stations": NETWORKS[60], "threshold": 6}
    found = scusum.detect(stream, learn=False, **options).detections
    assert [event.kind for event in found] == ["local", "regional", "regional", "teleseism", "local"]
    return stream, options, found


@pytest.mark.parametrize("seconds", [5, 97])
def test_live_data_give_the_same_events(mixed, seconds):
    stream, options, expected = mixed
    assert streamed(stream, seconds, **options) == expected


def test_spans_give_the_same_events(mixed):
    stream, options, expected = mixed
    spans = [
        {"starttime": T0 + start, "endtime": T0 + end} for start, end in [(0, 170), (170, 700), (700, 950)]
    ]
    found = [event for span in spans for event in scusum.detect(stream, learn=False, **options, **span)]
    assert found == expected


def test_a_scan_gives_the_same_events(mixed, store):
    stream, options, expected = mixed
    scan(stream, store, starttime=T0, endtime=T0 + 949, chunk=360, learn=False, **options)
    found = read_store(store).detections
    assert [(event.event_id, event.kind) for event in found] == [(own.event_id, own.kind) for own in expected]
    assert [event.all_phases for event in found] == [own.all_phases for own in expected]
