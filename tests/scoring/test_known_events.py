"""Where a reference event is expected, and which events count."""

import numpy as np
import pandas as pd
import pytest
from obspy import Catalog
from support.fdsn_server import FaultyServer
from support.synthetic import T0

from obspy_scusum import Settings, SettingsError
from obspy_scusum.metadata.sites import read_places
from obspy_scusum.scoring.known_events import Known, Tolerance, open_reference

SPANS = np.array([[T0.ns, (T0 + 1000).ns]])
PLACES = {"XX.A": (0.0, 179.9), "XX.B": (0.0, -179.9)}
KM = 1 / 111.195
MIXED = pd.DataFrame(
    {
        "time": [T0 + 100, T0 + 200, T0 + 300],
        "first_arrival": [T0 + 102, None, None],
        "latitude": [0, 48 * KM, None],
        "longitude": [179.9, 179.9, None],
        "depth_km": [5, 36, None],  # the second is 60 km from XX.A: 10 s
    }
)


def known(reference, places=PLACES, **options):
    tolerance = Tolerance.resolve(Settings(step=0.1, moveout=12), **options)
    return Known.within(open_reference(reference, places), SPANS, tolerance, places)


def seconds(found):
    return ((np.array(found.windows).T - T0.ns) / 1e9).round(2).tolist()


def test_first_arrival_then_travel_time_then_a_wide_window():
    found = known(MIXED)
    assert seconds(found) == [[102, 100.5, 105.5], [210, 207, 215], [300, 298.5, 315.5]]
    assert "15.5 s after the origin time" in found.notes[2]
    assert seconds(known(MIXED, {}))[1] == [200, 198.5, 215.5]


def test_a_given_window_is_never_widened():
    assert seconds(known(MIXED, window=(1, 2), velocity=3)) == [
        [102, 101, 104],
        [220, 219, 222],
        [300, 299, 302],
    ]


def test_the_window_follows_the_preset():
    sizes = [
        Tolerance.resolve(Settings.from_preset(name)).after for name in ("icequake", "local", "regional")
    ]
    assert sizes[0] < sizes[1] == 3.5 < sizes[2]


def test_it_is_the_arrival_that_must_lie_in_the_data():
    table = pd.DataFrame(
        {"time": [T0 - 1, T0 + 999], "first_arrival": [T0 + 1, T0 + 1001], "id": ["in", "out"]}
    )
    found = known(table)
    assert found.events["event_id"].tolist() == ["in"]
    assert "Not counted: 1 reference event " in found.notes[-1]
    assert "No reference event" in known(Catalog()).notes[0]


def test_a_service_is_asked_for_a_circle_around_the_stations_across_the_date_line():
    events = [
        ("early", T0 - 3, 0.3, 180, 5, 1),
        ("near", T0 + 50, 0, -179.6, 5, 1),
        ("far", T0 + 90, 0, 0, 5, 6),
    ]
    with FaultyServer(events=events) as server:
        assert known(server.url).events["event_id"].tolist() == ["early", "near"]
        asked = len(server.queries)
        with pytest.raises(SettingsError, match="where the stations are"):
            known(server.url, {})
        assert len(server.queries) == asked


@pytest.mark.parametrize(
    "window", [3, (1,), (1, 2, 3), (-1, 2), (0, 0), (1, np.nan), (1, 1e9), "12", ("a", 1)]
)
def test_bad_windows(window):
    with pytest.raises(SettingsError, match="window must be"):
        Tolerance.resolve(Settings(), window)


@pytest.mark.parametrize("velocity", [0, 6000, np.nan, "fast"])
def test_bad_velocities(velocity):
    with pytest.raises(SettingsError, match="km/s"):
        Tolerance.resolve(Settings(), None, velocity)


@pytest.mark.parametrize("coordinates", [[1, 2], {"XX.A": 3}, {"XX.A": (-117, 35)}, {"XX.A": (np.nan, 0)}])
def test_bad_coordinates(coordinates):
    with pytest.raises(SettingsError, match="latitude"):
        read_places(coordinates)
