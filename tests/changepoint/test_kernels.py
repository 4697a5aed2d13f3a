"""Each compiled loop against a plain NumPy twin."""

import numpy as np
import pytest
from support.paper_formulas import algorithm_2

from obspy_scusum.changepoint.kernels import cusum, graph_projection
from obspy_scusum.changepoint.tracking import rank_one_step, track_graphs, track_subspace
from obspy_scusum.errors import ScusumError, SettingsError


def random_basis(rng, nodes, m):
    return np.ascontiguousarray(np.linalg.qr(rng.normal(size=(nodes, m)))[0])


def test_cusum_is_the_largest_sum_that_ends_at_t():
    x = np.random.default_rng(0).normal(size=60)
    expected = [max(x[k : t + 1].sum() for k in range(t + 1)) for t in range(60)]
    np.testing.assert_allclose(cusum(x, 0.0), expected, atol=1e-12)
    np.testing.assert_allclose(cusum(x[30:], expected[29]), expected[30:], atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_rank_one_step_is_algorithm_2(sign, after, dtype):
    rng = np.random.default_rng(1)
    v, basis, steps = rng.normal(size=(80, 9)).astype(dtype), random_basis(rng, 9, 3), rng.random(80) / 50
    graphs = np.einsum("ti,tj->tij", v, v, dtype=float)
    expected, last = algorithm_2(graphs, basis.copy(), steps, sign, after)
    np.testing.assert_allclose(track_subspace(v, basis, steps, sign, after), expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(basis, last, atol=1e-9)


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_step_for_whole_graphs_is_algorithm_2(sign, after):
    rng = np.random.default_rng(2)
    graphs, basis, steps = rng.normal(size=(60, 7, 7)), random_basis(rng, 7, 2), np.full(60, 0.02)
    expected, last = algorithm_2(graphs, basis.copy(), steps, sign, after)
    np.testing.assert_allclose(track_graphs(graphs, basis, steps, sign, after), expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(basis, last, atol=1e-9)


@pytest.mark.parametrize(("sign", "node"), [(1.0, 0), (-1.0, 5)])
def test_a_long_run_finds_the_extreme_direction_and_stays_orthonormal(sign, node):
    rng = np.random.default_rng(3)
    v, basis = rng.normal(size=(200_000, 6)) * [3, 1, 1, 1, 1, 0.2], random_basis(rng, 6, 2)
    track_subspace(v, basis, np.full(len(v), 0.002), sign, False)
    np.testing.assert_allclose(basis.T @ basis, np.eye(2), atol=1e-11)
    assert np.sum(basis[node] ** 2) > 0.95


@pytest.mark.parametrize("vector", [[0, 0, 0], [2, 0, 0], [0, 1, 1], [np.nan, 1, 1], [1, np.inf, 1]])
def test_a_vector_with_no_gradient_or_no_value_leaves_the_basis_alone(vector):
    basis = np.array([[1.0], [0.0], [0.0]])
    rank_one_step(basis, np.array(vector, float), 0.1, 1.0)
    assert basis.ravel().tolist() == [1, 0, 0]


@pytest.mark.parametrize("side", ["largest", "smallest", "both"])
def test_graph_projection_equals_its_formula(side):
    graphs = np.random.default_rng(4).normal(size=(30, 6, 6))
    values, loadings = graph_projection(graphs, 2, 5, side)
    assert values.shape == (25,)
    for t in range(25):
        mean = graphs[t + 1 : t + 6].mean(axis=0)
        u = np.linalg.eigh(mean + mean.T)[1]
        low, high = (np.trace(part.T @ graphs[t] @ part) for part in (u[:, :2], u[:, -2:]))
        used = {"largest": [4, 5], "smallest": [0, 1], "both": [0, 1, 4, 5]}[side]
        assert values[t] == pytest.approx({"largest": high, "smallest": low, "both": high - low}[side])
        np.testing.assert_allclose(loadings[t], np.sum(u[:, used] ** 2, axis=1), atol=1e-10)


def test_graph_projection_refuses_what_it_cannot_use():
    graphs = np.ones((4, 3, 3))
    assert graph_projection(graphs, 1, 9, "largest")[1].shape == (0, 3)
    with pytest.raises(SettingsError, match="from 1 to 2"):
        graph_projection(graphs, 3, 1, "largest")
    with pytest.raises(ScusumError, match="NaN"):
        graph_projection(graphs * np.nan, 1, 1, "largest")
