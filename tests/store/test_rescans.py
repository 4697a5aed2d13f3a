"""An earthquake keeps its id and its decisions when its span is scanned again."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from obspy import read_events
from support import located
from support.reviewed import commit, exact, record
from support.scans import Spy, sds
from support.sized import with_responses
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum.events.detection import event_id
from obspy_scusum.scan import scan
from obspy_scusum.store.opened import StaleRevision

FRINGE_S = scusum.Settings().dead_time


def at(event, seconds):
    """The same picks, with the onset at `seconds` after T0."""
    return replace(event, time=T0 + seconds, event_id=event_id("scusum", T0 + seconds))


def seen_by(start, end, events):
    return start, end, [own for own in events if start - FRINGE_S <= own.time - T0 < end + FRINGE_S]


def ids(store):
    return [event.event_id for event in store]


def test_an_id_follows_the_picks_when_the_nearest_station_goes(store):
    first, later = exact(20), exact(20, without=[0])
    assert later.time - first.time > 1
    opened = commit(store, (0, 100, [first]))
    commit(store, (0, 100, [first]))
    assert opened[0].revision == 0
    commit(store, (0, 100, [later]))
    assert opened[0] == replace(later, event_id=first.event_id)
    with pytest.raises(StaleRevision):
        opened.mark(first.event_id, "confirmed", revision=0)


def test_a_verdict_does_not_pass_to_another_earthquake_close_by(store):
    first, other = exact(20), exact(21, place=(-9.0, 6.0, 5.0))
    assert abs(other.time - first.time) < 2
    opened = commit(store, (0, 100, [first, exact(60)]))
    opened.mark(first.event_id, "rejected")
    commit(store, (0, 100, [other]))
    assert [(own.event_id, own.status, own.flags) for own in opened] == [
        (first.event_id, "rejected", ("not_found_again",)),
        (other.event_id, "automatic", other.flags),
    ]
    commit(store, (0, 100, [at(first, first.time - T0 + 0.3), other]))
    assert (ids(opened), opened[0].status, opened[0].flags) == (
        [first.event_id, other.event_id],
        "rejected",
        (),
    )


def test_a_new_event_never_gets_the_id_of_another(store):
    first = exact(20)
    opened = commit(store, (0, 100, [first]))
    opened.mark(first.event_id, comment="mine")
    commit(store, (0, 100, [at(exact(18, place=(20.0, 0.0, 3.0)), first.time - T0), at(first, 23.5)]))
    assert [(own.event_id, own.comment) for own in opened] == [
        (f"{first.event_id}-2", ""),
        (first.event_id, "mine"),
    ]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("onsets", [(99.9, 100.1), (100.1, 99.9), (97.0, 105.0)])
@pytest.mark.parametrize("decision", ["mark", "pick"])
def test_decisions_cross_a_border_of_chunks(store, order, onsets, decision):
    before, after = (at(exact(98), onset) for onset in onsets)
    spans = [(0, 100), (100, 200)]
    opened = commit(store, *(seen_by(*span, [before]) for span in spans))
    opened.mark(before.event_id, "confirmed")
    if decision == "pick":
        opened.set_pick(before.event_id, "XX.S3..HHZ", "P", None)
    for k in (*order, *order):
        commit(store, seen_by(*spans[k], [after]))
        assert [own.event_id for own in opened.select(status="confirmed")] == [before.event_id]
    assert ids(opened) == [before.event_id] and not opened[0].flags
    assert len(opened[0].phases) == 16 - (decision == "pick")


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_an_unreviewed_event_keeps_its_id_across_a_border(store, order):
    before, after = at(exact(98), 99.9), at(exact(98), 100.1)
    spans = [(0, 100), (100, 200)]
    opened = commit(store, *(seen_by(*span, [before]) for span in spans))
    for k in order:
        commit(store, seen_by(*spans[k], [after]))
        assert ids(opened) == [before.event_id]


@pytest.mark.parametrize("seed", range(4))
def test_no_decision_is_lost_or_moved_by_any_run_of_rescans(store, seed):
    rng = np.random.default_rng(seed)
    # The duration tells the earthquakes apart. Each is seen with all stations, or with one of two fewer.
    views = [
        [replace(exact(seconds, (*place, 8.0), without), duration=k) for without in ((), (0,), (1,))]
        for k, (seconds, place) in enumerate(
            zip(np.arange(40, 112, 6.0), rng.uniform(-9, 9, (12, 2)), strict=True)
        )
    ]
    spans = [(0, 50), (50, 75), (75, 100), (100, 150)]
    opened = commit(store, *(seen_by(*span, [own[0] for own in views]) for span in spans))
    decided = {}
    for _ in range(25):
        event = opened[rng.integers(len(opened))]
        if rng.random() < 0.3:
            decided[event.event_id] = round(event.duration)
            opened.mark(event.event_id, comment=str(decided[event.event_id]))
            if rng.random() < 0.3 and len(event.phases) > 12:
                opened.set_pick(event.event_id, event.phases[-1].seed_id, event.phases[-1].phase, None)
        found = [own[rng.integers(3)] for own in views if rng.random() < 0.8]
        commit(store, seen_by(*spans[rng.integers(4)], found))
        numbers = [own.duration for own in opened]
        assert len(set(ids(opened))) == len(set(numbers)) == len(numbers)
        reviewed = {own.event_id: own.duration for own in opened if own.comment}
        assert reviewed == decided == {own.event_id: int(own.comment) for own in opened if own.comment}


def test_after_a_rescan_with_a_station_fewer_the_export_holds_every_decision(cli, store, tmp_path):
    archive, stations = sds(record(), tmp_path / "sds"), with_responses()
    options = {"starttime": T0, "endtime": T0 + 189, "chunk": 60, "learn": False, "velocity": located.MODEL}
    scan(archive, store, stations, **options)
    opened = scusum.open_store(store, author="day")
    blast, false, repicked = ids(opened)
    opened.mark(blast, "confirmed", "quarry blast", "=north pit")
    opened.mark(false, "rejected")
    time = opened[2].time + 0.1
    origin = opened.set_pick(repicked, "XX.S0..HHZ", "P", time).origin
    added = opened.add(T0 + 70).event_id
    assert len(opened.event_waveforms(blast)) == 24

    scan(archive, store, stations.remove(station="S0"), rescan=True, **options)
    assert "XX.S0" not in opened.event(blast).weights
    table = pd.read_csv(io.StringIO(cli("export", store, "--status", "all")[1]), keep_default_na=False)
    assert table[["event_id", "status", "event_type", "comment"]].to_numpy().tolist() == [
        [blast, "confirmed", "quarry blast", "'=north pit"],
        [added, "confirmed", "", ""],
        [false, "rejected", "", ""],
        [repicked, "automatic", "", ""],
    ]
    assert "left out 1 rejected event" in cli("export", store, "--out", tmp_path / "events.xml")[2]
    first, _, last = read_events(tmp_path / "events.xml")
    assert (first.event_type, first.event_type_certainty) == ("quarry blast", "known")
    assert (first.comments[-1].text, first.comments[-1].creation_info.author) == ("=north pit", "day")
    assert first.preferred_origin().evaluation_status == "confirmed"
    assert [own.evaluation_mode for own in last.origins] == ["manual", "automatic"]
    assert last.preferred_origin().latitude == origin.latitude
    assert [own.time for own in last.picks if own.evaluation_mode == "manual"] == [time]
    assert len(opened.event_waveforms(repicked)) == 24  # XX.S0 too, whose pick stays


def test_a_decision_made_while_a_chunk_is_being_scanned_stays(store):
    options = {"starttime": T0, "endtime": T0 + 189, "learn": False}
    scan(record(), store, "XX.*", **options)
    opened = scusum.open_store(store)
    name = opened[1].event_id

    class Meddling(Spy):
        def fetch(self, *arguments):
            opened.mark(name, comment=f"during fetch {len(self.asked)}")
            return super().fetch(*arguments)

    source = Meddling(record())
    assert scan(source, store, "XX.*", rescan=True, **options).scanned == 1
    assert opened.event(name).comment == f"during fetch {len(source.asked) - 1}"
