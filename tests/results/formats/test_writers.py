"""The package's own writers give the text that ObsPy's give, on seeded events of every shape."""

import gc
import io
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from obspy import Catalog, UTCDateTime, read_events
from obspy.core.event import Comment, Pick
from obspy.io.quakeml.core import _validate
from support.reports import located, plainly_named, regional, teleseism
from support.sized import of_every_type

from obspy_scusum import Detection
from obspy_scusum.events import quakeml
from obspy_scusum.events.records import Arrival, Hypocentre, LocalMagnitude, PhasePick, Reading
from obspy_scusum.results.formats import export
from obspy_scusum.sources import read_reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:obspy")
IDS = ("XX.A..HHZ", "XX.BBBBB.00.HH1", ".C..Z", "Y.D-1.1.SZ", "XX.A..HHN")
NEW_YEAR = UTCDateTime("2024-01-01").ns


def made_up(seed):
    """Each begins a few seconds before a year ends, so that some picks fall on the next day."""
    rng = np.random.default_rng(seed)
    start = NEW_YEAR - int(rng.integers(1, 9)) * 10**9 + int(rng.integers(10**8, 10**9))
    picks, readings = [], []
    for k, seed_id in enumerate(IDS):
        time, scale = start + int(rng.integers(10**10)), 10 ** rng.uniform(0, 2.7)
        fit = (rng.normal(0, 6), rng.normal(), scale, rng.uniform(0, 360)) if k else ()
        picks.append(PhasePick(seed_id, "PS"[k % 2], time, rng.uniform(0.01, 0.3), 2 * scale, *fit))
        readings.append(Reading(seed_id, time + 10**9, scale**2.5 / 9, scale / 20, rng.normal(1)))
    place = rng.uniform(-80, 80), rng.uniform(-180, 180), rng.uniform(-3, 200)
    errors = rng.random(), 5 * rng.random(), rng.random() if seed % 3 else None
    origin = Hypocentre(start, *place, *errors, rng.random(), rng.uniform(20, 340), 2, 2, 4)
    size = LocalMagnitude(rng.normal(1, 2), rng.random() if seed % 5 else None, 4, tuple(readings))
    arrivals = tuple(Arrival(p.seed_id, p.time_ns, p.uncertainty_s, p.snr) for p in picks if p.phase == "P")
    time = UTCDateTime(ns=start)
    event = Detection(
        f"scusum-{seed}", time, 7.5, time + 3, 4.0, "scusum", "C1", {"XX.A": 1.0}, arrivals, 0.2
    )
    if seed % 6 == 5:
        return event
    return replace(event, phases=tuple(picks), origin=origin, magnitude=size if seed % 4 else None, version=2)


EVENTS = [made_up(seed) for seed in range(18)]
LOCATED = [event for event in EVENTS if event.origin]
DISTANT = [plainly_named(event) for event in (teleseism(10, back_azimuth=0.0), regional(500))]


def ours(events, format):
    return "".join(export.events_text(events, format))


def obspys(events, format, folder, **options):
    Catalog(events, resource_id=f"{quakeml.AUTHORITY}/catalog").write(str(folder / "out"), format, **options)
    return (folder / "out").read_text(encoding="utf-8")


def unsigned(detection):
    """With no agency, author or weights, which QuakeML alone is given."""
    event = detection.to_event()
    for part in (event, *event.origins, *event.magnitudes, *event.picks):
        part.creation_info = None
    for arrival in event.origins[0].arrivals:
        arrival.time_weight = None
    return event


def reviewed():
    """With every kind of decision, and text that XML must escape."""
    who = {"reviewer": "Sismología <&> Perú", "reviewed_ns": NEW_YEAR}
    first = of_every_type(EVENTS[2])[0]
    moved = first.phases[1]._replace(time_ns=first.phases[1].time_ns + 10**8, snr=math.nan, author="night")
    repicked = replace(first, phases=(moved, *first.phases[2:]), automatic=first, **who)
    typed = {"event_type": "quarry blast", "event_type_certainty": "known", "comment": "<b>pit\n\t& ]]>"}
    return [
        replace(repicked, event_id="repicked"),
        replace(repicked, event_id="unplaced", origin=None, magnitude=None),
        replace(first, event_id="relocated", automatic=first, status="confirmed", **typed, **who),
        replace(EVENTS[3], event_id="false", status="rejected", **who),
        replace(
            EVENTS[5], event_id="bare", arrivals=(), event_type="explosion", event_type_certainty="suspected"
        ),
    ]


def test_quakeml_with_decisions_refers_only_to_what_it_holds():
    text = ours(reviewed(), "quakeml")
    ids = re.findall(r' (?:publicID|id)="([^"]*)"', text)
    assert len(set(ids)) == len(ids)
    assert set(re.findall(r"<(?:pick|origin|amplitude|preferred\w+)ID>([^<]*)<", text)) <= set(ids)


def test_nordic_marks_manual_picks_and_explosions():
    repicked, _, blast, *_ = (ours([event], "nordic") for event in reviewed())
    assert (blast[22], repicked[22]) == ("E", " ")
    modes = [pick.evaluation_mode for pick in read_events(io.BytesIO(repicked.encode()), "NORDIC")[0].picks]
    assert modes[:2] == ["manual", "automatic"]


def test_quakeml(tmp_path):
    first, second, *rest = EVENTS[1].phases
    odd = replace(
        EVENTS[1],
        event_id="a <b> & é",
        community="<![CDATA[ & \0",
        phases=(
            first._replace(seed_id="X<.&\"é\a..'>", snr=math.nan, uncertainty_s=math.inf),
            second._replace(snr=None, uncertainty_s=None, distance_km=None),  # as a store gives NaN back
            *rest,
        ),
        origin=EVENTS[1].origin._replace(horizontal_error_km=None, time_error_s=math.nan),
    )
    events = [
        *EVENTS,
        odd,
        *of_every_type(EVENTS[1]),
        *DISTANT,
        *reviewed(),
        plainly_named(teleseism(900, slowness=math.nan)),
    ]
    text = ours(events, "quakeml")
    assert text == obspys([event.to_event() for event in events], "QUAKEML", tmp_path)
    assert _validate(io.BytesIO(text.encode())) and _validate(io.BytesIO(ours([], "quakeml").encode()))


def test_quakeml_and_the_table_give_each_magnitude_its_type():
    events = of_every_type(replace(EVENTS[1], version=None))
    large, moderate, timed = read_events(io.BytesIO(ours(events, "quakeml").encode()))
    assert large.preferred_magnitude().mag == 6.4
    assert [
        (item.magnitude_type, len(item.station_magnitude_contributions)) for item in large.magnitudes
    ] == [("Mw", 0), ("ML", 5)]
    assert [[note.text for note in item.comments] for item in large.magnitudes] == [[], ["a lower bound"]]
    assert [item.magnitude_type for item in (*moderate.magnitudes, *timed.magnitudes)] == ["ML", "Mw", "Md"]
    assert pd.read_csv(io.StringIO(ours(events, "csv")))["magnitude_type"].tolist() == ["Mw", "ML", "Md"]


def test_quakeml_holds_the_kind_the_flags_the_direction_and_the_ellipse(tmp_path):
    export.write_events(DISTANT, tmp_path / "events.xml")
    distant, deep = read_events(tmp_path / "events.xml")
    assert (distant.origins, distant.magnitudes) == ([], [])
    assert {(pick.backazimuth, pick.horizontal_slowness) for pick in distant.picks} == {(0.0, 6.0)}
    assert {(pick.phase_hint, pick.backazimuth) for pick in deep.picks} == {("P", 150.0), ("S", None)}
    assert {"kind=regional", "flags=wide_gap large_error"} <= {comment.text for comment in deep.comments}
    origin = deep.preferred_origin()
    ellipse = origin.origin_uncertainty
    assert (ellipse.max_horizontal_uncertainty, ellipse.min_horizontal_uncertainty) == (30_000, 10_000)
    assert ellipse.azimuth_max_horizontal_uncertainty == 150
    assert ellipse.preferred_description == "uncertainty ellipse"
    # The ellipse reaches 26.5 km north, which at 68% in two dimensions is 1.516 standard errors.
    assert origin.latitude_errors.uncertainty == pytest.approx(26.46 / 1.516 / 111.19, rel=1e-3)
    assert read_reference(tmp_path / "events.xml")["depth_km"].dropna().tolist() == [600]


def test_quakeml_is_as_seiscomp_wants_it():
    text = ours(EVENTS, "quakeml")
    ids = re.findall(r' (?:publicID|id)="([^"]*)"', text)
    assert len(set(ids)) == len(ids) > 500 and {name.count("/") for name in ids} == {1}
    event = read_events(io.BytesIO(text.encode()))[1]
    assert {arrival.time_weight for arrival in event.origins[0].arrivals} == {1}
    for part in (event, *event.origins, *event.magnitudes, *event.picks):
        assert (part.creation_info.agency_id, part.creation_info.author) == ("SCUSUM", "obspy_scusum")


def test_the_table_ends_in_kind_direction_flags_and_verdict():
    lines = ours([teleseism(10), regional(500), located(900)], "csv").splitlines()
    assert lines[0].endswith(
        ",amplitude,kind,back_azimuth_deg,slowness_s_per_deg,flags,status,event_type,comment,event_type_certainty"
    )
    assert [line.rsplit(",", 8)[1:5] for line in lines[1:]] == [
        ["teleseism", "300", "6", "direction_only"],
        ["regional", "150", "8.5", "wide_gap large_error"],
        ["", "", "", ""],
    ]


def test_event_text(tmp_path):
    assert ours(EVENTS, "eventtxt") == obspys([unsigned(event) for event in LOCATED], "EVENTTXT", tmp_path)


def test_nonlinloc(tmp_path):
    blocks = [obspys([event.to_event()], "NLLOC_OBS", tmp_path) + "\n" for event in EVENTS]
    assert ours(EVENTS, "nlloc_obs") == "".join(blocks)


def test_hypodd(tmp_path):
    """ObsPy writes an origin's numbers with all their digits, and 1 for every weight."""
    rows = {event.event_id: str(row) for row, event in enumerate(EVENTS, 1)}
    theirs = obspys([event.to_event() for event in LOCATED], "HYPODDPHA", tmp_path, eventid_map=rows)
    for one, other in zip(ours(EVENTS, "hypoddpha").splitlines(), theirs.splitlines(), strict=True):
        if one.startswith("#"):
            numbers, expected = (list(map(float, line.split()[1:])) for line in (one, other))
            assert numbers == pytest.approx(expected, rel=0, abs=1e-4)
        else:
            assert np.delete(one.split(), 2).tolist() == np.delete(other.split(), 2).tolist()


@pytest.mark.parametrize("event", LOCATED, ids=lambda event: event.event_id)
def test_nordic(event, tmp_path):
    """ObsPy needs a pick for each amplitude, and stamps the file with the present time."""
    given = unsigned(event)
    given.comments = [Comment(text=event.event_id)]
    given.amplitudes = [amplitude for amplitude in given.amplitudes if amplitude.type == "AML"]
    for amplitude in given.amplitudes:
        time, channel = amplitude.time_window.reference, amplitude.waveform_id
        given.picks.append(Pick(time=time, waveform_id=channel, phase_hint="IAML"))
        amplitude.pick_id = given.picks[-1].resource_id
    theirs = obspys([given], "NORDIC", tmp_path, nordic_format="NEW").splitlines()
    theirs[2] = f"{theirs[2][:12]}{event.alarm_time.strftime('%y-%m-%d %H:%M')}{theirs[2][26:]}"
    lines = ours([event], "nordic").splitlines()
    for line, other in zip(lines, theirs[:-1], strict=True):  # SEISAN refuses ObsPy's second blank line
        if line[16:20] == "IAML":
            assert float(line[37:44]) == pytest.approx(float(other[37:44]), rel=0.05)
            line, other = line[:37] + line[44:], other[:37] + other[44:]
        assert line == other
    assert lines[-2].strip() and not lines[-1].strip()


@pytest.mark.parametrize("nm", [0.5, 7, 29243, 99999.7, 123456, 999999.7, 1.234e7, 1.234e10])
def test_an_amplitude_has_a_point_for_seisan(nm):
    reading = EVENTS[1].magnitude.readings[0]._replace(amplitude_nm=nm, period_s=0.25)
    event = replace(EVENTS[1], magnitude=EVENTS[1].magnitude._replace(readings=(reading,)))
    line = ours([event], "nordic").splitlines()[-2]
    assert ("." in line[37:44], line[44:50]) == (True, "  0.25")
    assert float(line[37:44]) == pytest.approx(nm, rel=0.005)


def test_bulletins_name_the_magnitudes_type(tmp_path):
    local = EVENTS[1].magnitude._replace(value=5.9)
    sizes = (
        local._replace(value=6.4, type="Mw", second=local),
        local._replace(value=1.2, type="Md", readings=()),
    )
    events = [replace(EVENTS[1], magnitude=size) for size in sizes]
    assert [line.split("|")[9] for line in ours(events, "eventtxt").splitlines()[1:]] == ["Mw", "Md"]
    export.write_events(events, tmp_path / "events.nordic")
    found = [item for event in read_events(tmp_path / "events.nordic", "NORDIC") for item in event.magnitudes]
    assert [(item.mag, item.magnitude_type) for item in found] == [(6.4, "MW"), (5.9, "ML"), (1.2, "Mc")]


def test_nordic_holds_a_teleseisms_picks(tmp_path):
    export.write_events([replace(EVENTS[5], kind="teleseism"), EVENTS[11]], tmp_path / "events.nordic")
    (event,) = read_events(tmp_path / "events.nordic", "NORDIC")
    assert ((tmp_path / "events.nordic").read_text()[21], event.origins[0].latitude) == ("D", None)
    times = [item.time_ns / 1e9 for item in EVENTS[5].arrivals]
    assert [pick.time.timestamp for pick in event.picks] == pytest.approx(times, rel=0, abs=1e-3)


def test_a_tiny_amplitude_keeps_to_its_columns(tmp_path):
    reading = EVENTS[1].magnitude.readings[0]._replace(amplitude_nm=0.0012345, period_s=0.25)
    event = replace(EVENTS[1], magnitude=EVENTS[1].magnitude._replace(readings=(reading,)))
    export.write_events([event], tmp_path / "events.nordic")
    (amplitude,) = read_events(tmp_path / "events.nordic", "NORDIC")[0].amplitudes
    assert (1e9 * amplitude.generic_amplitude, amplitude.period) == pytest.approx((0.00123, 0.25))


def test_a_catalog_links_arrivals_to_its_own_picks():
    catalog, other = export.to_catalog(EVENTS), export.to_catalog(EVENTS)
    assert gc.isenabled() and catalog == other
    assert catalog[1].origins[0].arrivals[0].pick_id.get_referred_object() is catalog[1].picks[1]


def test_the_version_follows_the_amplitude_where_events_have_one(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "BATCH", 1)
    export.write_events([EVENTS[5], EVENTS[0]], tmp_path / "events.csv")
    table = pd.read_csv(tmp_path / "events.csv", dtype=str, keep_default_na=False)
    assert table["version"].tolist() == ["", "2"] and list(table.columns[21:23]) == ["amplitude", "version"]
    assert "version" not in ours([EVENTS[5]], "csv")


@pytest.mark.parametrize("name", ["hypoddpha", "nlloc_obs"])
def test_phase_files_keep_a_station_with_a_dot_in_its_code(name):
    event = located(60, 9, 1.0)
    event = replace(event, phases=tuple(pick._replace(seed_id="BO.N.ABCH..U") for pick in event.phases))
    lines = "".join(export.events_text([event], name)).splitlines()
    assert sum(line.startswith("N.ABCH ") for line in lines) == len(event.phases) > 0
