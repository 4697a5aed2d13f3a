"""What cannot be computed is an error that names the cause."""

import numpy as np
import pytest

from obspy_scusum import changepoint as cp
from obspy_scusum.errors import ScusumError, SettingsError

V = np.random.default_rng(0).normal(size=(400, 6))
EDGES = np.random.default_rng(1).normal(size=(30, 6, 6))
LABELS = [0, 0, 0, 1, 1, -1]
DETECTORS = [
    cp.ExactCusum(LABELS, 1.0),
    cp.SpectralCusum(2, 20, 3.0),
    cp.SubspaceTracking(2, 1.0),
    cp.VectorisedGLR(5),
    cp.HotellingCusum(V, 5, 2.0),
]


@pytest.mark.parametrize("detector", DETECTORS, ids=lambda detector: type(detector).__name__)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200, np.ma.masked])
def test_a_missing_value_is_named_and_the_stream_carries_on(detector, bad):
    spoilt, detector = np.ma.array(V.copy()), detector.fresh()
    spoilt[107, 4] = bad
    first = detector.extend(V[:100])
    with pytest.raises(ScusumError, match=r"sample 107 is NaN.* node 4"):
        detector.extend(spoilt[100:])
    np.testing.assert_allclose(np.r_[first, detector.extend(V[100:])], detector.run(V).statistic)


@pytest.mark.parametrize(("form", "drift"), [("paper", 3), ("projection", 1), ("likelihood", None)])
def test_a_singular_window_is_an_error(form, drift):
    for window in (5, 6):
        with pytest.raises(SettingsError, match=r"singular.*window over 6"):
            cp.spectral_cusum(V, 2, window, drift, form)
    dead, copied = V.copy(), V.copy()
    dead[300:, 2] = 0
    copied[300:, 2] = (V[300:, 0] + V[300:, 1]).astype(np.float32)
    for v in (dead, copied, dead[:, :, None] * dead[:, None, :]):
        with pytest.raises(ScusumError, match="samples 300 to 319 is singular"):
            cp.spectral_cusum(v, 2, 20, drift, form)


@pytest.mark.parametrize("window", [4, 20])
def test_directions_that_a_window_does_not_span_count_for_nothing(window):
    v = np.zeros((window + 1, 6))
    v[0] = [3, 1, 1, 1, 1, 1]
    assert cp.spectral_cusum(v, 2, window, 0, "projection", side="largest").statistic == [0]
    v[1:, 0] = 2
    assert cp.spectral_cusum(v, 2, window, 0, "projection", side="largest").statistic == pytest.approx([9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cp.spectral_cusum(V, 6, 20, 1), "m is 6.*from 1 to 5"),
        (lambda: cp.spectral_cusum(V, 4, 20, 1, "projection", side="both"), "from 1 to 3"),
        (lambda: cp.SubspaceTracking(7, 1).run(V), "m is 7"),
        (lambda: cp.exact_cusum(V, np.eye(6), 1), "m = 6 communities for 6 nodes"),
        (lambda: cp.spectral_cusum(V, 0, 20, 1), "m is 0"),
        (lambda: cp.spectral_cusum(V, 2, 20.5, 1), "window is 20.5"),
        (lambda: cp.spectral_cusum(V, 3, 2, 1, "projection", side="largest"), "cannot give m = 3"),
        (lambda: cp.spectral_cusum(V, 2, 20), "needs a drift"),
        (lambda: cp.spectral_cusum(V, 2, 20, np.nan), "drift is nan"),
        (lambda: cp.spectral_cusum(V, 2, 20, 1, "likelihood"), "takes no drift"),
        (lambda: cp.spectral_cusum(V, 2, 20, 1, "papre"), "choose one of paper"),
        (lambda: cp.spectral_cusum(V, 2, 20, 1, side="largest"), "another side"),
        (lambda: cp.spectral_cusum(V[:20], 2, 20, 1), "20 samples are too few"),
        (lambda: cp.spectral_cusum(V[0], 2, 20, 1), r"shape \(6,\)"),
        (lambda: cp.spectral_cusum(V * 1j, 2, 20, 1), "complex"),
        (lambda: cp.spectral_cusum([[1, 2], [3]], 1, 20, 1), "rectangular"),
        (lambda: cp.spectral_cusum(V, 2, 20, 1, before=[0, 0, 1]), "before has 3 nodes"),
        (lambda: cp.spectral_cusum(V, 2, 20, 1).members(380), "last one is 379"),
        (lambda: cp.exact_cusum(V.T, LABELS, 1), "time must be their first axis"),
        (lambda: cp.exact_cusum(V, LABELS, 0), "noise_var is 0"),
        (lambda: cp.exact_cusum(V, np.full(6, 0.5), 1), "whole numbers"),
        (lambda: cp.exact_cusum(EDGES, LABELS, 1), 'pass model="adjacency"'),
        (lambda: cp.exact_cusum(V, LABELS, 1, model="adjacency"), "needs graphs"),
        (lambda: cp.exact_cusum(V, LABELS, 1).members(), "estimates no members"),
        (lambda: cp.HotellingCusum(EDGES[:20], 5, 1), "diagonal=True"),
        (lambda: cp.HotellingCusum(np.ones((50, 3)), 5, 1), "all the same"),
        (lambda: cp.VectorisedGLR(5, mean=np.eye(3)).run(V), "mean must be"),
        (lambda: cp.suggest_m(V[:6]), "too few"),
        (lambda: cp.suggest_m(V * [1, 1, 1, 1, 1, 0]), "singular"),
    ],
)
def test_an_impossible_request_says_why(call, message):
    with pytest.raises(ScusumError, match=message):
        call()


def test_a_stream_cannot_change_its_size():
    detector = cp.VectorisedGLR(3)
    detector.push(V[0])
    with pytest.raises(SettingsError, match=r"reset\(\)"):
        detector.push(V[1, :4])


@pytest.mark.parametrize("diagonal", [False, True])
def test_hotelling_ignores_a_value_that_never_varied(diagonal):
    padded = np.column_stack([V, np.full(400, 0.1)])
    with_it, without = (cp.HotellingCusum(v, 5, 1, diagonal=diagonal).run(v).statistic for v in (padded, V))
    np.testing.assert_allclose(with_it, without)
