"""The largest swing that a Wood-Anderson seismograph would have drawn in a window."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.events.picking.windows import by_run, cut, times_of
from obspy_scusum.events.size.instruments import are_clipped, are_in_other_units, extremes, is_pinned
from obspy_scusum.features.channel import Channel
from obspy_scusum.metadata.responses import Instrument

# IASPEI's instrument. ObsPy's WOODANDERSON has the older damping of 0.8.
WOOD_ANDERSON_PERIOD_S = 0.8
WOOD_ANDERSON_DAMPING = 0.7
TAPER_SAMPLES = 8  # after the window
# These are quick, and so few that each channel's filters stay in the cache.
_FFT_SIZES = np.sort(np.outer([2, 3], 2 ** np.arange(1, 40)).ravel())
# A window is a row of times in ns: the filter settles, the noise is measured, and then the peak is sought.
START, QUIET_START, QUIET_END, LOUD_START, END = range(5)


class Swings(NamedTuple):
    """Zero-to-peak amplitudes, one for each of the `rows` of the windows."""

    rows: np.ndarray
    times_ns: np.ndarray
    amplitudes_nm: np.ndarray
    periods_s: np.ndarray
    noises_nm: np.ndarray
    are_clipped: np.ndarray
    are_in_other_units: np.ndarray


def largest_swings(
    channel: Channel, instrument: Instrument, windows: np.ndarray, rows: np.ndarray, corner: float
) -> Iterator[Swings]:
    """The swings above `corner` Hz in those `rows` of the `windows` that have no gap."""
    for run, held in by_run(channel, windows[:, START], rows):
        marks = run.indices(windows[held])
        has_room = (np.diff(marks) >= [2, 1, 0, 1]).all(axis=1)  # the least samples in each part
        whole = has_room & (marks[:, END] + TAPER_SAMPLES <= run.size)
        held = held[whole]
        firsts = marks[whole, START]
        marks = marks[whole] - firsts[:, None]
        bounds = np.column_stack([firsts, firsts + marks[:, END] + TAPER_SAMPLES])
        counts, starts, ends = cut(run, bounds, flat_seconds=1.0)
        ranges = extremes(counts, starts, ends)
        for row in np.flatnonzero(np.isnan(ranges[0])).tolist():
            if is_pinned(raw := run.take(*bounds[row].tolist())):
                counts[starts[row] : ends[row]] = raw
                ranges[:, row] = raw.min(), raw.max(), len(raw)
        fit = ranges[0] < ranges[1]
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
            are_clipped=are_clipped(ranges, instrument)[fit],
            are_in_other_units=are_in_other_units(counts, starts[fit], instrument),
        )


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
