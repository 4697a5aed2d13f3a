"""From an event's leads to its one solution: an origin on either scale, a direction, or neither."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from obspy_scusum.earth.grid import WideSource
from obspy_scusum.earth.round_earth import MOHO_KM
from obspy_scusum.events.location.locator import Locator
from obspy_scusum.events.location.origins import POOR_MISFIT, locate_picks, misfit_of
from obspy_scusum.events.location.wide import WideView
from obspy_scusum.events.records import UNSOLVED, EventKind, Solution, Trial

CONVINCING_PICKS = 16  # an origin inside the network with so many is not tried against another
LEAST_EXPLAINED_SHARE = 0.4
EXPLAINED_SHARE = 0.8  # of the wide P onsets that the best account explains, which an origin must explain too
PLANE_SHARE = (
    0.9  # a front that explains this share of what an origin does leaves the distance to the S waves
)
TELLING_FRONT = (
    5.0  # onsets that a front must explain for that, unless it is a teleseism's: any plane fits a few
)
WIDE_SUPPORT_SHARE = 0.7  # a pick on the wide scale fits by chance more often, and counts this much
CLEARLY_MORE_SUPPORT = 1.0  # by which a later account must beat an earlier one
FAR_OUTSIDE_GAP_DEG = 270.0

LOCAL_KM = 100.0
TELESEISMIC_S_PER_DEG = 11.5  # P is this steep from 19 degrees on
MANTLE_S_PER_DEG = 15.0  # and this steep once it has run below the crust


class Leads(NamedTuple):
    """Where to look for an event: its `trials`, the likeliest first, and what fits it on the `wide` scale."""

    trials: list[Trial]
    least_support: float  # that its origin needs
    wide: WideSource | None = None
    is_wide: bool = False  # whether it scores best there


def solve(locator: Locator, leads: Sequence[Leads]) -> list[Solution]:
    solutions = [
        _at_any_distance(locator, own.wide, own, near)
        if own.wide and (own.is_wide or _is_open(near))
        else near
        for own, near in zip(leads, _near(locator, leads), strict=True)
    ]
    return _surveyed(locator, solutions)


def kind_of(solution: Solution) -> EventKind | None:
    if origin := solution.origin:
        nearest_km = min(pick.distance_km for pick in solution.picks if pick.distance_km is not None)
        return "local" if math.hypot(nearest_km, origin.depth_km) <= LOCAL_KM else "regional"
    slowness = solution.direction.slowness_s_per_deg if solution.direction else math.inf
    if slowness <= TELESEISMIC_S_PER_DEG:
        return "teleseism"
    return "regional" if slowness <= MANTLE_S_PER_DEG else None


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


def _at_any_distance(locator: Locator, source: WideSource, leads: Leads, near: Solution) -> Solution:
    """The first P onsets on the wide scale judge between the origins of both scales and a front."""
    view = WideView.of(locator, source)
    accounts = [near]
    trial = Trial(*source.cell, first_arrival_ns=source.first_ns) if source.cell else view.trial()
    if trial:
        (sharp,), (wide,) = locator.locate([trial]), view.locator.locate([trial])
        accounts += [sharp, wide._replace(support=WIDE_SUPPORT_SHARE * wide.support)]
    front = view.front()
    along = view.along(front) if front else None
    by_front = view.explained(front.times) if front else 0.0
    is_teleseismic = along is not None and kind_of(along) == "teleseism"
    is_telling = by_front >= max(TELLING_FRONT, EXPLAINED_SHARE * view.worth) or (
        is_teleseismic and view.is_low
    )
    by_origin = [view.explained(view.p_times(own.origin)) if own.origin else 0.0 for own in accounts]
    least = max(EXPLAINED_SHARE * max(by_front, *by_origin), LEAST_EXPLAINED_SHARE * view.worth)
    # A small event has little on the wide scale, so there only a plain front can refute its origin.
    best = UNSOLVED if leads.is_wide or (along and is_telling) else near
    for own, explained in zip(accounts, by_origin, strict=True):
        if not own.origin or explained < least:
            continue
        if is_telling and by_front >= PLANE_SHARE * explained and not view.has_clear_s(own):
            continue
        if own.support > best.support + CLEARLY_MORE_SUPPORT * bool(best.origin):
            best = own
    if not best.origin or best.support < WIDE_SUPPORT_SHARE * leads.least_support:
        return along or UNSOLVED
    is_far_outside = best.origin.gap_deg >= FAR_OUTSIDE_GAP_DEG
    return best._replace(direction=along.direction) if along and is_far_outside else best


def _surveyed(locator: Locator, solutions: list[Solution]) -> list[Solution]:
    """Where the picks may leave room for another origin, the whole space is searched for one."""
    step = locator.settings.step
    starts = {
        k: Trial(origin.latitude, origin.longitude, origin.depth_km, origin.time_ns, own.picks[0].time_ns)
        for k, own in enumerate(solutions)
        if (origin := own.origin)
        and (_is_open(own) or origin.depth_km > MOHO_KM or misfit_of(own, step) > POOR_MISFIT)
    }
    picks = [solutions[k].picks for k in starts]
    found = locate_picks(
        picks, list(starts.values()), locator.sites, locator.model, locator.corrections, step
    )
    surveyed = dict(zip(starts, found, strict=True))
    return [surveyed.get(k, own)._replace(direction=own.direction) for k, own in enumerate(solutions)]
