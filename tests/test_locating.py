"""`locate`, on picks that other people and programs made."""

import io
import runpy
from pathlib import Path

import pytest
from obspy import Catalog, read_events
from obspy.core.event import Arrival, Event, Origin, Pick, WaveformStreamID
from obspy.io.quakeml.core import _validate
from support import located
from support.synthetic import T0

import obspy_scusum as scusum

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def pick(station, phase, seconds, network="XX", **more):
    return Pick(time=T0 + seconds, waveform_id=WaveformStreamID(network, station), phase_hint=phase, **more)


def picked(source=located.SOURCE, names=("P", "S")):
    times = located.arrivals(source)
    return Event(
        picks=[pick(f"S{k}", name, times[k, column]) for k in range(8) for column, name in enumerate(names)]
    )


def locate(catalog):
    return scusum.locate(catalog, located.inventory(), located.MODEL)


@pytest.mark.parametrize("source", [located.SOURCE, (70.0, -40.0, 12.0, 20.0), (-4.0, 9.0, 90.0, 20.0)])
def test_exact_picks_give_their_source_wherever_it_lies(source):
    given = picked(source, ("Pg", "Sn"))
    (event,) = locate(given)
    origin = event.preferred_origin()
    assert located.miss_km(origin, source) < 0.5
    is_open = origin.depth_type == "operator assigned"
    assert is_open == (source[0] > 50)
    assert is_open or origin.depth / 1000 == pytest.approx(source[2], abs=1)
    assert {own.pick_id.get_referred_object().phase_hint for own in origin.arrivals} == {"Pg", "Sn"}
    assert given.origins == []


def test_repeated_later_and_refused_picks_are_left_out(caplog):
    event, times = picked(), located.arrivals(located.SOURCE)
    good = {str(own.resource_id) for own in event.picks}
    event.picks[0].evaluation_mode = "manual"
    event.picks[2].waveform_id.network_code = None
    event.picks[4].time_errors.uncertainty = 0.05
    weightless = pick("S4", "P", times[4, 0] - 2)
    event.origins = [
        Origin(
            time=T0,
            latitude=0,
            longitude=0,
            arrivals=[Arrival(pick_id=weightless.resource_id, phase="P", time_weight=0)],
        )
    ]
    event.picks += [
        weightless,
        pick("S0", "P", times[0, 0] - 1, evaluation_mode="automatic"),
        pick("S1", "Pn", times[1, 0] + 1),
        pick("S2", "pP", times[2, 0] - 1),
        pick("S2", "IAML", times[2, 1] - 1),
        pick("S3", "P", times[3, 0] - 1, evaluation_status="rejected"),
        pick("S5", None, 3),
        pick("FAR", "P", 25),
        Pick(phase_hint="P"),
    ]
    (found,) = locate(event)
    assert {str(own.pick_id) for own in found.preferred_origin().arrivals} == good
    assert len(found.origins) == 2 and "XX.FAR" in caplog.text


def test_an_event_with_too_few_picks_says_so_and_the_file_stays_valid(tmp_path, caplog):
    wrong_hour = picked()
    wrong_hour.picks[5].time -= 3600
    Catalog([Event(), Event(picks=picked().picks[:4]), wrong_hour]).write(
        path := tmp_path / "a[1].xml", "QUAKEML"
    )
    catalog = locate(locate(path))
    assert [len(event.origins) for event in catalog] == [0, 0, 2] and "2 of 3 events" in caplog.text
    assert catalog[1].comments[0].text.startswith("not located")
    assert located.miss_km(catalog[2].preferred_origin()) < 0.2
    catalog.write(text := io.BytesIO(), "QUAKEML")
    assert _validate(io.BytesIO(text.getvalue()))
    assert len({str(own.resource_id) for own in read_events(io.BytesIO(text.getvalue()))[2].origins}) == 2


def test_bad_input_is_named(tmp_path):
    (tmp_path / "notes.txt").write_text("no events")
    for catalog, message in [
        (tmp_path / "notes.txt", "cannot read"),
        (tmp_path / "none", "no such"),
        (3, "got int"),
    ]:
        with pytest.raises(scusum.ScusumError, match=message):
            locate(catalog)
    with pytest.raises(scusum.SettingsError, match="no coordinates"):
        scusum.locate(picked(), ["XX.S0"])


def test_the_analysts_picks_at_ridgecrest_give_their_origins(records, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    benchmark, record = runpy.run_path(str(BENCHMARKS / "reviewing.py")), records / "ridgecrest-0704"
    catalog, known = benchmark["analysts_picks"](record)
    misses = benchmark["misses_km"](scusum.locate(catalog, record / "stations.xml"), known)
    assert len(misses) >= 0.95 * len(known) > 100 and misses["epicentre"].median() <= 0.8
