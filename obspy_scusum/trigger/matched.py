"""Learned communities in the search: the nodes are matched against each community's profile."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Arrivals, Candidate, Peak
from obspy_scusum.trigger.communities import Communities, Community
from obspy_scusum.trigger.kernels import clip
from obspy_scusum.trigger.nodes import Nodes, Residual, node_names
from obspy_scusum.trigger.stack import TILE, StackedKind, Taps

STATION_CLIP = (-1.5, 4.0)  # of the one node a station that format version 1 was learned on
STRIDE = 3  # P and S nodes are smooth enough for a tap at every third step
GAIN = 1.2  # brings the score to the blind pass's, at equal false-alarm rates
LEAST_SCORE = 2.0


@dataclass(frozen=True)
class ProfileBank:
    """The taps of some `members` on the `live` nodes, and after those on their dips."""

    live: tuple[str, ...]
    members: tuple[Community, ...]
    taps: Taps

    def series(self, residual: Residual, first: int, end: int) -> np.ndarray:
        assert residual.dips
        phased = self.members[0].phases is not None
        both = [nodes.phases if phased else nodes.activity for nodes in (residual.nodes, residual.dips)]
        z = np.vstack([part.window(first, end)[rows_of(self.live, part.stations)] for part in both])
        return clip(z, -np.inf, np.inf) if phased else clip(z, *STATION_CLIP)


class LearnedCommunities(StackedKind):
    """Scores each step as the first arrival of each community, in noise standard deviations."""

    def __init__(self, communities: Communities, settings: Settings, first: int) -> None:
        super().__init__(settings, first, LEAST_SCORE)
        self._communities = communities
        self.history = communities.lead
        self.lookahead = communities.length - communities.lead + 2 * TILE

    def node_rows(self, nodes: Nodes) -> Features:
        return nodes.activity if self._communities[0].phases is None else nodes.phases

    def build(self, live: tuple[str, ...]) -> ProfileBank | None:
        members, stations = [], list[list[np.ndarray]]()
        for member in self._communities:
            if len(own := self._station_taps(member, live)) >= self.settings.min_stations:
                members.append(member)
                stations.append(own)
        if not members:
            return None
        each = [taps for own in stations for taps in own]
        rows, lags, weights = np.hstack(each)
        rows += len(live) * (weights < 0)
        spans = [member.profile.shape[1] - member.first for member in members]
        taps = Taps.of(list(map(len, stations)), [taps.shape[1] for taps in each], rows, lags, weights, spans)
        return ProfileBank(live, tuple(members), taps)

    def _station_taps(self, member: Community, live: tuple[str, ...]) -> list[np.ndarray]:
        """For each live station of `member`, the rows, lags and weights of its taps."""
        if member.phases is None:
            names, profiles, stride, gain = member.stations, member.profile, 1, 1.0
        else:
            names = node_names(member.stations)
            profiles, stride, gain = member.phases.reshape(len(names), -1), STRIDE, GAIN
        rows = rows_of(names, live)
        filters = np.zeros(profiles.shape)
        # With no mean, a filter ignores a slow swell on its station.
        filters[:, ::stride] = profiles[:, ::stride] - profiles[:, ::stride].mean(axis=1, keepdims=True)
        filters[rows < 0] = 0
        filters *= gain / np.sqrt(noise_variance(filters, self._communities.autocorrelation).sum())
        own = []
        for nodes in np.arange(len(names)).reshape(len(member.stations), -1):
            node, column = np.nonzero(filters[nodes])
            if len(node):
                own.append(np.array([rows[nodes[node]], column - member.first, filters[nodes[node], column]]))
        return own

    def claim(self, peak: Peak, residual: Nodes) -> tuple[Candidate, Arrivals]:
        member = peak.bank.members[peak.which]
        stations, delays = member.arrivals
        rows = rows_of(member.stations, residual.stations)[stations]
        end, known = peak.onset + member.duration, peak.onset + peak.span
        found = Candidate(peak.onset, end, peak.score, member.name, known)
        return found, Arrivals(rows[rows >= 0], peak.onset + delays[rows >= 0])


def noise_variance(filters: np.ndarray, autocorrelation: np.ndarray) -> np.ndarray:
    """The variance of each row's output on noise with this autocovariance, from lag 0 up."""
    lags = np.arange(min(len(autocorrelation), filters.shape[1]))
    own = fft.irfft(abs(fft.rfft(filters, 2 * filters.shape[1])) ** 2)[:, lags]
    return np.maximum(own @ (autocorrelation[lags] * np.where(lags, 2, 1)), 1e-12)
