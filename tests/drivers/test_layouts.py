"""Stations that share a site, lie far away, lie on a line, or come and go."""

import numpy as np
import pytest
from obspy import Stream
from support.sources import Quake, add_wave, catalogue, km, network, shaken, spread, stations_at
from support.synthetic import T0, onsets

import obspy_scusum as scusum
from obspy_scusum.drivers.sites import FAR, ONE_SITE
from obspy_scusum.trigger.stacking.grid import GridCommunities
from obspy_scusum.trigger.stacking.wide import WideCommunities

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLACES = spread(8, 60)
WITH_SITE = stations_at(np.vstack([PLACES, PLACES[3] + [(0.1, 0), (0, 0.15), (-0.1, 0.1)]]))
QUAKES = [Quake(5, -8, 9, 60), Quake(-12, 10, 5, 130, size=5)]


def test_a_site_does_not_trigger_alone():
    stream, rng = shaken(WITH_SITE, [], seconds=200), np.random.default_rng(0)
    for trace in stream.select(station="S[389]") + stream.select(station="S10"):
        add_wave(trace, 100, 30, (2, 15), 1, rng)
    assert onsets(scusum.detect(stream, threshold=6)) == pytest.approx([100], abs=1)
    found = scusum.detect(stream, stations=WITH_SITE, threshold=6)
    assert not found.detections
    (note,) = [note for note in found.notes if ONE_SITE in note]
    assert all(f"XX.S{k}" in note for k in (3, 8, 9, 10))


def test_copies_of_a_station_at_its_site_count_once():
    stream = shaken(WITH_SITE[:8], QUAKES, seconds=200)
    expected = scusum.detect(stream, stations=WITH_SITE[:8])
    for k in (8, 9, 10):
        for trace in stream.select(station="S3").copy():
            trace.stats.station = f"S{k}"
            stream += trace
    found = scusum.detect(stream, stations=stations_at(PLACES[[*range(8), 3, 3, 3]]))
    assert len(expected) == 2
    for event, alone in zip(found, expected, strict=True):
        assert event.score == pytest.approx(alone.score, rel=0.02)
        assert km(event.origin, alone.origin) < 0.05
        assert event.origin.horizontal_error_km == pytest.approx(alone.origin.horizontal_error_km, rel=0.1)


@pytest.mark.parametrize("fault", ["far", "longitude", "latitude"])
def test_a_far_or_wrong_signed_station_changes_nothing_and_is_named(fault):
    stations = stations_at(np.vstack([PLACES, (0, 400) if fault == "far" else (9, 9)]))
    stream = shaken(stations, QUAKES, seconds=250)
    expected = scusum.detect(stream.select(station="S[0-7]"), stations=stations[:8])
    if fault != "far":
        stations.loc[8, fault] *= -1
    found = scusum.detect(stream, stations=stations)
    assert [note for note in found.notes if FAR in note] == [f"{FAR}: XX.S8"]
    assert onsets(found) == pytest.approx(onsets(expected), abs=0.3)
    for event, without, quake in zip(found, expected, QUAKES, strict=True):
        assert km(event.origin, without.origin) < 0.1
        assert km(event.origin, quake) < 1


@pytest.mark.parametrize("north", [12, -12, 40])
def test_on_a_line_of_stations_the_error_or_a_flag_owns_up_to_the_mirror(north):
    line = stations_at(np.column_stack([np.linspace(-20, 20, 8), np.zeros(8)]))
    (event,) = catalogue(line, [Quake(3, north, 6)], seconds=200)
    farther_km = max(km(event.origin, Quake(3, side, 6)) for side in (north, -north))
    assert "two_solutions" in event.flags or farther_km <= event.origin.horizontal_error_km


@pytest.mark.parametrize("kind", [GridCommunities, WideCommunities])
def test_no_grid_is_built_again_over_short_gaps(kind, monkeypatch):
    stations, built, build = network(8, 60), set(), kind.build
    whole, stream = shaken(stations, [Quake(5, -8, 9, 450)], seconds=550), Stream()
    for trace in whole:
        start = T0 + 60 + 41 * int(trace.stats.station[1:])
        stream.extend([trace.slice(None, start), trace.slice(start + 30)])

    def counted(self, live):
        built.add(live)
        return build(self, live)

    monkeypatch.setattr(kind, "build", counted)
    scusum.detect(whole, stations=stations, learn=False)
    without_gaps = set(built)
    found = scusum.detect(stream, stations=stations, learn=False, threshold=6)
    assert onsets(found) == pytest.approx([450], abs=0.5)
    assert built == without_gaps
    assert sum(map(bool, built)) == 1
