import numpy as np
import pytest
from support.sources import degrees, spread

from obspy_scusum.earth.places import are_astray, are_far, leaders
from obspy_scusum.metadata.sites import Site


def sites(*places_km):
    return tuple(Site(*degrees(*place), 0) for place in np.vstack(places_km))


@pytest.mark.parametrize("width", [20, 60, 1500])
@pytest.mark.parametrize("count", [1, 4, 5, 12, 40])
def test_an_even_network_has_no_far_station_and_no_shared_site(count, width):
    even = sites(spread(count, width))
    assert not are_far(even).any()
    assert leaders(even, 0.43).tolist() == list(range(count))


@pytest.mark.parametrize(("distance", "is_astray"), [(300, False), (9000, True)])
def test_a_far_station_is_astray_only_beyond_any_network(distance, is_astray):
    listed = sites(spread(8, 60), [0, distance])
    assert are_far(listed).tolist() == [False] * 8 + [True]
    assert are_astray(listed).tolist() == [False] * 8 + [is_astray]


def test_the_stations_of_a_very_small_array_are_not_one_site():
    assert leaders(sites(spread(8, 0.5)), 0.43).tolist() == list(range(8))


def test_a_second_group_of_stations_is_part_of_the_network():
    assert not are_far(sites(spread(8, 40), spread(4, 40) + 300)).any()


def test_stations_a_few_hundred_metres_apart_share_a_site():
    places = spread(6, 60)
    assert leaders(sites(places, places[2] + 0.2, places[2]), 0.43).tolist() == [0, 1, 2, 3, 4, 5, 2, 2]
