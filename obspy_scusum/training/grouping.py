"""Learns communities from the surest events of a first search. It needs no catalogue or coordinates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from obspy_scusum.compiled.jit import kernel, meanwhile, thread_map
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.settings import Settings
from obspy_scusum.training.averaging import SILENCE_MOVEOUTS, Averager, majority, windows
from obspy_scusum.training.calibration import surely_real
from obspy_scusum.training.similarity import best_similarity, lagged_similarity, unit
from obspy_scusum.trigger.candidates import Candidate
from obspy_scusum.trigger.communities import Communities, Community
from obspy_scusum.trigger.engine import Stretch
from obspy_scusum.trigger.kernels import count_live

EXAMPLE_SCORE = 5.0  # from which an event of the first search is sure enough to learn from
LEAST_EXAMPLES = 5  # in the record
MOST_EXAMPLES = 300  # that are grouped
LEAST_SEEDS = 2  # lookalikes that a community is tried from
MEMBER_SCORE = 7.0  # learned score of an event that is averaged in the second round
LEAST_MEMBERS = 3  # events that a community then needs
MOST_MEMBERS = 50  # that are averaged into one community
SAME_PLACE_SIMILARITY = 0.4  # of two events from one place
SAME_COMMUNITY_SIMILARITY = 0.85  # of two communities that are one


def learn_communities(stretch: Stretch, by_chance: Callable[..., list[Candidate]]) -> Communities | str:
    """The communities, or the reason why there are none. `by_chance` searches a time-shifted copy.

    The events must outnumber chance, in the first search or else with the communities: on a sparse network
    with no coordinates, only those tell an earthquake from the waves of three others.
    """
    sure = _best_first(stretch.search(EXAMPLE_SCORE))
    if len(sure) < LEAST_EXAMPLES:
        return f"too few clear events to learn from ({len(sure)}, and {LEAST_EXAMPLES} are needed)"
    with meanwhile(lambda: _outnumber_chance(sure, by_chance)) as are_real:
        communities = _learn_from(sure, stretch)
        is_sure = are_real()
    if communities and not is_sure:
        found = _best_first(stretch.search(MEMBER_SCORE, communities))
        is_sure = bool(found) and _outnumber_chance(found, lambda floor: by_chance(floor, communities))
    if not is_sure:
        return "the detections are no more than chance gives on this noise"
    return communities or f"no {LEAST_MEMBERS} of the {len(sure)} clear events look alike"


def _learn_from(sure: list[Candidate], stretch: Stretch) -> Communities | None:
    settings = stretch.settings
    phases = stretch.nodes.phases
    averager = Averager(phases, stretch.block.stations, settings)
    room = max(2**24 // (settings.steps(settings.moveout) * len(phases.stations)), 20)  # events, in memory
    most = min(MOST_MEMBERS, max(room // 8, 10))
    groups = _group(phases, np.array([item.onset for item in sure[: min(MOST_EXAMPLES, room)]]), settings)
    autocorrelation = _autocorrelation(phases, 2 * settings.steps(settings.smoothing + settings.background))
    communities = _average(averager, [group[:most] for group in groups], autocorrelation, LEAST_SEEDS)
    if communities:
        # A second round: the communities find, and line up, far more events than the first search did.
        found = _best_first(stretch.search(MEMBER_SCORE, communities, blind=False))
        groups = [np.array([e.onset for e in found if e.community == member.name]) for member in communities]
        groups = [group[:most] for group in sorted(groups, key=len, reverse=True)]
        communities = _average(averager, groups, autocorrelation, LEAST_MEMBERS)
    return communities


def _outnumber_chance(sure: list[Candidate], by_chance: Callable[[float], list[Candidate]]) -> bool:
    """The best few nearly always do already, and their high scores are quick to search for."""
    return any(
        surely_real(best, by_chance(best[-1].score), LEAST_EXAMPLES) < np.inf
        for best in (sure[: 2 * LEAST_EXAMPLES], sure)
    )


def _best_first(found: list[Candidate]) -> list[Candidate]:
    return sorted(found, key=lambda item: -item.score)


def _autocorrelation(phases: Features, lags: int) -> np.ndarray:
    """The autocovariance of the nodes: the median over stretches, so that events do not count."""
    size = 25 * lags
    firsts = np.linspace(phases.first, max(phases.end - size, phases.first), 24).astype(int)
    in_turn = np.arange(len(phases.stations)).reshape(2, -1).T.ravel()  # so that a sample has both phases
    rows = in_turn[:: len(phases.stations) // 48 * 2 + 1]
    ends = np.minimum(firsts + size, phases.end) - phases.first
    firsts = firsts - phases.first
    products, live = lagged_sums(phases.values, rows.copy(), firsts, ends, size, lags)
    enough = live > 0.5 * live.max()
    if not enough.any():  # stretches of data so sparse that all were missed
        return np.ones(1)
    return np.median(products[enough] / live[enough, None], axis=0).round(3)


@kernel
def lagged_sums(
    z: np.ndarray, rows: np.ndarray, firsts: np.ndarray, ends: np.ndarray, size: int, lags: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch of each of `rows`: the sums of ``x[t] x[t + lag]``, and its count of live steps.

    x is the stretch with 0 for NaN, lengthened with zeros to `size`, less its mean.
    """
    products = np.empty((len(firsts) * len(rows), lags))
    live = np.zeros(len(firsts) * len(rows), np.int64)
    x = np.empty(size, np.float32)
    for k in range(len(live)):
        own = z[rows[k % len(rows)], firsts[k // len(rows)] : ends[k // len(rows)]]
        total = 0.0
        for t in range(size):
            is_live = t < len(own) and own[t] == own[t]
            x[t] = own[t] if is_live else 0
            total = total + x[t]
            live[k] = live[k] + is_live
        for t in range(size):
            x[t] -= total / size
        for lag in range(lags):
            products[k, lag] = np.dot(x[: size - lag], x[lag:])
    return products, live


def _group(phases: Features, onsets: np.ndarray, settings: Settings) -> list[np.ndarray]:
    """Take the event with the most lookalikes, with them, as a group, and repeat. Returns aligned onsets."""
    reach = settings.steps(settings.moveout / 5)
    patterns = unit(np.nan_to_num(windows(phases, onsets, reach, settings.steps(settings.moveout / 2))))
    similarity = best_similarity(patterns, reach)
    np.fill_diagonal(similarity, 1)  # so that the stronger of a pair is its centre, whatever the rounding
    free = np.ones(len(onsets), bool)
    groups = list[np.ndarray]()
    while len(groups) < settings.max_communities:
        alike = (similarity > SAME_PLACE_SIMILARITY) & free & free[:, None]
        centre = (alike * similarity).sum(axis=1).argmax()
        if alike[centre].sum() < LEAST_SEEDS:
            break
        by_lag = lagged_similarity(patterns[centre, None], patterns[alike[centre]], reach)[:, 0]
        groups.append(onsets[alike[centre]] + by_lag.argmax(axis=0) - reach)
        free &= ~alike[centre]
    return groups


def _apart(onsets: np.ndarray, least: float) -> np.ndarray:
    """Without those that follow another too closely: an S wave may look like its own P wave."""
    kept = sorted(onsets.tolist())[:1]
    for onset in sorted(onsets.tolist()):
        if onset - kept[-1] > least:
            kept.append(onset)
    return np.array(kept)


def _whole(onsets: np.ndarray, phases: Features, steps: int) -> np.ndarray:
    """Without those during which most of the network stops, where they would outvote the later arrivals."""
    counts = [count_live(phases.window(onset, onset + steps), 0, steps) for onset in onsets.tolist()]
    whole = np.array([2 * live.min() > live.max() for live in counts], bool)
    return onsets[whole] if 0 < whole.sum() < majority(len(onsets)) else onsets


def _average(
    averager: Averager, groups: list[np.ndarray], autocorrelation: np.ndarray, least: int
) -> Communities | None:
    """A community from each group of onsets that is large enough, and unlike those before it."""
    settings = averager.settings
    moveout = settings.steps(settings.moveout)
    groups = [_whole(_apart(group, SILENCE_MOVEOUTS * moveout), averager.phases, moveout) for group in groups]
    averaged = thread_map(averager.community, [group for group in groups if len(group) >= least])
    members = [member for member in averaged if member]
    if not members:
        return None
    longest = max(member.profile.shape[1] for member in members)
    patterns = np.array([_pattern(member, averager.stations, longest) for member in members])
    similarity = best_similarity(patterns, longest)
    kept = list[int]()
    for k in range(len(members)):
        if (similarity[k, kept] <= SAME_COMMUNITY_SIMILARITY).all():
            kept.append(k)
    named = [replace(members[k], name=f"C{number}") for number, k in enumerate(kept, 1)]
    return Communities(named, autocorrelation, settings.model_dump())


def _pattern(member: Community, stations: tuple[str, ...], steps: int) -> np.ndarray:
    """The `unit` profile of `member` on the nodes of all `stations`, with zeros up to `steps`."""
    assert member.phases is not None
    pattern = np.zeros((len(stations), 2, steps), np.float32)
    length = member.phases.shape[2]
    own = unit(member.phases.reshape(1, -1, length)).reshape(member.phases.shape)
    pattern[rows_of(member.stations, stations), :, :length] = own
    return pattern.reshape(-1, steps)
