"""The trigger: feature blocks in, candidates out. `detect`, streaming, scans and calibration all run it."""

import numpy as np

from obspy_scusum.changepoint.excursions import excursions, sharpen_onset
from obspy_scusum.features.block import Features
from obspy_scusum.features.extractor import memory
from obspy_scusum.features.filtering import guard
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind import LONGER, EnergyWatch
from obspy_scusum.trigger.candidates import BLIND, Candidate, Repeats, merge
from obspy_scusum.trigger.communities import Communities, profile_length
from obspy_scusum.trigger.graph import GraphWatch
from obspy_scusum.trigger.matched import Matcher
from obspy_scusum.trigger.noise import score_of
from obspy_scusum.trigger.pick_windows import LEEWAY, SIGNAL

FALL = 1.0  # an excursion ends when the sum has dropped this far from its peak
LEAST_SUM = 0.02
ONSET_SHARE = 0.4


def margins(settings: Settings) -> tuple[float, float]:
    """Seconds of data needed before and after a span for its events to be those of the whole record."""
    reach = 4 * profile_length(settings) * settings.step + 3 * settings.dead_time + LONGER * settings.hold
    edge = settings.max_duration + reach + settings.window + guard(settings) / 1e9
    return max(memory(settings), 20 * settings.lta) + edge, edge


class Trigger:
    """Keeps bounded state, and gives the same candidates however the features are cut into blocks.

    Attributes
    ----------
    recent : Features
        Each station's activity, far enough back to describe the candidates just returned.
    statistic : ndarray
        The score at each step from `statistic_first` that the last call made final.
    """

    def __init__(self, settings: Settings, first: int, communities: Communities | None = None) -> None:
        self.recent = Features((), first, np.zeros((0, 0), np.float32))
        self.statistic, self.statistic_first = np.zeros(0, np.float32), first
        self.finished = first - settings.steps(settings.hold) - 1  # all onsets before it have been returned
        self.watch = EnergyWatch(settings) if settings.feature == "energy" else GraphWatch(settings)
        self.matcher = Matcher(communities, settings) if communities else None
        self._settings = settings
        self._repeats = Repeats(settings.steps(settings.dead_time))
        self._increments, self._open = np.zeros(0), first  # of the excursion that is still open
        self._matched = first
        self._best = np.zeros((2, 2 * self.matcher.near if self.matcher else 0), np.float32)
        self._blind: list[Candidate] = []
        self._peaks: list[Candidate] = []
        self._curves = [np.zeros(0, np.float32), np.zeros(0, np.float32)]

    def push(self, block: Features, last: bool = False) -> list[Candidate]:
        """Take the next block, and return the candidates that nothing later can change."""
        self.recent = self.recent.then(self.watch.activity(block), self.finished - self.reach)
        settings, end = self._settings, self.recent.end
        crossing = settings.steps(settings.moveout) + LEEWAY + 3 * SIGNAL + 1  # the picks need this much
        if last:  # run on through silence until everything has finished
            end += 2 * self.reach + self.watch.lookahead + settings.steps(settings.dead_time) + crossing
        horizon = min(self._run_blind(end - self.watch.lookahead), end - crossing)
        if self.matcher:
            # A candidate depends on peaks, their echoes and blind detections up to three lengths away.
            spread = 3 * self.matcher.length
            horizon = min(horizon, self._run_learned(self.matcher, end - self.matcher.lookahead)) - spread
            found = merge(
                self._blind, self.matcher.without_echoes(self._peaks), self.matcher.length, self.matcher.near
            )
        else:
            spread, found = 0, self._blind
        found = [item for item in found if self.finished <= item.onset < horizon]
        self.finished = max(self.finished, horizon)
        self._blind = [item for item in self._blind if item.onset >= self.finished - spread]
        self._peaks = [item for item in self._peaks if item.onset >= self.finished - spread]
        self._release_statistic()
        return found

    @property
    def reach(self) -> int:
        """Steps around an onset that the trigger may read."""
        return (
            self.watch.history
            + self._settings.steps(self._settings.dead_time)
            + LEEWAY
            + (3 * self.matcher.length + self.matcher.near if self.matcher else 0)
        )

    def _run_blind(self, end: int) -> int:
        """Extend the CUSUM to step `end`. Returns the earliest onset that it can still give."""
        first, known = self._open, len(self._increments)
        if end > first + known:
            series = np.append(self._increments, self.watch.increments(self.recent, first + known, end))
            longest = self._settings.steps(self._settings.max_duration)
            sums, found, unfinished = excursions(series, FALL, longest, LEAST_SUM)
            scores = score_of(sums)
            for start, top in found.tolist():
                onset = first + start + sharpen_onset(series[start : top + 1], ONSET_SHARE)
                onset = self.watch.first_arrival(self.recent, onset)
                climb = first + start, scores[start : top + 1].copy()
                self._blind += self._repeats.add(
                    Candidate(onset, first + top + 1, float(scores[top]), BLIND, (climb,))
                )
            self._curves[0] = np.append(self._curves[0], scores[known:].astype(np.float32))
            self._increments, self._open = series[unfinished:].copy(), first + unfinished
        closed, horizon = self._repeats.close(self._open - self.watch.history - 1)
        self._blind += closed
        return horizon

    def _run_learned(self, matcher: Matcher, end: int) -> int:
        """Extend the communities' scores to step `end`. Returns the earliest peak that can still come."""
        if end > self._matched:
            new = matcher.scores(self.recent, self._matched, end)
            best = np.hstack([self._best, new])
            self._peaks += matcher.peaks(best, self._matched - matcher.near)
            self._best, self._matched = best[:, -2 * matcher.near :].copy(), end
            self._curves[1] = np.append(self._curves[1], new[0])
        return self._matched - matcher.near

    def _release_statistic(self) -> None:
        curves = self._curves if self.matcher else self._curves[:1]
        self.statistic_first += len(self.statistic)
        count = min(self.recent.end - self.statistic_first, *map(len, curves))
        self.statistic = np.max([curve[:count] for curve in curves], axis=0)
        self._curves = [curve[count:].copy() for curve in self._curves]
