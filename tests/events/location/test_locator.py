import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest
from support.located import (
    FRAME,
    PLACES,
    SITES,
    SOURCE,
    add_arrivals,
    arrivals,
    locator_of,
    miss_km,
    pick_errors,
    quake,
    solve,
    trial_near,
)
from support.synthetic import T0, noise

from obspy_scusum.events.location import uncertainty
from obspy_scusum.events.records import UNSOLVED, Trial
from obspy_scusum.metadata.sites import Site, sites_of
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.velocity import VelocityModel

TIMES = arrivals(SOURCE)


def locate(stream, **options):
    return solve(locator_of(stream, **options), trial_near())


def assert_right(solution, picks=16, within=0.06):
    errors = pick_errors(solution, TIMES)
    assert len(errors) >= picks
    assert max(map(abs, errors.values())) <= within
    assert miss_km(solution.origin) < 0.25


def test_a_clear_event():
    solution = locate(quake())
    origin, picks = solution.origin, solution.picks
    assert_right(solution)
    assert origin.depth_km == pytest.approx(8, abs=0.4)
    assert (origin.time_ns - T0.ns) / 1e9 == pytest.approx(20, abs=0.06)
    assert (origin.p_count, origin.s_count, origin.station_count) == (8, 8, 8)
    assert origin.gap_deg == pytest.approx(86.6, abs=2)
    assert not origin.depth_fixed and not origin.outside_network
    assert origin.rms_s == pytest.approx(np.sqrt(np.mean([pick.residual_s**2 for pick in picks])))
    assert [pick.time_ns for pick in picks] == sorted(pick.time_ns for pick in picks)
    assert all(pick.seed_id.endswith("Z") == (pick.phase == "P") for pick in picks)
    assert picks[0].seed_id == "XX.S0..HHZ"
    assert picks[0].distance_km == pytest.approx(5.1, abs=0.2)
    assert picks[0].azimuth_deg == pytest.approx(348.7, abs=2)
    assert pickle.loads(pickle.dumps(solution)) == solution


def test_mixed_rates():
    assert_right(locate(quake(rate=[40, 50, 100, 250, 100, 200, 1000, 80])), within=0.08)


@pytest.mark.parametrize("components", ["Z", "12"])
def test_sensors_that_lack_components(components):
    assert_right(locate(quake(components=components)), picks=14, within=0.1)


@pytest.mark.parametrize(
    ("hum_hz", "rate"), [(50, 125), (49.9, 100), (60, 100), (60.05, 200), (50, 500), (16.7, 100)]
)
def test_hum_a_hundred_times_the_noise(hum_hz, rate):
    stream = quake(rate=rate)
    for k, trace in enumerate(stream):
        trace.data += 1e4 * np.sin(2 * np.pi * hum_hz * trace.times() + k)
    assert_right(locate(stream), within=0.08)


def test_units_and_offsets_do_not_matter():
    stream = quake()
    for k, trace in enumerate(stream):
        trace.data = (trace.data + 1e6) * 10.0 ** (k % 5 * 3 - 12)
    assert pick_errors(locate(stream), TIMES) == pick_errors(locate(quake()), TIMES)


def test_gaps_dead_channels_and_unknown_stations_give_no_picks():
    stream = quake()
    for trace in stream.select(station="S1"):
        trace.data[round((TIMES[1, 0] - 0.3) * 100) : round((TIMES[1, 1] + 0.3) * 100)] = np.nan
    for trace in stream.select(station="S2"):
        trace.data[:] = 7
    stream.select(station="S3", component="N")[0].data[:] = 0
    solution = locate(stream, sites={name: site for name, site in SITES.items() if name != "XX.S4"})
    assert {pick.station[3:] for pick in solution.picks} == {"S0", "S3", "S5", "S6", "S7"}
    assert_right(solution, picks=10)


def test_a_wrong_onset_does_not_move_the_origin():
    times = TIMES.copy()
    times[2, 0] += 0.7
    solution = locate(add_arrivals(noise(8, 50, components="ZNE"), times))
    assert (2, "P") not in pick_errors(solution, TIMES)
    assert_right(solution, picks=15)


def test_noise_gives_nothing():
    locator = locator_of(noise(8, 220, components="ZNE"))
    solutions = locator.locate([trial_near((3, -2, 8, time)) for time in range(10, 210, 2)])
    assert not any(solution.origin or solution.picks for solution in solutions)


@pytest.mark.parametrize("sites", [{}, {"YY.A": Site(1, 2, 0)}, SITES])
def test_no_sites_or_no_data(sites):
    locator, trial = locator_of(quake(), sites), trial_near((3, -2, 8, 500))
    assert solve(locator, trial) == UNSOLVED
    assert locator.reads_until([trial])[0] >= trial.origin_ns


def test_two_stations_give_no_origin():
    assert locate(quake(stations=2)) == UNSOLVED


@pytest.mark.parametrize("depth", [5, 15, 40])
@pytest.mark.parametrize("components", ["Z", "ZNE"])
def test_a_teleseism_gets_no_origin(depth, components):
    times = 22 + PLACES[:, :1] / 18 + [0, np.nan]
    locator = locator_of(add_arrivals(noise(8, 50, components=components), times))
    for east in (0, -10, -20, -40):
        source = (east, 0, depth, 0)
        trial = trial_near((east, 0, depth, np.nanmin(times) - arrivals(source).min()), off=(0, 0, 0, 0))
        assert solve(locator, trial).origin is None


def test_a_second_pulse_of_a_teleseism_is_no_s_wave():
    places = PLACES / 3  # so small an array that a local source fits both pulses
    times = 22 + places[:, :1] / 18 + [0, 1.2]
    degrees = zip(*FRAME.to_degrees(places[:, :2]), strict=True)
    sites = {name: Site(*place, 0) for name, place in zip(SITES, degrees, strict=True)}
    locator = locator_of(add_arrivals(noise(8, 50), times), sites)
    solution = solve(
        locator, Trial(FRAME.latitude, FRAME.longitude - 0.03, 7, (T0 + 20.3).ns, (T0 + 21.7).ns)
    )
    assert solution == UNSOLVED


def test_the_four_stations_that_come_with_obspy():
    folder = Path(obspy.__file__).parent / "signal" / "tests" / "data"
    stream = obspy.read(folder / "BW.UH*.D.2010.147.cut.slist.gz")
    locator = locator_of(stream, sites_of(read_stations("demo")))
    first = obspy.UTCDateTime("2010-05-27T16:24:33.2")
    trial = Trial(48.05, 11.63, 4, (first - 1.1).ns, first.ns)
    origin = solve(replace(locator, model=VelocityModel.uniform(4.2, 1.8)), trial).origin
    assert (origin.latitude, origin.longitude) == pytest.approx((48.047, 11.646), abs=0.02)


def test_an_event_outside_the_network():
    source = (60, 30, 8, 15)
    origin = solve(locator_of(quake(source)), trial_near(source, off=(5, 2, -1, 0))).origin
    assert origin.outside_network and origin.depth_fixed
    assert origin.depth_km == pytest.approx(7, abs=1e-3)
    assert miss_km(origin, source) < 1


def test_a_deep_event_is_no_teleseism():
    source = (3, -2, 120, 5)
    origin = solve(locator_of(quake(source)), trial_near(source, off=(5, 2, -2, 0))).origin
    assert origin.depth_km == pytest.approx(120, abs=1)


def test_no_source_is_above_the_ground():
    source = (3, -2, -3, 20)
    origin = solve(locator_of(quake(source)), trial_near(source, off=(1, 1, 1, 0))).origin
    assert origin.depth_fixed
    assert origin.depth_km == pytest.approx(PLACES[0, 2])  # the nearest station's, and not the highest


@pytest.mark.parametrize("horizon", [None, 4.0])
def test_only_the_stated_span_matters(horizon):
    stream, trial = quake(), trial_near()
    locator = locator_of(stream, horizon=horizon, corrections={"XX.S7": (0.1, 0.2)})
    whole, (before, after) = solve(locator, trial), locator.margins()
    first, last = (trial.first_arrival_ns - T0.ns) / 1e9, (locator.reads_until([trial])[0] - T0.ns) / 1e9
    assert last <= first + after
    part = stream.slice(T0 + first - before, T0 + last)
    assert solve(locator_of(part, horizon=horizon, corrections=locator.corrections), trial) == whole
    assert (len(whole.picks) == 16) == (horizon is None)


def held_shares(times_of, amplitude, count=80):
    """How often the stated errors hold the epicentre and the depth. `times_of` gives a source's arrivals."""
    rng = np.random.default_rng(5)
    sources = np.column_stack(
        [rng.uniform([-20, -20, 5], [20, 20, 14], (count, 3)), 10 + 20 * np.arange(count)]
    )
    stream = noise(8, 20 * count + 20, components="ZNE")
    for k, source in enumerate(sources):
        add_arrivals(stream, times_of(source, rng), amplitude, k)
    solutions = locator_of(stream).locate([trial_near(source) for source in sources])
    pairs = [(item.origin, source) for item, source in zip(solutions, sources, strict=True) if item.origin]
    assert len(pairs) >= 0.95 * count
    assert np.median([origin.horizontal_error_km for origin, _ in pairs]) < 2.5
    held = [miss_km(origin, source) <= origin.horizontal_error_km for origin, source in pairs]
    free = [(origin, source) for origin, source in pairs if not origin.depth_fixed]
    return np.mean(held), np.mean(
        [abs(own.depth_km - source[2]) <= own.depth_error_km for own, source in free]
    )


@pytest.mark.parametrize(("amplitude", "scatter_s"), [(20, 0.0), (8, 0.08)])
def test_the_errors_from_the_picks_hold_the_truth_as_often_as_they_claim(amplitude, scatter_s, monkeypatch):
    for share in ("SPEED_ERROR_SHARE", "VP_VS_ERROR_SHARE", "LATERAL_ERROR_SHARE"):
        monkeypatch.setattr(uncertainty, share, 0.0)

    def scattered(source, rng):
        return arrivals(source) + scatter_s * rng.standard_normal((8, 2)) * [1, 1.7]

    held, held_depth = held_shares(scattered, amplitude)
    assert held == pytest.approx(0.683, abs=0.12)
    if scatter_s:  # with none, the picks' common delay of half a sample shows in the depth
        assert held_depth == pytest.approx(0.683, abs=0.12)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_the_stated_errors_hold_the_truth_under_a_model_that_is_five_per_cent_off(factor):
    def slowed(source, rng):
        times = arrivals(source)
        return times.min() + factor * (times - times.min())

    assert min(held_shares(slowed, 10, count=40)) >= 0.68


@pytest.mark.parametrize("depth", [0.5, 2, 8])
def test_a_p_wave_is_not_picked_again_as_s(depth):
    """On verticals, and right over the source, where the window for S holds the onset of P."""
    source = (2.5, 2.5, depth, 20)
    times = arrivals(source)
    times[0, 1] = np.nan
    solution = solve(locator_of(add_arrivals(noise(8, 50), times)), trial_near(source, off=(0.3, 0, 0, 0.1)))
    errors = pick_errors(solution, arrivals(source))
    assert abs(errors[0, "P"]) < 0.06
    assert errors.get((0, "S"), 0) >= -0.55 * np.diff(arrivals(source)[0]).item()
