"""Spectral-CUSUM on the correlation graph, for slow signals. They have a span, and no clear onset."""

import functools
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from obspy_scusum.changepoint.excursions import excursions, sharpen_onset
from obspy_scusum.changepoint.kernels import graph_projection
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.scaling import NoiseScale, standardise
from obspy_scusum.features.spectrum import frequencies
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.blind.drift import increments, score_of
from obspy_scusum.trigger.blind.energy import CUSUM_FALL, LEAST_CUSUM, LOOK_BACK_STEPS, ONSET_SHARE
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak, Scores
from obspy_scusum.trigger.residual import Nodes, Residual, cut_out

EDGE_GAIN = 4.0  # spreads correlations from 0 to 1 over the noise histogram

# A lull is a fall to this share of the mean level. Any higher, and the swings of steady tremor would count.
LULL_SHARE = 0.25


class GraphWatch:
    """Edge (i, j) is the peak cross-correlation of two stations, less its own recent background.

    Waves that scatter between distant stations do not correlate, however strong. With `shared_power` an
    edge is therefore at least the smaller of its two stations' rises in power. Each graph is projected
    on the eigenvectors of the mean of the graphs that follow it.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._average = settings.steps(settings.smoothing)
        self.lookahead = settings.steps(settings.window)
        band = frequencies(settings)
        lags = np.arange(-settings.max_lag, settings.max_lag + 1e-9, 0.5 / (band[-1] - band[0]))
        self._steering = (np.exp(2j * np.pi * np.outer(band, lags)) / len(band)).astype(np.complex64)
        self._scales: dict[tuple[str, str], NoiseScale] = {}
        self._spectra: Features | None = None
        self._stations: tuple[str, ...] = ()
        self._values = np.zeros(0)  # of the steps not yet asked for
        self._live = np.zeros(0, int)
        self._graphs = np.zeros((0, 0, 0), np.float32)  # those that still wait for their window

    def activity(self, block: Features) -> Features:
        """Each station's mean edge, in noise standard deviations. Blocks must follow one another."""
        history = block.first - self._average + 1
        spectra = self._spectra = self._spectra.then(block, history) if self._spectra else block
        count = len(block.stations)
        if block.stations != self._stations:
            rows = rows_of(self._stations, block.stations)
            wider = np.full((len(self._graphs), count, count), np.nan, np.float32)
            wider[:, rows[:, None], rows] = self._graphs
            self._graphs = wider
            self._stations = block.stations
        out = np.empty((count, block.end - block.first), np.float32)
        size = min(max(2**22 // count**2, 16), 2048)
        for low in range(block.first, block.end, size):
            high = min(low + size, block.end)
            graphs = self._edges(spectra.window(low - self._average + 1, high), low)
            edges = (~np.isnan(graphs)).sum(axis=2)
            size_of = abs(graphs) if self._settings.change == "switching" else graphs
            with np.errstate(invalid="ignore"):
                out[:, low - block.first : high - block.first] = (np.nansum(size_of, axis=2) / edges).T
            self._queue(graphs)
        return Features(block.stations, block.first, out)

    def _edges(self, spectra: np.ndarray, first: int) -> np.ndarray:
        """Standardised graphs (step, station, station), with NaN for no edge."""
        power = spectra[:, self._average - 1 :, -1].real.T
        spectra = spectra[:, :, :-1]
        count = len(spectra)
        steps = spectra.shape[1] - self._average + 1
        graphs = np.full((steps, count, count), np.nan, np.float32)
        for i in range(count - 1):
            cross = spectra[i] * spectra[i + 1 :].conj()
            mean = sum(cross[:, k : k + steps] for k in range(self._average)) / self._average
            # The modulus is the envelope of the correlation, so polarity and phase do not matter.
            peaks = EDGE_GAIN * abs(mean @ self._steering).max(axis=2).astype(float)
            for j, edge in enumerate(peaks, i + 1):
                pair = self._stations[i], self._stations[j]
                if pair not in self._scales:
                    self._scales[pair] = NoiseScale.of(self._settings)
                standardise(edge, first, self._scales[pair], edge)
                graphs[:, i, j] = graphs[:, j, i] = edge
        return _with_power(graphs, power, self._settings)

    def _queue(self, graphs: np.ndarray) -> None:
        graphs = np.concatenate([self._graphs, graphs])
        values = project(graphs, self._settings)
        live = (~np.isnan(graphs[: len(values)])).any(axis=2).sum(axis=1)
        self._values = np.append(self._values, values)
        self._live = np.append(self._live, live)
        self._graphs = graphs[len(values) :].copy()

    def increments(self, count: int) -> np.ndarray:
        """The CUSUM's increments for the next `count` steps."""
        if count > len(self._values):  # the record has ended
            self._queue(np.full((count - len(self._values), *self._graphs.shape[1:]), np.nan, np.float32))
        out = increments(self._values[:count], self._live[:count], self._settings, _on_noise)
        self._values = self._values[count:]
        self._live = self._live[count:]
        return out


def _with_power(graphs: np.ndarray, power: np.ndarray, settings: Settings) -> np.ndarray:
    """Raise each edge to the power (step, station) that both its stations have, where that is asked for."""
    if settings.change == "switching" or not settings.shared_power:
        return graphs
    shared = np.minimum(power[:, :, None], power[:, None, :])
    return np.where(shared > graphs, shared, graphs)


def project(graphs: np.ndarray, settings: Settings) -> np.ndarray:
    """``tr(U'GU)``, after capping the edges so that too few stations cannot trigger alone."""
    count = graphs.shape[1]
    window = settings.steps(settings.window)
    if count < settings.min_stations:
        return np.zeros(max(len(graphs) - window, 0))
    switching = settings.change == "switching"
    graphs = np.nan_to_num(graphs) if switching else np.nan_to_num(graphs).clip(0)
    limit = np.sort(abs(graphs).max(axis=2), axis=1)[:, -settings.min_stations, None, None]
    rank = min(settings.rank, count // 2 if switching else count - 1)
    return graph_projection(graphs.clip(-limit, limit), rank, window, "both" if switching else "largest")[0]


@functools.lru_cache(128)
def _on_noise(settings: Settings, stations: int) -> np.ndarray:
    """The projection on independent edges that are averaged in time as the real ones are."""
    average = settings.steps(settings.smoothing)
    steps = min(max(2**20 // stations**2, 64), 2048)
    steps += settings.steps(settings.window)
    rng = np.random.default_rng(0)
    white = np.triu(rng.standard_normal((steps + average, stations, stations)), 1)
    edges = sum(white[k : k + steps] for k in range(average)) / np.sqrt(average)
    graphs = np.where(np.eye(stations), np.nan, edges + edges.transpose(0, 2, 1))
    return project(
        _with_power(graphs, rng.standard_normal((steps, stations)), settings).astype(np.float32), settings
    )


class SlowPass:
    """Each signal is a peak. Of two that begin within `dead_time` of each other, the stronger is kept."""

    def __init__(self, settings: Settings, first: int) -> None:
        self._settings = settings
        self._watch = GraphWatch(settings)
        self.history = LOOK_BACK_STEPS
        self.lookahead = self._watch.lookahead
        self._increments = np.zeros(0)  # of the excursion that is still open
        self._open = first

    def nodes(self, block: Features) -> Nodes:
        """The next block of features as the search reads it."""
        return Nodes.without_phases(self._watch.activity(block))

    def advance(self, nodes: Nodes, end: int, floor: float) -> Scores:
        first = self._open
        known = len(self._increments)
        end = end - self.lookahead
        if end <= first + known:
            return Scores([], first + known, np.zeros(0), first)
        series = np.append(self._increments, self._watch.increments(end - first - known))
        longest = self._settings.steps(self._settings.max_duration)
        _, found, unfinished = excursions(series, CUSUM_FALL, longest, LEAST_CUSUM)
        peaks = []
        scores = np.zeros(len(series))
        for start, top in found.tolist():
            for low, high in _signals(series, start, top + 1):
                scores[low:high] = score_of(excursions(series[low:high], np.inf, longest, LEAST_CUSUM)[0])
                peaks.append(self._peak(series[low:high], scores[low:high].copy(), first + low))
        self._increments = series[unfinished:].copy()
        self._open = first + unfinished
        peaks = [peak for peak in peaks if peak.score >= floor]
        return Scores(peaks, first + known, scores[known:], self._open)

    def _peak(self, increments: np.ndarray, scores: np.ndarray, first: int) -> Peak:
        length = int(scores.argmax()) + 1
        onset = first + sharpen_onset(increments[:length], ONSET_SHARE)
        span = self._settings.steps(self._settings.dead_time)
        climb = first, scores[:length]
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
    rises = excursions(
        np.append(own - LULL_SHARE * own.mean(), -np.inf), CUSUM_FALL, len(own) + 1, CUSUM_FALL
    )[1]
    return pairwise([start, *(start + rises[1:, 0]).tolist(), end])
