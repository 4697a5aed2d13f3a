"""What releases without the wide scale stored goes on working, and its false-alarm rates stay true."""

import json
import logging
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support import located
from support.sized import two_events, with_responses
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum import detecting
from obspy_scusum.cli.options import TriggerOptions
from obspy_scusum.drivers import false_alarms
from obspy_scusum.options import NARROW_CALIBRATION, Setup
from obspy_scusum.scan import read_store, recipe, scan
from obspy_scusum.sources import StationList

STORED = Path(__file__).parents[1] / "trigger/stored"
RELEASED = {"calibration": STORED / "calibration_v3.json", "velocity": 6.0}
DAY = 86_400
TWINS = StationList("XX.*", {"XX.A": (10, 10), "XX.B": (10, 10.001), "XX.C": (10.2, 10), "XX.D": (10, 10.2)})


def restore(store, number):
    with closing(sqlite3.connect(store)) as db:
        db.executescript(Path(__file__).with_name(f"store_v{number}.sql").read_text())


def swarm(days=0):
    stream = located.sequence(
        [(3.0, -2.0, 8.0, 40.0 + 80 * k) for k in range(8)], start=T0 - 120, seconds=770
    )
    for trace in stream:
        trace.stats.starttime += days * DAY
    return stream


def search_of(setup):
    """Whether it has the wide scale, and whether two stations at one site count as one."""
    return setup.is_wide, bool(setup.shared_sites(TWINS.coordinates))


@pytest.fixture
def searches(monkeypatch):
    """The search of each chunk that is scanned, in order."""
    seen, run = [], detecting.run

    def spy(stream, setup, *arguments):
        seen.append(search_of(setup.at(TWINS)))
        return run(stream, setup, *arguments)

    monkeypatch.setattr(detecting, "run", spy)
    return seen


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_released_calibration_keeps_the_search_that_it_measured(number):
    communities = STORED / f"communities_v{number}.json" if number < 3 else None
    files = {"communities": communities, "calibration": STORED / f"calibration_v{number}.json"}
    setup = Setup.resolve(stations=TWINS, velocity=6.0, **files)
    assert search_of(setup) == (False, False)
    assert setup.notes == (() if number == 1 else (NARROW_CALIBRATION,))  # the first searches no grid at all
    assert search_of(Setup.resolve(stations=TWINS, communities=communities)) == (True, True)


def test_the_result_says_so_once_and_a_new_calibration_is_the_cure(caplog):
    result = scusum.detect(two_events(), stations=with_responses(), **RELEASED)
    assert NARROW_CALIBRATION in result.notes and caplog.messages.count(NARROW_CALIBRATION) == 1
    old = result.calibration
    new = old.model_copy(update={"settings": old.settings | {"wide": True}})
    assert search_of(Setup.resolve(stations=TWINS, velocity=6.0, calibration=new)) == (True, True)
    with pytest.raises(scusum.SettingsError, match="wide True"):
        Setup.resolve(settings={"wide": False}, calibration=new)


def test_released_settings_get_the_wide_search():
    assert search_of(TriggerOptions(settings=STORED / "settings_v1.toml").setup().at(TWINS)) == (True, True)


def test_a_new_store_with_a_released_calibration_resumes(store, searches):
    for end in (70, 139):
        scan(two_events(), store, with_responses(), T0 + 20, T0 + end, late_days=0, **RELEASED)
    assert set(searches) == {(False, False)} and not read_store(store).settings.wide


def test_a_released_store_with_a_fixed_trigger_keeps_its_search(store, searches, caplog):
    caplog.set_level(logging.INFO)
    restore(store, 2)
    for end in (110, 139):
        scan(two_events(), store, with_responses(), endtime=T0 + end, late_days=0)
    assert set(searches) == {(False, False)} and not read_store(store).settings.wide
    assert caplog.messages.count(recipe.WIDE_NEVER) == 2


def test_a_released_store_that_prepares_itself_goes_wide_with_its_next_version(
    store, searches, caplog, monkeypatch
):
    monkeypatch.setattr(false_alarms, "NOISE_SAMPLE_STEPS", 5_000)
    caplog.set_level(logging.INFO)
    restore(store, 3)
    stream, options = swarm() + swarm(days=2), {"late_days": 0, "refresh_days": 1}
    scan(stream, store, with_responses(), endtime=T0 + 139, **options)
    before = read_store(store).detections
    assert set(searches) == {(False, False)} and recipe.WIDE_NEXT in caplog.messages

    scan(stream, store, with_responses(), T0 + 2 * DAY + 20, T0 + 2 * DAY + 70, **options)
    after = read_store(store)
    assert searches[-1] == (True, True) and after.settings.wide
    assert ["takes up the wide search" in notes for notes in after.versions["notes"]] == [False, True]
    assert after.detections[: len(before)] == before and after.detections[-1].version == 2
    with closing(sqlite3.connect(store)) as db:
        (text,) = db.execute("SELECT calibration FROM versions WHERE number = 2").fetchone()
    assert json.loads(text)["settings"]["wide"] is True

    # With the margins of the wide scale, the released chunk would seem to have lost data.
    caplog.clear()
    summary = scan(stream, store, with_responses(), T0 + 20, T0 + 70, rescan=True, **options)
    assert (summary.scanned, searches[-1]) == (1, (False, False)) and recipe.WIDE_NEXT not in caplog.messages
    with pytest.raises(scusum.SettingsError, match="wide True"):
        scan(stream, store, with_responses(), endtime=T0 + 139, settings={"wide": False})
