"""A catalogue of located and unlocated events, in ObsPy and in each format, read back."""

import io
from dataclasses import replace

import pandas as pd
import pytest
from obspy import Catalog, UTCDateTime, read_events
from obspy.io.quakeml.core import _validate
from support.sized import two_events, with_responses
from support.synthetic import streamed

import obspy_scusum as scusum
from obspy_scusum.results import tables
from obspy_scusum.results.formats import export


@pytest.fixture(scope="module")
def result():
    return scusum.detect(two_events(), stations=with_responses(), learn=False)


@pytest.fixture(scope="module")
def mixed(result):
    """An unlocated event, one with a magnitude, and one outside the network at a fixed depth with none."""
    whole, other = result
    late = whole.origin.time_ns // 10**9 * 10**9 + 50_000_000  # ObsPy's Nordic header would say 0.5 s
    fixed = other.origin._replace(depth_error_km=None, gap_deg=250.0)
    return [
        replace(whole, event_id="unlocated", origin=None, phases=(), magnitude=None),
        replace(whole, origin=whole.origin._replace(time_ns=late)),
        replace(other, origin=fixed, magnitude=None),
    ]


def written(events, path, **options):
    export.write_events(events, path, **options)
    return path


def picks_of(event):
    return sorted((p.waveform_id.station_code, p.phase_hint) for p in event.picks if p.phase_hint != "IAML")


def test_streaming_gives_the_same_sizes(result):
    found = streamed(two_events(), 5.0, stations=with_responses())
    assert [d.amplitude for d in found] == [d.amplitude for d in result]
    assert [d.magnitude.value for d in found] == pytest.approx([d.magnitude.value for d in result])


def test_quakeml_is_valid_and_linked(mixed, tmp_path):
    path = written(mixed, tmp_path / "events.xml")
    assert _validate(str(path))
    unlocated, whole, fixed = read_events(path)
    assert (unlocated.origins, {pick.phase_hint for pick in unlocated.picks}) == ([], {"P"})
    origin, magnitude, ours = whole.preferred_origin(), whole.preferred_magnitude(), mixed[1].origin
    assert (origin.latitude, origin.depth) == pytest.approx((ours.latitude, 1000 * ours.depth_km))
    assert origin.origin_uncertainty.horizontal_uncertainty == pytest.approx(1000 * ours.horizontal_error_km)
    assert (origin.quality.used_phase_count, origin.quality.used_station_count) == (len(whole.picks), 8)
    assert (origin.quality.standard_error, origin.quality.azimuthal_gap) == (ours.rms_s, ours.gap_deg)
    assert len({a.pick_id for a in origin.arrivals}) == len(whole.picks) > 12
    assert [a.pick_id.get_referred_object().phase_hint for a in origin.arrivals] == [
        a.phase for a in origin.arrivals
    ]
    assert (origin.depth_type, origin.comments) == ("from location", [])
    assert (magnitude.mag, magnitude.origin_id) == (round(mixed[1].magnitude.value, 2), origin.resource_id)
    metres = [item.amplitude_id.get_referred_object().generic_amplitude for item in whole.station_magnitudes]
    assert metres == pytest.approx([item.amplitude_nm / 1e9 for item in mixed[1].magnitude.readings])
    assert (fixed.origins[0].depth_type, fixed.magnitudes) == ("operator assigned", [])
    assert "outside the network" in fixed.origins[0].comments[-1].text


def test_obspy_prints_filters_and_writes_it(result, mixed, tmp_path):
    catalog = export.to_catalog(mixed)
    assert f"{result.catalog[0].preferred_magnitude().mag} ML" in str(catalog)
    assert len(catalog.filter(f"time > {mixed[1].time}")) == len(catalog.filter("magnitude > -3")) == 1
    assert len(catalog.filter("latitude >= -90")) == 2
    for name in ("NORDIC", "EVENTTXT", "HYPODDPHA"):
        result.catalog.write(str(tmp_path / name), format=name)
        assert len(read_events(tmp_path / name, format=name)) == 2
    Catalog(result.catalog[:1]).write(content := io.BytesIO(), format="NLLOC_OBS")
    assert content.getvalue().count(b"GAU") == len(result[0].phases)


def test_the_tables(mixed):
    events = pd.read_csv(io.StringIO(export.to_csv(tables.events_table(mixed))))
    assert events.loc[0, "origin_time":"magnitude_type"].isna().all()
    assert events["longitude"][1] == pytest.approx(mixed[1].origin.longitude, abs=1e-6)
    assert UTCDateTime(events["origin_time"][1]).ns == mixed[1].origin.time_ns
    assert events["magnitude_type"].fillna("").tolist() == ["", "ML", ""]
    assert events["depth_error_km"].isna().tolist() == [True, False, True]
    picks = tables.picks_table(mixed)
    assert picks.groupby("event_id", sort=False).size().tolist() == events["n_picks"].tolist()
    assert (picks["residual_s"].isna() == (picks["event_id"] == "unlocated")).all()
    assert set(picks["phase"]) == {"P", "S"}


@pytest.mark.parametrize("ending", ["eventtxt", "nordic", "pha"])
def test_a_bulletin_reads_back_and_counts_what_it_lacks(mixed, tmp_path, caplog, ending):
    path = written(mixed, tmp_path / f"events.{ending}")
    assert "1 of 3 events left out" in caplog.text
    catalog = read_events(path, format=export.events_format(path).upper())
    for event, ours in zip(catalog, mixed[1:], strict=True):
        origin = event.origins[0]
        assert abs(origin.time.ns - ours.origin.time_ns) < 2e6
        assert (origin.latitude, origin.longitude) == pytest.approx(ours.origin[1:3], abs=1e-4)
        assert origin.depth == pytest.approx(1000 * ours.origin.depth_km, abs=2)
        assert picks_of(event) == ([] if ending == "eventtxt" else picks_of(ours))
    assert catalog[0].magnitudes[0].mag == pytest.approx(mixed[1].magnitude.value, abs=0.06)
    if ending == "pha":
        assert [str(event.resource_id)[-1] for event in catalog] == ["2", "3"]
        assert "written as 0 for 1 event" in caplog.text
    if ending == "nordic":
        assert path.read_text()[18:20] == ".0"
        assert [1e9 * item.generic_amplitude for item in catalog[0].amplitudes] == pytest.approx(
            [item.amplitude_nm for item in mixed[1].magnitude.readings], rel=1e-3
        )


def test_nonlinloc_holds_unlocated_events_too(mixed, tmp_path, caplog):
    events = [*mixed, replace(mixed[0], event_id="bare", arrivals=())]
    blocks = written(events, tmp_path / "events.obs").read_text().strip().split("\n\n")
    assert "1 of 4 events left out" in caplog.text
    for block, ours in zip(blocks, mixed, strict=True):
        rows = [line.split() for line in block.splitlines()[1:]]
        times = {(row[0], row[4]): UTCDateTime(row[6] + row[7] + "00") + float(row[8]) for row in rows}
        assert sorted(times) == picks_of(ours)
        assert all(abs(times[p.waveform_id.station_code, p.phase_hint] - p.time) < 1e-3 for p in ours.picks)


@pytest.mark.parametrize(("ending", "code"), [("nordic", "LONGER"), ("pha", "A B"), ("pha", "#\n1")])
def test_a_code_that_would_break_the_columns_is_named(mixed, tmp_path, caplog, ending, code):
    first, *rest = mixed[1].phases
    odd = replace(mixed[1], phases=(first._replace(seed_id=f"XX.{code}..HHZ"), *rest))
    path = written([odd], tmp_path / f"events.{ending}")
    assert len(picks_of(read_events(path, format=export.events_format(path).upper())[0])) == len(rest)
    assert "cannot hold these codes" in caplog.text


@pytest.mark.parametrize("name", ["eventtxt", "nordic", "hypoddpha", "nlloc_obs"])
def test_no_events_give_a_file_with_none(tmp_path, name):
    assert written([], tmp_path / "events", format=name).read_text().count("\n") == (name == "eventtxt")


def test_the_format_may_be_named(cli, result, tmp_path):
    result.write(tmp_path / "events.txt")
    assert (tmp_path / "events.txt").read_text().startswith("event_id,")
    result.write(tmp_path / "events.txt", format="EVENTTXT")
    two_events().write(tmp_path / "record.mseed")
    with_responses().write(tmp_path / "stations.xml", format="STATIONXML")
    command = "detect", tmp_path / "record.mseed", "--stations", tmp_path / "stations.xml", "--no-learn"
    assert cli(*command, "--format", "eventtxt")[:2] == (0, (tmp_path / "events.txt").read_text())
    for name in ("nonlinloc", "hypodd"):  # the second goes into a folder that exists
        assert cli(*command, "--format", name, "--out", tmp_path / "run")[0] == 0
    assert {"phases.obs", "phase.dat"} <= {path.name for path in (tmp_path / "run").iterdir()}
    status, _, err = cli(*command, "--format", "cnv")
    assert (status, "choose from csv, quakeml, eventtxt" in err) == (2, True)
