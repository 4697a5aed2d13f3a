"""Spectral-CUSUM on the correlation graph, for slow signals. They have a span, and no arrivals."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from obspy_scusum.changepoint.excursions import excursions, sharpen_onset
from obspy_scusum.features.block import Features
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import LOOK_BACK
from obspy_scusum.trigger.blind_pass import FALL, LEAST_SUM, ONSET_SHARE
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak, Scores
from obspy_scusum.trigger.graph import GraphWatch
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.noise import score_of
from obspy_scusum.trigger.remains import Residual, cut_out

# A lull is a fall to this share of the mean level. Any higher, and the swings of steady tremor would count.
LULL = 0.25


class SlowPass:
    """Each signal is a peak. Of two that begin within `dead_time` of each other, the stronger is kept."""

    def __init__(self, settings: Settings, first: int) -> None:
        self._settings, self._watch = settings, GraphWatch(settings)
        self.history, self.lookahead = LOOK_BACK, self._watch.lookahead
        self._increments, self._open = np.zeros(0), first  # of the excursion that is still open

    def nodes(self, block: Features) -> Nodes:
        """The next block of features as the search reads it."""
        return Nodes.without_phases(self._watch.activity(block))

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first, known, end = self._open, len(self._increments), end - self.lookahead
        if end <= first + known:
            return Scores([], first + known, np.zeros(0), first)
        series = np.append(self._increments, self._watch.increments(end - first - known))
        longest = self._settings.steps(self._settings.max_duration)
        _, found, unfinished = excursions(series, FALL, longest, LEAST_SUM)
        peaks, scores = [], np.zeros(len(series))
        for start, top in found.tolist():
            for low, high in _signals(series, start, top + 1):
                scores[low:high] = score_of(excursions(series[low:high], np.inf, longest, LEAST_SUM)[0])
                peaks.append(self._peak(series[low:high], scores[low:high].copy(), first + low))
        self._increments, self._open = series[unfinished:].copy(), first + unfinished
        peaks = [peak for peak in peaks if peak.score >= floor]
        return Scores(peaks, first + known, scores[known:], self._open)

    def _peak(self, increments: np.ndarray, scores: np.ndarray, first: int) -> Peak:
        length = int(scores.argmax()) + 1
        onset = first + sharpen_onset(increments[:length], ONSET_SHARE)
        span, climb = self._settings.steps(self._settings.dead_time), (first, scores[:length])
        return Peak(first, first + length, onset, float(scores[length - 1]), span, climb=climb)

    def rescore(self, peak: Peak, residual: Residual, floor: float) -> Peak | None:
        everyone = np.arange(len(residual.nodes.stations))
        return peak if (cut_out(residual.activity, everyone, peak.onset, 1)[:, 0] > 0).any() else None

    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]:
        none = np.zeros(0, np.int64)
        return Candidate(peak.onset, peak.end, peak.score, climb=peak.climb), Arrivals(none, none)


def _signals(increments: np.ndarray, start: int, end: int) -> Iterator[tuple[int, int]]:
    """The spans of the signals in one excursion: a new one begins where the increments rise after a lull.

    In a swarm the next event comes before the coda has died down, so the sum itself never falls.
    """
    own = increments[start:end]
    # The closing fall ends the last rise.
    rises = excursions(np.append(own - LULL * own.mean(), -np.inf), FALL, len(own) + 1, FALL)[1]
    return pairwise([start, *(start + rises[1:, 0]).tolist(), end])
