import io

import obspy
import pandas as pd
import pytest
from obspy.core.event import Catalog, Event, Pick

from obspy_scusum import files
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata import stations, table
from obspy_scusum.sources import StationList, read_reference, read_stations

STATIONS = (
    "network,station,location,channel,latitude,longitude\n"
    "NA,NA,00,HH?,17.62,-63.24\nCI,CCC,--,HHZ,35.5,-117.25\n"
)
LISTED = StationList(["NA.NA.00.HH?", "CI.CCC..HHZ"], {"NA.NA": (17.62, -63.24), "CI.CCC": (35.5, -117.25)})
EVENTS = (
    "time,latitude,longitude,depth,mag,id\n"
    "2019-07-06T03:19:53.040Z,35.75,-117.5,8.0,,007\n2019-07-04T17:33:49.000Z,35.5,-117.25,10.5,6.4,NA\n"
)
KNOWN = [
    [pd.Timestamp("2019-07-04T17:33:49Z"), 35.5, -117.25, 10.5, 6.4, "NA"],
    [pd.Timestamp("2019-07-06T03:19:53.04Z"), 35.75, -117.5, 8.0, -99, "007"],
]
SAVED = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "mac": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",")).encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "titles": lambda text: text.replace("latitude", "Lat (deg)").replace("longitude", "LON").encode(),
    "comments": lambda text: ("# Réunion: time, station\n\n" + text + ",,,\n# end\n").encode("cp1252"),
    "title rows": lambda text: ("My list,,,\nName,Mine\nDate,today\n" + text).encode(),
    "quoted": lambda text: "".join('"' + row.replace(",", '","') + '"\n' for row in text.split()).encode(),
    "fdsn": lambda text: ("#" + text.replace(",", " | ")).encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "saved.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def rows(frame):
    return frame.fillna({"magnitude": -99}).to_numpy().tolist()


@pytest.mark.parametrize("way", SAVED)
def test_however_a_table_is_saved(saved, way):
    assert read_stations(saved(SAVED[way](STATIONS))) == LISTED
    assert rows(read_reference(saved(SAVED[way](EVENTS)))) == KNOWN


@pytest.mark.parametrize(
    ("text", "patterns"),
    [
        (
            "My own stations\nci.ccc..hh?  # near\n\nWY.YDC\nNA.NA.--.*\n",
            ["CI.CCC..HH?", "NA.NA..*", "WY.YDC.*.*"],
        ),
        ("# net sta loc cha\nCI.CCC..HHZ\n", ["CI.CCC..HHZ"]),
        (
            "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
            'WY|YDC|1|2|3|A "b, c|2000|\n',
            ["WY.YDC.*.*"],
        ),
        ("Station\nCCC\n", ["*.CCC.*.*"]),
        ("net sta loc cha\nCI CCC -- HHZ\n", ["CI.CCC..HHZ"]),
        (
            'net,sta,loc,cha\nWY,A,1,"EHZ,HHZ"\nWY,B,="00",EHZ\nWY,C,,\n',
            ["WY.A.01.EHZ", "WY.A.01.HHZ", "WY.B.00.EHZ", "WY.C.*.*"],
        ),
    ],
)
def test_forms_of_station_list(saved, text, patterns):
    assert list(read_stations(saved(text))) == patterns


@pytest.mark.parametrize("form", ["STATIONXML", "STATIONTXT"])
def test_an_inventory_and_its_files_agree(saved, tmp_path, form):
    inventory = obspy.read_inventory()
    inventory.write(tmp_path / "written", form)
    listed = read_stations(saved((tmp_path / "written").read_text().encode("utf-16")))
    assert listed == read_stations(inventory)
    assert set(listed) == set(inventory.get_contents()["channels"])
    assert listed.coordinates["GR.FUR"] == (48.162899, 11.2752)


@pytest.mark.parametrize(
    ("name", "count", "member"),
    [
        ("Yellowstone", 30, "WY.YHB.01.HHZ"),
        ("ridgecrest", 22, "PB.B916..EH1"),
        ("piton-de-la-fournaise", 21, "YA.UV05.00.HHE"),
        ("demo", 4, "BW.UH3..SHN"),
    ],
)
def test_lists_by_name(name, count, member):
    listed = read_stations(name)
    assert (len(listed), listed.matches(member), listed.matches("XX.NONE..HHZ")) == (count, True, False)
    assert len(listed.coordinates) == len(listed.elevations) == count


def test_the_ridgecrest_list_matches_the_record(records):
    stream = obspy.read(records / "ridgecrest-0704" / "waveforms.mseed", headonly=True)
    assert all(read_stations("ridgecrest").matches(trace.id) for trace in stream)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_stations, STATIONS.replace("CCC", "../x"), "line 3: .* not a SEED id"),
        (read_stations, STATIONS.replace("CCC", "=A1"), "line 3: .* not a SEED id"),
        (read_stations, "station,lat,lon\nA,-117,35\nB,-118,36\nC,80,36\n", "line 2: .*swapped"),
        (read_stations, STATIONS.replace("35.5", "35,5"), "line 3: 7 values under 6"),
        (read_stations, STATIONS.replace("NA,00", '"NA,00'), "line 2: a quote"),
        (read_stations, STATIONS[:-16], "line 3: .*cut short"),
        (read_stations, STATIONS.replace("HH?", "HH?."), "line 2: only a station's code may hold a dot"),
        (read_stations, "CI.CCC.00.HHZ.\n", "line 1: .* not a SEED id"),
        (read_stations, "CI,CCC\n", "line 1: .*header"),
        (read_stations, "# nothing\n", "empty"),
        (read_stations, "<FDSNStationXML>\n<Network>", "line 2: .*cut short"),
        (read_stations, '<!DOCTYPE a [<!ENTITY b "c">]><FDSNStationXML/>', "entities"),
        (read_stations, b"PK\x03\x04", "save it as CSV"),
        (read_reference, EVENTS.replace("2019-07-04T", "04/07/2019 "), "line 3: .*ambiguous"),
        (read_reference, EVENTS.replace(":49.000Z", "").replace(":53.040Z", ""), "line 2: .*no seconds"),
        (read_reference, EVENTS.replace("10.5", "10500").replace("8.0", "8000"), "line 2: .*depth_m"),
        (read_reference, EVENTS.replace("depth", "Time"), "line 1: two columns"),
        (read_reference, EVENTS.replace("time", "Time (PDT)"), "no header"),
        (read_stations, STATIONS.replace("CCC", "é").encode("cp1252"), "line 3: .*UTF-8"),
        (read_reference, "<html></html>", "not QuakeML"),
        (read_reference, "", "empty"),
    ],
)
def test_errors_name_the_line_and_the_cause(saved, reader, text, message):
    with pytest.raises(ScusumError, match=f"saved.csv.*{message}"):
        reader(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time (UTC),depth_m\n2019/07/04,17:33:49.0,10500\n",
        "year month day hour minute second depth\n2019 7 4 17 33 49.0 10.5\n",
        'origin_time,place,Depth/km\n2019-07-04 10:33:49-07:00,"Two\nlines, CA",10.5\n',
    ],
)
def test_forms_of_origin_time(saved, text):
    frame = read_reference(saved(text))
    assert frame[["time", "depth_km", "event_id"]].to_numpy().tolist() == [[KNOWN[0][0], 10.5, "1"]]


def test_a_frame_is_read_again_unchanged(saved):
    frame = read_reference(saved(EVENTS)).assign(first_arrival=[KNOWN[1][0], pd.NaT])
    frame["first_arrival"] = frame["first_arrival"].dt.as_unit("ns")
    pd.testing.assert_frame_equal(read_reference(frame), frame)
    pd.testing.assert_frame_equal(read_reference(frame.set_index("time")), frame)
    pd.testing.assert_frame_equal(read_reference(saved(frame.to_csv())), frame)


@pytest.mark.filterwarnings("ignore:.*not a valid QuakeML URI")
def test_catalog_and_quakeml_agree(saved):
    catalog = obspy.read_events()
    origin = catalog[0].origins[0].time
    catalog[0].picks = [Pick(time=origin + 5), Pick(time=origin + 2)]
    frame = read_reference(catalog)
    assert frame.iloc[-1, 1:5].tolist() == [41.818, 79.689, 1.0, 4.4]
    assert (frame.first_arrival - frame.time).dt.total_seconds().fillna(0).tolist() == [0, 0, 2]
    written = io.BytesIO()
    catalog.write(written, "QUAKEML")
    own_type = written.getvalue().replace(b"not reported", b"eq")
    assert own_type != written.getvalue()
    pd.testing.assert_frame_equal(read_reference(saved(own_type)), frame)


def test_an_event_with_only_picks_takes_the_first():
    picks = [Pick(time=obspy.UTCDateTime(2019, 7, 4, 17, 33, 49))]
    assert read_reference(Catalog([Event(picks=picks)])).time[0] == KNOWN[0][0]
    with pytest.raises(ScusumError, match="event 1: the event has no time"):
        read_reference(Catalog([Event()]))


def test_size_limits(saved, tmp_path, monkeypatch):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(files.MAX_TEXT_BYTES + 1)
    for reader in (read_stations, read_reference, files.read_toml):
        with pytest.raises(ScusumError, match="over the limit"):
            reader(tmp_path / "huge")
    monkeypatch.setattr(stations, "MAX_PATTERNS", 1)
    with pytest.raises(ScusumError, match="Use wildcards"):
        read_stations(saved(STATIONS))
    monkeypatch.setattr(table, "MAX_ROWS", 1)
    with pytest.raises(ScusumError, match="over 1 rows"):
        read_reference(saved(EVENTS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_settings_in_any_encoding(saved, encoding):
    text = '# Réunion\r\nfdsn = "IPGP"\r\n[detect]\r\nthreshold = 1.5'
    assert files.read_toml(saved(text.encode(encoding))) == {"fdsn": "IPGP", "detect": {"threshold": 1.5}}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('store = "C:\\Users\\me"', "single quotes"),
        ("fdsn = \u201cIRIS\u201d", "straight quotes"),
        ("chunk = 1,5", "1.5"),
        ("a = 2", "once"),
        ('store = "é"'.encode("cp1252"), "UTF-8"),
    ],
)
def test_settings_errors_name_the_line(saved, line, advice):
    with pytest.raises(SettingsError, match=f"line 2: .*{advice}"):
        files.read_toml(saved(b"a = 1\n" + (line if isinstance(line, bytes) else line.encode())))
