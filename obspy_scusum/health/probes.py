"""What must be measured while a chunk's waveforms are at hand: each channel's noise, and each clock."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.location import corrections
from obspy_scusum.events.location.layout import Layout, sources_below
from obspy_scusum.events.picking.guided import TAIL_STEPS, clarities, read_powers
from obspy_scusum.events.records import PHASES, Hypocentre, P, S
from obspy_scusum.features.filtering import Filter
from obspy_scusum.features.network import Network
from obspy_scusum.sources.base import Span
from obspy_scusum.times import SECOND

PROBE_EVERY_NS = 300 * SECOND
PROBE_CYCLES = 20  # of the band's low corner
HOUR_NS = 3600 * SECOND

TIMED_EVENTS_PER_HOUR = 3
POOR_ORIGIN_FLAGS = {"few_picks", "wide_gap", "large_error", "two_solutions", "overlap"}
REACH_FACTOR = 1.25  # a station could have picked an event up to so many times its farthest pick's distance


class Probes(NamedTuple):
    """`levels` has for each channel its noise (dB) at each of `probe_times`, or None where it has no signal.

    `lags` has for each station pairs of an event's time (ns) and the seconds by which both its waves came
    late there. That is 0 where the ground can explain the delay.
    """

    levels: dict[str, list[int | None]]
    lags: dict[str, list[tuple[int, float]]]


def probe_times(span: Span) -> range:
    """They lie on one grid, so that they do not depend on the chunks."""
    return range(-(-span[0] // PROBE_EVERY_NS) * PROBE_EVERY_NS, span[1], PROBE_EVERY_NS)


def probe(network: Network, geometry: Geometry | None, events: Sequence[Detection], span: Span) -> Probes:
    length_ns = round(PROBE_CYCLES / network.settings.freqmin * SECOND)
    levels = {
        seed_id: [_level_db(Filter(channel, network.settings), t, t + length_ns) for t in probe_times(span)]
        for seed_id, channel in sorted(network.channels.items())
    }
    lags = defaultdict(list)
    for event in _best_located(events):
        if geometry and event.origin:
            for station, lag in _lags(network, geometry, event, event.origin).items():
                lags[station].append((event.time.ns, lag))
    return Probes(levels, dict(lags))


def _level_db(source: Filter, start: int, end: int) -> int | None:
    """The mean square in the trigger's band, over that of one unit of the data."""
    energy, count = 0.0, 0
    for _, _, samples in source.samples(start, end):
        sound = samples[~np.isnan(samples)]
        energy += float(sound @ sound)
        count += len(sound)
    return round(10 * math.log10(energy / count)) if 0 < energy < math.inf else None


def is_well_located(event: Detection) -> bool:
    return event.kind == "local" and bool(event.origin) and not POOR_ORIGIN_FLAGS.intersection(event.flags)


def within_reach(event: Detection, layout: Layout) -> np.ndarray:
    """Which stations of a `layout` about the event lie near enough to have picked it."""
    farthest_km = max((pick.distance_km or 0.0 for pick in event.phases), default=0.0)
    return layout.distances_km(np.zeros((1, 4)))[0] <= REACH_FACTOR * farthest_km


def _best_located(events: Sequence[Detection]) -> list[Detection]:
    hours = defaultdict(list)
    for event in sorted(filter(is_well_located, events), key=lambda event: -len(event.phases)):
        hours[event.time.ns // HOUR_NS].append(event)
    return [event for own in hours.values() for event in own[:TIMED_EVENTS_PER_HOUR]]


def _lags(network: Network, geometry: Geometry, event: Detection, origin: Hypocentre) -> dict[str, float]:
    """A clock that is off loses its picks, so a station without both is searched for its onsets.

    Lags count from the bare model, since a learned correction would hide a clock's error.
    """
    step = network.settings.step
    layout = Layout([origin], network.stations, geometry.sites, {})
    travel = layout.travel_times(geometry.model, sources_below([origin.depth_km]))[0]
    ground_s = corrections.GROUND_DELAY_STEPS * step + corrections.GROUND_DELAY_TRAVEL_SHARE * travel[:, P]
    picked = {(pick.station, pick.phase): (pick.time_ns - origin.time_ns) / SECOND for pick in event.phases}
    found, doubted = {}, []
    for k, name in enumerate(layout.stations):
        delays = np.array([picked.get((name.upper(), phase), np.nan) for phase in PHASES]) - travel[k]
        if (abs(delays) <= ground_s[k]).all():
            found[name] = 0.0
        else:
            doubted.append(k)
    doubted = [k for k in doubted if within_reach(event, layout)[k]]
    if not doubted:
        return found
    reach = corrections.LONGEST_CLOCK_ERROR_STEPS
    lags = np.arange(-reach, reach + 1) * step
    spans = np.stack([travel[doubted] + lags[0], travel[doubted] + lags[-1] + TAIL_STEPS * step], axis=2)
    names = [layout.stations[k] for k in doubted]
    powers = read_powers(network, names, np.array([origin.time_ns]), spans[None], network.settings)
    for column, k in enumerate(doubted):
        curves = [clarities(powers, (0, column, phase), travel[k, phase] + lags, step) for phase in (P, S)]
        if (lag := _common_lag(curves, lags, ground_s[k])) is not None:
            found[layout.stations[k]] = lag
    return found


def _common_lag(curves: list[np.ndarray], lags: np.ndarray, ground_s: float) -> float | None:
    """Where both the P and the S curve show an onset, if anywhere."""
    slacks = corrections.CLOCK_SLACK_STEPS
    both = np.minimum(_widened(curves[P], slacks[P]), _widened(curves[S], slacks[S]))
    ordinary = both[abs(lags) <= ground_s].max()
    if both.max() < max(corrections.LEAST_CLOCK_CLARITY, corrections.CLOCK_CLARITY_RATIO * ordinary):
        return 0.0 if ordinary >= corrections.LEAST_CLOCK_CLARITY else None
    near = abs(np.arange(len(lags)) - both.argmax()) <= slacks[S]
    return round(float(lags[near][curves[P][near].argmax()]), 3)


def _widened(curve: np.ndarray, slack: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(np.pad(curve, slack), 2 * slack + 1).max(axis=1)
