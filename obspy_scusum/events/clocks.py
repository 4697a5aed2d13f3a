"""Finds a station whose clock is off: its P and S both come at one wrong delay, event after event."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from obspy_scusum.events.guided_picker import TAIL
from obspy_scusum.events.locator import Locator
from obspy_scusum.events.onsets import clarities
from obspy_scusum.events.power import Window, read_power
from obspy_scusum.events.solution import Hypocentre, P, S, Solution

FEWEST_EVENTS, MOST_EVENTS = 3, 15
TRUSTED = 0.75  # a station with this share of the picks that it could have is not searched
# Lengths are in feature steps. Pairs are for P and S.
LONGEST = 300  # the largest error that is looked for
SHORTEST = 12  # a smaller delay may be the ground's, and so may one within
MODEL_SHARE = 0.05  # this share of the travel time more
SLACK = (2, 6)  # how far an onset may lie from the common delay
SHOWN = 3.0  # the median clarity that both phases must reach


def clock_errors(locator: Locator, solutions: Iterable[Solution]) -> dict[str, float]:
    """Seconds by which each such station's time stamps are late, by upper-case ``NET.STA``.

    It reads `LONGEST` steps to each side of the arrivals of the events that have most picks.
    """
    located = sorted((item for item in solutions if item.origin), key=lambda item: -len(item.picks))
    best = located[:MOST_EVENTS]
    if len(best) < FEWEST_EVENTS:
        return {}
    origins = [item.origin for item in best if item.origin]
    picked = Counter(pick.station for item in best for pick in item.picks)
    doubted = [name for name in locator.network.stations if picked[name.upper()] < TRUSTED * 2 * len(best)]
    errors = {name.upper(): _clock_error(locator, name, origins) for name in doubted}
    return {name: late for name, late in errors.items() if late is not None}


def _clock_error(locator: Locator, station: str, origins: list[Hypocentre]) -> float | None:
    step = locator.network.settings.step
    lags = np.arange(-LONGEST, LONGEST + 1) * step
    curves, travels = [], []
    for origin in origins:
        layout = locator.layout(origin.latitude, origin.longitude, [station])
        for travel in layout.travel_times(locator.model, np.array([0, 0, origin.depth_km, 0])):
            pair = [_curve(locator, station, phase, origin, travel[phase] + lags) for phase in (P, S)]
            if all(curve.any() for curve in pair):
                curves.append(pair)
                travels.append(travel[P])
    if len(curves) < FEWEST_EVENTS:
        return None
    p_curves, s_curves = np.swapaxes(curves, 0, 1)
    p_shown, s_shown = _typical(p_curves, SLACK[P]), _typical(s_curves, SLACK[S])
    both = np.minimum(p_shown, s_shown)
    is_ordinary = abs(lags) <= SHORTEST * step + MODEL_SHARE * np.median(travels)
    if both.max() < max(SHOWN, 1.5 * both[is_ordinary].max()):
        return None
    near = abs(lags - lags[both.argmax()]) <= SLACK[S] * step
    return float(lags[near][p_curves.mean(axis=0)[near].argmax()])


def _curve(locator: Locator, station: str, phase: int, origin: Hypocentre, times: np.ndarray) -> np.ndarray:
    """The clarity at each of `times` after the origin."""
    settings = locator.network.settings
    window = Window(phase, origin.time_ns, times[0], times[-1] + TAIL * settings.step)
    power = read_power(locator.network.sensors(station), window, settings)
    return clarities(power, times, settings.step) if power else np.zeros(len(times))


def _typical(curves: np.ndarray, slack: int) -> np.ndarray:
    """At each lag, the median over events of the best clarity within `slack` steps."""
    padded = np.pad(curves, ((0, 0), (slack, slack)))
    return np.median(sliding_window_view(padded, 2 * slack + 1, axis=1).max(axis=2), axis=0)
