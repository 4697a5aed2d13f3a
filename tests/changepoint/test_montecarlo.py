"""The simulators against a case with a known answer, and the paper's claims against the simulators."""

import numpy as np
import pytest
from scipy.stats import chi2

from obspy_scusum import changepoint as cp
from obspy_scusum.changepoint.montecarlo import mean_scores
from obspy_scusum.changepoint.passages import Passages
from obspy_scusum.errors import ScusumError

LABELS = np.repeat([0, 1, -1], [4, 3, 1])
SCENARIO = cp.community_change(LABELS, 2.0)
EXACT = cp.ExactCusum(LABELS, 2.0)
LIKELIHOOD = cp.SpectralCusum(2, 30, form="likelihood", noise_var=2.0)

# With a window of 2 the GLR is |v|**4 of one sample alone, so its run length is geometric.
MEMORYLESS, WHITE = cp.VectorisedGLR(2), cp.community_change(LABELS, 1.0)
ONE_IN_50 = chi2.isf(1 / 50, 8) ** 2


@pytest.mark.parametrize("horizon", [20, 2000])
def test_the_interval_covers_a_known_run_length_with_and_without_censoring(horizon):
    estimates = [
        cp.average_run_length(MEMORYLESS, WHITE, ONE_IN_50, runs=40, horizon=horizon, seed=seed)
        for seed in range(40)
    ]
    assert all(bool(e.censored) == (horizon == 20) for e in estimates)
    assert sum(e.low < 50 < e.high for e in estimates) >= 34
    assert np.median([e.value for e in estimates]) == pytest.approx(50, rel=0.12)


def test_the_threshold_for_a_known_run_length():
    found = cp.threshold_for_arl(MEMORYLESS, WHITE, 50, runs=600)
    assert found.low < ONE_IN_50 < found.high < 1.1 * found.low
    assert found == cp.threshold_for_arl(MEMORYLESS, WHITE, 50, runs=600)
    assert found != cp.threshold_for_arl(MEMORYLESS, WHITE, 50, runs=600, seed=1)


def test_times_include_the_look_ahead_and_censoring_is_told():
    passages = Passages([np.array([0, 3, 1, 5.0]), np.array([-1, 1, 1, 3.0])], lookahead=10)
    assert (passages.delay(3).value, passages.delay(3).censored) == (13, 0)
    assert (passages.delay(4).value, passages.delay(4).high, passages.delay(4).censored) == (14, np.inf, 1)
    assert passages.run_length(4).value == 18
    never = passages.run_length(9)
    assert (never.value, never.low) == (np.inf, pytest.approx(10 + 8 / -np.log(0.025)))
    with pytest.raises(ScusumError, match="more runs"):
        passages.threshold(1000)


def test_exact_delay_grows_at_the_rate_of_the_divergence():
    low, high = (cp.expected_delay(EXACT, SCENARIO, b, runs=400).value for b in (10, 40))
    predicted = cp.theory.exact_delay(30, cp.theory.kl_divergence(LABELS, 2.0))
    assert high - low == pytest.approx(predicted, rel=0.1)


def test_at_equal_run_length_exact_leads_and_the_likelihood_form_beats_the_printed():
    drift = cp.simulated_drift(cp.SpectralCusum(2, 30, 0), SCENARIO, samples=3000)
    assert drift > 2  # above m, where the paper's theory puts no drift
    delays = []
    for detector in (EXACT, LIKELIHOOD, cp.SpectralCusum(2, 30, drift)):
        threshold = cp.threshold_for_arl(detector, SCENARIO, 500, runs=60).value
        delays.append(cp.expected_delay(detector, SCENARIO, threshold, runs=100))
    assert delays[0].high < delays[1].low
    assert delays[1].high < delays[2].low


@pytest.mark.parametrize(
    ("side", "model"), [("smallest", "precision"), ("both", "precision"), ("largest", "adjacency")]
)
def test_the_likelihood_form_meets_its_run_length_bound(side, model):
    state = {"noise_var": 2.0, "before": np.roll(LABELS, 2), "model": model}
    detector = cp.SpectralCusum(2, 12, form="likelihood", side=side, **state)
    found = cp.average_run_length(detector, cp.community_change(LABELS, **state), 2, runs=40, horizon=500)
    assert found.censored < 30
    assert found.low - 12 > np.exp(2)


def test_the_likelihood_ratio_has_mean_one_and_the_projection_mean_m_before_the_change():
    increments = LIKELIHOOD.run(SCENARIO.simulate(30_000, 0)).increments
    assert increments.std() > 0.1
    assert np.exp(increments).mean() == pytest.approx(1, abs=0.005)
    projection = cp.SpectralCusum(2, 30, 0, "projection", noise_var=2.0)
    before, after = mean_scores(projection, SCENARIO, 10_000, 0)
    assert before == pytest.approx(2, abs=0.06)
    assert after < 1.2


def test_requests_that_simulation_cannot_meet():
    wrong_side = cp.SubspaceTracking(2, 0, 0.001, "projection", side="largest")
    quieter = cp.Scenario(WHITE.before, lambda rng, count: WHITE.before(rng, count) / 2)
    with pytest.raises(ScusumError, match="no drift separates"):
        cp.simulated_drift(wrong_side, quieter, samples=500)
    with pytest.raises(ScusumError, match="has no drift"):
        cp.simulated_drift(LIKELIHOOD, SCENARIO)
    with pytest.raises(ScusumError, match="before sample 31"):
        cp.threshold_for_arl(LIKELIHOOD, SCENARIO, 20)
    with pytest.raises(ScusumError, match="runs is 1"):
        cp.expected_delay(EXACT, SCENARIO, 5, runs=1)
