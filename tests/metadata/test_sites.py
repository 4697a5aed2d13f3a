import pytest
from obspy import Inventory, Trace
from obspy.core.inventory import Channel, Network, Station

from obspy_scusum.metadata.sites import Site, sac_site, site_of, sites_of
from obspy_scusum.metadata.station_files import parse_stations, read_stations
from obspy_scusum.metadata.stations import StationList


@pytest.mark.parametrize("form", [None, "STATIONXML", "STATIONTXT"])
@pytest.mark.parametrize("stated", [800, 1000], ids=["the sensor's elevation", "the ground's"])
def test_a_borehole_counts_once(tmp_path, form, stated):
    channels = [Channel("EHZ", "", 35, -117, stated, 200), Channel("HNZ", "", 35, -117, 1000, 0)]
    given = Inventory([Network("PB", [Station("B1", 35, -117, 1000, channels)])])
    if form:
        given.write(tmp_path / "list", form)
    assert sites_of(read_stations(tmp_path / "list" if form else given)) == {"PB.B1": Site(35, -117, -0.8)}


def test_missing_elevations_and_placeholders(caplog):
    text = (
        "station,lat,lon,Elevation (m),depth\nA,1,2,2000,\nB,1,3,3100,100\nC,1,4,,\nD,0,0,0,\nE,1,5,-12345,\n"
    )
    sites = sites_of(parse_stations(text, "list"))
    assert {name: site.depth_km for name, site in sites.items()} == {
        "*.A": -2,
        "*.B": -3,
        "*.C": -2.5,
        "*.E": -2.5,
    }
    assert "line 6" in caplog.text
    assert (site_of("xx.a", sites), site_of("XX.D", sites)) == (Site(1, 2, -2), None)


def test_an_elevation_with_a_comma_for_thousands_is_not_guessed(caplog):
    assert parse_stations('station,lat,lon,elevation\nA,1,2,"1,192"\n', "list").elevations == {}
    assert "thousands" in caplog.text


def test_a_list_made_in_code():
    assert sites_of(StationList("XX.*", {"xx.a": (1, 2), "XX.B": (0, 0)})) == {"XX.A": Site(1, 2, 0)}


def test_a_bundled_borehole():
    assert sites_of(read_stations("ridgecrest"))["PB.B918"].depth_km == pytest.approx(-0.852)


@pytest.mark.parametrize(
    ("header", "site"),
    [
        ({"stla": 35, "stlo": 243, "stel": 700, "stdp": 200}, Site(35, -117, -0.5)),
        ({"stla": 35, "stlo": -117, "stel": -12345}, Site(35, -117, 0)),
        ({"stla": -12345, "stlo": -12345}, None),
        ({"stla": 0, "stlo": 0}, None),
        (None, None),
    ],
)
def test_sac_headers(header, site):
    assert sac_site(Trace(header={"sac": header} if header else {})) == site
