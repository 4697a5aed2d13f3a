"""The size of an event: ML by the IASPEI formula, and an amplitude that needs no metadata.

ML reads the largest swing that a Wood-Anderson seismograph would have drawn, so it needs an origin and
responses. The amplitude only ranks a network's events.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
from scipy import fft

from obspy_scusum.compiled.jit import inlined, kernel, thread_map
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.location.layout import Layout, channel_columns, sources_below
from obspy_scusum.events.picking.windows import Cut, by_run, cut, highest, joined, nanoseconds, times_of
from obspy_scusum.events.records import PHASES, LocalMagnitude, P, Reading, S
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.cleaning import CONTEXT, FLAT_SAMPLES, clean
from obspy_scusum.features.network import Network, is_vertical
from obspy_scusum.metadata.responses import Instrument, Responses, instrument_at
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

# IASPEI's instrument. ObsPy's WOODANDERSON has the older damping of 0.8.
WOOD_ANDERSON_PERIOD_S = 0.8
WOOD_ANDERSON_DAMPING = 0.7
FULL_SCALE_COUNTS = 2**23  # of a 24-bit digitiser
SATURATION_M_S = 0.008  # broadband seismometers saturate near 1 cm/s, often with no flat top
FLAT_TOP_SAMPLES = 4  # so many at an extreme mean clipping,
FLAT_TOP_RANGE_COUNTS = 2000  # if the window's range is over this
TAPER_SAMPLES = 8  # after the window
# These are quick, and so few that each channel's filters stay in the cache.
_FFT_SIZES = np.sort(np.outer([2, 3], 2 ** np.arange(1, 40)).ravel())
# A window is a row of times in ns: the filter settles, the noise is measured, and then the peak is sought.
START, QUIET_START, QUIET_END, LOUD_START, END = range(5)

MOST_STATIONS = 10  # the nearest; farther ones add more noise and later events than they average out
LEAST_SNR = 2.0  # the peak over the largest swing before the P wave
NOISE_WINDOW_S = 2.0  # the window in which that swing is sought
# The high-pass keeps the microseism out of a small event. A large one has longer periods and lasts longer.
SMALL_CORNER_HZ = 0.8
LARGE_CORNER_HZ = 0.2
LARGE_ML = 2.5
# A station this far above the median of the nearest ones has caught a later event.
INTRUDER_EXCESS_ML = 1.0
NEAREST_STATIONS = 3

SAMPLES_AT_ONCE = 2**17


class Swings(NamedTuple):
    """Zero-to-peak amplitudes, one for each of the `rows` of the windows."""

    rows: np.ndarray
    times_ns: np.ndarray
    amplitudes_nm: np.ndarray
    periods_s: np.ndarray
    noises_nm: np.ndarray


def largest_swings(
    channel: Channel, instrument: Instrument, windows: np.ndarray, rows: np.ndarray, corner: float
) -> Iterator[Swings]:
    """The swings above `corner` Hz in those `rows` of the `windows` that have no gap and are not clipped."""
    for run, held in by_run(channel, windows[:, START], rows):
        marks = run.indices(windows[held])
        has_room = (np.diff(marks) >= [2, 1, 0, 1]).all(axis=1)  # the least samples in each part
        whole = has_room & (marks[:, END] + TAPER_SAMPLES <= run.size)
        held = held[whole]
        firsts = marks[whole, START]
        marks = marks[whole] - firsts[:, None]
        bounds = np.column_stack([firsts, firsts + marks[:, END] + TAPER_SAMPLES])
        counts, starts, ends = cut(run, bounds, flat_seconds=1.0)
        fit = _are_fit(extremes(counts, starts, ends), instrument)
        sizes = _FFT_SIZES[_FFT_SIZES.searchsorted(ends - starts, "right")]
        peaks = np.zeros(len(held), np.int64)
        found = np.zeros((3, len(held)))
        for size in set(sizes[fit].tolist()):
            alike = (fit & (sizes == size)).nonzero()[0]
            spectra = fft.rfft(tapered(counts, starts[alike], marks[alike], size))
            spectra *= _transfer(instrument, run.rate, size, corner)
            peaks[alike], found[:, alike] = measure_peaks(fft.irfft(spectra), marks[alike])
        amplitudes, periods, noises = found[:, fit]
        yield Swings(
            rows=held[fit],
            times_ns=times_of(run, (firsts + peaks)[fit]),
            amplitudes_nm=amplitudes,
            periods_s=periods / run.rate,
            noises_nm=noises,
        )


def _are_fit(found: np.ndarray, instrument: Instrument) -> np.ndarray:
    """Whether each window has no gap and is not clipped, from its `extremes`."""
    low, high, at_extreme = found
    # The anti-alias filter rings about the full scale, so the top is not flat.
    share = np.maximum(high, -low) / FULL_SCALE_COUNTS
    clipped = (share > 0.9) & (share < 1.3)
    clipped |= (high - low > FLAT_TOP_RANGE_COUNTS) & (at_extreme >= FLAT_TOP_SAMPLES)
    if instrument.order == 1:
        clipped |= (high - low) / 2 > SATURATION_M_S * instrument.gain
    return np.asarray((low < high) & ~clipped)


@kernel
def extremes(x: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Three rows: each window's least and greatest sample, and how often the commoner of the two occurs.

    They are NaN for a window that holds NaN.
    """
    found = np.full((3, len(starts)), np.nan)
    for row in range(len(starts)):
        window = x[starts[row] : ends[row]]
        low = high = window[0]
        for t in range(len(window)):
            low = window[t] if window[t] < low else low
            high = window[t] if window[t] > high else high
        lows = highs = missing = 0
        for t in range(len(window)):
            lows += window[t] == low
            highs += window[t] == high
            missing += window[t] != window[t]
        if not missing:
            found[0, row], found[1, row], found[2, row] = low, high, max(lows, highs)
    return found


@kernel
def tapered(x: np.ndarray, starts: np.ndarray, marks: np.ndarray, size: int) -> np.ndarray:
    """Each window less its mean before the P wave, with both ends ramped by ``3 u^2 - 2 u^3``, and padded."""
    out = np.zeros((len(starts), size), np.float32)
    for row in range(len(starts)):
        window, y = x[starts[row] : starts[row] + marks[row, END] + TAPER_SAMPLES], out[row]
        quiet, rise = marks[row, QUIET_END], marks[row, QUIET_START] // 2
        mean = window[:quiet].sum() / quiet
        for t in range(len(window)):
            y[t] = window[t] - mean
        for t in range(rise):
            y[t] *= (t / rise) ** 2 * (3 - 2 * t / rise)
        for t in range(TAPER_SAMPLES):
            y[len(window) - 1 - t] *= (t / TAPER_SAMPLES) ** 2 * (3 - 2 * t / TAPER_SAMPLES)
    return out


@kernel
def measure_peaks(drawn: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sample of each row's loud peak; and three rows: its size, its period, and the quiet peak's size.

    The period, in samples, is that of the sine with the same curvature at the peak.
    """
    peaks, found = np.empty(len(drawn), np.int64), np.empty((3, len(drawn)))
    for row in range(len(drawn)):
        y = drawn[row]
        peak = peaks[row] = _peak(y, marks[row, LOUD_START], marks[row, END])
        cosine = (y[peak - 1] + y[peak + 1]) / (2 * y[peak]) if y[peak] else 0.0
        found[0, row] = abs(y[peak])
        found[1, row] = 2 * math.pi / math.acos(min(max(cosine, -1.0), 1 - 1e-9))
        found[2, row] = abs(y[_peak(y, marks[row, QUIET_START], marks[row, QUIET_END])])
    return peaks, found


@inlined
def _peak(y: np.ndarray, first: int, end: int) -> int:
    """``first + argmax |y[first:end]|``."""
    peak, largest = first, 0.0
    for t in range(first, end):
        if abs(y[t]) > largest:
            peak, largest = t, abs(y[t])
    return peak


@functools.lru_cache(1024)
def _transfer(instrument: Instrument, rate: float, size: int, corner: float) -> np.ndarray:
    """From counts to nm on the seismograph."""
    frequencies, drawn = _seismograph(rate, size, corner)
    return np.append(0, drawn / instrument.counts_per_metre(frequencies)).astype(np.complex64)


@functools.lru_cache(256)
def _seismograph(rate: float, size: int, corner: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies above 0, and the nm drawn per metre. It is causal, so no later event leaks backward."""
    frequencies = np.fft.rfftfreq(size, 1 / rate)[1:]
    s = 2j * np.pi * frequencies

    def high_pass(hertz: float, damping: float) -> np.ndarray:
        natural = 2 * np.pi * hertz
        return s**2 / (s**2 + 2 * damping * natural * s + natural**2)

    butterworth = high_pass(corner, np.cos(np.pi / 8)) * high_pass(corner, np.sin(np.pi / 8))
    below_nyquist = np.sin(np.pi / 2 * np.clip((0.5 - frequencies / rate) / 0.1, 0, 1)) ** 2
    return frequencies, 1e9 * high_pass(
        1 / WOOD_ANDERSON_PERIOD_S, WOOD_ANDERSON_DAMPING
    ) * butterworth * below_nyquist


class _Paths(NamedTuple):
    """The hypocentral distances, and the times of the arrivals in ns, as (event, station)."""

    stations: list[str]
    distances_km: np.ndarray
    p: np.ndarray
    s: np.ndarray
    first: np.ndarray  # (event, 1): the first arrival at any station


def magnitude_reach_s(settings: Settings) -> float:
    """No window ends later than this after an event's first arrival."""
    return 5 * settings.moveout


@dataclass(frozen=True)
class LocalScale:
    """Measures each event on its own waveforms alone."""

    network: Network
    geometry: Geometry
    responses: Responses

    def magnitudes(self, detections: Sequence[Detection]) -> dict[int, LocalMagnitude]:
        """By row, for the events that have an origin and stand out of the noise."""
        located = [row for row, item in enumerate(detections) if item.origin]
        if not located:
            return {}
        paths = self._paths([detections[row] for row in located])
        found = self._measure(paths, SMALL_CORNER_HZ, ruptures_s=dict.fromkeys(range(len(located)), 0.0))
        large = {event: _rupture_s(ml.value) for event, ml in found.items() if ml.value >= LARGE_ML}
        if large:
            found |= self._measure(paths, LARGE_CORNER_HZ, ruptures_s=large)
        return {located[event]: magnitude for event, magnitude in found.items()}

    def _paths(self, detections: list[Detection]) -> _Paths:
        """A pick takes the place of the predicted time."""
        origins = [item.origin for item in detections if item.origin]
        layout = Layout(origins, self.network.stations, self.geometry.sites, {})
        sources = sources_below([origin.depth_km for origin in origins])
        arrivals = nanoseconds(layout.travel_times(self.geometry.model, sources))
        arrivals += np.array([origin.time_ns for origin in origins])[:, None, None]
        columns = channel_columns(self.network, layout.stations)
        for event, detection in enumerate(detections):
            for pick in detection.phases:
                if pick.seed_id in columns:
                    arrivals[event, columns[pick.seed_id], PHASES.index(pick.phase)] = pick.time_ns
        distances = np.linalg.norm(layout.places - sources[:, None, :3], axis=2)
        firsts = np.array([item.time.ns for item in detections])[:, None]
        return _Paths(layout.stations, distances, p=arrivals[..., P], s=arrivals[..., S], first=firsts)

    def _measure(
        self, paths: _Paths, corner: float, ruptures_s: dict[int, float]
    ) -> dict[int, LocalMagnitude]:
        """For the events in `ruptures_s`, on the `MOST_STATIONS` nearest stations that can be read."""
        rupture_s = np.array([ruptures_s.get(event, np.nan) for event in range(len(paths.p))])[:, None]
        windows, unread = self._windows(paths, corner, np.nan_to_num(rupture_s))
        unread &= ~np.isnan(rupture_s)
        nearest = np.argsort(paths.distances_km, axis=1, kind="stable")
        tried = np.zeros_like(unread)
        readings: dict[tuple[int, int], list[Reading]] = {}
        # Where a station cannot be read, the next takes its place.
        while True:
            due = unread & _nearest_of(unread | tried, nearest)
            if not due.any():
                break
            for k in due.any(axis=0).nonzero()[0].tolist():
                read = self._read_station(paths, k, windows[:, k], due[:, k].nonzero()[0], corner)
                tried[list(read), k] = True
                readings |= {(event, k): own for event, own in read.items() if own}
            unread &= ~due
        found = {}
        for event in ruptures_s:
            by_distance = nearest[event]
            columns = by_distance[tried[event, by_distance]].tolist()
            stations = [readings[event, k] for k in columns if (event, k) in readings]
            # Among many stations, noise alone may lift one above the least ratio.
            if stations and len(stations) >= min(len(columns), 2):
                found[event] = _network_value(stations)
        return found

    def _windows(self, paths: _Paths, corner: float, rupture_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The windows as (event, station, 5), and which of them lie within reach.

        Each hugs the S wave, and is kept short because the next event may be larger.
        """
        settings = self.network.settings
        lag = np.maximum(paths.s - paths.p, 0)
        margin = 3 * settings.step_ns + lag // 10
        quiet_end = paths.p - margin
        earliest = paths.first - round(settings.warm_up * SECOND)
        settling_s = 2 / corner
        start = np.maximum(quiet_end - round((NOISE_WINDOW_S + settling_s) * SECOND), earliest)
        quiet_start = np.maximum(quiet_end - round(NOISE_WINDOW_S * SECOND), start + (quiet_end - start) // 2)
        loud_start = np.maximum(paths.s - margin, quiet_end)
        latest = paths.first + round(magnitude_reach_s(settings) * SECOND)
        end = np.minimum(paths.s + lag // 2 + nanoseconds(settings.hold + rupture_s), latest)
        windows = np.stack([start, quiet_start, quiet_end, loud_start, end], axis=2)
        return windows, paths.s + lag // 2 <= latest

    def _read_station(
        self, paths: _Paths, station: int, windows: np.ndarray, events: np.ndarray, corner: float
    ) -> dict[int, list[Reading]]:
        """By event, from the first whole, unclipped sensor, if any. Empty if noise hides the event."""
        terms = distance_terms(paths.distances_km[:, station], self.network.settings)
        read: dict[int, list[Reading]] = {}
        for sensor in self.network.sensors(paths.stations[station]):
            horizontals = [channel for channel in sensor if not is_vertical(channel)]
            waiting = [event for event in events.tolist() if event not in read]
            for channel in sensor if self._has_no_horizontals else horizontals:
                for instrument, rows in self._by_instrument(channel, paths.p[:, station], waiting):
                    for swings in largest_swings(channel, instrument, windows, rows, corner):
                        _add_readings(read, channel.seed_id, swings, terms)
        return read

    def _by_instrument(
        self, channel: Channel, times_ns: np.ndarray, rows: list[int]
    ) -> list[tuple[Instrument, np.ndarray]]:
        """The channel's responses at the times in `rows`, each with its own rows."""
        groups = defaultdict(list)
        for row, time_ns in zip(rows, times_ns[rows].tolist(), strict=True):
            groups[instrument_at(self.responses, channel.seed_id, time_ns)].append(row)
        return [(instrument, np.array(own)) for instrument, own in groups.items() if instrument]

    @cached_property
    def _has_no_horizontals(self) -> bool:
        """Verticals read low, so they never mix with horizontals in one network."""
        return all(map(is_vertical, self.network.channels.values()))


def distance_terms(distances_km: np.ndarray, settings: Settings) -> np.ndarray:
    """What ML adds to log10 of the amplitude in nm."""
    spreading = settings.ml_spreading * np.log10(np.maximum(distances_km, 0.01))
    return spreading + settings.ml_attenuation * distances_km + settings.ml_constant


def _rupture_s(magnitude: float) -> float:
    """How long the source lasts: about 1 s at M4 and 10 s at M6."""
    return 10 ** (min(magnitude, 7.0) / 2 - 2)


def _nearest_of(allowed: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Each event's `MOST_STATIONS` nearest among the `allowed`. `nearest` lists its stations by distance."""
    events = np.arange(len(allowed))[:, None]
    chosen = allowed.copy()
    chosen[events, nearest] &= allowed[events, nearest].cumsum(axis=1) <= MOST_STATIONS
    return chosen


def _add_readings(read: dict[int, list[Reading]], seed_id: str, swings: Swings, terms: np.ndarray) -> None:
    columns = (column.tolist() for column in (*swings, terms[swings.rows]))
    for event, time_ns, amplitude_nm, period_s, noise_nm, term in zip(*columns, strict=True):
        own = read.setdefault(event, [])
        if amplitude_nm > LEAST_SNR * noise_nm:
            own.append(Reading(seed_id, time_ns, amplitude_nm, period_s, math.log10(amplitude_nm) + term))


def _network_value(stations: list[list[Reading]]) -> LocalMagnitude:
    """The median of the stations, which come nearest first. The nearest have the earliest windows."""
    values = [fmean([reading.magnitude for reading in readings]) for readings in stations]
    ceiling = median(values[:NEAREST_STATIONS]) + INTRUDER_EXCESS_ML
    kept = [value for value in values if value <= ceiling]
    readings = [item for value, own in zip(values, stations, strict=True) if value <= ceiling for item in own]
    middle = median(kept)
    scatter = 1.48 * median(abs(value - middle) for value in kept) if len(kept) > 1 else None
    return LocalMagnitude(middle, scatter, len(kept), tuple(readings))


def amplitude_window_s(settings: Settings) -> float:
    """Long enough for the S wave at the nearer stations, and short enough to miss most later events."""
    return settings.moveout / 2


def amplitudes(times: np.ndarray, network: Network) -> np.ndarray:
    """For each first arrival (ns), the geometric mean of the two largest stations' swings; NaN with no data.

    On a sparse network the waves have not reached the others yet, which show only noise or an earlier coda.
    """

    def station_swings(station: str) -> np.ndarray:
        swings = np.zeros(len(times))
        for channel, *_ in network.sensors(station):
            open_rows = np.flatnonzero(swings == 0)
            if len(open_rows):
                swings[open_rows] = _swings(channel, times[open_rows], network.settings)
        return swings

    loudest, second = np.zeros((2, len(times)))
    for swings in thread_map(station_swings, network.stations):
        second = np.maximum(second, np.minimum(loudest, swings))
        loudest = np.maximum(loudest, swings)
    second = np.where(second > 0, second, loudest)  # a lone station stands for both
    return np.where(loudest > 0, np.sqrt(loudest) * np.sqrt(second), np.nan)


def _swings(channel: Channel, times: np.ndarray, settings: Settings) -> np.ndarray:
    swings = np.zeros(len(times))
    ends = times + round(amplitude_window_s(settings) * SECOND)
    for run in channel.between(int(times.min()), int(ends.max())):
        rows = np.flatnonzero((times < run.end) & (ends > run.start))
        size = max(round(amplitude_window_s(settings) * run.rate), 1)
        lag = max(round(run.rate / settings.freqmin / 2), 1)
        at_once = max(SAMPLES_AT_ONCE // size, 1)
        for start in range(0, len(rows), at_once):
            part = rows[start : start + at_once]
            first = run.indices(times[part])
            windows = joined(run, first[:, None] + [0, size], pad=0, spacer=CONTEXT)
            swings[part] = np.maximum(swings[part], largest_changes(windows, lag))
    return swings


@kernel
def largest_changes(windows: Cut, lag: int) -> np.ndarray:
    """``max |x[t] - x[t - lag]|`` in each window once it is clean. It takes out offset and microseism."""
    clean(windows.samples, FLAT_SAMPLES)
    largest = np.zeros(len(windows.starts))
    for row in range(len(largest)):
        x = windows.samples[windows.starts[row] : windows.ends[row]]
        later, changes = x[lag:], np.empty(max(len(x) - lag, 0))
        for t in range(len(changes)):
            changes[t] = abs(later[t] - x[t])
        largest[row] = highest(changes)
    return largest
