"""A whole record, live packets and a scan's chunks give the same magnitudes, with the same station terms."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.located import MODEL, add_arrivals, arrivals, sequence
from support.sized import flat, with_responses
from support.synthetic import T0, streamed

import obspy_scusum as scusum
from obspy_scusum.scan import read_store, scan

STORED = Path(__file__).parents[1] / "trigger" / "stored"
GROUND = {"stations": with_responses((flat(1e9), None, None)), "velocity": MODEL}
PLACE = (2.0, -3.0, 8.0)


def with_loud_site(stream):
    for trace in stream.select(station="S7"):
        trace.data = trace.data * 4
    return stream


def swarm():
    return with_loud_site(sequence([(*PLACE, 40.0 + 37 * k) for k in range(14)]))


def sizes(events):
    return [(item.event_id, item.flags, item.magnitude and round(item.magnitude.value, 4)) for item in events]


def test_a_foreshock_in_one_chunk_and_its_main_shock_in_the_next(tmp_path):
    stream = sequence([(*PLACE, 45.0), (*PLACE, 112.0), (*PLACE, 230.0)])
    with_loud_site(add_arrivals(stream, arrivals((*PLACE, 120.0)), amplitude=9000, seed=9))
    options = GROUND | {"communities": STORED / "communities_v3.json", "threshold": 6}
    whole = scusum.detect(stream, **options).detections
    by_time = {
        round(item.origin.time_ns / 1e9 - T0.timestamp): item.magnitude for item in whole if item.origin
    }
    assert by_time[112].value == pytest.approx(by_time[45].value, abs=0.2)
    assert by_time[120].value > by_time[45].value + 2.5
    assert sizes(streamed(stream, 7, **options)) == sizes(whole)
    scan(stream, tmp_path / "store", starttime=T0, endtime=T0 + 279, chunk=120, learn=False, **options)
    assert sizes(read_store(tmp_path / "store").detections) == sizes(whole)


def test_station_terms_are_learned_kept_and_used(tmp_path):
    result = scusum.detect(swarm(), **GROUND)
    terms = result.communities.corrections.ml_terms
    assert terms["XX.S7"] - np.median(list(terms.values())) > 0.5
    assert np.median([item.magnitude.uncertainty for item in result if item.magnitude]) < 0.12
    result.communities.save(path := tmp_path / "communities.json")
    assert json.loads(path.read_text())["version"] == 3
    assert scusum.Communities.load(path).corrections.ml_terms == terms


def test_a_scans_version_carries_the_terms(tmp_path):
    scan(swarm(), tmp_path / "store", starttime=T0, endtime=T0 + 560, late_days=0, **GROUND)
    events = read_store(tmp_path / "store").detections
    assert np.median([item.magnitude.uncertainty for item in events if item.magnitude]) < 0.12


def test_files_of_format_version_2_have_no_terms_and_those_of_3_have():
    assert scusum.Communities.load(STORED / "communities_v2.json").corrections.ml_terms == {}
    assert scusum.Communities.load(STORED / "communities_v3.json").corrections.ml_terms["XX.S7"] > 0.5
