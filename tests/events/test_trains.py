"""One earthquake is listed once: neither a second trigger on its onsets nor a late wave gets a row."""

from dataclasses import replace

import numpy as np
import pytest
from support.located import MODEL, inventory, sequence
from support.synthetic import T0, streamed

import obspy_scusum as scusum
from obspy_scusum.events.describe import Describer
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Hypocentre, PhasePick
from obspy_scusum.events.trains import TrainFilter
from obspy_scusum.scan import read_store, scan


def event(time, score, picked=(), travel_s=2, **facts):
    """`picked` are the seconds of P at S0, S1, ... With any, it has an origin `travel_s` before its time."""
    picks = tuple(PhasePick(f"XX.S{k}..HHZ", "P", (T0 + at).ns, 0.01, 9) for k, at in enumerate(picked))
    origin = Hypocentre((T0 + time - travel_s).ns, *[0] * 11) if picks else None
    plain = Detection(str(time), T0 + time, score, T0, 1, "scusum", "grid", {}, phases=picks, origin=origin)
    return replace(plain, **facts)


def teleseism(time, score, back_azimuth_deg):
    return event(time, score, kind="teleseism", back_azimuth_deg=back_azimuth_deg, community="wide")


def listed(*events, is_wide=True):
    return [own.time - T0 for own in TrainFilter(scusum.Settings(), is_wide).push(events)]


TWINS = [
    event(10, 5, [13.02, 14, 15, 19]),  # before the stronger one
    event(13, 50, [13, 14, 15, 16]),
    event(15, 6, [13, 14, 17, 18]),  # only half of its picks are the stronger one's
    event(16, 7, [13, 14, 15]),  # after it
    event(40, 8, [40, 41, 42]),
    event(41, 8, [40, 41, 42]),  # of two equals the first stays
]
REGIONAL = event(100, 20, [100, 105, 110], travel_s=40, kind="regional")  # its waves have crossed by 190 s
LOCAL = event(100, 20, [100, 103, 108], kind="local")  # and these by 124 s


@pytest.mark.parametrize("is_wide", [False, True])
def test_of_two_events_with_the_same_picks_the_stronger_stays(is_wide):
    assert listed(*TWINS, is_wide=is_wide) == [13, 15, 40]


@pytest.mark.parametrize(
    ("owner", "late", "stays"),
    [
        pytest.param(REGIONAL, event(140, 25), False, id="an S wave that outscores its P"),
        pytest.param(REGIONAL, event(140, 35), True, id="a far stronger event"),
        pytest.param(REGIONAL, event(200, 5), True, id="after the train"),
        pytest.param(REGIONAL, event(140, 5, [140, 141, 142]), True, id="an aftershock with an origin"),
        pytest.param(LOCAL, event(115, 3), False, id="coda"),
        pytest.param(LOCAL, event(115, 12), True, id="too strong for coda"),
        pytest.param(replace(LOCAL, community="wide"), event(115, 12), False, id="a great event's coda"),
        pytest.param(event(100, 20), event(115, 5), True, id="an unsolved event owns nothing"),
        pytest.param(teleseism(100, 20, 350), teleseism(400, 9, 5), False, id="a later phase"),
        pytest.param(teleseism(100, 20, 350), teleseism(400, 9, 90), True, id="another direction"),
        pytest.param(teleseism(100, 20, 350), teleseism(800, 9, 350), True, id="too late for a phase"),
        pytest.param(teleseism(100, 20, 350), event(400, 9, community="wide"), False, id="a late low wave"),
        pytest.param(teleseism(100, 20, 350), event(400, 9), True, id="a late local trigger"),
    ],
)
def test_what_a_wave_train_owns(owner, late, stays):
    assert listed(owner, late) == [100] + [late.time - T0] * stays


def test_an_event_amid_the_picks_of_a_stronger_one_is_flagged():
    events = [LOCAL, event(102, 9, [102, 104, 106]), event(106, 9, [106, 107, 109])]
    assert [own.flags for own in TrainFilter(scusum.Settings(), True).push(events)] == [(), ("overlap",), ()]


def test_one_at_a_time_gives_the_same_events_soon_and_forgets_them():
    events = [*TWINS, REGIONAL, event(140, 25), teleseism(300, 20, 10), teleseism(600, 9, 10)]
    trains, released = TrainFilter(scusum.Settings(), True), {}
    for now in range(1300):
        new = [own for own in events if own.time == T0 + now]
        released |= {own.time - T0: now + 1 for own in trains.push(new, (T0 + now + 1).ns)}
    assert list(released) == listed(*events) == [13, 15, 40, 100, 300]
    assert all(0 <= now - time - trains.reach_ns / 1e9 <= 1 for time, now in released.items())
    assert not trains._events


@pytest.mark.parametrize("way", ["detect", "stream", "scan", "span"])
def test_every_way_lists_the_stronger_alone(way, monkeypatch, tmp_path):
    """The weak twin of the second event lies across the border of the chunks and of the span."""
    describe = Describer.describe

    def with_twins(self, *arguments):
        found = []
        for sighting in describe(self, *arguments):
            detection = sighting.detection
            twin = replace(
                detection, event_id="twin" + detection.event_id, time=detection.time + 1.5, score=1
            )
            found += sighting, sighting._replace(detection=twin)
        return found

    stream, ground = (
        sequence([(3, -2, 8, 45), (-8, 6, 5, 117.8)]),
        {"stations": inventory(), "velocity": MODEL},
    )
    expected = [item.event_id for item in scusum.detect(stream, learn=False, **ground)]
    monkeypatch.setattr(Describer, "describe", with_twins)
    if way == "stream":
        found = streamed(stream, 1, **ground)
    elif way == "scan":
        scan(stream, tmp_path / "s.sqlite", starttime=T0, endtime=T0 + 167, chunk=120, learn=False, **ground)
        found = read_store(tmp_path / "s.sqlite").detections
    else:
        spans = [{"endtime": T0 + 120}, {"starttime": T0 + 120}] if way == "span" else [{}]
        found = [item for span in spans for item in scusum.detect(stream, learn=False, **ground, **span)]
    assert [item.event_id for item in found] == expected
    assert np.array([item.time - T0 for item in found]) == pytest.approx([47, 119.25], abs=0.7)
