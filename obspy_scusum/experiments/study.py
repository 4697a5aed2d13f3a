"""Compares detectors by their delay at equal run length."""

import logging
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from obspy_scusum.changepoint import Detector, ExactCusum, Scenario
from obspy_scusum.changepoint.montecarlo import CALIBRATION, DELAY, mean_scores, simulate
from obspy_scusum.changepoint.passages import Passages

log = logging.getLogger(__name__)

ARL_AXIS = "average run length (samples)"


@dataclass(frozen=True)
class Budget:
    """How much to simulate.

    `scale` multiplies the node count, community sizes, noise level, windows and run length together, which
    keeps the shape of a result.
    """

    scale: float
    null_runs: int
    delay_runs: int
    drift_samples: int

    def scaled(self, value: float) -> int:
        """Return a count of the full experiment at this budget's scale."""
        return max(round(value * self.scale), 1)

    def labels(self, sizes: Sequence[int]) -> np.ndarray:
        """Return labels for communities of `sizes` among the paper's 50 nodes, at this scale."""
        members = np.repeat(np.arange(len(sizes)), [self.scaled(size) for size in sizes])
        return np.pad(members, (0, self.scaled(50) - len(members)), constant_values=-1)


FULL = Budget(scale=1.0, null_runs=40, delay_runs=60, drift_samples=10_000)
QUICK = Budget(scale=0.4, null_runs=10, delay_runs=16, drift_samples=3000)


class Row(NamedTuple):
    """One point of a figure, and one line of its CSV."""

    panel: str
    method: str
    x_axis: str
    x: float
    delay: float
    delay_low: float
    delay_high: float
    runs: int
    censored: int
    arl: float
    arl_reached: float
    threshold: float
    drift: float | None
    lookahead: float


@dataclass
class Study:
    """The rows of one experiment, and the further panels that it draws itself."""

    budget: Budget
    seed: int
    unit: str = "samples"
    rows: list[Row] = field(default_factory=list)
    sketches: list[Callable[[Axes], None]] = field(default_factory=list)
    _nulls: dict[Hashable, Passages] = field(default_factory=dict)

    def tuned(self, detector: Detector, scenario: Scenario) -> Detector:
        """Set the drift halfway between the score's two means, even for a detector that cannot part them."""
        detector.drift = sum(mean_scores(detector, scenario, self.budget.drift_samples, self.seed)) / 2
        return detector

    def measure(
        self,
        panel: str,
        method: str,
        detector: Detector,
        scenario: Scenario,
        *,
        at: tuple[str, float] | None = None,
        null: Hashable = None,
    ) -> None:
        """Add the delay against the run length; or, given `at` (axis, x), the delay at the longest one.

        Calls with the same `null` share their runs from before the change, so their statistics must have one
        distribution there. A delay's interval spans its own and that of the threshold.
        """
        log.info("%s: %s%s", panel, method, f", {at[0]} {at[1]:g}" if at else "")
        longest, null = self.budget.scaled(5000), null or object()
        more = 10 if isinstance(detector, ExactCusum) else 1  # the yardstick is cheap, so make it precise
        if null not in self._nulls:
            runs = self.budget.null_runs * more
            self._nulls[null] = simulate(detector, scenario, CALIBRATION, np.inf, runs, longest, self.seed)
        arls = [longest * share for share in ([1] if at else [0.04, 0.1, 0.2, 0.4, 1])]
        thresholds = {arl: self._nulls[null].threshold(arl) for arl in arls if arl > 1.5 * detector.lookahead}
        stop = max(b.high if np.isfinite(b.high) else b.value for b in thresholds.values())
        runs = self.budget.delay_runs * more
        delays = simulate(detector, scenario, DELAY, stop, runs, longest, self.seed)
        for arl, b in thresholds.items():
            delay = delays.delay(b.value)
            self.rows.append(
                Row(
                    panel=panel,
                    method=method,
                    x_axis=at[0] if at else ARL_AXIS,
                    x=at[1] if at else arl,
                    delay=delay.value,
                    delay_low=delays.delay(b.low).low,
                    delay_high=delays.delay(b.high).high if b.high <= stop else np.inf,
                    runs=delay.runs,
                    censored=delay.censored,
                    arl=arl,
                    arl_reached=self._nulls[null].run_length(b.value).value,
                    threshold=b.value,
                    drift=detector.drift,
                    lookahead=detector.lookahead,
                )
            )
