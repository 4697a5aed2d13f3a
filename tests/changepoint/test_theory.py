"""The closed forms against hand-worked values, each other and simulation."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from obspy_scusum import changepoint as cp
from obspy_scusum.changepoint import theory
from obspy_scusum.errors import SettingsError

SIZES = [6, 3]
LABELS = np.repeat([0, 1, -1], [6, 3, 3])


def test_the_divergence_is_lemma_2():
    x = np.array([6 / 9, 3 / 6])
    assert theory.kl_divergence(LABELS, 3) == pytest.approx(-np.sum(x + np.log(1 - x)) / 2)


@pytest.mark.parametrize("model", ["precision", "adjacency"])
@pytest.mark.parametrize("before", [None, np.roll(LABELS, 2)])
def test_the_divergences_are_the_mean_log_likelihood_ratios(before, model):
    state = {"membership": LABELS, "noise_var": 3, "before": before, "model": model}
    halves = cp.exact_cusum(cp.community_change(**state).simulate(20_000, 20_000), **state).increments / 2
    assert halves[20_000:].mean() == pytest.approx(theory.kl_divergence(**state), rel=0.05)
    assert -halves[:20_000].mean() == pytest.approx(theory.kl_divergence(**state, reverse=True), rel=0.05)


def test_hand_worked_values():
    assert theory.eigenvector_errors(SIZES) == pytest.approx([2, 2])
    assert theory.post_change_mean(SIZES, 3, 20) == pytest.approx((7 / 6 * 0.9, 7 / 6 * 0.93))
    assert theory.exact_delay(10, 0.5) == 10
    assert theory.exact_run_length(10, 0.5) == pytest.approx(2 * np.exp(5))
    assert theory.resolving_window(SIZES, 3, 12) == pytest.approx(27)
    assert theory.noise_limit(SIZES, 18, 0.5) == pytest.approx(3 * (np.sqrt(0.5) - 0.5))
    assert theory.delay_ratio_limit([5], 5) == pytest.approx(1)
    assert theory.spectral_run_length(6, 3, 3 * np.log(2)) == pytest.approx(np.exp(3))


def test_the_equaliser_makes_a_likelihood_ratio_of_a_chi_squared_score():
    scores = np.random.default_rng(0).chisquare(3, 400_000)
    assert np.exp(theory.equaliser(3, 2.2) * (2.2 - scores)).mean() == pytest.approx(1, abs=0.005)


def test_the_optimal_drift_and_window_minimise_the_printed_delay():
    mean = theory.post_change_mean(SIZES, 3, 20)[1]
    best = minimize_scalar(lambda d: theory.spectral_delay(SIZES, 3, 20, 5000, d), bounds=(mean + 0.01, 1.99))
    assert theory.optimal_drift(SIZES, 3, 20) == pytest.approx(best.x, rel=1e-4)
    assert theory.equaliser(2, best.x) == pytest.approx(1 / mean - 0.5, rel=1e-3)
    g = mean / 2 - 1 - np.log(mean / 2)
    assert theory.spectral_delay(SIZES, 3, 20, 5000) == pytest.approx(np.log(5000) / g + 20)
    g = 7 / 12 - 1 - np.log(7 / 12)
    assert theory.optimal_window(SIZES, 3, np.e) == pytest.approx(np.sqrt(2 * 5 / 7 * 7 / 3) / (2 * g))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.optimal_window([10, 10, 15], 25, 5000), "same size"),
        (lambda: theory.optimal_window([10], 25, 5000), "one community"),
        (lambda: theory.optimal_window(SIZES, 25, 1), "arl is 1"),
        (lambda: theory.optimal_drift([9, 10, 15], 25, 5), "lengthen the window"),
        (lambda: theory.equaliser(3, 3), "between 0 and m"),
        (lambda: theory.spectral_delay(SIZES, 3, 20, 5000, 0.5), "does not rise"),
        (lambda: theory.exact_delay(5, 0), "nothing changes"),
        (lambda: theory.resolving_window(SIZES, 3, 8), "too few"),
        (lambda: theory.eigenvector_errors([]), "one positive node count"),
    ],
)
def test_an_undefined_formula_says_why(call, message):
    with pytest.raises(SettingsError, match=message):
        call()
