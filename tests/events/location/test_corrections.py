import numpy as np
import pytest
from support.located import add_arrivals, arrivals, locator_of, pick_errors, solve, trial_near
from support.synthetic import noise

from obspy_scusum.events.location.corrections import clock_errors, learn_corrections

SOURCES = np.column_stack(
    [np.random.default_rng(2).uniform([-12, -12, 5], [12, 12, 12], (12, 3)), 40 + 37 * np.arange(12)]
)
TRIALS = [trial_near(source) for source in SOURCES]


def sequence(delays):
    stream = noise(8, 500, components="ZNE")
    for k, source in enumerate(SOURCES):
        add_arrivals(stream, arrivals(source) + delays, seed=k)
    return stream


def test_a_slow_site_is_learned_and_is_no_clock_error():
    delays = np.zeros((8, 2))
    delays[3] = 0.4, 1.0
    stream = sequence(delays)
    learned = learn_corrections(locator_of(stream), TRIALS)
    assert learned.clock_errors == {}
    assert learned.corrections["XX.S3"] == pytest.approx((0.4, 1.0), abs=0.12)
    solution = solve(locator_of(stream, corrections=learned.corrections), TRIALS[0])
    assert len(solution.picks) == 16
    assert solution.origin.rms_s < 0.04


@pytest.mark.parametrize("late", [2.0, -3.0, 18.0])
def test_a_wrong_clock_is_named_and_its_station_used(late):
    delays = np.zeros((8, 2))
    delays[5], delays[6] = late, np.nan  # the second station records nothing
    stream = sequence(delays)
    learned = learn_corrections(locator_of(stream), TRIALS)
    assert learned.clock_errors == {"XX.S5": pytest.approx(late, abs=0.15)}
    solution = solve(locator_of(stream, corrections=learned.corrections), TRIALS[0])
    assert pick_errors(solution, arrivals(SOURCES[0]))[5, "P"] == pytest.approx(late, abs=0.05)


@pytest.mark.parametrize("count", [0, 2])
def test_too_few_events_teach_nothing(count):
    assert learn_corrections(locator_of(sequence(np.zeros((8, 2)))), TRIALS[:count])[:2] == ({}, {})


@pytest.fixture(scope="module")
def one_late():
    """A locator whose sixth station is 4 s late, and its solutions."""
    delays = np.zeros((8, 2))
    delays[5] = 4.0
    locator = locator_of(sequence(delays))
    return locator, locator.locate(TRIALS)


def test_one_event_blames_no_clock_however_often_it_is_listed(one_late):
    locator, solutions = one_late
    assert clock_errors(locator, solutions).keys() == {"XX.S5"}
    assert clock_errors(locator, solutions[:1] * 6) == {}


def test_poorly_located_events_blame_no_clock(one_late):
    locator, solutions = one_late
    assert clock_errors(locator, [own._replace(support=3.0) for own in solutions]) == {}


@pytest.mark.parametrize("off", [(0, 0, 0, 6.0), (25, 0, 0, 0), (-15, 20, 10, -3.0), (0, 0, 40, 0)])
def test_a_wrong_source_blames_no_clock(off):
    trials = [trial_near(source, off) for source in SOURCES]
    assert learn_corrections(locator_of(sequence(np.zeros((8, 2)))), trials).clock_errors == {}
