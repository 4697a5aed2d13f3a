"""A record's own earthquakes do not raise its threshold above themselves, and its noise does not fill it."""

import numpy as np
import pytest
from support.sources import Quake, add_wave, network, shaken
from support.synthetic import T0, onsets

import obspy_scusum as scusum
from obspy_scusum.training.calibration import USUAL_TAIL_SCORE, with_tail

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("located", [True, False])
@pytest.mark.parametrize("width", [60, 500])
def test_one_great_event_does_not_raise_the_threshold_above_itself(width, located):
    stations = network(10, width)
    great = Quake(0.3 * width, 0.2 * width, 20, 400, size=3000, band_hz=(0.3, 6), decay_s=20)
    found = scusum.detect(shaken(stations, [great], 900, rate=20.0), stations=stations, locate=located)
    best = max(found, key=lambda event: event.score)
    assert found.calibration
    assert best.score > 1.5 * found.threshold
    assert 399 < best.time - T0 < (401 if located else 425)
    assert all("low_score" in event.flags for event in found if event is not best) or not located


@pytest.mark.parametrize("located", [True, False])
def test_a_short_record_of_bursts_stays_nearly_empty(located):
    stations, listed, at_the_fixed_threshold = network(8, 60), 0, 0
    for seed in range(4):
        stream, rng = shaken(stations, [], 400, components="Z", seed=seed), np.random.default_rng(seed)
        for trace in stream:
            for time in rng.uniform(0, 400, 16):
                add_wave(trace, time, np.exp(rng.uniform(0, 1.5)), (5, 15), 0.7, rng)
        listed += len(scusum.detect(stream, stations=stations, locate=located))
        at_the_fixed_threshold += len(scusum.detect(stream, learn=False, stations=stations, locate=located))
    assert listed <= min(4, at_the_fixed_threshold / 2)


def test_a_sparse_network_with_no_coordinates_learns_its_source():
    rng = np.random.default_rng(0)
    times = 60 + np.cumsum(rng.uniform(40, 90, 24))
    quakes = [Quake(20, -10, 10, time, size=rng.uniform(10, 40)) for time in times]
    found = scusum.detect(shaken(network(5, 250), quakes, times[-1] + 100, components="Z"))
    assert len(found.communities) == 1
    assert onsets(found) == pytest.approx(times, abs=1)


@pytest.mark.parametrize("scale", [0.3, USUAL_TAIL_SCORE, 0.7])
def test_a_short_tail_is_drawn_towards_the_usual_and_a_long_one_is_believed(scale):
    scores = np.linspace(3, 3 + 8 * scale, 400)
    rates = 3000 * np.exp((3 - scores) / scale)
    longer, lower = with_tail(scores, rates, 1.0, 0.01)
    slope = (longer[-1] - longer[-2]) / np.log(lower[-2] / lower[-1])
    assert lower[-1] == 0.01
    assert slope == pytest.approx(max((scale + USUAL_TAIL_SCORE) / 2, scale), abs=0.035)


def test_a_single_alarm_gives_the_tail_nearly_the_usual_slope():
    scores, rates = with_tail(np.array([4.0]), np.array([1.0]), 1.0, 0.01)
    assert (scores[-1] - 4) / np.log(1 / rates[-1]) == pytest.approx(USUAL_TAIL_SCORE, rel=0.05)
