"""Learns communities from the surest blind detections, with no catalogue, coordinates or velocities."""

import numpy as np

from obspy_scusum.features.block import Features
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Candidate
from obspy_scusum.trigger.communities import Communities, Community, profile_lead, profile_length
from obspy_scusum.trigger.engine import Trigger
from obspy_scusum.trigger.kernels import clip
from obspy_scusum.trigger.matched import CLIP, Matcher, lagged_similarity
from obspy_scusum.trigger.time_shifts import shifted

SURE = 5.2  # blind score of an example
LEAST_EVENTS = 5  # sure ones, in the record
LEAST_GROUP = 3
ONSET = 0.3  # share of the peak from which a moment belongs to the event
MOST_EXAMPLES = 300
ALIKE = 0.45  # similarity of two events from one place
SAME = 0.8  # similarity of two communities that are one
MEMBER = 6.0  # learned score of an event that is averaged in the second round


def learn_communities(features: Features, blind: list[Candidate], settings: Settings) -> Communities | str:
    """The communities, or the reason why there are none."""
    length = profile_length(settings)
    sure = sorted((item for item in blind if item.score >= SURE), key=lambda item: -item.score)
    if len(sure) < LEAST_EVENTS:
        return f"too few sure events to learn from ({len(sure)}, and {LEAST_EVENTS} are needed)"
    if not _above_chance(features, sure, settings):
        return "the detections are no more than chance gives on this noise"
    most = min(MOST_EXAMPLES, max(2**25 // (length * len(features.stations)), 20))
    onsets = np.array([item.onset for item in sure[:most]])
    autocorrelation = _autocorrelation(features, 2 * settings.steps(settings.smoothing + settings.background))
    communities = _average(features, _group(features, onsets, settings), autocorrelation, settings)
    if communities:
        # A second round: the communities find, and line up, far more events than the blind pass did.
        matcher = Matcher(communities, settings)
        best = matcher.scores(features, features.first - matcher.near, features.end + matcher.near)
        peaks = sorted(
            matcher.without_echoes(matcher.peaks(best, features.first)), key=lambda peak: -peak.score
        )
        groups = [
            np.array([p.onset for p in peaks if p.community == k and p.score >= MEMBER][:most])
            for k in range(len(communities))
        ]
        communities = _average(features, sorted(groups, key=len, reverse=True), autocorrelation, settings)
    return communities or f"no {LEAST_GROUP} of the {len(sure)} sure events look alike"


def _above_chance(features: Features, sure: list[Candidate], settings: Settings) -> bool:
    """Whether, above some score, the detections clearly outnumber those of a time-shifted copy."""
    copy = shifted(features, np.random.default_rng(0))
    chance = np.sort([-item.score for item in Trigger(settings, copy.first).push(copy, last=True)])
    by_chance = np.searchsorted(chance, [-item.score for item in sure])
    return bool((np.arange(1, len(sure) + 1) >= 3 * by_chance + LEAST_EVENTS).any())


def _autocorrelation(features: Features, lags: int) -> np.ndarray:
    """The autocovariance of the clipped features: the median over stretches, so that events do not count."""
    size = 25 * lags
    firsts = np.linspace(features.first, max(features.end - size, features.first), 24).astype(int)
    rows = slice(None, None, max(len(features.stations) // 24, 1))
    z = np.concatenate([features.window(first, first + size)[rows] for first in firsts.tolist()])
    live = (~np.isnan(z)).sum(axis=1)
    enough = live > 0.5 * live.max()
    z, live = clip(z[enough], *CLIP), live[enough]
    if not len(z):  # stretches of data so sparse that all were missed
        return np.ones(1)
    z -= z.mean(axis=1, keepdims=True)
    products = [np.einsum("it,it->i", z[:, : size - lag], z[:, lag:]) / live for lag in range(lags)]
    return np.median(products, axis=1).astype(float).round(3)


def _unit(windows: np.ndarray) -> np.ndarray:
    centred = windows - windows.mean(axis=2, keepdims=True)
    return centred / np.sqrt((centred**2).sum(axis=(1, 2), keepdims=True) + 1e-12)


def _windows(features: Features, onsets: np.ndarray, before: int, after: int) -> np.ndarray:
    """The features around each onset, (event, station, step)."""
    return np.array([features.window(onset - before, onset + after) for onset in onsets.tolist()])


def _clipped(windows: np.ndarray) -> np.ndarray:
    return clip(windows.reshape(-1, windows.shape[2]), *CLIP).reshape(windows.shape)


def _group(features: Features, onsets: np.ndarray, settings: Settings) -> list[np.ndarray]:
    """Take the event with the most lookalikes, with them, as a group, and repeat. Returns aligned onsets."""
    reach = settings.steps(settings.moveout / 5)
    windows = _unit(_clipped(_windows(features, onsets, reach, 3 * reach)))
    by_lag = lagged_similarity(windows, windows, reach)
    similarity = by_lag.max(axis=0)
    free, groups = np.ones(len(onsets), bool), list[np.ndarray]()
    while len(groups) < settings.max_communities:
        alike = (similarity > ALIKE) & free & free[:, None]
        centre = (alike * similarity).sum(axis=1).argmax()
        if alike[centre].sum() < LEAST_GROUP:
            break
        groups.append(onsets[alike[centre]] + by_lag[:, centre, alike[centre]].argmax(axis=0) - reach)
        free &= ~alike[centre]
    return groups


def _first_arrival(windows: np.ndarray, quiet: int) -> int:
    """The column at which most of the events begin: back from their strongest moment to a quiet spell.

    Blind onsets often fall on the S wave. A community dated by them would date all its events late.
    """
    typical = windows.mean(axis=0) - 2 * windows.std(axis=0, ddof=1) / np.sqrt(len(windows))
    strongest = int(np.maximum(typical, 0).sum(axis=0).argmax())
    active = np.flatnonzero(typical[:, :strongest].max(axis=0) >= ONSET * typical.max())
    active = np.append(active, strongest)
    return int(active[np.flatnonzero(np.diff(active, prepend=-2 * quiet) > quiet)[-1]])


def _average(
    features: Features, groups: list[np.ndarray], autocorrelation: np.ndarray, settings: Settings
) -> Communities | None:
    """A community from each group of onsets that is large enough, and unlike those before it."""
    lead, moveout = profile_lead(settings), settings.steps(settings.moveout)
    members, profiles = list[Community](), list[np.ndarray]()
    for group in groups:
        if len(group) < LEAST_GROUP:
            continue
        around = _clipped(_windows(features, group, moveout // 2, moveout // 2 + 1))
        onsets = group + _first_arrival(around, settings.steps(settings.moveout / 6)) - moveout // 2
        windows = _windows(features, onsets, lead, moveout)
        total, count = _clipped(windows).sum(axis=0), (~np.isnan(windows)).sum(axis=0)
        # Shrink by the standard error of the mean, so that noise gets no weight.
        size = np.maximum(abs(total) - np.sqrt(count), 0) / np.maximum(count, LEAST_GROUP)
        profile = ((np.sign(total) * size).round(2) + 0.0).astype(np.float32)  # as the file will hold it
        rows = np.flatnonzero(profile.max(axis=1) > np.maximum(profile.min(axis=1), 0.1 * profile.max()))
        unit = _unit(profile[None])
        if len(rows) < settings.min_stations or (
            profiles and lagged_similarity(unit, np.concatenate(profiles), moveout // 2).max() > SAME
        ):
            continue
        stations = tuple(features.stations[row] for row in rows)
        members.append(
            Community(f"C{len(members) + 1}", len(onsets), stations, profile[rows], settings.step, lead)
        )
        profiles.append(unit)
    return Communities(members, autocorrelation, settings.model_dump()) if members else None
