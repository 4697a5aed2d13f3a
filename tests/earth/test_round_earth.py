"""Times on the round Earth against TauP's, and the wide grid that is built on them."""

import numpy as np
import pytest
from support.sources import IASP91_CRUST, first_arrival, spread

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.grid import Receivers
from obspy_scusum.earth.round_earth import teleseismic_curve
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.earth.wide_grid import WideGrid
from obspy_scusum.metadata.velocity import VelocityModel, read_velocity

MODEL = read_velocity(IASP91_CRUST, 1.73)


@pytest.mark.parametrize("depth", [0, 12, 52, 155, 404, 690])
def test_first_arrivals_are_taups(depth):
    distances = [0.1, 65, 175, 333, 804, 1500, 2345]
    expected = [[first_arrival(phase, far, depth).time for phase in "PS"] for far in distances]
    assert travel_times(MODEL, distances, depth, 0) == pytest.approx(np.array(expected), abs=0.15, rel=0.002)


def test_the_teleseismic_curve_is_taups():
    for distance, time, slowness in np.transpose(teleseismic_curve())[4:-2:9]:
        arrival = first_arrival("P", distance, 10)
        assert time == pytest.approx(arrival.time, abs=1)
        assert slowness == pytest.approx(arrival.ray_param / 6371, rel=0.03)


@pytest.mark.parametrize("model", [MODEL, VelocityModel.crust(6, 1.73), VelocityModel.uniform(6, 1.73)])
def test_times_have_no_step_where_the_round_earth_takes_over(model):
    outward = np.diff(travel_times(model, np.arange(100, 260, 0.5), 10, 0), axis=0)
    downward = np.diff(travel_times(model, 20, np.arange(30, 80, 0.5), 0), axis=0)
    assert min(outward.min(), downward.min()) > 0
    assert max(outward.max(), downward.max()) <= 0.5 / min(model.vs)


def test_layers_that_reach_into_the_mantle_are_kept():
    thick_crust = VelocityModel((0, 70), (6, 8.1), (3.5, 4.6))
    assert travel_times(thick_crust, 0, 70, 0) == pytest.approx([70 / 6, 70 / 3.5], abs=0.02)


def test_a_high_station_hears_a_deep_source_later():
    low, high = travel_times(MODEL, 0, 300, [0, -2.9])
    assert high - low == pytest.approx([2.9 / 5.8, 2.9 / 3.36], abs=0.01)


@pytest.mark.parametrize("width", [2, 60, 1500])
def test_the_wide_grid_has_a_front_for_every_teleseism(width):
    points = np.column_stack([spread(8, width), np.zeros(8)])
    grid = WideGrid(Receivers(Frame(0, 0), points, MODEL), 0.4, 3)
    times = grid.front_times(grid.fronts, points)[..., 0]
    for slowness in np.random.default_rng(0).uniform(-0.07, 0.07, (20, 2)):
        true = points[:, :2] @ slowness
        assert np.ptp(times - true, axis=1).min() / 2 <= 0.8 + 0.025 * np.ptp(true)
