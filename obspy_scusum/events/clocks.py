"""Finds a station whose clock is off: its P and S both come at one wrong delay, event after event."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from obspy_scusum.events.layout import sources_below
from obspy_scusum.events.locator import Locator
from obspy_scusum.events.onsets import TAIL, clarities
from obspy_scusum.events.power import read_powers
from obspy_scusum.events.solution import P, S, Solution
from obspy_scusum.features.network import Network
from obspy_scusum.jit import thread_map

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
    layout = locator.layout(origins, doubted)
    travel = layout.travel_times(locator.model, sources_below([origin.depth_km for origin in origins]))
    zeros_ns = np.array([origin.time_ns for origin in origins])
    errors = thread_map(
        lambda k: _clock_error(locator.network, layout.stations[k], zeros_ns, travel[:, k]),
        range(len(layout.stations)),
    )
    return {
        name.upper(): late for name, late in zip(layout.stations, errors, strict=True) if late is not None
    }


def _clock_error(network: Network, station: str, zeros_ns: np.ndarray, travel: np.ndarray) -> float | None:
    """`travel` is (event, phase), in seconds after each event's zero."""
    step = network.settings.step
    lags = np.arange(-LONGEST, LONGEST + 1) * step
    spans = np.stack([travel + lags[0], travel + lags[-1] + TAIL * step], axis=2)
    powers = read_powers(network, [station], zeros_ns, spans[:, None])
    curves, travels = [], []
    for event, times in enumerate(travel):
        pair = [clarities(powers, (event, 0, phase), times[phase] + lags, step) for phase in (P, S)]
        if all(curve.any() for curve in pair):
            curves.append(pair)
            travels.append(times[P])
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


def _typical(curves: np.ndarray, slack: int) -> np.ndarray:
    """At each lag, the median over events of the best clarity within `slack` steps."""
    padded = np.pad(curves, ((0, 0), (slack, slack)))
    shifted = [padded[:, k : k + curves.shape[1]] for k in range(2 * slack + 1)]
    return np.median(np.max(shifted, axis=0), axis=0)
