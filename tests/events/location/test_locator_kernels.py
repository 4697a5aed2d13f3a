"""Each compiled loop against a plain NumPy twin."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from obspy_scusum.events.location import inversion
from obspy_scusum.events.location.inversion import azimuthal_gaps
from obspy_scusum.events.location.uncertainty import circle_radius
from obspy_scusum.events.picking import guided, windows
from obspy_scusum.features.filtering import design

X = np.random.default_rng(0).standard_normal(300) * np.where(np.arange(300) < 170, 1, 3)
SUMS = np.append(0, np.cumsum(X**2))


def plain_burg(x, order):
    forward, backward, taps = x[1:], x[:-1], np.ones(1)
    for _ in range(order):
        k = -2 * forward @ backward / (forward @ forward + backward @ backward)
        forward, backward = (forward + k * backward)[1:], (backward + k * forward)[:-1]
        taps = np.append(taps, 0) + k * np.append(taps, 0)[::-1]
    return taps


@pytest.mark.parametrize("order", [7, 9])
def test_whitening(order):
    x = np.cumsum(X) + 50
    centred = x - x[:150].mean()
    taps = plain_burg(centred[:150], order)
    assert windows.prediction_filter(centred[:150], order) == pytest.approx(taps)
    windows.whiten(x, 150, order, x)
    assert x == pytest.approx(np.r_[[np.nan] * order, np.convolve(centred, taps, "valid")], nan_ok=True)


def test_tonal_shares():
    x = np.append(X[:150], X[:150] + 2 * np.sin(np.arange(150)))
    expected = [
        max(2 * y[:110] @ y[lag:][:110] / sum(y[:110] ** 2 + y[lag:][:110] ** 2) for lag in range(30, 40))
        for y in x.reshape(2, 150)
    ]
    assert [windows.tonal_share(y, 30, 40) for y in x.reshape(2, 150)] == pytest.approx(expected)
    assert expected == pytest.approx([0, 2 / 3], abs=0.25)


def test_running_power():
    y = sosfilt(butter(3, (2, 30), "bandpass", fs=100, output="sos"), X - X[0])
    twin = np.append(0, np.cumsum(y**2)) / np.mean(y[:100] ** 2)
    assert guided.running_power(X, design(100.0, 2.0, 30.0), 100) == pytest.approx(twin)


def test_unbroken():
    x = np.ones(100)
    x[[2, 17, 28, 50, 91]] = np.nan
    starts = np.arange(0, 100, 20)
    whole, parts = guided.unbroken(x, starts, starts + 20, 10, 5.0)
    assert whole.tolist() == [0, 3, 4]
    assert parts.T.tolist() == [[3, 10, 17], [60, 70, 80], [80, 90, 91]]


@pytest.mark.parametrize("pull", [0, 0.01])
def test_steepest_rise(pull):
    at = np.arange(120, 250)
    ratios = np.array([np.mean(X[t : t + 30] ** 2) / np.mean(X[max(t - 60, 100) : t] ** 2) for t in at])
    assert [guided.power_ratio(SUMS, 100, t, 60, 30) for t in at] == pytest.approx(ratios)
    best = at[np.argmax(np.log(ratios) - pull * (at - 210) ** 2)]
    assert guided.steepest_rise(SUMS, 100, 120, 250, 60, 30, 210.0, pull) == best


def test_akaike_split_and_its_width():
    at = np.arange(105, 235)
    early, late = np.array([(np.mean(X[100:t] ** 2), np.mean(X[t:240] ** 2)) for t in at]).T
    twin = np.where(early < late, (at - 100) * np.log(early) + (240 - at) * np.log(late), np.inf)
    criterion, best = guided.akaike_split(SUMS[100:241], 5)
    assert criterion == pytest.approx(twin)
    assert best == twin.argmin()
    spread = np.sqrt(np.average((at - at[best]) ** 2, weights=np.exp((twin.min() - twin) / guided.AIC_SCALE)))
    assert guided.split_width(criterion, best) == pytest.approx(spread)
    assert guided.akaike_split(np.sqrt(np.arange(50.0)), 2)[1] == -1


def test_normal_equations():
    paths, times, errors = (
        X[:40].reshape(5, 2, 4),
        X[40:50].reshape(5, 2).copy(),
        1 + X[50:60].reshape(5, 2) ** 2,
    )
    source, expected, spread = X[60:64], X[64:68], np.array([3, 3, 1, np.inf])
    times[2, 1] = np.nan
    misfit, curvature, downhill, residuals = inversion.normal_equations(
        paths, times, errors, source, expected, spread
    )
    assert residuals == pytest.approx(times - source[3] - paths[..., 3], nan_ok=True)
    seen, moved = ~np.isnan(times), source - expected
    residuals, errors, slopes = (
        residuals[seen],
        errors[seen],
        np.column_stack([paths[seen][:, :3], np.ones(9)]),
    )
    weighted = slopes.T / (errors**2 + residuals**2 / 4)
    assert misfit == pytest.approx(
        4 * np.log1p((residuals / errors) ** 2 / 4).sum() + sum((moved / spread) ** 2)
    )
    assert curvature == pytest.approx(weighted @ slopes + np.diag(1 / spread**2))
    assert downhill == pytest.approx(weighted @ residuals - moved / spread**2)


def test_newton_step():
    curvature, downhill = np.cov(X[:40].reshape(4, 10)), X[40:44]
    free = np.linalg.solve(curvature, downhill)
    assert inversion.newton_step(curvature.copy(), downhill, free[2] - 1) == pytest.approx(free)
    held = inversion.newton_step(curvature.copy(), downhill, free[2] + 1)
    assert held[2] == pytest.approx(free[2] + 1)
    assert np.delete(curvature @ held - downhill, 2) == pytest.approx([0, 0, 0])


def test_ragged_rows():
    values = np.array([[3, np.nan, 1, 8, 4], [np.nan, 2, 9, np.nan, 5]])
    assert inversion.medians(values) == pytest.approx(np.nanmedian(values, axis=1))
    assert inversion.medians(values, skip=1) == pytest.approx([4, 7])
    assert inversion.means(values) == pytest.approx(np.nanmean(values, axis=1))
    assert azimuthal_gaps(40 * values) == pytest.approx([160, 160])


@pytest.mark.parametrize("minor", [0, 0.3, 0.6, 1])
def test_the_circle_holds_its_share(minor):
    points = np.random.default_rng(1).standard_normal((100_000, 2)) * [1, minor]
    assert np.mean(np.hypot(*points.T) <= circle_radius(np.diag([1, minor**2]))) == pytest.approx(
        0.683, abs=0.01
    )
