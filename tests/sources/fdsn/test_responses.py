"""Responses from files and from a station service."""

import io
import os

import pandas as pd
import pytest
from obspy import read_inventory
from support.fdsn_server import QUICK, FaultyServer
from support.located import SITES
from support.sized import GAIN, two_events, with_responses
from support.synthetic import T0

from obspy_scusum.metadata.responses import instrument_at
from obspy_scusum.scan import read_store, scan
from obspy_scusum.sources import FDSNSource, StationList, read_stations
from obspy_scusum.sources.fdsn import responses
from obspy_scusum.sources.fdsn.service import Patience

PLACES = {name: site[:2] for name, site in SITES.items()}
LISTED = StationList([f"{name}..HH?" for name in SITES], PLACES)


@pytest.fixture
def centre(monkeypatch):
    monkeypatch.setattr(responses, "PATIENCE", Patience(retries=0))
    with FaultyServer(two_events(), PLACES) as server:
        server.inventory = with_responses()
        yield server


def fetched(centre, cache, stations=LISTED):
    source = FDSNSource(centre.url, cache=cache, gate=QUICK)
    return responses.with_responses(stations, source, (T0.ns, T0.ns + 10**11)).responses


def test_they_are_kept_renewed_and_outlast_an_outage(centre, tmp_path, caplog):
    first = fetched(centre, tmp_path)
    assert instrument_at(first, "xx.s3..hhn", T0.ns).gain == GAIN
    assert (fetched(centre, tmp_path), len(centre.queries), LISTED.responses) == (first, 1, {})
    (kept,) = tmp_path.rglob("*.xml")
    os.utime(kept, (1, 1))
    centre.always = 503
    assert (fetched(centre, tmp_path), len(centre.queries), caplog.text) == (first, 2, "")
    centre.always = None
    kept.write_text("<damaged")
    assert (fetched(centre, tmp_path), len(centre.queries)) == (first, 3)


@pytest.mark.parametrize("fault", [204, 500, "html", "cut"])
def test_a_failure_is_said_and_not_kept(centre, tmp_path, caplog, fault):
    centre.always = fault
    assert fetched(centre, tmp_path) == {}
    assert "events get no magnitude" in caplog.text
    assert len(centre.queries) == (7 if fault == 500 else 1)
    centre.always = None
    assert fetched(centre, tmp_path)


@pytest.mark.parametrize("status", [400, 500])
def test_one_stations_bad_metadata_costs_its_response_alone(centre, caplog, status):
    others = {name for name in fetched(centre, None) if ".S3." not in name}
    centre.response_faults = {"S3": status}
    assert set(fetched(centre, None)) == others
    assert "some stations give no magnitude" in caplog.text


def test_nothing_is_asked_without_coordinates_or_with_responses(centre):
    assert fetched(centre, None, StationList("XX.*")) == {}
    assert fetched(centre, None, read_stations(with_responses()))
    assert centre.queries == []


def test_detect_and_scan_get_them_and_a_failure_costs_the_magnitudes_only(cli, centre, tmp_path):
    command = (
        "detect",
        "--fdsn",
        centre.url,
        "--network",
        "XX",
        "--start",
        T0,
        "--end",
        T0 + 139,
        "--no-learn",
    )
    whole = pd.read_csv(io.StringIO(cli(*command)[1]))
    assert whole["magnitude"].count() == 2
    scan(FDSNSource(centre.url, gate=QUICK), tmp_path / "store", LISTED, T0, T0 + 139)
    scanned = [event.magnitude.value for event in read_store(tmp_path / "store").detections]
    assert scanned == pytest.approx(whole["magnitude"], abs=1e-3)
    assert len(list(tmp_path.glob("store.responses/*.xml"))) == 1
    centre.inventory = None
    status, out, err = cli(*command)
    lacking, sizes = pd.read_csv(io.StringIO(out)), ["magnitude", "magnitude_type", "flags"]
    assert (status, lacking["magnitude"].count(), "no magnitude" in err) == (0, 0, True)
    assert all("no_response" in flags for flags in lacking["flags"])
    assert lacking.drop(columns=sizes).equals(whole.drop(columns=sizes))


def test_a_broken_response_costs_the_magnitudes_only(tmp_path, caplog):
    read_inventory().write(path := tmp_path / "stations.xml", format="STATIONXML")
    whole = read_stations(path)
    path.write_text(path.read_text().replace("LAPLACE (RADIANS/SECOND)", "UNHEARD OF"))
    broken = read_stations(path)
    assert whole.responses
    assert (broken.patterns, broken.coordinates, broken.responses) == (whole.patterns, whole.coordinates, {})
    assert "responses cannot be read" in caplog.text


def test_fdsn_text_gives_gains_by_epoch(tmp_path, caplog):
    (path := tmp_path / "stations.txt").write_text(
        "#Network|Station|Location|Channel|Latitude|Longitude|Scale|ScaleUnits|StartTime|EndTime\n"
        "XX|A||HHN|1|2|5e8|M/S|2000-01-01T00:00:00|2010-01-01T00:00:00\n"
        "XX|A||HHN|1|2|2e5|M/S**2|2010-01-01T00:00:00|\n"
        "XX|B||HHN|1|2|much|M/S|2010-01-01T00:00:00|\n"
    )
    listed = read_stations(path)
    gains = [instrument_at(listed.responses, "XX.A..HHN", time)[:2] for time in (10**18, T0.ns)]
    assert (gains, len(listed), list(listed.responses)) == ([(5e8, 1), (2e5, 2)], 2, ["XX.A..HHN"])
    assert "line 4: the gain is not used" in caplog.text
