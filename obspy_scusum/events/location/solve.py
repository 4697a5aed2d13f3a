"""From an event's leads to its one solution: an origin on either scale, a direction, or neither."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from obspy_scusum.earth.grid import WideSource
from obspy_scusum.earth.round_earth import MOHO_KM
from obspy_scusum.events.location.locator import Locator
from obspy_scusum.events.location.origins import POOR_MISFIT, locate_picks, misfit_of
from obspy_scusum.events.location.wide import WideView
from obspy_scusum.events.records import LOCAL_KM, UNSOLVED, EventKind, Solution, Trial
from obspy_scusum.trigger.candidates import SeekWide

CONVINCING_PICKS = 16  # an origin inside the network with so many is not tried against another
# Shares of the P onsets on the wide scale, by their worth.
LEAST_EXPLAINED_SHARE = 0.4  # that the origin of an event of that scale explains
PLAIN_SHARE = 0.75  # that a front or any other origin explains
EXPLAINED_SHARE = 0.8  # of those that the best account explains, which an origin must explain too
PLANE_SHARE = 0.9  # of those that an origin explains; a front that does as well leaves the distance to S
TELLING_FRONT = 5.0  # onsets that a front must explain to say much
WIDE_RISE_S = 2.0  # for which P goes on rising on the wide scale, and so passes for S
MOST_ERROR_SHARE = 0.9  # of a regional origin's distance; with a larger error it is no origin
WIDE_SUPPORT_SHARE = 0.7  # a pick on the wide scale fits by chance more often, and counts this much
CLEARLY_MORE_SUPPORT = 1.0  # by which a later account must beat an earlier one

CORE_S_PER_DEG = 4.0  # a steeper P wave has crossed the core
TELESEISMIC_S_PER_DEG = 11.5  # P is this steep from 19 degrees on
MANTLE_S_PER_DEG = 15.0  # and this steep once it has run below the crust


class Leads(NamedTuple):
    """Where to look for an event: its `trials`, the likeliest first, and what fits it on the wide scale."""

    trials: list[Trial]
    least_support: float  # that its origin needs
    wide: WideSource | None = None  # if it scores best there
    seek_wide: SeekWide | None = None  # otherwise

    @property
    def is_wide(self) -> bool:
        return self.wide is not None


def solve(locator: Locator, leads: Sequence[Leads]) -> list[Solution]:
    solutions = []
    for own, near in zip(leads, _near(locator, leads), strict=True):
        source = own.wide or (own.seek_wide() if own.seek_wide and _is_in_doubt(near, locator) else None)
        solutions.append(_at_any_distance(locator, source, own, near) if source else near)
    return [UNSOLVED if _is_vague(own) else own for own in _surveyed(locator, solutions)]


def kind_of(solution: Solution) -> EventKind | None:
    if solution.origin:
        return "local" if solution.nearest_km <= LOCAL_KM else "regional"
    slowness = solution.direction.slowness_s_per_deg if solution.direction else math.inf
    if slowness <= TELESEISMIC_S_PER_DEG:
        return "teleseism"
    return "regional" if slowness <= MANTLE_S_PER_DEG else None


def _is_vague(solution: Solution) -> bool:
    if not solution.origin or kind_of(solution) == "local":
        return False
    return solution.origin.horizontal_error_km > MOST_ERROR_SHARE * solution.nearest_km


def _near(locator: Locator, leads: Sequence[Leads]) -> list[Solution]:
    """On the trigger's own scale, the origin that each one's picks support best."""
    best = [UNSOLVED] * len(leads)
    most_trials = max((len(own.trials) for own in leads), default=0)
    for turn in range(most_trials):
        rows = [k for k, own in enumerate(leads) if turn < len(own.trials) and _is_open(best[k])]
        solutions = locator.locate([leads[k].trials[turn] for k in rows])
        for k, solution in zip(rows, solutions, strict=True):
            if solution.support >= leads[k].least_support and solution.support > best[k].support:
                best[k] = solution
    return best


def _is_open(solution: Solution) -> bool:
    """Whether there may be a better one."""
    return not solution.origin or solution.origin.outside_network or len(solution.picks) < CONVINCING_PICKS


def _is_in_doubt(solution: Solution, locator: Locator) -> bool:
    if _is_open(solution) or not solution.origin:
        return True
    return solution.origin.depth_km > MOHO_KM or misfit_of(solution, locator.settings.step) > POOR_MISFIT


def _at_any_distance(locator: Locator, source: WideSource, leads: Leads, near: Solution) -> Solution:
    """The first P onsets on the wide scale judge between the origins of both scales and a front."""
    view = WideView.of(locator, source)
    cells = [Trial(*source.cell, first_arrival_ns=source.first_ns)] if source.cell and leads.is_wide else []
    least_share = LEAST_EXPLAINED_SHARE if leads.is_wide else PLAIN_SHARE
    found = [own for own in view.trials() if view.explained(view.p_times(own)) >= least_share * view.worth]
    trials = [*cells, *found]
    on_wide_scale = [
        own._replace(support=WIDE_SUPPORT_SHARE * own.support) for own in view.locator.locate(trials)
    ]
    accounts = [own for own in (near, *locator.locate(trials), *on_wide_scale) if own.origin]
    by_origin = [view.explained(view.p_times(_as_trial(own))) for own in accounts]
    front = view.front()
    by_front = view.explained(front.times) if front else 0.0
    along = view.along(front) if front and by_front >= PLAIN_SHARE * view.worth else None
    if along and not _is_credible(along, by_front, view, leads):
        along = None
    # A small event has little on the wide scale, so there only a plain front can refute its origin.
    best = near if kind_of(near) == "local" and not (leads.is_wide or along) else UNSOLVED
    for own, explained in zip(accounts, by_origin, strict=True):
        least = LEAST_EXPLAINED_SHARE if own is near else least_share
        if explained < max(least * view.worth, EXPLAINED_SHARE * max(by_front, *by_origin)):
            continue
        if not _has_distance(own, explained, by_front if along or leads.is_wide else 0.0, view, leads):
            continue
        if best.origin and view.is_beyond(own) > view.is_beyond(best):  # its S may be the next event's P
            continue
        if own.support > best.support + CLEARLY_MORE_SUPPORT * bool(best.origin):
            best = own
    if not best.origin or best.support < WIDE_SUPPORT_SHARE * leads.least_support:
        return along or UNSOLVED
    return best._replace(direction=along.direction) if along and view.is_beyond(best) else best


def _has_distance(
    solution: Solution, explained: float, by_front: float, view: WideView, leads: Leads
) -> bool:
    """Where the front is plane the distance rests on S, and a coda or the next event may pass for that."""
    if view.is_beyond(solution):
        return explained >= PLAIN_SHARE * view.worth and view.has_clear_s(solution)
    if by_front < PLANE_SHARE * explained or (by_front < TELLING_FRONT and not view.is_tiny):
        return True
    is_curved = explained >= by_front  # as a source so near must make it
    return is_curved and view.has_clear_s(solution, WIDE_RISE_S * leads.is_wide)


def _is_credible(along: Solution, by_front: float, view: WideView, leads: Leads) -> bool:
    """Any plane fits a few onsets. A teleseism shows in the low band, the more so through the core."""
    if along.direction and kind_of(along) == "teleseism" and not view.is_low:
        return leads.is_wide and along.direction.slowness_s_per_deg >= CORE_S_PER_DEG
    return leads.is_wide or by_front >= TELLING_FRONT


def _as_trial(solution: Solution) -> Trial:
    origin = solution.origin
    assert origin
    return Trial(
        origin.latitude, origin.longitude, origin.depth_km, origin.time_ns, solution.picks[0].time_ns
    )


def _surveyed(locator: Locator, solutions: list[Solution]) -> list[Solution]:
    """Where the picks may leave room for another origin, the whole space is searched for one."""
    starts = {
        k: _as_trial(own) for k, own in enumerate(solutions) if own.origin and _is_in_doubt(own, locator)
    }
    step = locator.settings.step
    picks = [solutions[k].picks for k in starts]
    found = locate_picks(
        picks, list(starts.values()), locator.sites, locator.model, locator.corrections, step
    )
    surveyed = dict(zip(starts, found, strict=True))
    return [surveyed.get(k, own)._replace(direction=own.direction) for k, own in enumerate(solutions)]
