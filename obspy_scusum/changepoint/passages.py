"""When each of many runs first reached each level, and the estimates that follow from it."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from obspy_scusum.errors import ScusumError

TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate.

    Attributes
    ----------
    value, low, high : float
        The estimate and its 95% confidence interval. `high` is infinite where the runs give no upper limit.
    runs, censored : int
        Runs made, and those among them that ended with no alarm.
    """

    value: float
    low: float
    high: float
    runs: int
    censored: int

    def __str__(self) -> str:
        censored = f", {self.censored} of {self.runs} runs censored" if self.censored else ""
        return f"{self.value:.4g} (95%: {self.low:.4g} to {self.high:.4g}{censored})"


class Passages:
    """The record highs of independent runs of a statistic, so that one simulation serves every threshold."""

    def __init__(self, statistics: Iterable[np.ndarray], lookahead: int) -> None:
        self._lookahead = lookahead
        self._records = []
        for statistic in statistics:
            heights, entries = np.unique(np.maximum.accumulate(statistic), return_index=True)
            self._records.append((heights, np.append(entries + 1, len(statistic))))

    def delay(self, threshold: float) -> Estimate:
        """Mean time to an alarm. A censored run counts with its length, which makes it a lower bound."""
        from scipy.special import stdtrit

        times, alarms = self._times(threshold)
        runs, mean = len(times), float(times.mean()) + self._lookahead
        error = float(stdtrit(runs - 1, 1 - TAIL) * times.std(ddof=1) / np.sqrt(runs))
        low = max(mean - error, self._lookahead + 1)
        return Estimate(mean, low, mean + error if alarms == runs else np.inf, runs, runs - alarms)

    def run_length(self, threshold: float) -> Estimate:
        """Mean time to a false alarm: time watched per alarm, which under censoring assumes a steady rate."""
        from scipy.special import gammaincinv

        times, alarms = self._times(threshold)
        if alarms == len(times):
            return self.delay(threshold)
        counts = (alarms, gammaincinv(alarms + 1, 1 - TAIL), gammaincinv(alarms, TAIL) if alarms else 0)
        value, low, high = (float(self._lookahead + times.sum() / c) if c else np.inf for c in counts)
        return Estimate(value, low, high, len(times), len(times) - alarms)

    def threshold(self, arl: float) -> Estimate:
        """The lowest level with a run length of at least `arl`, amid those whose interval holds `arl`."""
        levels = np.unique(np.concatenate([heights for heights, _ in self._records]))

        def lowest(part: Callable[[Estimate], float]) -> float:
            index = bisect_left(levels, arl, key=lambda level: part(self.run_length(level)))
            return float(levels[index]) if index < len(levels) else np.inf

        value = lowest(lambda estimate: estimate.value)
        if value == np.inf:
            raise ScusumError(
                f"no level that the runs reached has a run length of {arl:g}; make more runs or longer ones"
            )
        found = self.run_length(value)
        return Estimate(value, lowest(lambda e: e.high), lowest(lambda e: e.low), found.runs, found.censored)

    def _times(self, threshold: float) -> tuple[np.ndarray, int]:
        times, alarms = np.empty(len(self._records)), 0
        for run, (heights, entries) in enumerate(self._records):
            record = int(heights.searchsorted(threshold))
            times[run] = entries[record]
            alarms += record < len(heights)
        return times, alarms
