"""Seeded Monte Carlo for run length, delay, threshold and drift.

Times count samples up to the one at which the alarm is known, so they include the detector's look-ahead.
"""

from collections.abc import Iterator

import numpy as np

from obspy_scusum.changepoint import checks
from obspy_scusum.changepoint.detector import BLOCK, Detector
from obspy_scusum.changepoint.models import Scenario
from obspy_scusum.changepoint.passages import Estimate, Passages
from obspy_scusum.errors import ScusumError, SettingsError

# Separate random streams, so that a drift, its threshold and their check never share samples.
CALIBRATION, RUN_LENGTH, DELAY, DRIFT = range(4)


def average_run_length(
    detector: Detector,
    scenario: Scenario,
    threshold: float,
    *,
    runs: int = 200,
    horizon: int = 10_000,
    seed: int = 0,
) -> Estimate:
    """Simulate the mean number of samples until a false alarm (ARL).

    A run with no alarm in `horizon` entries is censored. The estimate is then the time watched per alarm,
    with a Poisson interval, which assumes a steady rate of false alarms. With no alarm at all it is
    infinite, and `low` is what the runs prove.
    """
    stop = checks.number("threshold", threshold)
    return simulate(detector, scenario, RUN_LENGTH, stop, runs, horizon, seed).run_length(stop)


def expected_delay(
    detector: Detector,
    scenario: Scenario,
    threshold: float,
    *,
    runs: int = 200,
    horizon: int = 10_000,
    seed: int = 0,
) -> Estimate:
    """Simulate the mean number of samples from the change to the alarm (EDD), with the sum starting at zero.

    A run with no alarm in `horizon` entries counts with its length. The value is then a lower bound, and
    `high` is infinite.
    """
    stop = checks.number("threshold", threshold)
    return simulate(detector, scenario, DELAY, stop, runs, horizon, seed).delay(stop)


def threshold_for_arl(
    detector: Detector,
    scenario: Scenario,
    arl: float,
    *,
    runs: int = 200,
    horizon: int | None = None,
    seed: int = 0,
) -> Estimate:
    """Simulate the threshold whose average run length is `arl` samples.

    Each run lasts `horizon` entries, by default `arl`. The run length that the threshold really gives is
    uncertain by about ``1 / sqrt(runs - censored)`` of itself.
    """
    if checks.number("arl", arl) <= detector.lookahead + 1:
        raise SettingsError(f"arl is {arl:g}, but no alarm can come before sample {detector.lookahead + 1}")
    horizon = int(arl) if horizon is None else horizon
    return simulate(detector, scenario, CALIBRATION, np.inf, runs, horizon, seed).threshold(arl)


def simulated_drift(detector: Detector, scenario: Scenario, *, samples: int = 10_000, seed: int = 0) -> float:
    """Return the drift halfway between the score's simulated means before and after the change.

    The drift that `detector` has does not matter. It is an error if the change moves the mean the wrong way.
    """
    before, after = mean_scores(detector, scenario, samples, seed)
    if detector.direction * (after - before) <= 0:
        raise ScusumError(
            f"no drift separates the score's means, {before:.4g} before the change and {after:.4g} after it; "
            "try another side, a longer window or more samples"
        )
    return (before + after) / 2


def mean_scores(detector: Detector, scenario: Scenario, samples: int, seed: int) -> tuple[float, float]:
    """Return the score's mean over `samples` entries before the change, and over as many after it."""
    if detector.drift is None:
        raise SettingsError(f"this {type(detector).__name__} has no drift to find")
    count, means = checks.whole("samples", samples) + detector.lookahead + detector.warmup, []
    for draw in (scenario.before, scenario.after):
        # The same random numbers on both sides take much of the noise out of the difference.
        rng, twin = np.random.default_rng([checks.whole("seed", seed, 0), DRIFT]), detector.fresh()
        blocks = (checks.samples(draw(rng, min(BLOCK, count - done))) for done in range(0, count, BLOCK))
        increments = np.concatenate([twin._advance(block)[1] for block in blocks])
        means.append(detector.drift + detector.direction * float(increments[detector.warmup :].mean()))
    return means[0], means[1]


def simulate(
    detector: Detector, scenario: Scenario, stream: int, stop: float, runs: int, horizon: int, seed: int
) -> Passages:
    """Make independent runs, each until its statistic reaches `stop` or has `horizon` entries."""
    checks.whole("horizon", horizon)
    checks.whole("seed", seed, 0)
    draw = scenario.after if stream == DELAY else scenario.before

    def statistics() -> Iterator[np.ndarray]:
        for run in range(checks.whole("runs", runs, 2)):
            rng, twin = np.random.default_rng([seed, stream, run]), detector.fresh()
            twin.extend(scenario.before(rng, detector.warmup))
            twin.extend(draw(rng, detector.lookahead))
            parts, done = [], 0
            while done < horizon:
                # Blocks grow with the run, so that little is computed beyond the alarm.
                size = min(8 + done // 4 if stop < np.inf else BLOCK, 4 * BLOCK, horizon - done)
                parts.append(twin.extend(draw(rng, size)))
                done += size
                if parts[-1].max() >= stop:
                    break
            yield np.concatenate(parts)

    return Passages(statistics(), detector.lookahead)
