"""Each compiled loop of the trigger against a plain NumPy twin."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import maximum_filter1d

from obspy_scusum.changepoint.excursions import excursions, sharpen_onset
from obspy_scusum.changepoint.kernels import cusum
from obspy_scusum.changepoint.projection import leading_projection
from obspy_scusum.events import picker
from obspy_scusum.trigger import kernels
from obspy_scusum.trigger.matched import noise_variance
from obspy_scusum.trigger.profiles import lagged_similarity
from obspy_scusum.trigger.stack import Taps, stack


@pytest.fixture
def z():
    values = 2 * np.random.default_rng(0).standard_normal((7, 400)).astype(np.float32)
    values[2, 100:150] = np.nan
    return values


def test_hold(z):
    fading = np.linspace(1, 0.3, 10, dtype=np.float32)
    twin = (sliding_window_view(np.nan_to_num(z - 1.5), 10, axis=1) * fading[::-1]).max(axis=2).clip(0)
    kernels.hold(z, fading, 1.5, held := np.zeros((7, 380), np.float32))
    assert_allclose(held, twin[:, -380:], rtol=1e-6)


@pytest.mark.parametrize("k", [2, 3, 7])
def test_cap(z, k):
    v = np.nan_to_num(z)
    twin = np.minimum(v, np.sort(v, axis=0)[-k].clip(0))
    kernels.cap(v, k)
    assert_array_equal(v, twin)


def test_clip(z):
    assert_array_equal(kernels.clip(z, -1.5, 4.0), np.nan_to_num(z).clip(-1.5, 4))


def test_smear(z):
    z, rows, noise = z[:, : 10 * 32 + 10].copy(), np.array([5, 2]), np.float32([[0.5, 2], [1, 0.5]])
    twin = [
        (maximum_filter1d(np.nan_to_num(z[rows], nan=-np.inf), 2 * width + 1) - centre) / spread
        for width, (centre, spread) in zip((2, 5), noise, strict=True)
    ]
    twin = np.where(np.isnan(z[rows]), 0, np.maximum(twin, -1.5)).reshape(4, -1)[:, 5:-5]
    assert_allclose(kernels.smear(z, rows, np.array([2, 5]), noise, -1.5), twin, atol=1e-6)


@pytest.mark.parametrize("least", [2, 3, 4])
def test_stack(z, least):
    z, rng, sizes = np.nan_to_num(z), np.random.default_rng(0), [4, 5, 12]
    rows, lags, weights = rng.integers(7, size=63), rng.integers(100, size=63), rng.standard_normal(63)
    taps = Taps.of(sizes, np.full(21, 3), rows, lags, weights, sizes)
    parts = (sliding_window_view(z, 64, axis=1)[rows, lags - lags.min()] * weights[:, None]).reshape(
        21, 3, 64
    )
    twin = [np.full(64, 0.5)]
    for own in np.split(parts.sum(axis=1), np.cumsum(sizes)[:-1]):
        limit = np.sort(own, axis=0)[-least].clip(0) * min(1 + (len(own) - least) / 2, 3)
        twin.append(np.minimum(own, limit).sum(axis=0))
    best, which = np.full(64, 0.5, np.float32), np.full(64, -1, np.float32)
    stack(z, *taps[:5], least, 0.5, 3.0, best, which)
    assert_allclose(best, np.max(twin, axis=0), atol=1e-4)
    assert_array_equal(which, np.argmax(twin, axis=0) - 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_loops_over_spans(z, sign):
    rows, starts, ends = np.array([1, 2, 2, 6]), np.array([-5, 90, 110, 390]), np.array([10, 120, 140, 420])
    spans = [(row, slice(max(start, 0), end)) for row, start, end in zip(rows, starts, ends, strict=True)]
    assert_array_equal(kernels.peaks_at(z, rows, starts, ends), [np.fmax.reduce(z[span]) for span in spans])
    outside = np.c_[(z < -3) | (z > 4), np.ones(7, bool)]
    twin = [at + outside[row, at:].argmax() for row, at in zip(rows, starts.clip(0), strict=True)]
    assert_array_equal(kernels.first_outside(z, rows, starts, 400, -3.0, 4.0), twin)
    flat = z.copy()
    for span in spans:
        flat[span] = sign * np.minimum(sign * flat[span], 0)
    kernels.flatten_between(z, rows, starts, ends, sign)
    assert_array_equal(z, flat)


def test_peaks_between_and_earliest_rise(z):
    starts = np.tile([[-5], [110], [380]], (1, 7))
    peaks, tops = kernels.peaks_between(z, starts, starts + 30)
    for k, part in enumerate((z[:, :25], z[:, 110:140], z[:, 380:])):
        assert_array_equal(peaks[k], part.max(axis=1))
        live = ~np.isnan(peaks[k])
        assert_array_equal(tops[k, live], max(starts[k, 0], 0) + part.argmax(axis=1)[live])
    part = z[:, 200:230]
    best = part[np.argsort(-part.max(axis=1))[:3]]
    twin = 200 + (best > np.maximum(3, 0.8 * best.max(axis=1, keepdims=True))).any(axis=0).argmax()
    assert kernels.earliest_rise(z, 200, 230, 3, 3.0, 0.8) == twin
    assert kernels.earliest_rise(z, 200, 230, 3, 99.0, 0.8) == 230


def eigen_twin(v, m, window):
    return [
        np.linalg.norm(np.linalg.svd(v[t + 1 : t + 1 + window])[2][:m] @ v[t]) for t in range(len(v) - window)
    ]


def test_projection_is_exact_and_its_quick_form_is_close_on_held_features(z):
    v = np.nan_to_num(z).T.astype(float)
    assert_allclose(leading_projection(v, 2, 5), eigen_twin(v, 2, 5), atol=1e-9)
    held = np.zeros((7, 380), np.float32)
    kernels.hold(z, np.linspace(1, 0.3, 20, dtype=np.float32), 1.5, held)
    held = held.T
    assert_allclose(leading_projection(held, 1, 6, quick=True), eigen_twin(held, 1, 6), rtol=1e-3)
    assert not leading_projection(np.zeros((20, 4), np.float32), 1, 6, quick=True).any()


def test_excursions_are_the_plain_cusum_until_they_rearm():
    x = np.random.default_rng(1).standard_normal(500) - 0.3
    assert_allclose(excursions(x, np.inf, 10**6, 0.0)[0], cusum(x).clip(0))
    x = np.r_[-1, 2, 2, -0.5, -1, 3, -5, 0.1, -1, 1, 1, 1, 1, 1]
    sums, found, unfinished = excursions(x, 1.0, 4, 0.5)
    assert_allclose(sums, [0, 2, 4, 3.5, 2.5, 3, 0, 0.1, 0, 1, 2, 3, 4, 1])
    assert (found.tolist(), unfinished) == ([[1, 2], [5, 5], [9, 12]], 13)
    rise = np.r_[np.full(10, 0.1), np.full(10, 3.0)]
    assert sharpen_onset(rise, 0.4) == np.argmin(np.cumsum(rise - 0.4 * rise.mean())) + 1 == 10


def test_lagged_similarity_and_noise_variance(z):
    a = np.nan_to_num(z).reshape(7, 8, 50).transpose(1, 0, 2)
    twin = [sum(np.correlate(a[5, i], a[2, i], "full")[39:60] for i in range(7))]
    assert_allclose(lagged_similarity(a, a, 10)[:, 2, 5], twin[0], atol=1e-3)
    covariance = 0.7 ** abs(np.subtract.outer(np.arange(50), np.arange(50)))
    assert_allclose(noise_variance(a[0], covariance[0]), np.diag(a[0] @ covariance @ a[0].T), rtol=1e-4)


def test_onsets_minimise_akaikes_criterion():
    x = np.random.default_rng(2).standard_normal((3, 600))
    x[0, 400:] *= 8
    x[2, 300] = np.nan
    twin = [
        k * np.log(np.mean(x[0, 300 : 300 + k] ** 2)) + (150 - k) * np.log(np.mean(x[0, 300 + k : 450] ** 2))
        for k in range(10, 140)
    ]
    assert picker.aic_onset(np.append(0, np.cumsum(x[0] ** 2)), 300, 450, 10)[0] == 310 + np.argmin(twin)
    onsets, _, ratios = picker.first_onsets(x.ravel(), np.arange(4) * 600, 20, 180, 30, 2.2)
    at = onsets[0]
    assert abs(at - 400) <= 2
    assert ratios[0] == pytest.approx(
        np.sqrt(np.mean(x[0, at : at + 30] ** 2) / np.mean(x[0, at - 180 : at] ** 2))
    )
    assert ratios[1] < 2.2
    assert np.isnan(ratios[2])
