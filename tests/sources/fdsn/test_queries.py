import pytest
from support.archives import END, START, counts
from support.fdsn_server import QUICK

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.sources import fetch_reference, fetch_stations
from obspy_scusum.sources.fdsn import queries


@pytest.fixture(autouse=True)
def events(server, monkeypatch):
    monkeypatch.setattr(queries, "Gate", lambda: QUICK)
    server.events = [(f"ci{n}", START + n // 2, 35.0 + n, -117.0, 5.0, n / 5) for n in range(25)]


def test_stations_by_network_are_the_fast_seismic_channels(server):
    server.stream += counts(["AAA"], ["LHZ"], rate=1.0) + counts(["AAA"], ["BDF"])
    stations = fetch_stations(server.url, START, END, network="xx, YY")
    assert stations.patterns == tuple(sorted(trace.id for trace in counts()))
    assert stations.coordinates == server.coordinates
    assert fetch_stations(server.url, network="XX", channel="LH?").patterns == ("XX.AAA..LHZ",)


@pytest.mark.parametrize(("radius", "count"), [(11.0, 1), (11.2, 2), (230, 3)])
def test_stations_by_radius(server, radius, count):
    assert len(fetch_stations(server.url, latitude=35, longitude=-117, radius_km=radius).coordinates) == count


def test_no_stations_is_an_error(server):
    with pytest.raises(ScusumError, match=r"no such channels.*network YY"):
        fetch_stations(server.url, network="YY")


@pytest.mark.parametrize(
    "choice",
    [{}, {"latitude": 35}, {"latitude": -117, "longitude": 35, "radius_km": 5}, {"network": "XX&level=x"}],
)
def test_a_bad_choice_sends_nothing(server, choice):
    with pytest.raises(SettingsError):
        fetch_stations(server.url, **choice)
    assert not server.queries


@pytest.mark.parametrize("page_size", [5, 10])
def test_events_come_in_pages(server, page_size):
    server.max_events = 10
    events = fetch_reference(server.url, START, END, page_size=page_size)
    assert list(events.event_id) == [f"ci{n}" for n in range(25)]
    assert list(events.iloc[3, 1:5]) == [38.0, -117.0, 5.0, 0.6]


def test_events_are_chosen_by_circle_and_magnitude(server):
    events = fetch_reference(
        server.url, START, END, latitude=40, longitude=-117, radius_km=120, min_magnitude=1
    )
    assert list(events.event_id) == ["ci5", "ci6"]


def test_no_events_is_an_empty_table_with_columns(server):
    events = fetch_reference(server.url, END, END + 1)
    assert (events.shape, str(events.time.dtype)) == ((0, 6), "datetime64[ns, UTC]")


@pytest.mark.parametrize("fault", [503, "html", "empty", "cut", "cut-unframed"])
def test_a_failed_service_is_never_an_empty_answer(server, fault):
    server.always = fault
    with pytest.raises(ScusumError, match=r"127\.0\.0\.1"):
        fetch_reference(server.url, START, END, retries=0)
    with pytest.raises(ScusumError) as error:
        fetch_stations(server.url, network="XX", retries=0)
    assert "no such channels" not in str(error.value)


@pytest.mark.parametrize("over", [400, 413, "cap"])
@pytest.mark.parametrize(
    "unknown",
    [{"limit", "offset"}, {"offset", "orderby"}, {"format"}],
    ids=lambda names: "+".join(sorted(names)),
)
def test_a_service_without_pages_is_asked_by_time(server, unknown, over):
    server.unknown_parameters, server.max_events, server.over_max_events = unknown, 10, over
    events = fetch_reference(server.url, START, END)
    assert sorted(events.latitude) == [35.0 + n for n in range(25)]


def test_so_is_one_that_ignores_the_offset_and_caps_its_replies(server):
    server.ignored_parameters, server.max_events, server.over_max_events = {"offset"}, 10, "cap"
    assert sorted(fetch_reference(server.url, START, END).latitude) == [35.0 + n for n in range(25)]


def test_a_service_that_refuses_everything_is_not_asked_span_by_span(server):
    server.always = 400
    with pytest.raises(ScusumError, match="HTTP 400"):
        fetch_reference(server.url, START, END)
    assert len(server.queries) == 3


def test_a_circle_has_both_radii(server):
    circle = {"latitude": 35, "longitude": -117, "radius_km": 50}
    fetch_stations(server.url, **circle)
    assert list(fetch_reference(server.url, START, END, **circle).event_id) == ["ci0"]
    assert ["minradius=0.000000&maxradius=0.449" in query for query in server.queries] == [True] * 3


@pytest.mark.parametrize(
    ("year", "latitude", "closed_too"), [(2009, 31, True), (2010, 32, False), (2020, 33, False)]
)
def test_epochs_are_chosen_by_the_datas_date(server, year, latitude, closed_too):
    server.epochs = {
        "XX.AAA": [
            ("2010-01-01T00:00:00", "2011-01-01T00:00:00", 32, -117),
            ("2011-01-01T00:00:00", "2599-12-31T23:59:59", 33, -117),
            ("2000-01-01T00:00:00", "2010-01-01T00:00:00", 31, -117),
        ],
        "XX.BBB": [("2000-01-01T00:00:00", "2010-01-01T00:00:00", 35, -117)],
    }
    found = fetch_stations(server.url, f"{year}-01-01", f"{year + 1}-01-01", network="XX")
    assert (found.coordinates["XX.AAA"], found.matches("XX.BBB..HHZ")) == ((latitude, -117), closed_too)
