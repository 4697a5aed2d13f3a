"""A column is read under the titles that people give it, or else it is named."""

from dataclasses import replace

import pandas as pd
import pytest
from support.reports import detection

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.velocity import read_velocity
from obspy_scusum.results.formats.export import write_events
from obspy_scusum.sources import read_reference, read_stations


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        path = tmp_path / "table.txt"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "titles",
    [
        "lat;lng;elv(m)",
        "Latitude (°N);Longitude (°E);Elevation (m a.s.l.)",
        "Lat_N;Lon_E;Elev_masl",
        "Latitude (WGS84);Longitude (WGS84);Alt (metres)",
        "Latitude (decimal degrees);Longitude (degrees east);height",
    ],
)
def test_a_remark_in_a_title_costs_no_coordinate(saved, caplog, titles):
    stations = read_stations(saved(f"network;station;{titles}", "XX;A;45.5;7.25;1200"))
    assert (stations.coordinates, stations.elevations) == ({"XX.A": (45.5, 7.25)}, {"XX.A": 1200})
    assert not caplog.text


@pytest.mark.parametrize(
    ("titles", "unread"),
    [
        ("Latitude (°N),Longitude (°W),elevation", "Longitude (°W)"),
        ("Lat S,Lon W,elevation", "Lat S"),
        ("lat,lon,Elevation (ft)", "Elevation (ft)"),
        ("x(km),y(km),z(km)", "x(km)"),
    ],
)
@pytest.mark.parametrize("form", [str, pd.read_csv])
def test_a_column_that_means_something_else_is_named(saved, caplog, titles, unread, form):
    stations = read_stations(form(saved(f"station,{titles}", "A,45.5,7.25,1200")))
    assert not stations.elevations
    assert f"the column {unread!r} is not read" in caplog.text


@pytest.mark.parametrize(
    ("titles", "metres", "said"),
    [
        ("Name,Elevation,Network", 1250, "as km"),
        ("Name,elevation_m,site", 1.25, "look like km"),
        ("station,elevation,network", 1.25, "as metres"),
    ],
)
def test_small_elevations_are_km_only_in_a_quakemigrate_table_with_no_unit(
    saved, caplog, titles, metres, said
):
    stations = read_stations(saved(f"Latitude,Longitude,{titles}", "65,-16,A,1.25,XX", "66,-16,B,1.25,XX"))
    assert list(stations.elevations.values()) == [metres] * 2
    assert said in caplog.text


def test_a_nonlinloc_label_may_hold_all_four_codes(saved):
    stations = read_stations(saved("GTSRCE XX_ABC_--_BHZ LATLON 37 25 0 0.6"))
    assert stations.coordinates == {"XX.ABC": (37, 25)}


def test_a_catalogue_with_remarks_and_a_clock_called_hour(saved, caplog):
    path = saved("date;hour;Lat (°N);Lon (°E);Depth [km];Magnitude (ML)", "2022-02-02;23:35:29.5;42;1;20;1.5")
    assert read_reference(path).iloc[0].tolist()[:5] == [
        pd.Timestamp("2022-02-02T23:35:29.5Z"),
        42,
        1,
        20,
        1.5,
    ]
    assert not caplog.text


def test_a_local_time_is_named_and_not_taken_for_utc(saved, caplog):
    with pytest.raises(ScusumError):
        read_reference(saved("Date,Time (JST)", "2022-02-02,23:35:29.5"))
    assert "'Time (JST)' is not read" in caplog.text


def test_our_own_table_keeps_its_unlocated_events_as_a_reference(saved):
    rows = "2020-01-01T00:00:03Z,2020-01-01T00:00:01Z", "2020-01-01T00:00:30Z,", "2020-01-01T00:00:50Z,"
    assert read_reference(saved("time,origin_time", *rows))["time"].dt.second.tolist() == [1, 30, 50]


@pytest.mark.parametrize("name", ["events.csv", "events.xml"])
def test_an_exported_event_with_no_picks_is_read_back(tmp_path, name):
    event = replace(detection(60), arrivals=(), phases=())
    write_events([event], tmp_path / name)
    assert read_reference(tmp_path / name)["time"].tolist() == [pd.Timestamp(event.time.ns, tz="UTC")]


@pytest.mark.parametrize(
    ("titles", "value"),
    [("vp,vs_km_per_s", 2.5), ("P-velocity (km/s),S-velocity (km/s)", 2.5), ("Vp,Vp/Vs", 2)],
)
def test_a_stated_s_speed_is_never_replaced_by_the_default(saved, titles, value):
    assert read_velocity(saved(f"Depth (km),{titles}", f"0,5,{value}"), 1.73).vs == (2.5,)
