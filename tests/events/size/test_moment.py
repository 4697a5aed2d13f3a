"""Mw of made-up Brune pulses whose moment is known, and when it is preferred."""

import math
from dataclasses import replace

import numpy as np
import pytest
from obspy import Stream, Trace
from support.located import MODEL, PLACES, locator_of
from support.sized import event_at, flat, sized, with_responses
from support.synthetic import T0

from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.events.size import moment, sizing
from obspy_scusum.options import Setup

ACCELEROMETERS = with_responses((flat(4e5, "M/S**2"), None, None), band="HN")
NEAR = (3.0, -2.0, 10.0, 100.0)


def shaken(*quakes, rate=40.0, seconds=800, code="HN", gain=4e5):
    """Each quake is a source and its Mw, with a stress drop of 3 MPa. Only HN is acceleration."""
    rng, stream, count = np.random.default_rng(0), Stream(), round(seconds * rate)
    hertz = np.fft.rfftfreq(count, 1 / rate)
    s = 2j * np.pi * hertz
    for k, place in enumerate(PLACES):
        spectrum = np.zeros_like(s)
        for source, size in quakes:
            newton_metres, across = 10 ** (1.5 * size + 9.1), math.dist(place[:2], source[:2])
            corner = 2 * np.pi * 0.49 * 3500 * (3e6 / newton_metres) ** (1 / 3)
            metres = 1000 * math.hypot(across, source[2] - place[2])
            if source[2] > 100:
                level = 1.2 * newton_metres / (4 * np.pi * (3300 * 2700 * 4500**5 * 3500) ** 0.5 * metres)
            else:
                level = (
                    1.2 * newton_metres / (4 * np.pi * 2700 * 3500**3 * min(metres, (1e5 * metres) ** 0.5))
                )
            lag = travel_times(MODEL, np.array([across]), source[2], place[2:])[0, 1]
            path = np.exp(-s * (source[3] + lag) - abs(s) * lag / 2 / 600)
            # A lone spike would be cleaned away, so it is spread over time as the crust would spread it.
            spread = np.exp(-0.5j * np.pi * hertz**2 - (hertz / 8) ** 4)
            spectrum += level / (1 + s / corner) ** 2 * path * spread
        ground = np.fft.irfft(spectrum * s ** (2 if code == "HN" else 1), count) * rate
        for component, share in zip("ZNE", (0.3, 0.8, 0.6), strict=True):
            header = {"network": "XX", "station": f"S{k}", "channel": code + component}
            counts = np.round(gain * share * ground + rng.normal(0, 3, count))
            stream += Trace(counts, header | {"sampling_rate": rate, "starttime": T0})
    return stream


def one(source, size, stations=ACCELEROMETERS, **options):
    return sized(shaken((source, size), **options), [event_at(source)], stations)[0][0]


@pytest.mark.parametrize("size", [5.2, 6.4, 7.3])
def test_mw_is_that_of_the_source_and_keeps_its_ml(size):
    found = one(NEAR, size).magnitude
    assert (found.type, found.lower_bound, found.station_count) == ("Mw", False, 8)
    assert found.value == pytest.approx(size, abs=0.1)
    assert found.local is found.second
    assert (found.local.type, len(found.readings), found.readings) == ("ML", 16, found.local.readings)


@pytest.mark.parametrize(("east_km", "depth_km"), [(400, 10), (1500, 10), (100, 200)])
def test_regional_and_deep_events_on_20_hz_channels(east_km, depth_km):
    listed = with_responses((flat(1e8), None, None), band="BH")
    found = one((east_km, 0.0, depth_km, 100.0), 6.5, listed, rate=20.0, code="BH", gain=1e8).magnitude
    assert (found.type, found.value) == ("Mw", pytest.approx(6.5, abs=0.15))
    assert (found.local is None) == (east_km > 600)


def test_a_small_event_is_not_measured_for_mw(monkeypatch):
    monkeypatch.delattr(moment.MomentScale, "estimate")
    found = one(NEAR, 3.0).magnitude
    assert (found.type, found.second) == ("ML", None)


def test_clipped_broadband_records_give_a_lower_bound_that_ranks_the_event():
    later = (*NEAR[:3], 400.0)
    stream = shaken((NEAR, 6.8), (later, 4.0), code="HH", gain=1e9)
    for trace in stream:
        trace.data = trace.data.clip(-(2**23), 2**23)
    (main, aftershock), _ = sized(stream, [event_at(NEAR), event_at(later)])
    assert {"lower_bound", "clipped"} <= set(main.flags)
    assert aftershock.magnitude.value + 0.5 < main.magnitude.value < 6.8


def test_a_geophone_with_only_a_gain_gives_no_mw():
    listed = with_responses((flat(1e6), None, None), band="EH")
    assert one((60.0, 0.0, 10.0, 100.0), 5.2, listed, code="EH", gain=1e6).magnitude[4:] == (
        "ML",
        False,
        None,
    )


@pytest.mark.parametrize("is_listed", [True, False])
def test_mw_ends_its_window_where_a_larger_event_comes(is_listed):
    main = (*NEAR[:3], NEAR[3] + 30)
    events = [event_at(NEAR), event_at(main)][: 1 + is_listed]
    found, _ = sized(shaken((NEAR, 5.3), (main, 7.0)), events, ACCELEROMETERS)
    assert [item.magnitude.value for item in found] == pytest.approx([5.3, 7.0][: len(found)], abs=0.15)


def test_the_queue_gives_the_same_sizes_and_only_a_large_event_waits_long():
    quakes = [((*NEAR[:3], time), size) for time, size in ((100, 3), (200, 3), (204, 6), (400, 3.2))]
    stream, events = shaken(*quakes, seconds=500), [event_at(source) for source, _ in quakes]
    events[3] = replace(events[3], origin=None)
    setup = Setup.resolve(stations=ACCELEROMETERS, velocity=MODEL)
    whole = sizing.with_sizes(events, locator_of(stream).network, setup)
    queue, found, waits = sizing.SizingQueue(None, setup), [], []
    for now in range(100, 500, 5):
        until = T0 + now
        oldest = T0 + min(now, (queue.oldest_ns - T0.ns) / 1e9) - 5 - sizing.size_reads_before(setup.settings)
        queue.network = locator_of(stream.slice(oldest, until)).network
        ready = queue.push([item for item in events if until - 5 <= item.time < until], until.ns, until.ns)
        found += ready
        waits += [until - item.time for item in ready]
    assert [item.magnitude and item.magnitude.value for item in found] == pytest.approx(
        [item.magnitude and item.magnitude.value for item in whole]
    )
    assert [item.flags for item in found] == [item.flags for item in whole]
    assert max(waits[:2] + waits[3:]) < 35
    assert 60 < waits[2] < 110
