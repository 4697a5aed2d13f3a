"""Station corrections: the delays that a velocity model leaves at each station, learned from many events."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from obspy_scusum.earth.geometry import Geometry
from obspy_scusum.events.batches import in_batches
from obspy_scusum.events.clocks import FEWEST_EVENTS, clock_errors
from obspy_scusum.events.locator import Locator
from obspy_scusum.events.solution import PHASES, Corrections, P, Solution, Trial
from obspy_scusum.features.network import Network
from obspy_scusum.trigger.communities import StationCorrections

LENIENT = 7.0  # errors; until it is corrected, a slow site's picks are all outliers
MOST_EVENTS = 100
ROUNDS = (20, 40, MOST_EVENTS)  # the events of each; the first ones need only bring the corrections near
LEAST_PICKS = 8  # an event with fewer bends to fit them, so its residuals say little
LEAST_RESIDUALS = 4
SHRINK = 1.0  # a median of n residuals counts n / (n + SHRINK)


class Learned(NamedTuple):
    """Both are by upper-case ``NET.STA``, and the corrections include the clock errors."""

    corrections: dict[str, tuple[float, float]]
    clock_errors: dict[str, float]  # seconds by which a station's time stamps are late


def learn_corrections(locator: Locator, trials: Sequence[Trial]) -> Learned:
    """Locate, correct and repeat, from the locator's own corrections. Give the best trials first."""
    corrections, clocks = dict(locator.corrections), {}
    for done, count in enumerate(ROUNDS if len(trials) >= FEWEST_EVENTS else ()):
        locate = partial(replace(locator, corrections=corrections).locate, outlier=LENIENT)
        solutions = in_batches(locate, trials[:count], locator.batch_size())
        corrections = improved_corrections(corrections, solutions)
        if not done:
            clocks = clock_errors(locator, solutions)
            corrections |= {station: (late, late) for station, late in clocks.items()}
    return Learned(corrections, {station: corrections[station][P] for station in clocks})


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
        for pick in solution.picks if len(solution.picks) >= LEAST_PICKS else ():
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
    return statistics.median(residuals) * count / (count + SHRINK) if count >= LEAST_RESIDUALS else 0.0
