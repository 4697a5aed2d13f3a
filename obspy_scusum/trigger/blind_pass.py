"""The blind pass in the search: each excursion of Spectral-CUSUM's sum is a peak."""

import numpy as np

from obspy_scusum.changepoint.excursions import excursions, sharpen_onset
from obspy_scusum.features.block import Features
from obspy_scusum.jit import brief
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import LOOK_BACK, EnergyWatch, first_arrival
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak, Scores
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.noise import RESET, score_of
from obspy_scusum.trigger.remains import Remains, Residual
from obspy_scusum.trigger.wadati import Line, own_arrivals

FALL = 1.0  # an excursion ends when the sum has dropped this far from its peak
LEAST_SUM = 0.02
ONSET_SHARE = 0.4
_CLOSE = np.array([RESET])


class BlindPass:
    """On the energy feature. An event that no community knows is given the arrivals that it shows."""

    def __init__(self, settings: Settings, first: int) -> None:
        self._settings = settings
        self._watch, self._line = EnergyWatch(settings), Line.of(settings)
        self.history, self.lookahead = self._watch.history + LOOK_BACK, self._watch.lookahead
        self._longest, self._back = (
            settings.steps(settings.max_duration),
            min(settings.steps(settings.hold), LOOK_BACK),
        )
        self._increments, self._open = np.zeros(0), first  # of the excursion that is still open

    def nodes(self, block: Features) -> Nodes:
        """The next block of features as the search reads it."""
        return Nodes.split(block)

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first, known, end = self._open, len(self._increments), end - self.lookahead
        if end <= first + known:
            return Scores([], first + known, np.zeros(0), first)
        activity = Residual(nodes).activity
        series = np.append(
            self._increments, self._watch.increments(activity, nodes.stations, first + known, end)
        )
        peaks, scores, unfinished = self._excursions(series, first, activity, floor)
        self._increments, self._open = series[unfinished:].copy(), first + unfinished
        return Scores(peaks, first + known, scores[known:], self._open)

    def _excursions(
        self, series: np.ndarray, first: int, activity: Remains, floor: float
    ) -> tuple[list[Peak], np.ndarray, int]:
        """The peaks that the increments from step `first` give, all scores, and where the open one starts."""
        rules = float(floor), self._longest, self._back, self._settings.min_stations
        scores, found, unfinished = _dated_excursions(series, first, activity, *rules)
        peaks = []
        for start, top, onset in found.tolist():
            climb = first + start, scores[start : top + 1].copy()
            peaks.append(
                Peak(climb[0], first + top + 1, onset, scores.item(top), self._line.reach, climb=climb)
            )
        return peaks, scores, unfinished

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        # A tracker has moved on since the peak, so it needs a new one.
        watch = EnergyWatch(self._settings) if self._watch.tracking else self._watch
        series = watch.increments(residual.activity, residual.nodes.stations, peak.first, peak.end)
        left = self._excursions(np.concatenate([series, _CLOSE]), peak.first, residual.activity, floor)[0]
        if not left:
            return None
        best = max(left, key=lambda item: item.score)
        return Peak(
            peak.first, peak.end, best.onset, min(best.score, peak.score), best.span, climb=best.climb
        )

    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]:
        assert peak.climb
        onset, rows, steps = own_arrivals(residual.activity, residual.phases, peak.onset, self._line)
        end = peak.climb[0] + len(peak.climb[1])
        return Candidate(onset, end, peak.score, climb=peak.climb), Arrivals(rows, steps)


@brief
def _dated_excursions(
    series: np.ndarray, first: int, activity: Remains, floor: float, longest: int, back: int, least: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """`excursions` with scores for sums. Those that reach `floor` are kept, with their onsets too."""
    sums, found, unfinished = excursions(series, FALL, longest, LEAST_SUM)
    scores, dated, count = score_of(sums), np.empty((len(found), 3), np.int64), 0
    for start, top in found:
        if scores[top] >= floor:
            onset = first + start + sharpen_onset(series[start : top + 1], ONSET_SHARE)
            dated[count, 0], dated[count, 1] = start, top
            dated[count, 2], count = first_arrival(activity, onset, back, least), count + 1
    return scores, dated[:count], unfinished
