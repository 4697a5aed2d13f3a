"""A store's events with another model, station list or magnitude constants."""

import pytest
from support import located
from support.reviewed import commit, exact

import obspy_scusum as scusum
from obspy_scusum.metadata.sites import Site
from obspy_scusum.store.decisions import relocating

PLACES = [(3.0, -2.0, 8.0), (-5.0, 4.0, 6.0), (6.0, 5.0, 12.0)]


@pytest.fixture
def three(store):
    return commit(store, (0, 300, [exact(20 + 80 * k, place) for k, place in enumerate(PLACES)]))


def test_another_model_keeps_the_ids_and_the_decisions_and_can_be_undone(three):
    name = three[0].event_id
    three.mark(name, "confirmed")
    three.set_pick(name, "XX.S7..HHZ", "P", None)
    before = list(three)
    assert three.relocate(velocity=4.5) == 3 and three.velocity.vp == (4.5,)
    assert [own.event_id for own in three] == [own.event_id for own in before]
    assert (three[0].status, len(three[0].phases)) == ("confirmed", 15)
    assert all(own.origin.rms_s > 0.2 > 0.01 > own.automatic.origin.rms_s for own in three)
    three.relocate(velocity=located.MODEL)
    assert all(located.miss_km(own.origin, place) < 0.1 for own, place in zip(three, PLACES, strict=True))
    assert [own.magnitude.value for own in three] == pytest.approx([1.0] * 3, abs=0.01)
    with pytest.raises(scusum.SettingsError, match="later decisions first"):
        three.undo(number=3)
    three.undo()
    three.undo()
    assert list(three) == before


def test_constants_shift_the_magnitudes_and_hold_for_later_scans_and_picks(three, cli):
    assert cli("relocate", three.path, "--set", "ml_constant=-1.59")[0] == 0
    commit(three.path, (300, 400, [exact(320)]), (0, 300, [exact(20, without=[7])]))
    three.relocate(settings={"ml_max_km": 500})
    three.set_pick(three[1].event_id, "XX.S7..HHZ", "P", None)
    assert [own.magnitude.value for own in three] == pytest.approx([1.5] * 2, abs=0.01)
    for _ in range(2):
        assert cli("relocate", three.path, "--undo")[0] == 0
    assert [own.magnitude.value for own in three] == pytest.approx([1.0] * 2, abs=0.01)
    assert cli("relocate", three.path, "--undo")[0] == 2


def test_another_station_list_moves_the_origins_and_leaves_out_what_it_lacks(three, caplog):
    north = {name: Site(site[0] + 0.1, *site[1:]) for name, site in located.SITES.items() if name != "XX.S2"}
    before = three[0]
    three.relocate(stations=located.inventory(north))
    assert "no coordinates for XX.S2" in caplog.text
    assert three[0].origin.latitude == pytest.approx(before.origin.latitude + 0.1, abs=0.002)
    assert [pick.station for pick in three[0].phases if pick.residual_s is None] == ["XX.S2"] * 2
    assert (three[0].magnitude.station_count, "XX.S2" in three.sites) == (7, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give a velocity model"),
        ({"stations": "demo"}, "places 0 of the store's stations"),
        ({"settings": {"freqmin": 2}}, "not freqmin"),
        ({"settings": {"ml_constant": 99}}, "ml_constant"),
    ],
)
def test_a_bad_relocation_changes_nothing(three, arguments, message):
    before = three.path.read_bytes()
    with pytest.raises(scusum.SettingsError, match=message):
        three.relocate(**arguments)
    assert three.path.read_bytes() == before


def test_a_relocation_that_was_cut_short_is_named_and_can_be_finished(three, cli, monkeypatch):
    solve, calls = relocating.solve_again, []

    def once(*arguments):
        if calls:
            raise KeyboardInterrupt
        calls.append(solve(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(relocating, "EVENTS_PER_TRANSACTION", 2)
        patch.setattr(relocating, "solve_again", once)
        with pytest.raises(KeyboardInterrupt):
            three.relocate(velocity=4.5)
    assert [bool(own.automatic) for own in three] == [True, True, False]
    assert "cut short" in cli("export", three.path)[2]
    assert cli("relocate", three.path)[0] == 0
    assert all(own.automatic for own in three) and "cut short" not in cli("export", three.path)[2]
