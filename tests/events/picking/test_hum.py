"""Picks survive mains hum, whatever its frequency, harmonics and aliases."""

import numpy as np
import pytest
from support.located import SOURCE, arrivals, inventory, locator_of, pick_errors, quake, solve, trial_near
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum.events.picking.unguided import pick_station
from obspy_scusum.events.records import Solution

TIMES = arrivals(SOURCE)
HUMS = [
    (50, 250),
    (60, 250),
    (50, 100),  # at the Nyquist frequency
    (49.93, 100),  # and beating against it
    (60.04, 100),  # seen at 40 Hz, with its second harmonic at 20 Hz
    (50, 80),
    (50.05, 40),
    (60, 50),
    (50, 62.5),
    (59.95, 125),
    (50, 200),
    (60, 500),
    (50.03, 1000),
    (16.7, 100),  # a railway's
]


def humming(hertz, rate, size, harmonics=(1, 0.2, 0.3, 0.05, 0.1)):
    """`size` is the fundamental's amplitude over the noise's RMS."""
    stream, rng = quake(rate=rate), np.random.default_rng(1)
    for trace in stream:
        for k, share in enumerate(harmonics, 1):
            trace.data += 100 * size * share * np.sin(2 * np.pi * (k * hertz * trace.times() + rng.random()))
    return stream


@pytest.mark.parametrize("size", [3, 100])
@pytest.mark.parametrize(("hertz", "rate"), HUMS)
def test_both_pickers(hertz, rate, size):
    locator = locator_of(humming(hertz, rate, size))
    network = locator.network
    unguided = []
    for station, time in zip(network.stations, TIMES[:, 0], strict=True):
        spans = np.array([[(T0 + time - 1.2).ns, (T0 + time + 0.5).ns]])
        (arrival,) = pick_station(network.sensors(station), spans, network.settings).values()
        unguided.append((arrival.time_ns - T0.ns) / 1e9 - time)
    guided = list(pick_errors(solve(locator, trial_near()), TIMES).values())
    # With no hum, too, one onset in eight may be weak enough to be picked late.
    assert np.sum(np.abs(unguided) < 0.1) >= 7
    assert np.sum(np.abs(guided) < 0.1) >= 14


@pytest.mark.parametrize("stations", [None, inventory()], ids=["no coordinates", "coordinates"])
@pytest.mark.parametrize(("hertz", "rate"), [(50, 250), (60, 100)])
def test_an_event_keeps_its_picks(hertz, rate, stations):
    def right_picks(size):
        (event,) = scusum.detect(humming(hertz, rate, size, harmonics=[1]), learn=False, stations=stations)
        errors = pick_errors(Solution(event.all_phases, None), TIMES)
        return {pick for pick, error in errors.items() if abs(error) < 0.1}

    with_no_hum = right_picks(0)
    assert len(with_no_hum) >= (16 if stations else 5)
    assert right_picks(20) >= with_no_hum
