"""From onsets to origins: the source, its errors, and each pick's residual, distance and azimuth."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.travel_times import rays
from obspy_scusum.events.location.inversion import (
    DEPTH,
    TIME,
    Fit,
    Observations,
    Prior,
    azimuthal_gaps,
    fit_sources,
    means,
)
from obspy_scusum.events.location.layout import Layout, ground_km, sources_below
from obspy_scusum.events.location.search import search_sources
from obspy_scusum.events.location.uncertainty import origin_errors
from obspy_scusum.events.picking.windows import nanoseconds
from obspy_scusum.events.records import PHASES, Corrections, Hypocentre, P, PhasePick, S, Solution, Trial
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.times import SECOND

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
MODEL_ERROR_STEPS = (1.0, 1.7)  # of a predicted time
MODEL_ERROR_TRAVEL_SHARE = 0.02  # and this share of the travel time
OWN_PATH_S = 20.0  # of the travel time to the nearest station
# A trial depth is good to the way that P travels in this time, and the epicentre to thrice that.
TRIAL_DEPTH_ERROR_STEPS = 16.0
POOR_MISFIT = 1.0
RIVAL_ERROR_SHARE = 0.7  # of an error that is owed to another source, which is then a second solution


def model_errors(travel: np.ndarray, step: float) -> np.ndarray:
    """Seconds by which the times that a model predicts, as (event, station, phase), may be off.

    The rays of a far source run together for most of their way, and an error that all share only moves it.
    """
    shared = np.maximum(travel.min(axis=1, keepdims=True) - OWN_PATH_S, 0)
    return np.hypot(np.multiply(MODEL_ERROR_STEPS, step), MODEL_ERROR_TRAVEL_SHARE * (travel - shared))


def misfit_of(solution: Solution, step: float) -> float:
    """The RMS of an origin's residuals, in errors of the predicted times. It is about 0.5 for a sound one."""
    assert solution.origin
    squares = [
        pick.residual_s**2
        / (
            (MODEL_ERROR_STEPS[pick.phase == "S"] * step) ** 2
            + (MODEL_ERROR_TRAVEL_SHARE * (pick.time_ns - solution.origin.time_ns) / SECOND) ** 2
        )
        for pick in solution.picks
        if pick.residual_s is not None
    ]
    return math.sqrt(fmean(squares))


def trial_depth_error_km(model: VelocityModel, step: float) -> float:
    return TRIAL_DEPTH_ERROR_STEPS * step * model.vp[0]


def prior_about(sources: np.ndarray, places: np.ndarray, model: VelocityModel, step: float) -> Prior:
    """`places` are NaN for the stations that do not count."""
    spread_km = np.maximum(trial_depth_error_km(model, step), sources[:, DEPTH] / 2)
    spreads = spread_km[:, None] * [3, 3, 1, np.inf]  # east, north, depth and time
    return Prior(sources, spreads, ground_km(places, sources))


class Origins(NamedTuple):
    """One of `hypocentres` for each event, and as (event, station, phase) the picks' fields that need one."""

    hypocentres: list[Hypocentre]
    relations: dict[str, np.ndarray]
    sources: np.ndarray


def origins_of(
    model: VelocityModel,
    layout: Layout,
    seen: Observations,
    uncertainties: np.ndarray,
    prior: Prior,
    fit: Fit,
    zeros_ns: np.ndarray,
    located: np.ndarray,
    doubts: np.ndarray | None = None,
) -> Origins:
    """The origins of the events that are `located`, from their free `fit`. The others' mean nothing.

    `doubts` are further ways in which each source may be off.
    """
    picked = ~np.isnan(seen.times)
    paths = rays(model, fit.sources, seen.places, picked & located[:, None, None])
    # From the free fit, so that an open depth widens the epicentre's error too.
    errors = origin_errors(fit, paths, seen.errors, uncertainties, prior, located, doubts)
    depth_variances = np.linalg.inv(fit.curvatures)[:, DEPTH, DEPTH]
    is_open = located & (depth_variances > prior.spreads[:, DEPTH] ** 2 / 2)
    ground = ground_km(np.where(picked.any(axis=2)[..., None], seen.places, np.nan), fit.sources)
    is_in_air = located & (fit.sources[:, DEPTH] <= np.maximum(ground, prior.ground_km) + 1e-6)
    depths = np.where(is_open, prior.sources[:, DEPTH], fit.sources[:, DEPTH])
    is_fixed = is_open | is_in_air
    held = prior.with_fixed_depth(np.maximum(depths, ground))
    held_fit = fit_sources(model, seen, held, fit.sources, is_fixed)
    sources = held_fit.sources
    residuals = np.where(is_fixed[:, None, None], held_fit.residuals, fit.residuals)
    azimuths = layout.azimuths_deg(sources)
    latitudes, longitudes = layout.degrees(sources)
    columns = {
        "time_ns": zeros_ns + nanoseconds(sources[:, TIME]),
        "latitude": latitudes,
        "longitude": longitudes,
        "depth_km": sources[:, DEPTH],
        "time_error_s": errors.time_s,
        "horizontal_error_km": errors.horizontal_km,
        "depth_error_km": np.where(is_fixed, np.array(None), errors.depth_km),
        "rms_s": np.sqrt(means(residuals**2)),
        "gap_deg": azimuthal_gaps(np.where(picked.any(axis=2), azimuths, np.nan)),
        "p_count": picked[..., P].sum(axis=1),
        "s_count": picked[..., S].sum(axis=1),
        "station_count": picked.any(axis=2).sum(axis=1),
        "major_error_km": errors.major_km,
        "minor_error_km": errors.minor_km,
        "major_azimuth_deg": errors.major_azimuth_deg,
    }
    in_order = [columns[name].tolist() for name in Hypocentre._fields]
    relations = {  # in the order of `PhasePick`
        "residual_s": residuals,
        "correction_s": layout.corrections,
        "distance_km": layout.distances_km(sources)[..., None],
        "azimuth_deg": azimuths[..., None],
    }
    relations = {name: np.broadcast_to(values, picked.shape) for name, values in relations.items()}
    return Origins(list(map(Hypocentre, *in_order)), relations, sources)


def locate_picks(
    events: Sequence[Sequence[PhasePick]],
    starts: Sequence[Trial],
    sites: Mapping[str, Site],
    model: VelocityModel,
    corrections: Corrections,
    step: float,
) -> list[Solution]:
    """The origin that each event's picks give, wherever it lies. It is that near its start if none is better.

    A station has coordinates and at most one pick of each phase.
    """
    if not events:
        return []
    layout = Layout(starts, sorted({pick.station for picks in events for pick in picks}), sites, corrections)
    columns = {name: k for k, name in enumerate(layout.stations)}
    slots = [
        [(k, columns[pick.station], PHASES.index(pick.phase)) for pick in own] for k, own in enumerate(events)
    ]
    every_slot = tuple(np.concatenate(slots).T)
    zeros_ns = np.array([start.origin_ns for start in starts])
    times, uncertainties = np.full((2, len(events), len(columns), 2), np.nan)
    times[every_slot] = (
        [pick.time_ns for picks in events for pick in picks] - zeros_ns[every_slot[0]]
    ) / SECOND
    uncertainties[every_slot] = [pick.uncertainty_s for picks in events for pick in picks]
    places = np.where(np.isnan(times).all(axis=2)[..., None], np.nan, layout.places)

    def seen_from(sources: np.ndarray) -> Observations:
        errors = np.hypot(uncertainties, model_errors(layout.travel_times(model, sources), step))
        shares = layout.shares(~np.isnan(times), model, step)
        return Observations(layout.places, times - layout.corrections, errors / np.sqrt(shares))

    shallow_km = trial_depth_error_km(model, step)
    given = sources_below([start.depth_km for start in starts])
    dips = search_sources(model, seen_from(given), given, shallow_km)
    chosen = dips.chosen()
    sources = np.where(chosen[:, None] > 0, dips.sources[np.arange(len(events)), chosen], given)
    seen, prior = seen_from(sources), prior_about(sources, places, model, step)
    everyone = np.ones(len(events), bool)
    fit = fit_sources(model, seen, prior, sources, everyone)
    doubts = dips.doubts(fit.sources)
    origins = origins_of(model, layout, seen, uncertainties, prior, fit, zeros_ns, everyone, doubts)
    errors_km = np.array([(own.horizontal_error_km, own.depth_error_km or 0) for own in origins.hypocentres])
    doubts_km = np.column_stack([np.linalg.norm(doubts[:, :DEPTH], axis=1), abs(doubts[:, DEPTH])])
    rivals = (doubts_km > np.maximum(RIVAL_ERROR_SHARE * errors_km, shallow_km / 2)).any(axis=1)
    relations = zip(*(values[every_slot].tolist() for values in origins.relations.values()), strict=True)
    solutions = []
    for picks, origin, has_rival in zip(events, origins.hypocentres, rivals.tolist(), strict=True):
        related = tuple(PhasePick._make((*pick[:5], *next(relations), pick.author)) for pick in picks)
        solutions.append(Solution(related, origin, has_rival=has_rival))
    return solutions
