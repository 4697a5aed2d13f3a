"""Station corrections: the delays that a velocity model leaves at each station, learned from many events.

A station whose clock is off has its P and S both at one wrong delay, event after event.
"""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import in_batches, thread_map
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.location.layout import sources_below
from obspy_scusum.events.location.locator import Locator
from obspy_scusum.events.picking.guided import TAIL_STEPS, clarities, read_powers
from obspy_scusum.events.records import PHASES, Corrections, P, S, Solution, Trial
from obspy_scusum.features.network import Network
from obspy_scusum.times import SECOND
from obspy_scusum.trigger.communities import StationCorrections

FEWEST_CLOCK_EVENTS, MOST_CLOCK_EVENTS = 3, 15
APART_MOVEOUTS = 1.5  # between two events that speak of a clock
WELL_LOCATED_SUPPORT = 4.0
MOST_WRONG_CLOCK_SHARE = 1 / 3  # of the stations
TRUSTED_PICK_SHARE = 0.75  # a station with this share of the picks that it could have is not searched
# Lengths are in feature steps. Pairs are for P and S.
LONGEST_CLOCK_ERROR_STEPS = 300  # the largest error that is looked for
# A delay within these steps, and this share of the travel time more, may be the ground's.
GROUND_DELAY_STEPS = 12
GROUND_DELAY_TRAVEL_SHARE = 0.05
CLOCK_SLACK_STEPS = (2, 6)  # how far an onset may lie from the common delay
LEAST_CLOCK_CLARITY = 3.0  # the median that both phases must reach,
CLOCK_CLARITY_RATIO = 1.5  # and its least ratio to that at a delay which may be the ground's

LENIENT_OUTLIER_SIGMAS = 7.0  # until it is corrected, a slow site's picks are all outliers
MOST_EVENTS = 100
EVENTS_PER_ROUND = (20, 40, MOST_EVENTS)  # the first rounds need only bring the corrections near
LEAST_PICKS = 8  # an event with fewer bends to fit them, so its residuals say little
LEAST_RESIDUALS = 4
SHRINK_COUNT = 1.0  # a median of n residuals counts n / (n + SHRINK_COUNT)


def clock_errors(locator: Locator, solutions: Iterable[Solution]) -> dict[str, float]:
    """Seconds by which each such station's time stamps are late, by upper-case ``NET.STA``.

    It reads `LONGEST_CLOCK_ERROR_STEPS` to each side of the arrivals of the events that have most picks.
    """
    best = _well_located(solutions, APART_MOVEOUTS * locator.settings.moveout)[:MOST_CLOCK_EVENTS]
    if len(best) < FEWEST_CLOCK_EVENTS:
        return {}
    origins = [item.origin for item in best if item.origin]
    picked = Counter(pick.station for item in best for pick in item.picks)
    trusted_picks = TRUSTED_PICK_SHARE * len(PHASES) * len(best)
    doubted = [name for name in locator.network.stations if picked[name.upper()] < trusted_picks]
    layout = locator.layout(origins, doubted)
    travel = layout.travel_times(locator.model, sources_below([origin.depth_km for origin in origins]))
    zeros_ns = np.array([origin.time_ns for origin in origins])
    errors = thread_map(
        lambda k: _clock_error(locator.network, layout.stations[k], zeros_ns, travel[:, k]),
        range(len(layout.stations)),
    )
    wrong = {
        name.upper(): late for name, late in zip(layout.stations, errors, strict=True) if late is not None
    }
    # If many clocks seem wrong, it is the sources that are.
    return wrong if len(wrong) <= MOST_WRONG_CLOCK_SHARE * len(locator.network.stations) else {}


def _well_located(solutions: Iterable[Solution], apart_s: float) -> list[Solution]:
    """Those with most picks first. They lie so far `apart_s` that none is the late wave of another."""
    chosen: dict[int, Solution] = {}
    for item in sorted(solutions, key=lambda item: -len(item.picks)):
        if not item.origin or len(item.picks) < LEAST_PICKS or item.support < WELL_LOCATED_SUPPORT:
            continue
        if all(abs(item.origin.time_ns - time_ns) > apart_s * SECOND for time_ns in chosen):
            chosen[item.origin.time_ns] = item
    return list(chosen.values())


def _clock_error(network: Network, station: str, zeros_ns: np.ndarray, travel: np.ndarray) -> float | None:
    """`travel` is (event, phase), in seconds after each event's zero."""
    step = network.settings.step
    lags = np.arange(-LONGEST_CLOCK_ERROR_STEPS, LONGEST_CLOCK_ERROR_STEPS + 1) * step
    spans = np.stack([travel + lags[0], travel + lags[-1] + TAIL_STEPS * step], axis=2)
    powers = read_powers(network, [station], zeros_ns, spans[:, None], network.settings)
    curves, travels = [], []
    for event, times in enumerate(travel):
        pair = [clarities(powers, (event, 0, phase), times[phase] + lags, step) for phase in (P, S)]
        if all(curve.any() for curve in pair):
            curves.append(pair)
            travels.append(times[P])
    if len(curves) < FEWEST_CLOCK_EVENTS:
        return None
    p_curves, s_curves = np.swapaxes(curves, 0, 1)
    p_shown, s_shown = _typical(p_curves, CLOCK_SLACK_STEPS[P]), _typical(s_curves, CLOCK_SLACK_STEPS[S])
    both = np.minimum(p_shown, s_shown)
    is_ordinary = abs(lags) <= GROUND_DELAY_STEPS * step + GROUND_DELAY_TRAVEL_SHARE * np.median(travels)
    if both.max() < max(LEAST_CLOCK_CLARITY, CLOCK_CLARITY_RATIO * both[is_ordinary].max()):
        return None
    near = abs(lags - lags[both.argmax()]) <= CLOCK_SLACK_STEPS[S] * step
    p_clarities = p_curves.mean(axis=0)[near]
    return float(lags[near][p_clarities.argmax()])


def _typical(curves: np.ndarray, slack: int) -> np.ndarray:
    """At each lag, the median over events of the best clarity within `slack` steps."""
    padded = np.pad(curves, ((0, 0), (slack, slack)))
    shifted = [padded[:, k : k + curves.shape[1]] for k in range(2 * slack + 1)]
    return np.median(np.max(shifted, axis=0), axis=0)


class Learned(NamedTuple):
    """The first two are by upper-case ``NET.STA``, and the corrections include the clock errors."""

    corrections: dict[str, tuple[float, float]]
    clock_errors: dict[str, float]  # seconds by which a station's time stamps are late
    solutions: Sequence[Solution] = ()  # of the last round, for the first trials


def learn_corrections(locator: Locator, trials: Sequence[Trial]) -> Learned:
    """Locate, correct and repeat, from the locator's own corrections. Give the best trials first."""
    corrections = dict(locator.corrections)
    if len(trials) < FEWEST_CLOCK_EVENTS:
        return Learned(corrections, clock_errors={})
    clocks = {}
    for done, count in enumerate(EVENTS_PER_ROUND):
        corrected = replace(locator, corrections=corrections)
        locate = partial(corrected.locate, outlier=LENIENT_OUTLIER_SIGMAS)
        solutions = in_batches(locate, trials[:count], locator.batch_size())
        corrections = improved_corrections(corrections, solutions)
        if not done:
            clocks = clock_errors(locator, solutions)
            corrections |= {station: (late, late) for station, late in clocks.items()}
    return Learned(corrections, {station: corrections[station][P] for station in clocks}, solutions)


def usable_delays(
    given: StationCorrections | None, geometry: Geometry | None, network: Network
) -> Corrections:
    """The delays, if they belong to the velocity model in use. `network` gets the notes."""
    if not given or not geometry:
        return {}
    if given.model != geometry.model:
        network.note(
            "left out, since they were learned with another velocity model", "the station corrections"
        )
        return {}
    for station, late in given.clock_errors.items():
        error = f"{abs(late):.2f} s {'late' if late > 0 else 'early'}"
        network.note(f"time stamps seem {error}, which the origins allow for; check the clock", station)
    return given.delays


def improved_corrections(used: Corrections, solutions: Iterable[Solution]) -> dict[str, tuple[float, float]]:
    """The corrections that the solutions were found with, each moved by its median residual."""
    residuals: dict[tuple[str, str], list[float]] = defaultdict(list)
    for solution in solutions:
        if len(solution.picks) < LEAST_PICKS:
            continue
        for pick in solution.picks:
            if pick.residual_s is not None:
                residuals[pick.station, pick.phase].append(pick.residual_s)
    improved = dict(used)
    for station in sorted({station for station, _ in residuals}):
        p_shift, s_shift = (_shift(residuals[station, phase]) for phase in PHASES)
        if p_shift or s_shift:
            p_used, s_used = used.get(station, (0.0, 0.0))
            improved[station] = p_used + p_shift, s_used + s_shift
    return improved


def _shift(residuals: list[float]) -> float:
    count = len(residuals)
    if count < LEAST_RESIDUALS:
        return 0.0
    return statistics.median(residuals) * count / (count + SHRINK_COUNT)
