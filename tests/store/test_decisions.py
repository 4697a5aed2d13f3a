"""Verdicts, picks and added events, and taking them back."""

import shutil
import threading

import pytest
from support import located
from support.reviewed import SOURCES, commit, exact, record, run, shared_run
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum.store.opened import StaleRevision
from obspy_scusum.store.waveforms import SourceOutOfReach


@pytest.fixture
def saved(tmp_path):
    shared_run().save(tmp_path / "run.sqlite")
    return scusum.open_store(tmp_path / "run.sqlite", author="day")


@pytest.fixture
def three(store):
    return commit(store, (0, 300, [exact(20, magnitude=2.0), exact(100), exact(200, magnitude=3.0)]))


def pick_of(event, station, phase):
    return next((pick for pick in event.all_phases if (pick.station, pick.phase) == (station, phase)), None)


def test_a_saved_run_is_the_result(saved, cli, tmp_path):
    result = shared_run()
    assert len(result) == 3 and list(saved) == result.detections
    assert saved.to_dataframe().equals(result.to_dataframe())
    assert (saved.stations, saved.velocity, saved.settings) == (
        result.stations,
        result.velocity,
        result.settings,
    )
    assert saved.sites == result.sites
    assert "3 with an origin" in cli("status", saved.path)[1]
    assert cli("report", saved.path, "--out", tmp_path / "report.html")[0] == 0
    assert len(saved.sketches(result[0].event_id)) == 8


def test_a_saved_run_has_the_raw_samples_until_they_are_gone(saved, tmp_path):
    event = saved[1]
    stream = saved.event_waveforms(event.event_id, (2, 8))
    expected = record().slice(event.time - 2, event.time + 7.995, nearest_sample=False)
    assert {t.id: t.data.tolist() for t in stream} == {t.id: t.data.tolist() for t in expected}
    shutil.move(f"{saved.path}.mseed", tmp_path / "elsewhere.mseed")
    again = scusum.open_store(saved.path)
    with pytest.raises(SourceOutOfReach, match=r"run\.sqlite\.mseed: no such file.*source="):
        again.event_waveforms(event.event_id)
    assert again.mark(event.event_id, "confirmed").status == "confirmed"
    found = scusum.open_store(saved.path, source=tmp_path / "elsewhere.mseed")
    assert len(found.event_waveforms(event.event_id, stations=["XX.S1"])) == 3


def test_verdicts_add_up_and_come_off_in_turn(three):
    first = three[0]
    name = first.event_id
    three.mark(name, "confirmed", "Quarry_blast")
    event = scusum.open_store(three.path, author="night").mark(name, comment="north pit")
    assert (event.status, event.event_type, event.comment) == ("confirmed", "quarry blast", "north pit")
    assert (event.reviewer, event.revision) == ("night", 2)
    assert three.undo(name).author == "night"
    assert (three.event(name).comment, three.event(name).reviewer) == ("", "day")
    three.undo()
    assert three.event(name) == first
    assert [(own.author, own.action, own.undone_by) for own in three.history(name)] == [
        ("day", "mark", 4),
        ("night", "mark", 3),
        ("day", "undo", None),
        ("day", "undo", None),
    ]
    with pytest.raises(scusum.SettingsError, match="no decision to undo"):
        three.undo(name)


def test_an_early_decision_can_be_undone_alone(three):
    name = three[0].event_id
    three.mark(name, "rejected")
    three.mark(name, comment="wind")
    three.undo(number=1)
    assert (three.event(name).status, three.event(name).comment) == ("automatic", "wind")


def test_a_stale_revision_changes_nothing(three):
    seen = three[0]
    now = three.mark(seen.event_id, "confirmed", revision=seen.revision)
    for change in (
        lambda: three.mark(seen.event_id, "rejected", revision=seen.revision),
        lambda: three.set_pick(seen.event_id, "XX.S0..HHZ", "P", None, revision=seen.revision),
        lambda: three.undo(seen.event_id, revision=seen.revision),
    ):
        with pytest.raises(StaleRevision):
            change()
    assert three[0] == now and len(three.history()) == 1


def test_of_two_at_once_only_one_wins(three):
    name, outcomes, gate = three[0].event_id, [], threading.Barrier(4)

    def decide(comment):
        gate.wait()
        try:
            outcomes.append(three.mark(name, comment=comment, revision=0).comment)
        except StaleRevision:
            outcomes.append(None)

    threads = [threading.Thread(target=decide, args=(str(k),)) for k in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert outcomes.count(None) == 3 and three[0].comment in outcomes


def test_picks_move_the_origin_and_the_magnitude_and_undo_restores_both(three):
    first, place = three[0], (-4.0, 3.0, 12.0, 20.0)
    times = located.arrivals(place)
    for k in range(8):
        three.set_pick(first.event_id, f"XX.S{k}..HHN", "S", None)
        three.set_pick(first.event_id, f"xx.s{k}..hhz", "P", T0 + times[k, 0])
        event = three.set_pick(first.event_id, f"XX.S{k}..HHE", "S", T0 + times[k, 1], uncertainty=0.03)
    assert located.miss_km(event.origin, place) < 0.1 and abs(event.origin.depth_km - 12) < 0.3
    assert pick_of(event, "XX.S1", "S")[:4] == ("XX.S1..HHE", "S", (T0 + times[1, 1]).ns, 0.03)
    assert {pick.author for pick in event.phases} == {"day"}
    assert (event.automatic.origin, event.automatic.phases) == (first.origin, first.phases)
    # XX.S7 was 26.5 km away, and is now 34.2: by the formula that is 0.137 more.
    assert event.magnitude.readings[-1].magnitude == pytest.approx(2.137, abs=0.005)
    for _ in range(24):
        three.undo(first.event_id)
    assert three[0] == first


def test_too_few_picks_leave_no_origin_and_lose_no_reading(three):
    first = three[0]
    for pick in first.phases[3:]:
        event = three.set_pick(first.event_id, pick.seed_id, pick.phase, None)
    assert (event.origin, event.magnitude, event.flags) == (None, None, ("too_few_picks",))
    assert [pick.residual_s for pick in event.phases] == [None] * 3
    for pick in first.phases[3:]:
        event = three.set_pick(first.event_id, pick.seed_id, pick.phase, T0 + (pick.time_ns - T0.ns) / 1e9)
    assert event.magnitude.value == pytest.approx(2.0, abs=0.01)


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("mark", {}, "give a status"),
        ("mark", {"status": "good"}, "automatic, confirmed, rejected"),
        ("mark", {"event_type": "blast"}, "choose from quarry blast"),
        ("mark", {"comment": "a\x00b"}, "QuakeML cannot"),
        ("mark", {"event_id": "nothing", "status": "rejected"}, "no event 'nothing'"),
        ("set_pick", {"seed_id": "XX.S0", "phase": "P", "time": T0 + 22}, "NET.STA.LOC.CHA"),
        ("set_pick", {"seed_id": "XX.NO..HHZ", "phase": "P", "time": T0 + 22}, "no station XX.NO"),
        ("set_pick", {"seed_id": "XX.S0..HHZ", "phase": "Lg", "time": T0 + 22}, '"P" or "S"'),
        ("set_pick", {"seed_id": "XX.S0..HHZ", "phase": "P", "time": T0 + 3622}, "too far"),
        ("set_pick", {"seed_id": "XX.S0..HHZ", "phase": "S", "time": T0 + 20}, "after the P pick"),
    ],
)
def test_bad_decisions_are_refused_whole(three, call, arguments, message):
    before = three.path.read_bytes()
    with pytest.raises(scusum.SettingsError, match=message):
        getattr(three, call)(**{"event_id": three[0].event_id} | arguments)
    assert three.path.read_bytes() == before


def test_a_missed_event_is_picked_located_and_sized(tmp_path):
    result = shared_run()
    result.select([True, False, True]).save(tmp_path / "run.sqlite")
    store = scusum.open_store(tmp_path / "run.sqlite")
    event = store.add(T0 + SOURCES[1][3])
    assert (event.status, event.community, event.event_id[:7]) == ("confirmed", "manual", "manual-")
    assert located.miss_km(event.origin, SOURCES[1]) < 0.5
    assert event.magnitude.value == pytest.approx(result[1].magnitude.value, abs=0.05)
    with pytest.raises(scusum.SettingsError, match=f"already: {event.event_id}"):
        store.add(event.time)
    with pytest.raises(scusum.SettingsError, match="outside the time"):
        store.add(T0 + 86_400)
    result.save(store.path)  # a rerun that finds it lists it once
    assert [own.event_id for own in store] == [result[0].event_id, event.event_id, result[2].event_id]


def test_an_added_event_with_no_clear_picks_is_picked_by_hand(saved):
    event = saved.add(T0 + 70)
    assert (event.origin, event.all_phases, len(saved)) == (None, (), 4)
    saved.set_pick(event.event_id, "XX.S0..HHZ", "P", T0 + 70)
    with pytest.raises(scusum.SettingsError, match="later decisions first"):
        saved.undo(number=1)
    saved.undo()
    saved.undo()
    assert len(saved) == 3 and len(saved.history(event.event_id)) == 4


def test_an_event_picked_by_hand_is_measured_on_the_waveforms(tmp_path):
    result = shared_run()
    result.select([True, False, True]).save(tmp_path / "run.sqlite")
    name = scusum.open_store(tmp_path / "run.sqlite", source=tmp_path / "none").add(result[1].time).event_id
    store = scusum.open_store(tmp_path / "run.sqlite")
    for k, (p, s) in enumerate(located.arrivals(SOURCES[1])[:4]):
        store.set_pick(name, f"XX.S{k}..HHZ", "P", T0 + p)
        event = store.set_pick(name, f"XX.S{k}..HHN", "S", T0 + s)
    assert located.miss_km(event.origin, SOURCES[1]) < 0.2
    assert event.magnitude.value == pytest.approx(result[1].magnitude.value, abs=0.05)


def test_pages_and_steps_agree_with_select(three):
    names = [event.event_id for event in three]
    three.mark(names[1], "rejected")
    three.mark(names[2], "confirmed", "explosion")
    three.add(T0 + 250)
    for criteria in (
        {},
        {"status": "all"},
        {"status": "automatic"},
        {"min_magnitude": 2.5},
        {"max_magnitude": 2.0, "status": "all"},
        {"kind": "local"},
        {"event_type": "explosion"},
        {"flagged": True},
        {"flagged": False},
        {"starttime": T0 + 50, "endtime": T0 + 240},
    ):
        chosen = three.select(**criteria).detections
        assert 0 < len(chosen) <= 4 and three.page(**criteria) == (chosen, len(chosen))
    page = three.page(1, 2, "-magnitude", status="all")
    assert ([event.event_id for event in page.events], page.total) == (names[:2], 4)
    assert three.beside(names[0]).event_id == names[2]
    assert three.beside(names[2], backwards=True, status="all").event_id == names[1]
    assert three.beside(names[0], backwards=True) is None
    assert three.nearest(T0 + 120).event_id == names[1]


def test_a_rerun_with_a_station_fewer_keeps_every_decision(saved):
    names = [event.event_id for event in saved]
    saved.mark(names[0], "confirmed", "earthquake", "felt")
    saved.mark(names[1], "rejected")
    repicked = saved.set_pick(names[2], "XX.S0..HHZ", "P", saved[2].time + 0.1)
    added = saved.add(T0 + 70)
    stream = record()
    rerun = run(stream.select(station="S[1-7]"))
    assert rerun[0].event_id != names[0]
    rerun.save(saved.path)
    assert [event.event_id for event in saved] == [names[0], added.event_id, *names[1:]]
    assert (saved[0].comment, saved[0].origin, saved[2].status) == ("felt", rerun[0].origin, "rejected")
    assert (saved[1], saved[3]) == (added, repicked)
