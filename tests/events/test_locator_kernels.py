"""Each compiled loop against a plain NumPy twin."""

import numpy as np
import pytest

from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.events import inversion, onsets, power, whitening
from obspy_scusum.events.origin_errors import circle_radius
from obspy_scusum.metadata.velocity import VelocityModel

X = np.random.default_rng(0).standard_normal(300) * np.where(np.arange(300) < 170, 1, 3)
SUMS = np.append(0, np.cumsum(X**2))


def plain_burg(x, order):
    forward, backward, taps = x[1:], x[:-1], np.ones(1)
    for _ in range(order):
        k = -2 * forward @ backward / (forward @ forward + backward @ backward)
        forward, backward = (forward + k * backward)[1:], (backward + k * forward)[:-1]
        taps = np.append(taps, 0) + k * np.append(taps, 0)[::-1]
    return taps


def test_whitening():
    x = np.cumsum(X) + 50
    centred = x - x[:150].mean()
    taps = plain_burg(centred[:150], 7)
    assert whitening.prediction_filter(centred[:150], 7) == pytest.approx(taps)
    twice = np.tile(x, 2)
    whitening.whiten(twice, np.array([300]), np.array([450]), np.array([600]), 7)
    expected = np.r_[x, [np.nan] * 7, np.convolve(centred, taps, "valid")]
    assert twice == pytest.approx(expected, nan_ok=True)


def test_tonal_shares():
    x = np.append(X[:150], X[:150] + 2 * np.sin(np.arange(150)))
    expected = [
        max(2 * y[:110] @ y[lag:][:110] / sum(y[:110] ** 2 + y[lag:][:110] ** 2) for lag in range(30, 40))
        for y in x.reshape(2, 150)
    ]
    assert whitening.tonal_shares(x, np.array([0, 150]), 150, 30, 40) == pytest.approx(expected)
    assert expected == pytest.approx([0, 2 / 3], abs=0.25)


def test_running_power():
    assert power.running_power(X, 100) == pytest.approx(SUMS / np.mean(X[:100] ** 2))


@pytest.mark.parametrize("pull", [0, 0.01])
def test_steepest_rise(pull):
    at = np.arange(120, 250)
    ratios = np.array([np.mean(X[t : t + 30] ** 2) / np.mean(X[max(t - 60, 100) : t] ** 2) for t in at])
    assert [onsets.power_ratio(SUMS, 100, t, 60, 30) for t in at] == pytest.approx(ratios)
    best = at[np.argmax(np.log(ratios) - pull * (at - 210) ** 2)]
    assert onsets.steepest_rise(SUMS, 100, 120, 250, 60, 30, 210.0, pull) == best


def test_akaike_split():
    at = np.arange(105, 235)
    early, late = np.array([(np.mean(X[100:t] ** 2), np.mean(X[t:240] ** 2)) for t in at]).T
    criterion = np.where(early < late, (at - 100) * np.log(early) + (240 - at) * np.log(late), np.inf)
    best = at[criterion.argmin()]
    spread = np.sqrt(np.average((at - best) ** 2, weights=np.exp((criterion.min() - criterion) / 6)))
    assert onsets.akaike_split(SUMS, 100, 240, 5, 6.0) == pytest.approx((best, spread))
    assert onsets.akaike_split(np.sqrt(np.arange(50.0)), 0, 49, 2, 6.0)[0] == -1


def test_residuals_and_slopes():
    places, phases, source = 10 * X[:18].reshape(6, 3), np.arange(6) % 2, np.array([1, 2, 8, 0.5])
    times = travel_times(VelocityModel.uniform(6, 2), *inversion._nudged_rays(source, places))
    residuals, slopes = inversion._linearise(source, places, phases, X[:6], times)
    rays, speeds = source[:3] - places, 6 / (1 + phases)
    lengths = np.linalg.norm(rays, axis=1)
    assert residuals == pytest.approx(X[:6] - 0.5 - lengths / speeds)
    assert slopes == pytest.approx(
        np.column_stack([rays / (lengths * speeds)[:, None], np.ones(6)]), abs=1e-4
    )


def test_normal_equations():
    residuals, slopes, errors = X[:9], X[9:45].reshape(9, 4), 1 + X[45:54] ** 2
    moved, spread = X[60:64], np.array([3, 3, 1, np.inf])
    misfit, curvature, downhill = inversion.normal_equations(residuals, slopes, errors, moved, spread, 4.0)
    weighted = slopes.T / (errors**2 + residuals**2 / 4)
    assert misfit == pytest.approx(
        4 * np.log1p((residuals / errors) ** 2 / 4).sum() + sum((moved / spread) ** 2)
    )
    assert curvature == pytest.approx(weighted @ slopes + np.diag(1 / spread**2))
    assert downhill == pytest.approx(weighted @ residuals - moved / spread**2)


@pytest.mark.parametrize("minor", [0, 0.3, 0.6, 1])
def test_the_circle_holds_its_share(minor):
    points = np.random.default_rng(1).standard_normal((100_000, 2)) * [1, minor]
    assert np.mean(np.hypot(*points.T) <= circle_radius(np.diag([1, minor**2]))) == pytest.approx(
        0.683, abs=0.01
    )
