"""One earthquake is listed once, though a weak trigger beside it is guided to the same onsets."""

from dataclasses import replace

import numpy as np
import pytest
from support.located import MODEL, inventory, sequence
from support.synthetic import T0, streamed

import obspy_scusum as scusum
from obspy_scusum.events.describe import Describer, Sighting
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.finish import RepeatFilter
from obspy_scusum.events.records import Hypocentre, PhasePick
from obspy_scusum.scan import read_store, scan


def event(time, score, picked):
    """`picked` are the seconds of P at S0, S1, ..."""
    picks = tuple(PhasePick(f"XX.S{k}..HHZ", "P", (T0 + at).ns, 0.01, 9) for k, at in enumerate(picked))
    origin = Hypocentre(*[0] * 12) if picks else None
    return Detection(str(time), T0 + time, score, T0, 1, "scusum", "", {}, phases=picks, origin=origin)


EVENTS = [
    event(10, 5, [13.02, 14, 15, 19]),  # before the stronger one
    event(13, 50, [13, 14, 15, 16]),
    event(14, 3, []),
    event(15, 6, [13, 14, 17, 18]),  # only half of its picks are the stronger one's
    event(16, 7, [13, 14, 15]),  # after it
    event(18, 5, [13, 14, 15, 16]),  # beyond the dead time of the stronger one, but not of the last repeat
    event(40, 8, [40, 41, 42]),
    event(41, 8, [40, 41, 42]),  # of two equals the first stays
    event(46, 4, [40, 41, 42]),  # too far from both
]
KEPT = ["13", "14", "15", "40", "46"]


def test_the_rule():
    assert [item.event_id for item in RepeatFilter(scusum.Settings()).push(EVENTS)] == KEPT


def test_one_at_a_time_each_waits_for_the_dead_time_and_is_then_forgotten():
    repeats, out = RepeatFilter(scusum.Settings()), {}
    for now in range(60):
        new = [item for item in EVENTS if item.time == T0 + now]
        out |= {item.event_id: now for item in repeats.push(new, (T0 + now + 1).ns)}
    assert out == {"13": 17, "14": 17, "15": 19, "40": 44, "46": 50}
    assert not repeats._events


def test_an_event_with_no_origin_does_not_wait():
    assert RepeatFilter(scusum.Settings()).push([EVENTS[2]], EVENTS[2].time.ns) == [EVENTS[2]]


@pytest.mark.parametrize("way", ["detect", "stream", "scan", "span"])
def test_every_way_lists_the_stronger_alone(way, monkeypatch, tmp_path):
    """The weak twin of the second event lies across the border of the chunks and of the span."""
    describe = Describer.describe

    def with_twins(self, *arguments):
        found = []
        for detection, source in describe(self, *arguments):
            twin = replace(
                detection, event_id="twin" + detection.event_id, time=detection.time + 1.5, score=1
            )
            found += Sighting(detection, source), Sighting(twin, source)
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
