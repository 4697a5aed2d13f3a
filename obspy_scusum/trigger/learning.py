"""Learns communities from the surest events of a first search. It needs no catalogue or coordinates."""

import numpy as np

from obspy_scusum.earth.geometry import Geometry
from obspy_scusum.features.block import Features
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.candidates import Candidate
from obspy_scusum.trigger.chance import surely_real
from obspy_scusum.trigger.communities import Communities, Community
from obspy_scusum.trigger.engine import Trigger
from obspy_scusum.trigger.nodes import Nodes
from obspy_scusum.trigger.profiles import SILENCE, Averager, lagged_similarity, unit, windows
from obspy_scusum.trigger.time_shifts import shifted

SURE = 5.0  # score of an example
LEAST_EVENTS = 5  # sure ones, in the record
LEAST_SEEDS, LEAST_GROUP = 2, 3  # lookalikes that a community is tried from, and events that it then needs
MOST_EXAMPLES, MOST_MEMBERS = 300, 50  # that are grouped, and that are averaged into one community
ALIKE = 0.4  # similarity of two events from one place
SAME = 0.85  # similarity of two communities that are one
MEMBER = 7.0  # learned score of an event that is averaged in the second round


def learn_communities(features: Features, settings: Settings, geometry: Geometry | None) -> Communities | str:
    """The communities, or the reason why there are none."""

    def search(block: Features) -> list[Candidate]:
        return _best_first(
            Trigger(settings, block.first, SURE, None, geometry, placing=False).push(block, last=True)
        )

    sure = search(features)
    if len(sure) < LEAST_EVENTS:
        return f"too few sure events to learn from ({len(sure)}, and {LEAST_EVENTS} are needed)"
    if surely_real(sure, search(shifted(features, np.random.default_rng(0))), LEAST_EVENTS) == np.inf:
        return "the detections are no more than chance gives on this noise"
    phases = Nodes.split(features).phases
    averager = Averager(phases, features.stations, settings)
    room = max(2**24 // (settings.steps(settings.moveout) * len(phases.stations)), 20)  # events, in memory
    most = min(MOST_MEMBERS, max(room // 8, 10))
    groups = _group(phases, np.array([item.onset for item in sure[: min(MOST_EXAMPLES, room)]]), settings)
    autocorrelation = _autocorrelation(phases, 2 * settings.steps(settings.smoothing + settings.background))
    communities = _average(averager, [group[:most] for group in groups], autocorrelation, LEAST_SEEDS)
    if communities:
        # A second round: the communities find, and line up, far more events than the first search did.
        trigger = Trigger(settings, features.first, MEMBER, communities, geometry, blind=False, placing=False)
        found = _best_first(trigger.push(features, last=True))
        groups = [np.array([e.onset for e in found if e.community == member.name]) for member in communities]
        groups = [group[:most] for group in sorted(groups, key=len, reverse=True)]
        communities = _average(averager, groups, autocorrelation, LEAST_GROUP)
    return communities or f"no {LEAST_GROUP} of the {len(sure)} sure events look alike"


def _best_first(found: list[Candidate]) -> list[Candidate]:
    return sorted(found, key=lambda item: -item.score)


def _autocorrelation(phases: Features, lags: int) -> np.ndarray:
    """The autocovariance of the nodes: the median over stretches, so that events do not count."""
    size = 25 * lags
    firsts = np.linspace(phases.first, max(phases.end - size, phases.first), 24).astype(int)
    rows = slice(None, None, len(phases.stations) // 48 * 2 + 1)
    z = np.concatenate([phases.window(first, first + size)[rows] for first in firsts.tolist()])
    live = (~np.isnan(z)).sum(axis=1)
    enough = live > 0.5 * live.max()
    z, live = np.nan_to_num(z[enough]), live[enough]
    if not len(z):  # stretches of data so sparse that all were missed
        return np.ones(1)
    z -= z.mean(axis=1, keepdims=True)
    products = [np.einsum("it,it->i", z[:, : size - lag], z[:, lag:]) / live for lag in range(lags)]
    return np.median(products, axis=1).astype(float).round(3)


def _group(phases: Features, onsets: np.ndarray, settings: Settings) -> list[np.ndarray]:
    """Take the event with the most lookalikes, with them, as a group, and repeat. Returns aligned onsets."""
    reach = settings.steps(settings.moveout / 5)
    patterns = unit(np.nan_to_num(windows(phases, onsets, reach, settings.steps(settings.moveout / 2))))
    by_lag = lagged_similarity(patterns, patterns, reach)
    similarity = by_lag.max(axis=0)
    free, groups = np.ones(len(onsets), bool), list[np.ndarray]()
    while len(groups) < settings.max_communities:
        alike = (similarity > ALIKE) & free & free[:, None]
        centre = (alike * similarity).sum(axis=1).argmax()
        if alike[centre].sum() < LEAST_SEEDS:
            break
        groups.append(onsets[alike[centre]] + by_lag[:, centre, alike[centre]].argmax(axis=0) - reach)
        free &= ~alike[centre]
    return groups


def _apart(onsets: np.ndarray, least: float) -> np.ndarray:
    """Without those that follow another too closely: an S wave may look like its own P wave."""
    kept = sorted(onsets.tolist())[:1]
    for onset in sorted(onsets.tolist()):
        if onset - kept[-1] > least:
            kept.append(onset)
    return np.array(kept)


def _average(
    averager: Averager, groups: list[np.ndarray], autocorrelation: np.ndarray, least: int
) -> Communities | None:
    """A community from each group of onsets that is large enough, and unlike those before it."""
    members, patterns = list[Community](), list[np.ndarray]()
    for group in groups:
        group = _apart(group, SILENCE * averager.settings.steps(averager.settings.moveout))
        member = averager.community(f"C{len(members) + 1}", group) if len(group) >= least else None
        if member is None or member.phases is None:
            continue
        pattern = np.zeros((len(averager.stations), *member.phases.shape[1:]), np.float32)
        pattern[np.isin(averager.stations, member.stations)] = member.phases
        pattern = unit(pattern.reshape(1, -1, pattern.shape[2]))
        if all(lagged_similarity(pattern, other, pattern.shape[2]).max() <= SAME for other in patterns):
            members.append(member)
            patterns.append(pattern)
    return Communities(members, autocorrelation, averager.settings.model_dump()) if members else None
