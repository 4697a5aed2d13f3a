"""Catalogues as agencies and locators write them, with their odd rows and withdrawn events."""

from pathlib import Path

import obspy
import pandas as pd
import pytest

from obspy_scusum.errors import ScusumError
from obspy_scusum.sources import read_reference

EVENT = [pd.Timestamp("2019-07-04T17:33:49.5Z"), 35.5, -117.25, 10.5, 6.4]
FORMS = {
    "SCEDC's service": (
        "#EventID | Time | Latitude | Longtitude | Depth/km | Author | MagType | Magnitude\n"
        "38443183 | 2019/07/04 17:33:49.500 | 35.5 | -117.25 | 10.5 | CI | w | 6.4\n"
    ),
    "SCEDC's search": (
        "#YYY/MM/DD HH:mm:SS.ss ET GT MAG M LAT LON DEPTH Q EVID NPH NGRM\n"
        "2019/07/04 17:33:49.50 eq l 6.4 w 35.5 -117.25 10.5 A 38443183 70 2000\n"
    ),
    "ISC": (
        "<html><pre>\nDATA_TYPE EVENT_CATALOGUE\nISC Bulletin\n--EVENT--|--ORIGIN (PRIME HYPOCENTRE)--\n"
        "  EVENTID,TYPE,AUTHOR,DATE ,TIME ,LAT     ,LON      ,DEPTH,DEPFIX,AUTHOR   ,TYPE  ,MAG  \n"
        "616217956,  ke,ISC,2019-07-04,17:33:49.50, 35.5,-117.25, 10.5,      ,ISC,MS, 6.4,NEIC,mb, 6.0,\n"
        "\nSTOP\n</pre>Agencies, whose data contributed\n"
    ),
    "EMSC": (
        "Date;Time (UTC);Latitude;Longitude;Depth;Magnitude Type;Magnitude;Region name;Eqid\n"
        "2019-07-04;17:33:49.5;35.5;-117.25;10.5;Mw;6.4;SOUTHERN CALIFORNIA;1\n"
    ),
    "QuakeMigrate": "EventID,DT,X,Y,Z,COA,ML\n1,2019-07-04T17:33:49.500000Z,-117.25,35.5,10.5,3,6.4\n",
    "PyOcto": "idx,time,x,y,z,latitude,longitude,depth,mag\n0,1562261629.5,1,2,3,35.5,-117.25,10.5,6.4\n",
    "SeisBench": (
        "source_id,source_origin_time,source_latitude_deg,source_longitude_deg,source_depth_km,source_magnitude\n"
        + "a,2019-07-04T17:33:49.5Z,35.5,-117.25,10.5,6.4\n" * 2
    ),
    "seconds over 60": "yr mo dy hr mi sec lat lon dep mag\n2019 7 4 17 32 109.5 35.5 -117.25 10.5 6.4\n",
    "seconds under 0": "time,lat,lon,dep,mag\n2019-07-04T17:34:-10.5Z,35.5N,117.25W,10.5,6.4\n",
}
GOOD = "2019-07-04T17:33:49.5,35.5,-117.25,10.5,6.4,reviewed\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "known.csv").write_text(text)
        return read_reference(tmp_path / "known.csv")

    return read


def with_row(row):
    return "time,latitude,longitude,depth,mag,status\n" + GOOD + row + "\n" + GOOD


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_catalogue(read, form, caplog):
    assert read(FORMS[form]).iloc[:, :5].to_numpy().tolist() == [EVENT]
    assert not caplog.text


@pytest.mark.parametrize(
    "row",
    [
        ",1,2,3,4,",
        "unknown,1,2,3,4,",
        "2019-02-30T00:00:00,1,2,3,4,",
        "2019-07-04T17:33,1,2,3,4,",
        "3 events in all",
        '2019-07-04T00:00:00,1,2,3,4,"open',
        "2019-07-04T00:00:00,1,5,2,5,3,4,",
    ],
)
def test_a_row_with_no_time_is_skipped_and_named(read, row, caplog):
    assert read(with_row(row)).iloc[:, :5].to_numpy().tolist() == [EVENT, EVENT]
    assert "known.csv, line 3" in caplog.text
    assert "skipped" in caplog.text


@pytest.mark.parametrize(
    ("values", "unknown", "named"),
    [
        ("135,2,3,4", ["latitude", "longitude"], True),
        ("1,2,10 km?,4", ["depth_km"], True),
        ("1,2,3,****", ["magnitude"], True),
        ("1,2,-999,-9.9", ["depth_km", "magnitude"], False),
    ],
)
def test_an_odd_value_costs_that_value_alone(read, values, unknown, named, caplog):
    frame = read(with_row(f"2019-01-01T00:00:00,{values},"))
    assert (len(frame), list(frame.columns[frame.isna().any()])) == (3, unknown)
    assert ("line 3" in caplog.text) == named


def test_an_ambiguous_date_in_one_row_is_still_an_error(read):
    with pytest.raises(ScusumError, match=r"line 3: .*ambiguous"):
        read(with_row("04/07/2019 00:00:00,1,2,3,4,"))


def test_a_missing_column_is_said(read, caplog):
    assert read("time,latitude,laenge,depth\n2019-07-04T17:33:49,1,2,3\n")["longitude"].isna().all()
    assert "no column called longitude" in caplog.text


def test_first_arrivals_alone_are_a_catalogue(read):
    assert read("first_arrival\n2019-07-04T17:33:49.5\n")["time"].tolist() == EVENT[:1]


def test_a_deleted_row_is_left_out(read, caplog):
    assert len(read(with_row("2019-01-01T00:00:00,1,2,3,4,deleted"))) == 2
    assert "withdrawn by the agency" in caplog.text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", [None, "QUAKEML", "SCML"])
def test_withdrawn_events_are_left_out(tmp_path, form, caplog):
    catalog = obspy.read_events()
    catalog[0].event_type = "not existing"
    catalog[1].origins[0].evaluation_status = "rejected"
    if form:
        catalog.write(str(tmp_path / "events"), form)
    frame = read_reference(tmp_path / "events" if form else catalog)
    assert frame["magnitude"].tolist() == [catalog[2].magnitudes[0].mag]
    assert "event 1 and 1 more" in caplog.text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    ["nordic/01-0411-15L.S201309", "nlloc/nlloc.hyp", "iaspei/19670130012028.isf", "hypodd/example.pha"],
)
def test_bulletins_give_what_obspy_reads(name):
    path = Path(obspy.__file__).parent / "io" / name.replace("/", "/tests/data/")
    if not path.exists():
        pytest.skip("this ObsPy came without its sample files")
    pd.testing.assert_frame_equal(
        read_reference(path).iloc[:, :5], read_reference(obspy.read_events(path)).iloc[:, :5]
    )
