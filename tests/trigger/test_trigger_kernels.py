"""Each compiled loop of the trigger against a plain NumPy twin."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import maximum_filter1d

from obspy_scusum.changepoint.excursions import excursions, sharpen_onset
from obspy_scusum.changepoint.kernels import cusum
from obspy_scusum.changepoint.projection import leading_projection
from obspy_scusum.events.picking import unguided
from obspy_scusum.training.averaging import around, summaries
from obspy_scusum.training.grouping import lagged_sums
from obspy_scusum.training.similarity import best_similarity, lagged_similarity
from obspy_scusum.trigger import kernels, residual, search
from obspy_scusum.trigger.blind import wadati
from obspy_scusum.trigger.communities import local_peaks
from obspy_scusum.trigger.residual import Remains
from obspy_scusum.trigger.stacking import grid_kernels, learned, learned_kernels
from obspy_scusum.trigger.stacking.learned import noise_variance
from obspy_scusum.trigger.stacking.sum_kernels import HIGHEST_NODE_SIGMAS, Taps, stack, unscored
from obspy_scusum.trigger.stacking.wide import wide_values


@pytest.fixture
def z():
    values = 2 * np.random.default_rng(0).standard_normal((7, 400)).astype(np.float32)
    values[2, 100:150] = np.nan
    return values


def test_hold(z):
    z[3, 40:300] = z[4, :] = 0  # quiet stretches are skipped
    fading = np.linspace(1, 0.3, 10, dtype=np.float32)
    twin = (sliding_window_view(np.nan_to_num(z - 1.5), 10, axis=1) * fading[::-1]).max(axis=2).clip(0)
    kernels.hold(z, 16, fading, 1.5, held := np.zeros((7, 384), np.float32))
    assert_allclose(held, twin[:, -384:], rtol=1e-6)


@pytest.mark.parametrize("k", [2, 3, 7])
def test_cap(z, k):
    v = np.nan_to_num(z[:, :384])
    twin = np.minimum(v, np.sort(v, axis=0)[-k].clip(0))
    kernels.cap(v, k)
    assert_array_equal(v, twin)


def marked(z, stations):
    """`z` from step 1000 with some spans explained, and plain copies that lack those rises and those dips."""
    own = Remains(z, np.zeros((stations, z.shape[1]), np.int8), 1000)
    rows, starts, ends = np.array([1, 0, 1, 2]), np.array([135, -5, 90, 390]), np.array([160, 10, 120, 420])
    assert residual.mark(own, rows, starts + 1000, ends + 1000, 20) == (995, 1440)
    rises, dips = z.copy(), z.copy()
    for row, start, end in zip(rows, starts.clip(0), ends, strict=True):
        for values, sign, stop in ((rises, 1, end), (dips, -1, end + 20)):
            span = values[row::stations, start:stop]
            span[:] = sign * np.minimum(sign * span, 0)
    return own, rises, dips


def test_cut_out_gives_what_remains(z):
    own, rises, _ = marked(z[:6], 3)
    for source, twin in ((own, rises), (Remains.whole(z, 1000), z)):
        wide = np.pad(twin, ((0, 0), (100, 100)), constant_values=np.nan)
        for first in (-70, -3, 90, 380):
            cut = residual.cut_out(source, np.array([5, 2, 4, 0]), 1000 + first, 40)
            assert_array_equal(cut, wide[[5, 2, 4, 0], first + 100 :][:, :64])
        assert_array_equal([residual.rise_at(source, 4, step) for step in range(900, 1500)], wide[4])


def test_live_counts(z):
    wide = np.pad(z, ((0, 0), (100, 100)), constant_values=np.nan)
    assert_array_equal(kernels.count_live(z, 90, 70), np.isfinite(z[:, 90:160]).sum(axis=0))
    for behind in (0, 1, 4):
        windows = sliding_window_view(np.isfinite(wide), 10 * (behind + 3), axis=1)
        twin = windows[:, 50 - 10 * behind :: 10][:, :50].any(axis=2).T
        assert_array_equal(kernels.live_tiles(z, -50, 50, 10, behind, 2), twin)


@pytest.mark.parametrize("first", [245, 275, 330])
def test_wide_values_lack_the_rises_after_an_explained_arrival(z, first):
    z, rows, stride, memory = z[:6], np.array([2, 1, 5, 4]), 4, 20
    own, *_ = marked(z, 3)
    columns = stride * np.arange(first - memory // stride, first + 40) + stride - 1 - own.first
    inside = (columns >= 0) & (columns < z.shape[1])
    values = np.where(inside, z[rows][:, columns % z.shape[1]], np.nan) * [[1], [1], [0.7], [0.7]]
    explained = inside & (own.marks[rows % 3][:, columns % z.shape[1]] == residual.EXPLAINED)
    is_gone = sliding_window_view(explained, memory // stride + 1, axis=1).any(axis=2)
    twin = np.where(is_gone, np.minimum(values[:, -40:], 0), values[:, -40:])
    assert is_gone.any()
    assert_allclose(wide_values(own, rows, first, 40, stride, memory, 0.7), twin, rtol=1e-6)


def test_smear(z):
    z, noise = z[[5, 2], : 10 * 32 + 10].copy(), np.float32([[0.5, 2], [1, 0.5]])
    twin = [
        (maximum_filter1d(np.nan_to_num(z, nan=-np.inf), 2 * width + 1) - centre) / spread
        for width, (centre, spread) in zip((2, 5), noise, strict=True)
    ]
    twin = np.where(np.isnan(z), 0, np.clip(twin, -1.5, None)).reshape(4, -1)[:, 5:-5]
    assert_allclose(grid_kernels.smear(z, np.array([2, 5]), noise, 32, 280), twin[:, 32:], atol=1e-6)


def scores_twin(z, taps, steps):
    """Every community's score at every step."""
    products = sliding_window_view(z, steps, axis=1)[taps.rows, taps.lags] * taps.weights[:, None]
    scores = []
    for own in np.split(np.add.reduceat(products, taps.stations[:-1]), taps.communities[1:-1]):
        limit = np.sort(own, axis=0)[-taps.least].clip(0) * min(1 + (len(own) - taps.least) / 2, 4)
        scores.append(np.minimum(own, limit).sum(axis=0))
    return np.array(scores)


@pytest.mark.parametrize("least", [2, 3, 4])
def test_stack(z, least):
    z, rng, sizes = np.nan_to_num(z), np.random.default_rng(0), [4, 5, 12]
    rows, lags, weights = rng.integers(7, size=63), rng.integers(100, size=63), rng.standard_normal(63)
    taps, unbounded = Taps.of(sizes, np.full(21, 3), rows, lags, weights, least), np.full((3, 3), np.inf, "f")
    twin = np.vstack([np.full(50, 0.5), scores_twin(z, taps, 82)[:, 32:]])
    each, tiles = unscored(50, 0.5), unscored(82, 0.5)
    stack(z[:, 32:].copy(), taps, unbounded, 50, True, each, 0)
    best, which = each
    assert_allclose(best, np.pad(twin.max(axis=0), (0, 14), constant_values=0.5), atol=1e-4)
    assert_array_equal(which[:50], twin.argmax(axis=0) - 1)
    stack(z[:, 32:].copy(), taps, unbounded, 50, False, tiles, 32)
    assert_array_equal(tiles[0].reshape(3, 32).max(axis=1), [0.5, *best.reshape(2, 32).max(axis=1)])


@pytest.mark.parametrize(("least", "loudness"), [(2, 1), (3, 1), (3, 8), (3, 30), (5, 3)])
def test_the_bounds_of_cells_lie_over_every_score_and_not_far_over_it(least, loudness):
    rng, sizes = np.random.default_rng(least), [5, 6, 8, 20, 40] * 4
    z = (loudness * maximum_filter1d(rng.standard_normal((9, 864)), 2)).clip(-1.5).astype(np.float32)
    z[4, 200:260], z[:, 400:500] = np.nan, -1.5
    widths, noise, count = np.array([1, 3]), np.float32([[0.3, 0.9], [0.8, 0.7]]), sum(sizes)
    weights = 0.3 * rng.random((count, 1)) * np.c_[np.ones(count), rng.random(count) > 0.1]
    numbers = rng.integers(18, size=2 * count), rng.integers(120, size=2 * count), weights.ravel()
    taps = Taps.of(sizes, np.full(count, 2), *numbers, least)
    coarse, smeared = grid_kernels.CoarseTaps.of(taps, noise), grid_kernels.smear(z, widths, noise, 0, 768)
    rows = grid_kernels.coarsened(z, widths, coarse, 768)
    exact, widened = (
        scores_twin(x, taps, 640).reshape(20, 20, 32)
        for x in (smeared, maximum_filter1d(smeared, 4, origin=-2))
    )
    exact, tight = exact.max(axis=2).T, widened[:, :, ::4].max(axis=2).clip(0).T
    for floor in (0.0, float(np.median(exact))):
        found = grid_kernels.upper_bounds(rows, taps, coarse, 5, floor, np.ones(20, bool))
        some = np.arange(20) % 3 == 0
        fewer = grid_kernels.upper_bounds(rows, taps, coarse, 5, floor, some)
        assert_array_equal(fewer, np.where(some, found, 0))
        assert (exact <= np.maximum(found, floor)).all()
        assert least > 3 or ((4 / 3 * tight + 1.5 >= found) | (tight > 0.5 * 2**15 / coarse.parts)).all()


@pytest.mark.parametrize(("stride", "high"), [(1, 4.0), (3, 4.0), (3, HIGHEST_NODE_SIGMAS)])
def test_sums_of_dips_stand_in_for_equal_taps_and_bounds_lie_over_them(z, stride, high):
    weights = np.full((6, 60), -0.02)
    weights[:, 20:27], weights[3], weights[4, 40:43] = (
        0.2 * np.random.default_rng(0).standard_normal((6, 7)),
        0,
        0.5,
    )
    z[:, 285:300] = 100
    nodes, *plain = marked(z[:6], 3)
    rises, dips = (
        sliding_window_view(np.nan_to_num(np.pad(x, ((0, 0), (0, 50)))).clip(-1.5, high), 256, axis=1)[
            :, : 60 * stride : stride
        ]
        for x in plain
    )
    twin = np.einsum("il,ilt->t", weights, np.where(weights[:, :, None] < 0, dips, rises))
    parts = learned.parts_read(weights)
    node, column = np.nonzero(parts >= 0)
    assert len(node) < 0.3 * weights.size
    taps = Taps.of(
        [1], [len(node)], 6 * parts[node, column] + node, column * stride, weights[node, column], 1
    )
    profiles = learned_kernels.Profiles.of(taps, 6, stride, float(high))
    arguments = nodes, np.arange(6), profiles, 1000, 256
    assert_allclose(scores_twin(learned_kernels.profile_rows(*arguments), taps, 256)[0], twin, atol=1e-4)
    whole = learned_kernels.whole_rows(*arguments), profiles.whole, 2
    bounds = learned_kernels.upper_bounds(*whole, np.array([True]))[:, 0]
    assert not learned_kernels.upper_bounds(*whole, np.array([False])).any()
    tops = twin.reshape(8, 32).max(axis=1)
    assert (tops <= bounds).all()
    assert (bounds < tops + 0.3)[: 3 if high > 4 else 8].all()  # later, the sums hit both ends of their range


def test_flatten_between_and_median(z):
    planes = z[:6].reshape(2, 3, -1)
    twin, rows, starts, ends = planes.copy(), [0, 2], [-5, 390], [10, 420]
    twin[:, 0, :10], twin[:, 2, 390:] = twin[:, 0, :10].clip(max=0), twin[:, 2, 390:].clip(max=0)
    kernels.flatten_between(planes, *map(np.array, (rows, starts, ends)))
    assert_array_equal(planes, twin)
    for count in range(1, 12):
        assert kernels.median(x := z[6, :count].round()) == np.median(x)


def test_what_an_event_shows_and_explains(z):
    rows, steps = np.array([0, 0, 1, 2]), np.array([1010, 1210, 1120, 1395])
    phases = Remains.whole(z[[0, 2, 4, 6, 1, 3, 5, 6]], 1000)
    peaks, firsts, typical, unknown = search.shown(phases, rows, steps, 1010, 1390, 6, 0.03)
    assert_array_equal(peaks[:3], [max(z[:2, 7:19].max(), z[:2, 201:225].max()), z[3, 114:132].max(), np.nan])
    assert_array_equal(firsts, [1010, 1120, np.nan, np.nan])
    assert typical == np.median(np.nan_to_num(peaks[rows])) and unknown.tolist() == [
        False,
        False,
        False,
        True,
    ]
    z[0, 28], z[0, 234:240], z[1, 141:] = 0, (9, 2, 2, 2, 2, 1), 7
    starts, ends = search.spans(Remains.whole(z, 1000), rows, steps, 1010, 1390, 18, 18, 0.03, 6.0, 1.5)
    assert_array_equal([starts, ends], [[992, 1186, 1099, 1366], [1028, 1239, 1390, 1424]])


@pytest.mark.parametrize(("slope", "direction"), [(1.73, 1), (1 / 1.73, -1)])
def test_wadatis_line(z, slope, direction):
    peaks, both = np.array([185, 200, 230]), z[:6, :384].copy()
    twin = np.where(np.isnan(both), both[[1, 0, 3, 2, 5, 4]], both).reshape(3, 2, -1)[:, :, :360]
    twin *= abs(np.arange(360) - peaks[:, None, None] - 4) > 17
    twin = (maximum_filter1d(twin, 9) - 1).clip(0, 3).swapaxes(0, 1)
    assert_allclose(wadati.later_rises(both[[0, 2, 4, 1, 3, 5]], peaks, 5, 360), twin, atol=1e-6)
    line, (nodes, others) = np.rint(200 + slope * (peaks - 200)).astype(int), np.zeros((2, 3, 360), "f")
    for shift, height in ((40, 0.9), (60, 2), (80, 2), (100, 3)):
        nodes[range(3), line + direction * shift] = height
    others[range(3), peaks + direction * 62] = 3  # so the second is a repeat, and the first is too faint
    score, columns = wadati.best_line(nodes, others, peaks, 200.0, slope, direction)
    assert score == pytest.approx(2 * 3**0.5)
    assert_array_equal(columns, line + direction * 80)


def test_summaries_and_best_similarity(z):
    starts = np.array([-10, 80, 120, 200, 350])
    windows = sliding_window_view(np.pad(np.nan_to_num(z), ((0, 0), (10, 20))), 64, axis=1)[:, starts + 10]
    twin = windows.mean(axis=1), (windows**2).mean(axis=1), np.sort(windows, axis=1)[:, -4]
    assert_allclose(summaries(z, starts, 50, 4), twin, atol=1e-5)
    for patterns, reach in (
        (np.nan_to_num(z).reshape(40, 7, 10), 5),
        (np.nan_to_num(z).reshape(2, 70, 20), 4),
    ):
        twin = lagged_similarity(patterns, patterns, reach).max(axis=0)
        assert_allclose(best_similarity(patterns, reach), twin, atol=1e-3, rtol=1e-5)


def test_local_peaks_what_lies_around_them_and_lagged_sums(z):
    x = np.nan_to_num(z).round()
    tops = (x == maximum_filter1d(x, 15)) & (np.diff(x, prepend=-np.inf) > 0) & (x >= 4)
    assert_array_equal(local_peaks(x, 4.0), tops)
    assert_array_equal(around(tops, 3, 7), maximum_filter1d(tops, 11, origin=2, mode="constant"))
    products, live = lagged_sums(z, np.array([2, 5]), np.array([80, 350]), np.array([160, 400]), 80, 4)
    x = np.vstack([np.nan_to_num(z[[2, 5], 80:160]), np.pad(z[[2, 5], 350:], ((0, 0), (0, 30)))])
    twin = [np.correlate(row, row, "full")[79:83] for row in x - x.mean(axis=1, keepdims=True)]
    assert_allclose(products, twin, atol=1e-3)
    assert live.tolist() == [30, 80, 50, 50]


def test_peaks_between_and_earliest_rise(z):
    starts = np.tile([[-5], [110], [380]], (1, 7))
    peaks, tops = kernels.peaks_between(z, starts, starts + 30)
    for k, part in enumerate((z[:, :25], z[:, 110:140], z[:, 380:])):
        assert_array_equal(peaks[k], part.max(axis=1))
        live = ~np.isnan(peaks[k])
        assert_array_equal(tops[k, live], max(starts[k, 0], 0) + part.argmax(axis=1)[live])
    part = z[:, 200:230]
    best = part[np.argsort(-part.max(axis=1))[:3]]
    twin = (best > np.maximum(3, 0.8 * best.max(axis=1, keepdims=True))).any(axis=0).argmax()
    assert kernels.earliest_rise(z[:, 200:].copy(), 30, 3, 3.0, 0.8) == twin
    assert kernels.earliest_rise(z, 30, 3, 99.0, 0.8) == 30


def eigen_twin(v, m, window):
    return [
        np.linalg.norm(np.linalg.svd(v[t + 1 : t + 1 + window])[2][:m] @ v[t]) for t in range(len(v) - window)
    ]


def test_projection_is_exact_and_its_quick_form_is_close_on_held_features(z):
    v = np.nan_to_num(z).T.astype(float)
    assert_allclose(leading_projection(v, 2, 5), eigen_twin(v, 2, 5), atol=1e-9)
    held = np.zeros((7, 352), np.float32)
    kernels.hold(z, 20, np.linspace(1, 0.3, 20, dtype=np.float32), 1.5, held)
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
    assert unguided.aic_onset(np.append(0, np.cumsum(x[0] ** 2)), 300, 450, 10)[0] == 310 + np.argmin(twin)
    onsets, _, ratios = unguided.first_onsets(
        x.ravel(), np.arange(3) * 600, np.arange(1, 4) * 600, 20, 180, 30, 2.2
    )
    at = onsets[0]
    assert abs(at - 400) <= 2
    assert ratios[0] == pytest.approx(
        np.sqrt(np.mean(x[0, at : at + 30] ** 2) / np.mean(x[0, at - 180 : at] ** 2))
    )
    assert ratios[1] < 2.2
    assert np.isnan(ratios[2])


def test_marking_no_arrivals_changes_no_step(z):
    remains = Remains(z, np.zeros(z.shape, np.int8), 1000)
    rows, starts, ends = (np.array([value])[:0] for value in (0, 1100, 1200))  # these lie just past the end
    first, end = residual.mark(remains, rows, starts, ends, 30)
    assert first == end
    assert not remains.marks.any()
