"""Md from how long the ground shakes, by the formula of HYPO71. It needs no responses."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from obspy_scusum.events.picking.windows import cut
from obspy_scusum.events.size.estimate import Estimate, network_value
from obspy_scusum.events.size.paths import Paths
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.network import Network
from obspy_scusum.times import SECOND

MOST_STATIONS = 10  # the nearest
BAND_HZ = (1.0, 10.0)  # about that of the short-period stations that the constants were made for
LEVEL_WINDOW_S = 1.0  # the shaking's level is the RMS over this long
NOISE_LEVELS = 5  # so many of them before P give the noise
# Earlier events hide the end of the shaking. Their sign is a level that varies this much in the time before.
UNREST_WINDOW_S = 60.0
UNREST_RATIO = 2.0  # of its loudest tenth to its quietest
END_RATIO = 2.0  # the shaking has ended when it is no more than this times the noise
LEAST_PEAK_RATIO = 3.0
RENEWAL_RATIO = 4.0  # a coda that grows again by this much holds another event
READ_S = (30.0, 120.0, math.inf)  # after P, until the end is found; so a small event is not held up


class Shaking(NamedTuple):
    """Its seconds from P, or the flag that says why they are unknown."""

    seconds: float = math.nan
    is_bound: bool = False  # whether other events, or the end of the data, hide its end
    is_open: bool = False  # whether it goes on to the last level
    fault: str = ""


@dataclass(frozen=True)
class DurationScale:
    """No window ends more than `reach_s` after an event's first arrival."""

    network: Network
    paths: Paths
    reach_s: float

    def estimate(self, event: int) -> Estimate:
        paths, settings = self.paths, self.network.settings
        estimate, faults = Estimate(), set[str]()
        values, bounds = list[float](), list[float]()
        depth_km = paths.origins[event].depth_km
        for k in np.argsort(paths.distances_km[event], kind="stable")[:MOST_STATIONS].tolist():
            shaking, read_until = self._shaking(event, k)
            estimate.reads_until = max(estimate.reads_until, read_until)
            if shaking.fault:
                faults.add(shaking.fault)
                continue
            epicentral_km = math.sqrt(max(paths.distances_km[event, k] ** 2 - depth_km**2, 0))
            value = settings.md_duration * math.log10(shaking.seconds) + settings.md_distance * epicentral_km
            (bounds if shaking.is_bound else values).append(value + settings.md_constant)
        estimate.conclude(network_value("Md", values, bounds), faults)
        return estimate

    def _shaking(self, event: int, k: int) -> tuple[Shaking, int]:
        """On the station's first channel, and the time (ns) up to which it was read."""
        paths = self.paths
        channel = self.network.sensors(paths.stations[k])[0][0]
        onset, loud_end = int(paths.p[event, k]), int(paths.loud_ends[event, k])
        latest = int(paths.first[event, 0]) + round(self.reach_s * SECOND)
        if loud_end > latest:
            return Shaking(fault="no_amplitude"), 0
        if paths.rival[event, k] < loud_end:
            return Shaking(fault="mixed_waves"), loud_end
        quiet_end = onset - int(paths.margins[event, k])
        lead_s, loud_s = (onset - quiet_end) / SECOND, (loud_end - quiet_end) / SECOND
        for seconds in READ_S:
            end = int(min(loud_end + seconds * SECOND, latest))
            shaking = shaking_of(*levels_of(channel, quiet_end, end), math.ceil(loud_s / LEVEL_WINDOW_S))
            if not shaking.is_open:
                break
        return shaking._replace(seconds=max(shaking.seconds - lead_s, LEVEL_WINDOW_S)), end


def levels_of(channel: Channel, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """The levels in the `UNREST_WINDOW_S` before `start`, and those from there to `end`. Gaps end both."""
    runs = channel.between(start, start)
    if not runs:
        return np.empty(0), np.empty(0)
    run = runs[0]
    marks = run.indices(np.array([start - round(UNREST_WINDOW_S * SECOND), start, end])).clip(0, run.size)
    padded, starts, ends = cut(run, marks[None, [0, -1]], flat_seconds=1.0)
    samples, onset = padded[starts[0] : ends[0]], int(marks[1] - marks[0])
    gaps = np.flatnonzero(np.isnan(samples))
    width = max(round(LEVEL_WINDOW_S * run.rate), 1)
    before = (onset - int(gaps[gaps < onset].max(initial=-1)) - 1) // width
    after = (int(gaps[gaps >= onset].min(initial=len(samples))) - onset) // width
    if not before:
        return np.empty(0), np.empty(0)
    filtered = _band_passed(samples[onset - before * width : onset + after * width], run.rate)
    levels = np.sqrt((filtered.reshape(-1, width) ** 2).mean(axis=1))
    return levels[1:before], levels[before:]  # the filter settles in the first


def _band_passed(samples: np.ndarray, rate: float) -> np.ndarray:
    """By causal filters, so that nothing leaks back into the noise."""
    low, high = BAND_HZ
    size = fft.next_fast_len(len(samples) + round(4 * rate / low), real=True)
    s = 1j * fft.rfftfreq(size, 1 / rate)
    high_pass = s**2 / (s**2 + math.sqrt(2) * low * s + low**2)
    low_pass = high**2 / (s**2 + math.sqrt(2) * high * s + high**2)
    spectrum = fft.rfft(samples - samples[0], size) * high_pass**2 * low_pass
    return np.asarray(fft.irfft(spectrum, size)[: len(samples)])


def shaking_of(before: np.ndarray, own: np.ndarray, loud_count: int) -> Shaking:
    """From `levels_of`. The loudest waves have passed after `loud_count` of the event's `own` levels."""
    if len(before) < NOISE_LEVELS or len(own) <= loud_count:
        return Shaking(fault="no_amplitude")
    noise, loud = np.median(before[-NOISE_LEVELS:]), own[: loud_count + 1]
    if not loud.max() > LEAST_PEAK_RATIO * noise:
        return Shaking(fault="below_noise")
    # The P wave's coda may fade before S comes, so the search starts from the last loud level up to then.
    last_loud = int(np.flatnonzero(loud > END_RATIO * noise)[-1])
    coda = own[last_loud:]
    has_ended = coda <= END_RATIO * noise
    is_renewed = coda > RENEWAL_RATIO * np.minimum.accumulate(coda)
    stop = int(np.flatnonzero(has_ended | is_renewed).min(initial=len(coda)))
    is_open = stop == len(coda)
    quietest, loudest = np.quantile(before, [0.1, 0.9])
    is_bound = is_open or not has_ended[stop] or loudest > UNREST_RATIO * quietest
    return Shaking((last_loud + stop) * LEVEL_WINDOW_S, bool(is_bound), is_open)
