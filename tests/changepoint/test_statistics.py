"""Every statistic against its formula, in batch and sample by sample."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from support import paper_formulas

from obspy_scusum import changepoint as cp

CASES = paper_formulas.cases()
LABELS = np.repeat([0, 1, -1], [4, 3, 3])
INDICATOR = (LABELS[:, None] == [0, 1]).astype(int)
V = cp.community_change(LABELS, 1.0).simulate(100, 200, seed=3)


@pytest.mark.parametrize("name", CASES)
def test_a_statistic_equals_its_formula_however_the_samples_arrive(name):
    detector, data, formula = CASES[name]
    expected, original = formula(), data.copy()
    assert np.ptp(expected) > 1
    np.testing.assert_allclose(detector.run(data).statistic, expected, rtol=0, atol=1e-8)
    detector = detector.fresh()
    pushed = [detector.push(sample) for sample in data[:60]]
    assert pushed[: detector.lookahead] == [None] * detector.lookahead
    detector.run(data[::-1])  # a batch run in between must not disturb the stream
    blocks = [detector.extend(block) for block in (data[60:61], data[:0], data[61:])]
    streamed = np.concatenate([pushed[detector.lookahead :], *blocks])
    np.testing.assert_allclose(streamed, expected, rtol=0, atol=1e-8)
    np.testing.assert_array_equal(data, original)


def test_the_two_functions_give_the_printed_recursions():
    none = np.zeros((10, 1))
    expected = paper_formulas.exact(V, INDICATOR, 2.0, none)
    for membership in (INDICATOR, INDICATOR.astype(bool), LABELS, list(LABELS * 7)):
        np.testing.assert_allclose(cp.exact_cusum(V, membership, 2.0).statistic, expected, atol=1e-8)
    one = paper_formulas.exact(V, INDICATOR[:, :1], 2.0, none)
    np.testing.assert_allclose(cp.exact_cusum(V, LABELS == 0, 2).statistic, one, atol=1e-8)
    expected = paper_formulas.printed(V, 2, 11, 30.0, none)
    np.testing.assert_allclose(cp.spectral_cusum(V, 2, 11, 30.0, form="paper").statistic, expected, rtol=1e-8)


def test_an_alarm_is_known_a_window_after_its_entry():
    run = cp.spectral_cusum(V, 2, 50, form="likelihood")
    assert run.alarm(8) == np.argmax(run.statistic >= 8) + 50
    assert 150 <= run.alarm(8) < 220
    assert run.alarm(1e6) is None


def test_a_spike_leaves_no_trace_once_it_has_left_the_window():
    spiked = V.copy()
    spiked[40] *= 1e9
    clean, after = (cp.spectral_cusum(v, 2, 30, 2, "projection", side="largest") for v in (V, spiked))
    np.testing.assert_allclose(after.increments[41:], clean.increments[41:], rtol=0, atol=1e-9)


def test_reset_starts_a_stream_of_another_size_and_a_pickle_carries_on():
    detector = cp.SubspaceTracking(2, 1.5)
    detector.extend(V[:, :5])
    detector.reset()
    detector.extend(V[:100])
    rest = pickle.loads(pickle.dumps(detector)).extend(V[100:])
    np.testing.assert_allclose(rest, detector.run(V).statistic[100:])


@pytest.mark.parametrize(
    ("model", "side", "before"),
    [
        ("precision", "smallest", None),
        ("precision", "both", np.roll(np.repeat([0, 1, 2, -1], 5), 3)),
        ("adjacency", "largest", None),
        ("adjacency", "both", None),
    ],
)
def test_members_and_their_number_are_recovered_even_for_equal_sizes(model, side, before):
    labels = np.array([0, 1, 2, -1] * 5)
    data = cp.community_change(labels, 1.0, before=before, model=model).simulate(50, 400, seed=4)
    detector = cp.SpectralCusum(3, 300, form="likelihood", side=side, before=before, model=model)
    np.testing.assert_array_equal(detector.run(data).members(), labels)
    detector.extend(data)
    np.testing.assert_array_equal(detector.members(), labels)
    assert cp.suggest_m(data[50:], side=side, model=model) == 3


def test_the_tracker_finds_the_members():
    v = cp.community_change(LABELS, 1.0).simulate(0, 3000, seed=5)
    np.testing.assert_array_equal(cp.SubspaceTracking(2, 1.0, 0.003).run(v).members(), LABELS)


@pytest.mark.parametrize(("model", "count"), [("precision", 30), ("precision", 2000), ("adjacency", 20)])
def test_noise_seldom_suggests_a_community(model, count):
    scenario = cp.community_change(LABELS, 3.0, model=model)
    found = [cp.suggest_m(scenario.simulate(count, 0, seed), side="both", model=model) for seed in range(200)]
    assert np.count_nonzero(found) <= 10


def test_importing_loads_neither_obspy_nor_the_heavy_parts_of_scipy():
    code = "import sys, obspy_scusum.changepoint; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"obspy", "scipy.stats", "scipy.optimize", "matplotlib", "pandas"} & set(loaded.split())
