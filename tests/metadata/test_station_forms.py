"""Station lists as other tools keep them, and the dates in them."""

import json
import math
from pathlib import Path

import obspy
import pandas as pd
import pytest
from obspy import Inventory, Stream, UTCDateTime
from obspy.core.inventory import Channel, Network, Station
from support.archives import START, counts

from obspy_scusum.drivers.sites import OUT_OF_PERIOD, Sites
from obspy_scusum.features import network
from obspy_scusum.metadata.responses import instrument_at
from obspy_scusum.metadata.sites import places_of, read_places, site_of, sites_of
from obspy_scusum.metadata.station_files import parse_stations, read_stations
from obspy_scusum.options import Setup
from obspy_scusum.sources import as_source

FORMS = {
    "QuakeMigrate, km": "Latitude,Longitude,Elevation,Name\n-21.5,-69.25,0.9,PB01\n",
    "QuakeMigrate, metres": "Latitude,Longitude,Elevation,Name\n-21.5,-69.25,900,PB01\n",
    "PyOcto": ",id,longitude,latitude,elevation,x,y,z\n0,CX.PB01.,-69.25,-21.5,900.0,1,2,-0.9\n",
    "a bare id": "id,latitude,longitude,elevation\nPB01,-21.5,-69.25,900\n",
    "GaMMA": "id,longitude,latitude,elevation(m)\nCX.PB01..HH,-69.25,-21.5,900\n",
    "PhaseNet": "station\tlongitude\tlatitude\televation(m)\nCX.PB01..HH\t-69.25\t-21.5\t900\n",
    "SeisBench": (
        "source_latitude_deg,station_network_code,station_code,station_location_code,trace_channel,"
        "station_latitude_deg,station_longitude_deg,station_elevation_m,trace_start_time\n"
        "5,CX,PB01,,HH,-21.5,-69.25,900,2014-01-01\n6,CX,PB01,,HH,-21.5,-69.25,900,2015-01-01\n"
    ),
    "STEAD": (
        "network_code,receiver_code,receiver_type,receiver_latitude,receiver_longitude,receiver_elevation_m\n"
        "CX,PB01,HH,-21.5,-69.25,900\n"
    ),
    "GeoNet": (
        "Station,Network,Name,Latitude,Longitude,Elevation,End Date\n"
        "PB01,CX,A hill,-21.5,-69.25,900,9999-01-01\n"
    ),
    "hemispheres": "station;lat;lon;elev\nPB01;21,5 S;69,25°W;900\n",
    "NonLinLoc": "CONTROL 1 54321\n#GTSRCE OLD LATLON 1 1 0 0\nGTSRCE PB01 LATLON -21.5 -69.25 0.1 1.0\n",
    "NonLinLoc, minutes": "LOCSRCE CX_PB01 LATLONDM 21 30 S 69 15 W 0 0.9\n",
    "NonLinLoc, seconds": "GTSRCE PB01 LATLONDS 21 30 0 S 69 14 60 W -0.9 0\n",
    "QuakeFlow": json.dumps({"CX.PB01..HH": {"longitude": -69.25, "latitude": -21.5, "elevation(m)": 900}}),
    "EQTransformer": json.dumps(
        {"PB01": {"network": "CX", "channels": ["HHZ", "HHE"], "coords": [-21.5, -69.25, 900]}}
    ),
}
MOVED = UTCDateTime(2015, 1, 1)
EPOCHS = [
    Station("AAA", 47, 11, 100, start_date=UTCDateTime(2010, 1, 1), end_date=MOVED),
    Station("AAA", 47.2, 11.3, 900, start_date=MOVED),
    Station("OLD", 46, 10, 0, start_date=UTCDateTime(2010, 1, 1), end_date=MOVED),
]


@pytest.mark.parametrize("form", FORMS)
def test_other_tools_tables_select_and_place_their_stations(form):
    stations = parse_stations(FORMS[form], form)
    assert (
        len(stations.coordinates),
        stations.matches("CX.PB01..HHZ"),
        stations.matches("CX.PB02..HHZ"),
    ) == (1, True, False)
    assert site_of("CX.PB01", sites_of(stations)) == pytest.approx((-21.5, -69.25, -0.9))
    assert places_of(["CX.PB01"], read_places(stations)) == {"CX.PB01": (-21.5, -69.25)}
    assert stations.is_open("CX.PB01", START.ns, START.ns + 1)


def test_a_data_frame_is_a_list():
    frame = pd.DataFrame({"id": ["CX.PB01.", "CX.PB02.00"], "latitude": [1, None], "longitude": [2, None]})
    stations = read_stations(frame)
    assert (stations.patterns, stations.coordinates) == (("CX.PB01..*", "CX.PB02.00.*"), {"CX.PB01": (1, 2)})


@pytest.mark.parametrize(
    "name",
    [
        "xseed/dataless.seed.BW_FURT",
        "xseed/dataless.seed.BW_FURT.xml",
        "seiscomp/EB_response_sc3ml",
        "arclink/gols_station.xml",
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_seed_and_seiscomp_give_what_obspy_reads(name):
    path = Path(obspy.__file__).parent / "io" / name.replace("/", "/tests/data/")
    if not path.exists():
        pytest.skip("this ObsPy came without its sample files")
    inventory, stations = obspy.read_inventory(path), read_stations(path)
    assert set(stations) == set(inventory.get_contents()["channels"])
    assert list(stations.coordinates.values()) == [(inventory[0][0].latitude, inventory[0][0].longitude)]
    assert set(stations.responses) == set(stations)


def test_fdsn_text_of_networks_means_all_their_stations():
    text = "#Network|Description|StartTime|EndTime|TotalStations\nXX|Valley array|2011-01-01T00:00:00||5\n"
    assert parse_stations(text, "list").patterns == ("XX.*.*.*",)


@pytest.mark.parametrize(
    "text",
    ["station,lat,lon\nN.ABCH,1,2\n", "net,sta,lat,lon\n*,N.ABCH,1,2\n", "id,lat,lon\n.N.ABCH..U,1,2\n"],
)
def test_a_station_code_may_hold_a_dot(text):
    stations = parse_stations(text, "list")
    assert (stations.matches(".N.ABCH..U"), stations.matches(".N.ABDH..U")) == (True, False)
    assert site_of(".N.ABCH", sites_of(stations)) == (1, 2, 0)


def test_waveforms_with_no_network_code_take_the_lists():
    stations = read_stations(obspy.read_inventory())
    assert stations.matches(".FUR..HHZ")
    assert site_of(".FUR", sites_of(stations)) == sites_of(stations)["GR.FUR"]
    assert instrument_at(stations.responses, ".FUR..HHZ", START.ns)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("station,lat,laenge\nA,1,2\n", "no longitude column"),
        ("station,lat,lon\nA,1,2\nA,3,4\n", "two places"),
        ("GTSRCE A XYZ 1 2 0 0\n", "use LATLON"),
        ("station,start\nA,soon\n", "line 2: the start is taken as open"),
        (FORMS["QuakeMigrate, km"], "elevations as km"),
    ],
)
def test_what_is_lost_or_assumed_is_said(text, said, caplog):
    assert len(parse_stations(text, "list")) == 1
    assert said in caplog.text


def test_a_gain_that_runs_to_2599_is_used():
    text = "#Network|Station|Location|Channel|Scale|ScaleUnits|StartTime|EndTime\n"
    text += "XX|A||HHZ|5e8|M/S|2010-01-01|2599-12-31T23:59:59\n"
    assert instrument_at(parse_stations(text, "list").responses, "XX.A..HHZ", START.ns).gain == 5e8


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["STATIONXML", "STATIONTXT"])
def test_a_moved_station_is_placed_by_the_datas_date(tmp_path, order, form):
    Inventory([Network("XX", EPOCHS[::order])]).write(tmp_path / "list", form, level="station")
    stations = read_stations(tmp_path / "list")
    assert stations.coordinates["XX.AAA"] == (47.2, 11.3)
    for year, site in [(2005, (47, 11, -0.1)), (2012, (47, 11, -0.1)), (2020, (47.2, 11.3, -0.9))]:
        when, setup = UTCDateTime(year, 1, 1), Setup.resolve(stations=stations, settings={"min_stations": 2})
        assert sites_of(stations.during(when.ns, when.ns + 1))["XX.AAA"] == site
        sites, heard = Sites(setup), network.Network(setup.settings)
        for trace in counts(["AAA", "OLD"], ["HHZ"], when, 10, 100):
            sites.add(trace)
            heard.add(trace)
        assert sites.checked(heard).geometry.site("XX.AAA") == site


@pytest.mark.parametrize(("year", "named"), [(2019, {"XX.AAA": None}), (2021, None)])
def test_data_from_outside_every_epoch_is_named_and_padded_codes_are_placed(year, named):
    table = pd.DataFrame(
        {"id": ["XX.AAA", "XX.BBB"], "lat": [47, 48], "lon": 11, "start": ["2020-01-01", ""]}
    )
    setup = Setup.resolve(stations=table, settings={"min_stations": 2})
    sites, heard = Sites(setup), network.Network(setup.settings)
    for trace in counts(["AAA", "BBB  "], ["HHZ"], UTCDateTime(year, 1, 1), 10, 100):
        sites.add(trace)
        heard.add(trace)
    assert sites.checked(heard).geometry
    assert heard.stations == ("XX.AAA", "XX.BBB")
    assert heard.notes.get(OUT_OF_PERIOD) == named


def test_a_closed_station_or_channel_is_not_missing():
    channels = [
        Channel("BHZ", "", 1, 2, 0, 0, end_date=MOVED),
        Channel("HHZ", "", 1, 2, 0, 0, start_date=MOVED),
    ]
    stations = read_stations(Inventory([Network("XX", [*EPOCHS, Station("NEW", 1, 2, 0, channels)])]))
    assert as_source(Stream()).fetch(stations, START, START + 1).missing == ("XX.AAA.*.*", "XX.NEW..HHZ")
    names = ["XX.OLD", "xx.old..HHZ", "XX.NEW..BH?", "XX.NEW", "XX.AAA", "YY.UNLISTED"]
    assert [stations.is_open(name, START.ns, START.ns + 1) for name in names] == [False] * 3 + [True] * 3
    assert stations.open_spans("XX.AAA") == [(UTCDateTime(2010, 1, 1).ns, math.inf)]
