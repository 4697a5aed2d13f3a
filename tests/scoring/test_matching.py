"""Matching agrees with second algorithms, and chance with its formula."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from obspy_scusum import SettingsError
from obspy_scusum.results import coverage
from obspy_scusum.scoring import matching
from obspy_scusum.scoring.matching import Windows, chance_matches, count_matches, match, running_matches

S = 10**9


def ns(seconds):
    return np.round(np.asarray(seconds, float) * S).astype(np.int64)


def around(seconds, before=1.5, after=3.5):
    return Windows(ns(seconds), ns(seconds) - ns(before), ns(seconds) + ns(after))


def most_matches(times, windows):
    allowed = (windows.low[:, None] <= times) & (times <= windows.high[:, None])
    return allowed[linear_sum_assignment(allowed, maximize=True)].sum()


@pytest.mark.parametrize("seed", range(30))
def test_matches_are_one_to_one_and_as_many_as_can_be(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    count = rng.integers(0, 40)
    windows = around(rng.uniform(0, 100, count), 1.5, rng.choice([1, 3.5, 15], count))
    times = ns(rng.uniform(0, 100, rng.integers(0, 40)).round())
    monkeypatch.setattr(matching, "PART", [2, 1000][seed % 2])
    matched = match(times, windows)
    hit = matched >= 0
    assert (
        hit.sum() == len(set(matched[hit])) == count_matches(times, windows) == most_matches(times, windows)
    )
    assert ((windows.low[hit] <= times[matched[hit]]) & (times[matched[hit]] <= windows.high[hit])).all()
    expected = [most_matches(times[: k + 1], windows) for k in range(len(times))]
    assert running_matches(times, windows).tolist() == expected


@pytest.mark.parametrize(
    ("times", "known", "expected"),
    [
        ([13], [10, 13], [-1, 0]),  # credited to the nearer event, not the earlier
        ([8.6, 10.1], [10], [1]),
        ([13, 16], [10, 13], [0, 1]),  # two far matches beat one exact one
        ([8.5, 103.5], [10, 100], [0, 1]),
        ([8.499, 103.501], [10, 100], [-1, -1]),
    ],
)
def test_which_detection_goes_to_which_event(times, known, expected):
    assert match(ns(times), around(known)).tolist() == expected


def test_chance_is_that_of_unrelated_times_even_when_all_match():
    known = np.sort(np.random.default_rng(0).uniform(0, 100_000, 1000))
    known[500:] += 10**8  # a second stretch, years later
    spans = ns([[0, known[499] + 1], [known[499] + 1 + 10**8, 100_000 + 10**8]])
    expected = 1000 * (1 - np.exp(-5 * 1000 / 100_000))
    assert chance_matches(ns(known), around(known), spans) == pytest.approx(expected, rel=0.15)


def test_chance_is_high_in_a_dense_sequence_within_a_quiet_day():
    known = np.random.default_rng(0).uniform(40_000, 41_000, 200)
    assert chance_matches(ns(known), around(known), ns([[0, 86_400]])) > 80


def test_chance_is_unknown_on_a_record_too_short_to_shift():
    assert np.isnan(chance_matches(ns([3]), around([3]), ns([[0, 8]])))


def test_a_window_that_holds_everything_is_refused():
    with pytest.raises(SettingsError, match="narrower"):
        match(ns(np.zeros(5000)), around(np.zeros(5000)))


def test_spans():
    spans = coverage.merged(np.array([[20, 30], [0, 10], [2, 4], [10, 12]]))
    assert spans.tolist() == [[0, 12], [20, 30]]
    assert coverage.gaps(spans, 5, 40).tolist() == [[12, 20], [30, 40]]
    assert coverage.inside(np.array([-1, 0, 12, 29, 30]), spans).tolist() == [False, True, False, True, False]
    assert coverage.elapsed(np.array([-1, 5, 15, 25, 99]), spans).tolist() == [0, 5, 12, 17, 22]
