"""Faulty inventories, folders, and the station and event files of other programs."""

import io
import re
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy import Inventory, UTCDateTime
from obspy.core.inventory import Channel, Network, Station

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.inventories import parse_inventory
from obspy_scusum.metadata.programs.pole_zeros import pole_zero_inventory
from obspy_scusum.metadata.sites import moves_of, site_of, sites_of
from obspy_scusum.metadata.station_files import parse_stations, read_stations
from obspy_scusum.sources import read_reference

SAMPLES = Path(obspy.__file__).parent / "io"
needs_samples = pytest.mark.skipif(not (SAMPLES / "sac/tests").exists(), reason="ObsPy came without samples")
HERTZ = np.array([0.1, 1, 8])


@pytest.fixture(scope="module")
def inventory():
    return obspy.read_inventory().select(channel="[HE]HZ", time=UTCDateTime(2020, 1, 1))


def xml_of(inventory):
    inventory.write(file := io.BytesIO(), "STATIONXML")
    return file.getvalue().decode()


def displacement(inventory):
    return abs(inventory[0][0][0].response.get_evalresp_response_for_frequencies(HERTZ, "DISP"))


def test_an_unreadable_response_costs_its_channel_alone(inventory, caplog):
    text = re.sub("<PzTransferFunctionType>[^<]*", "<PzTransferFunctionType>ODD", xml_of(inventory), count=1)
    stations = parse_stations(text, "list")
    assert (len(stations.coordinates), set(stations.responses)) == (3, {"GR.WET..HHZ", "BW.RJOB..EHZ"})
    assert "responses cannot be read, so they give no magnitudes: GR.FUR..HHZ" in caplog.text


@pytest.mark.parametrize("odd", ["1.12752e+06", "NaN", "", "11,2752"])
@pytest.mark.parametrize(
    ("count", "placed"), [(1, True), (2, False)], ids=["the station's", "and its sensor's"]
)
def test_an_impossible_longitude_costs_its_place_alone(inventory, caplog, odd, count, placed):
    stations = parse_stations(xml_of(inventory).replace(">11.2752<", f">{odd}<", count), "list")
    assert ("GR.FUR" in stations.coordinates, len(stations.responses)) == (placed, 3)
    assert "impossible place is not used: GR.FUR" in caplog.text


def test_a_station_that_cannot_be_read_is_left_out(inventory, caplog):
    text = re.sub("<Site>.*?</Site>", "", xml_of(inventory), count=1, flags=re.DOTALL)
    assert [station.code for net in parse_inventory(text, "list") for station in net] == ["WET", "RJOB"]
    assert "cannot be read: GR.FUR" in caplog.text


def test_an_impossible_row_costs_its_place_alone(caplog):
    stations = parse_stations("id,lat,lon\nX.A,1,2\nX.B,1,7935450\nX.C,1,3\n", "list")
    assert (len(stations), list(stations.coordinates)) == (3, ["X.A", "X.C"])
    assert "X.B is not used: list, line 3" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_the_most_sensitive_sensor_that_runs_gives_the_place(order, caplog):
    closed = UTCDateTime(2020, 1, 1)
    channels = [
        Channel("HHZ", "", 46.05, 8, 0, 0, end_date=closed),
        Channel("HNZ", "", 46.1, 8, 0, 0, start_date=UTCDateTime(2015, 1, 1)),
    ]
    unplaced = Station("B", 47, 9, 0, [Channel("HHZ", "", 0, 0, 0, 0)])
    stations = read_stations(
        Inventory([Network("XX", [Station("A", 46, 8, 0, channels[::order]), unplaced])])
    )
    assert stations.coordinates == {"XX.A": (46.1, 8), "XX.B": (47, 9)}
    assert [(start, site.latitude) for start, site in moves_of(stations)["XX.A"]] == [
        (-np.inf, 46.05),
        (closed.ns, 46.1),
    ]
    assert caplog.text.rstrip().endswith("their own place is used: XX.A")


@pytest.mark.parametrize(
    ("heights", "named"),
    [
        ((1.2, 0.85, 2), "XX.S0, XX.S1"),
        ((1200, 0.85, 900), "XX.S1"),
        ((1200, 2.5, 30), None),
        ((0, 1, 2), None),
    ],
)
def test_elevations_in_km_are_named(heights, named, caplog):
    read_stations(Inventory([Network("XX", [Station(f"S{k}", 46, k, z) for k, z in enumerate(heights)])]))
    assert re.findall("those of (.*) look like km", caplog.text) == [named] * bool(named)


def test_a_folder_gives_what_one_file_would(inventory, tmp_path, caplog):
    (tmp_path / "GR").mkdir()
    for code, name in [("FUR", "GR/FUR.xml"), ("WET", "GR/WET.xml"), ("RJOB", "RJOB")]:
        inventory.select(station=code).write(tmp_path / name, "STATIONXML")
    (tmp_path / "cut.xml").write_text("<FDSNStationXML>")
    (tmp_path / ".hidden").write_text("XX.NOT")
    whole, stations = read_stations(inventory), read_stations(tmp_path)
    assert (stations, stations.dips, set(stations.responses)) == (whole, whole.dips, set(whole.responses))
    assert "cut.xml, line 1" in caplog.text


def test_an_empty_folder_is_named(tmp_path):
    with pytest.raises(ScusumError, match="holds no station list"):
        read_stations(tmp_path)


@needs_samples
def test_resp_takes_its_coordinates_from_a_table_beside_it(tmp_path, caplog):
    (tmp_path / "RESP.FURT").write_bytes((SAMPLES / "xseed/tests/data/RESP.BW.FURT..EHZ").read_bytes())
    assert read_stations(tmp_path / "RESP.FURT").patterns == ("BW.FURT..EHZ",)
    assert "no coordinates" in caplog.text
    (tmp_path / "places.csv").write_text("id,lat,lon\nBW.FURT,48,11\n")
    stations = read_stations(tmp_path)
    assert (stations.coordinates, list(stations.responses)) == ({"BW.FURT": (48, 11)}, ["BW.FURT..EHZ"])


def test_poles_and_zeros_give_the_inventorys_places_and_response(inventory, tmp_path):
    inventory.write(str(tmp_path / "all.txt"), "SACPZ")
    whole, stations = read_stations(inventory), read_stations(tmp_path / "all.txt")
    assert (stations, set(stations.responses)) == (whole, set(whole.responses))
    assert stations.open_spans("BW.RJOB") == whole.open_spans("BW.RJOB")
    found = pole_zero_inventory((tmp_path / "all.txt").read_text(), "all.txt")
    assert displacement(found) == pytest.approx(displacement(inventory), rel=0.01)


@needs_samples
def test_poles_and_zeros_in_nanometres_and_with_no_heading():
    paths = [SAMPLES / "sac/tests/data" / name for name in ("NZCRLZ_HHZ10.pz", "SAC_PZs_NZ_CRLZ_HHZ")]
    headed, bare = (pole_zero_inventory(path.read_text(), str(path)) for path in paths)
    assert [found.get_contents()["channels"] for found in (headed, bare)] == [
        ["NZ.CRLZ.10.HHZ"],
        ["NZ.CRLZ..HHZ"],
    ]
    assert displacement(headed) == pytest.approx(displacement(bare), rel=0.001)
    with pytest.raises(ScusumError, match="SAC poles and zeros that name no channel"):
        parse_stations(paths[1].read_text(), "sensor.pz")


@pytest.mark.parametrize(
    "text",
    [
        "CCC 35.5 -117.25 -670\n",
        "CICCC\t35.5\t-117.25\t-670.0\n",
        "CI_CCC 35.5 -117.25 -670\n",
        "CCC   CI  HHZ  35 30.0000 117 15.0000 -6700.2     0.00  0.00  0.00  0.00 3  0.00--HHZ\n",
        "CCC   CI ZHHZ  35 30.0000N117 15.0000W 670" + " " * 43 + "-\n",
        "CCC  35 30.00 117 15.00 -670\n",
        "  CCC 3530.00N11715.00W-670\n",
    ],
)
def test_station_files_with_no_header(text):
    stations = parse_stations(text, "list")
    assert (stations.matches("CI.CCC.00.HHN"), stations.matches("CI.CCD..HHZ")) == (True, False)
    assert site_of("CI.CCC", sites_of(stations)) == (35.5, -117.25, 0.67)


def test_hypoinverse_in_the_south_east_and_an_odd_line(caplog):
    text = (
        "A     NZ  HHZ   3  6.0000S  9 45.0000E  12\nB     NZ  HHZ   3  9.0000S  9 45.0000E\nC     NZ  odd\n"
    )
    assert parse_stations(text, "list").coordinates == {"NZ.A": (-3.1, 9.75), "NZ.B": (-3.15, 9.75)}
    assert "line 3 ('C')" in caplog.text


@pytest.mark.parametrize(
    "line",
    [
        "42 35.5 -117.25 9.25 -48.7 62.3 -57.2 3.2 3.2 14.0 2019 7 4 0 19 58.740 1.4 9 9 17 0 0.006 0.047 1",
        "42 35.5 -117.25 9.25 -48.7 62.3 -57.2 3.2 3.2 14.0 2019 7 4 0 19 58.74 1.4 1",
        "20190704    195874   35.5000  -117.2500      9.250   1.40    0.15    0.51   0.02         42",
        "2019 7 4 0 19 58.740 42 35.5 -117.25 9.25 1.40 1 2 3 4 5 6 0.1 0.1 -1.0 -1.0 -1.0 35.6 -117.3 8.0",
        "2019 07 04 00 20 -1.26 35.5 -117.25 9.25 1.4 0.0 0.0 0.0 42",
    ],
    ids=["hypoDD.reloc", "hypoDD.loc", "event.dat", "growclust_cat", "evlist"],
)
def test_event_lists_with_no_header(line, tmp_path, caplog):
    (tmp_path / "events").write_text(f"{line}\n{line}\n{line[:30]}")
    (event,) = read_reference(tmp_path / "events").itertuples(index=False)
    assert event == (pd.Timestamp("2019-07-04T00:19:58.74Z"), 35.5, -117.25, 9.25, 1.4, "42")
    assert "line 3" in caplog.text
