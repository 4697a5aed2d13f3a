"""Learned communities in the search: the nodes are matched against each community's profile."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from obspy_scusum.compiled.jit import brief
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak
from obspy_scusum.trigger.communities import Communities, Community
from obspy_scusum.trigger.residual import Nodes, Residual, node_names
from obspy_scusum.trigger.stacking.kind import StackedKind
from obspy_scusum.trigger.stacking.learned_kernels import SUMMED_STEPS, Profiles, profile_scores
from obspy_scusum.trigger.stacking.sum_kernels import BLOCK_STEPS, HIGHEST_NODE_SIGMAS, TILE, Taps

STATION_CLIP_SIGMAS = 4.0  # of the one node a station that format version 1 was learned on
TAP_STRIDE_STEPS = 3  # P and S nodes are smooth enough for a tap at every third step
LEARNED_SCORE_GAIN = 1.2  # brings the score to the blind pass's, at equal false-alarm rates
LEAST_LEARNED_SCORE = 2.0


@dataclass(frozen=True, eq=False)
class ProfileBank:
    """The taps of some `members` on the `live` nodes."""

    live: tuple[str, ...]
    members: tuple[Community, ...]
    profiles: Profiles
    spans: np.ndarray
    block_steps: int = BLOCK_STEPS

    def scores(
        self, residual: Residual, first: int, steps: int, floor: float, each_step: bool, among: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.members[0].phases is None:
            nodes = residual.activity
            names = residual.nodes.stations
        else:
            nodes = residual.phases
            names = residual.nodes.phases.stations
        rows = rows_of(self.live, names)
        return profile_scores(nodes, rows, self.profiles, first, steps, floor, each_step, among)


class LearnedCommunities(StackedKind):
    """Scores each step as the first arrival of each community, in noise standard deviations."""

    def __init__(self, communities: Communities, settings: Settings, first: int) -> None:
        super().__init__(settings, first, LEAST_LEARNED_SCORE)
        self._communities = communities
        self._background = settings.steps(settings.background)
        self.history = communities.lead
        self.lookahead = communities.length - communities.lead + 2 * TILE

    def node_rows(self, nodes: Nodes) -> Features:
        return nodes.activity if self._communities[0].phases is None else nodes.phases

    def build(self, live: tuple[str, ...]) -> ProfileBank | None:
        return _bank(self._communities, live, self.settings.min_stations)

    def claim(self, peak: Peak, residual: Residual) -> tuple[Candidate, Arrivals]:
        member = peak.bank.members[peak.which]
        rows, delays = _arrivals(member, residual.nodes.stations, self._background)
        end, known = peak.onset + member.duration, peak.onset + peak.span
        found = Candidate(peak.onset, end, peak.score, member.name, known, member=member)
        return found, Arrivals(rows, peak.onset + delays)


@functools.lru_cache(256)
def _arrivals(member: Community, stations: tuple[str, ...], background: int) -> Arrivals:
    """Those at these `stations`, in steps after the onset."""
    own, delays = member.arrivals
    if member.phases is None:  # on a whole station's feature a rise lasts longer, and P and S run together
        own = np.tile(own, 2)
        delays = np.append(delays, delays + background)
    rows = rows_of(member.stations, stations)[own]
    return Arrivals(rows[rows >= 0], delays[rows >= 0])


@functools.lru_cache(8)
def _bank(communities: Communities, live: tuple[str, ...], least: int) -> ProfileBank | None:
    members = []
    each = []
    sizes = []
    for member in communities:
        own = _member_taps(member, live, communities.autocorrelation)
        counts = np.unique(own[0], return_counts=True)[1]
        if len(counts) >= least:
            members.append(member)
            each.append(own[1:])
            sizes.append(counts)
    if not members:
        return None
    rows, lags, weights = np.hstack(each)
    taps = Taps.of(list(map(len, sizes)), np.concatenate(sizes), rows, lags, weights, least)
    spans = np.array([member.profile.shape[1] - member.first for member in members])
    stride, high = (
        (1, STATION_CLIP_SIGMAS)
        if members[0].phases is None
        else (TAP_STRIDE_STEPS, float(HIGHEST_NODE_SIGMAS))
    )
    return ProfileBank(live, tuple(members), Profiles.of(taps, len(live), stride, high), spans)


def _member_taps(member: Community, live: tuple[str, ...], autocorrelation: np.ndarray) -> np.ndarray:
    """The station, row, lag and weight of each tap of `member`, as four rows."""
    if member.phases is None:
        names = member.stations
        profiles = member.profile
        stride = 1
        gain = 1.0
    else:
        names = node_names(member.stations)
        profiles = np.concatenate(member.phases.swapaxes(0, 1))
        stride = TAP_STRIDE_STEPS
        gain = LEARNED_SCORE_GAIN
    rows = rows_of(names, live)
    count = len(member.stations)
    # With no mean, a filter ignores a slow swell on its station.
    filters = (profiles[:, ::stride] - profiles[:, ::stride].mean(axis=1, keepdims=True)).astype(
        float, order="C"
    )
    filters[rows < 0] = 0
    filters *= gain / np.sqrt(noise_variance(filters, autocorrelation[::stride]).sum())
    parts = parts_read(filters)
    station, phase, column = np.nonzero(parts.reshape(-1, count, parts.shape[1]).swapaxes(0, 1) >= 0)
    node = phase * count + station
    row = parts[node, column] * len(live) + rows[node]
    return np.array([station, row, column * stride - member.first, filters[node, column]])


@brief
def parts_read(weights: np.ndarray) -> np.ndarray:
    """The part of `profile_rows` that each weight reads, or -1 if it is zero or an earlier sum covers it."""
    parts = np.full(weights.shape, -1)
    for i in range(len(weights)):
        t = 0
        while t < weights.shape[1]:
            weight = weights[i, t]
            same = 1
            level = 0
            while weight < 0 and t + same < weights.shape[1] and weights[i, t + same] == weight:
                same += 1
            while level + 1 < len(SUMMED_STEPS) and SUMMED_STEPS[level + 1] <= same:
                level += 1
            parts[i, t] = 0 if weight > 0 else 1 + level if weight < 0 else -1
            t += SUMMED_STEPS[level]
    return parts


def noise_variance(filters: np.ndarray, autocorrelation: np.ndarray) -> np.ndarray:
    """The variance of each row's output on noise with this autocovariance, from lag 0 up."""
    lags = np.arange(min(len(autocorrelation), filters.shape[1]))
    size = fft.next_fast_len(2 * filters.shape[1], real=True)
    own = fft.irfft(abs(fft.rfft(filters, size)) ** 2, size)[:, lags]
    return np.maximum(own @ (autocorrelation[lags] * np.where(lags, 2, 1)), 1e-12)
