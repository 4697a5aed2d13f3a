"""One station's fault costs that station alone, and a centre that is down is left in peace."""

import pytest
from support.archives import START, counts, samples

from obspy_scusum import ScusumError
from obspy_scusum.sources import StationList
from obspy_scusum.sources.fdsn import dataselect

NAMES = [f"S{number:02}" for number in range(24)]
LISTED = StationList(f"XX.{name}..HH{component}" for name in NAMES for component in "ZN")
END = START + 30


@pytest.fixture
def record():
    return counts(NAMES, seconds=30)


def lost_stations(fetched, record):
    """The stations that failed, once it is sure that all others came whole."""
    lost = sorted({pattern.split(".")[1] for pattern in fetched.failed})
    assert samples(fetched.stream) == samples(trace for trace in record if trace.stats.station not in lost)
    assert fetched.missing == ()
    return lost


@pytest.mark.parametrize("fault", [500, 400, 401, 403, 502, 503, 504, "cut", "drop", "html", "empty"])
def test_one_bad_station_is_lost_alone(server, source, record, fault):
    server.station_faults = {"S00": fault}
    assert lost_stations(source().fetch(LISTED, START, END), record) == ["S00"]
    assert len(server.queries) <= 20


@pytest.mark.parametrize("bad", [["S00"], ["S11"], ["S00", "S14", "S23"], NAMES[:14], NAMES[::2]], ids=len)
@pytest.mark.parametrize("status", [500, 400])
def test_so_are_several_even_with_no_retries(server, source, record, bad, status):
    server.station_faults = dict.fromkeys(bad, status)
    fetched = source(retries=0).fetch(LISTED, START, END)
    assert lost_stations(fetched, record) == bad
    assert all(f"HTTP {status}" in why for why in fetched.failed.values())


@pytest.mark.parametrize("status", [500, 400, 403, "cut"])
def test_a_bad_station_under_a_wildcard_is_found_and_asked_for_again(
    server, source, record, tmp_path, status
):
    server.station_faults = {"S07": status}
    fetched = source(cache=tmp_path).fetch(StationList("XX.*"), START, END)
    assert (lost_stations(fetched, record), list(fetched.failed)) == (["S07"], ["XX.S07.*.*"])
    server.station_faults = {}
    assert lost_stations(source(cache=tmp_path).fetch(StationList("XX.*"), START, END), record) == []


def test_the_search_is_not_repeated_and_the_station_may_come_back(server, source, record):
    server.station_faults, used = {"S07": 500}, source()
    used.fetch(LISTED, START, END)
    for faults, lost, requests in (({"S07": 500}, ["S07"], 3), ({}, [], 3), ({}, [], 1)):
        server.station_faults, server.queries = faults, []
        assert lost_stations(used.fetch(LISTED, START, END), record) == lost
        assert len(server.queries) == requests


@pytest.mark.parametrize(("fault", "requests"), [(500, 6), (400, 6), (503, 5), ("drop", 5)])
def test_a_centre_that_is_down_gets_few_requests(server, source, record, fault, requests):
    server.always = fault
    assert lost_stations(source(retries=4).fetch(LISTED, START, END), record) == NAMES
    assert len(server.queries) == requests


def test_so_does_one_that_goes_down_during_the_search(server, source, record):
    server.faults, server.always = [500, None, None], 500
    assert lost_stations(source().fetch(LISTED, START, END), record) == NAMES[12:]
    assert len(server.queries) <= 18


def test_a_lone_channel_gets_its_retries(server, source):
    server.faults = [500, None, 500, 500]
    fetched = source().fetch(StationList("XX.S00..HHZ"), START, END)
    assert ([len(trace) for trace in fetched.stream], fetched.failed) == ([600], {})


def test_a_passing_fault_beside_a_lasting_one_costs_nothing(server, source):
    server.station_faults, server.faults = {"S01": 500}, [None, None, 500]
    fetched = source().fetch(StationList(["XX.S00..HHZ", "XX.S01..HHZ"]), START, END)
    assert (len(fetched.stream), list(fetched.failed)) == (1, ["XX.S01..HHZ"])


def test_a_fault_that_passes_slowly_is_not_retried_with_a_lasting_one(server, source):
    server.station_faults, server.faults = {"S01": 500}, [None, None, 500, 500, None, None, 500]
    fetched = source(retries=4).fetch(StationList(["XX.S00..HHZ", "XX.S01..HHZ"]), START, END)
    assert (len(fetched.stream), list(fetched.failed)) == (1, ["XX.S01..HHZ"])


@pytest.fixture
def no_station_service(monkeypatch):
    def absent(*arguments):
        raise ScusumError("there is no FDSN service")

    monkeypatch.setattr(dataselect, "stations_under", absent)


@pytest.mark.parametrize("pattern", ["XX.*", "XX.S??", "*.*"])
def test_a_wildcard_is_narrowed_without_a_station_service(
    server, source, record, tmp_path, no_station_service, pattern
):
    server.station_faults, used = {"S07": 500}, source(cache=tmp_path)
    for most in (70, 12):
        server.queries = []
        assert lost_stations(used.fetch(StationList(pattern), START, END), record) == ["S07"]
        assert len(server.queries) <= most
    server.station_faults = {}
    assert lost_stations(used.fetch(StationList(pattern), START, END), record) == []


def test_but_not_when_the_centre_is_down(server, source, no_station_service):
    server.always = 500
    assert list(source(retries=4).fetch(StationList("XX.*"), START, END).failed) == ["XX.*.*.*"]
    assert len(server.queries) <= 7


def test_a_bad_station_asked_for_alone_gets_its_retries_only_once(server, source):
    server.station_faults, used = {"S07": 500}, source(retries=4)
    for requests in (5, 1):
        server.queries = []
        assert list(used.fetch(StationList("XX.S07..HHZ"), START, END).failed) == ["XX.S07..HHZ"]
        assert len(server.queries) == requests
