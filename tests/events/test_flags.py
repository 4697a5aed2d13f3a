"""Each word that the trigger and the locator give. Those of the magnitudes are tested with them."""

import pytest
from support.located import locator_of, quake, solve, trial_near
from support.sources import Quake, network, shaken

import obspy_scusum as scusum
from obspy_scusum.events.flags import MEANINGS, solution_flags
from obspy_scusum.events.records import UNSOLVED, Direction

STATIONS = network(8, 60)


@pytest.fixture(scope="module")
def sound():
    return solve(locator_of(quake()), trial_near())


def flags_of(solution):
    words = solution_flags(solution, scusum.Settings())
    assert set(words) <= MEANINGS.keys()
    return words


def test_a_sound_origin_has_no_flag(sound):
    assert flags_of(sound) == ()


@pytest.mark.parametrize(
    ("word", "fine", "poor"),
    [
        ("few_picks", {"p_count": 4, "s_count": 4}, {"p_count": 4, "s_count": 3}),
        ("wide_gap", {"gap_deg": 260}, {"gap_deg": 280}),
        ("large_error", {"horizontal_error_km": 8}, {"horizontal_error_km": 10}),
        ("fixed_depth", {"depth_error_km": 20}, {"depth_error_km": None}),
    ],
)
def test_each_weakness_of_an_origin_has_its_word(sound, word, fine, poor):
    assert flags_of(sound._replace(origin=sound.origin._replace(**fine))) == ()
    assert flags_of(sound._replace(origin=sound.origin._replace(**poor))) == (word,)


@pytest.mark.parametrize(("residual_s", "words"), [(0.1, ()), (0.3, ("large_residuals",))])
def test_large_residuals(sound, residual_s, words):
    picks = tuple(pick._replace(residual_s=residual_s) for pick in sound.picks)
    assert flags_of(sound._replace(picks=picks)) == words


def test_a_rival_and_the_reasons_for_no_origin(sound):
    assert flags_of(sound._replace(has_rival=True)) == ("two_solutions",)
    assert flags_of(UNSOLVED) == ("too_few_picks",)
    assert flags_of(UNSOLVED._replace(direction=Direction(0, 7))) == ("direction_only",)


def test_a_row_says_that_its_score_is_low_or_that_coordinates_are_lacking():
    stream = shaken(STATIONS, [Quake(5, -8, 9)], seconds=200)
    (clear,) = scusum.detect(stream, stations=STATIONS)
    (marginal,) = scusum.detect(stream, stations=STATIONS, threshold=clear.score / 1.1)
    (unplaced,) = scusum.detect(stream)
    assert clear.flags == ("no_response",)
    assert marginal.flags == ("low_score", "no_response")
    assert unplaced.flags == ("no_coordinates",)
