"""The learned statistic: the features matched against each community's delay profile."""

from bisect import bisect_left, bisect_right
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Candidate
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.kernels import cap, clip, correlate, in_tiles, live_sum

CLIP = (-1.5, 4.0)  # so that a loud station, or a loud event, counts little more than a clear one
LEAST_SCORE = 2.0


def lagged_similarity(a: np.ndarray, b: np.ndarray, reach: int) -> np.ndarray:
    """``out[reach + lag, i, j] = sum of a[i, :, t] b[j, :, t + lag]``, for arrays (item, station, step)."""
    size = fft.next_fast_len(a.shape[2] + reach, real=True)
    left, right = (np.ascontiguousarray(fft.rfft(x, size, axis=2).transpose(2, 0, 1)) for x in (a, b))
    full = fft.irfft(left.conj() @ right.transpose(0, 2, 1), size, axis=0)
    return np.concatenate([full[size - reach :], full[: reach + 1]])


class Matcher:
    """Scores each step as the first arrival of each community, in noise standard deviations."""

    def __init__(self, communities: Communities, settings: Settings) -> None:
        self._members, self._least = list(communities), settings.min_stations
        self.length = communities.length
        self.near = max(round(settings.steps(settings.dead_time) * 2 / 3), 1)
        self.history, self.lookahead = communities.lead, self.length - communities.lead
        # With no mean, a filter ignores a slow swell on its station.
        self._filters = [
            member.profile - member.profile.mean(axis=1, keepdims=True) for member in communities
        ]
        self._variances = [noise_variance(f, communities.autocorrelation) for f in self._filters]
        self._echoes = self._side_lobes()
        self._stations: tuple[str, ...] = ()
        self._present: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def _side_lobes(self) -> np.ndarray:
        """``[lag, i, j]``: community i's score, `lag` steps from an event of community j that scores 1."""
        names = tuple(sorted({name for member in self._members for name in member.stations}))
        filters, profiles = np.zeros((2, len(self._members), len(names), self.length), np.float32)
        for k, member in enumerate(self._members):
            rows = rows_of(member.stations, names)
            filters[k, rows] = self._filters[k] / np.sqrt(self._variances[k].sum())
            profiles[k, rows] = member.profile
        response = lagged_similarity(filters, profiles, self.length)
        return maximum_filter1d(np.maximum(response, 0), 7, axis=0) / response[self.length].diagonal()

    def scores(self, recent: Features, first: int, end: int) -> np.ndarray:
        """Two rows for the steps from `first` up to `end`: the best score, and the community that has it."""
        if recent.stations != self._stations:
            self._stations, self._present = recent.stations, []
            for member, filters, variances in zip(self._members, self._filters, self._variances, strict=True):
                rows = rows_of(member.stations, recent.stations)
                self._present.append((rows[rows >= 0], filters[rows >= 0], variances[rows >= 0]))

        def tile(low: int, high: int) -> np.ndarray:
            z, count = recent.window(low - self.history, high + self.lookahead), high - low
            clipped, best = clip(z, *CLIP), np.zeros((2, count), np.float32)
            for k, (rows, filters, variances) in enumerate(self._present):
                parts = correlate(clipped, rows, filters, count)
                live = live_sum(z, rows, np.ones_like(variances), self.history, count)
                # The fewer the stations, the less one of them may stand out from the rest.
                cap(parts, self._least, np.clip(1 + (live - self._least) / 6, 1, 3))
                score = parts.sum(axis=0) / np.sqrt(live_sum(z, rows, variances, self.history, count) + 1e-12)
                better = (score > best[0]) & (live >= self._least)
                np.copyto(best[0], score, where=better)
                best[1, better] = k
            return best

        return in_tiles(tile, first, end, len(recent.stations))

    def peaks(self, best: np.ndarray, first: int) -> list[Candidate]:
        """The steps that top all others within `near`; `best` has `near` more steps on each side."""
        top = (best[0] == maximum_filter1d(best[0], 2 * self.near + 1)) & (best[0] > LEAST_SCORE)
        found = []
        for t in np.flatnonzero(top[self.near : len(top) - self.near]).tolist():
            score, k = float(best[0, t + self.near]), int(best[1, t + self.near])
            if best[0, t : t + self.near].max() < score:  # of equal peaks, the first
                found.append(Candidate(first + t, first + t + self._members[k].duration, score, k))
        return found

    def without_echoes(self, peaks: list[Candidate]) -> list[Candidate]:
        """Take from each peak what a stronger one nearby explains, such as a P profile on its S wave."""
        onsets = [peak.onset for peak in peaks]
        kept = []
        for peak in peaks:
            echo = 0.0
            for j in range(
                bisect_left(onsets, peak.onset - self.length), bisect_right(onsets, peak.onset + self.length)
            ):
                lag = peak.onset - onsets[j]
                if peaks[j].score > peak.score:
                    share = self._echoes[self.length + lag, peak.community, peaks[j].community]
                    echo = max(echo, peaks[j].score * float(share))
            if peak.score > echo:
                kept.append(replace(peak, score=peak.score - echo) if echo else peak)
        return kept


def noise_variance(filters: np.ndarray, autocorrelation: np.ndarray) -> np.ndarray:
    """The variance of each row's output on noise with this autocovariance, from lag 0 up."""
    lags = np.arange(min(len(autocorrelation), filters.shape[1]))
    own = fft.irfft(abs(fft.rfft(filters, 2 * filters.shape[1])) ** 2)[:, lags]
    return np.maximum(own @ (autocorrelation[lags] * np.where(lags, 2, 1)), 1e-9).astype(np.float32)
