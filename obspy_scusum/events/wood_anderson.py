"""The largest swing that a Wood-Anderson seismograph would have drawn from one channel."""

import functools
import math
from typing import NamedTuple

import numpy as np

from obspy_scusum.features.channel import Channel
from obspy_scusum.features.cleaning import clean_samples
from obspy_scusum.jit import kernel
from obspy_scusum.metadata.responses import Instrument

PERIOD, DAMPING = 0.8, 0.7  # IASPEI's instrument; ObsPy's WOODANDERSON has the older damping of 0.8
FULL_SCALE = 2**23  # counts, of a 24-bit digitiser
FASTEST_M_S = 0.008  # broadband seismometers saturate near 1 cm/s, often with no flat top
FLAT_TOP, COARSE = 4, 2000  # samples at an extreme that mean clipping, if the range is over so many counts
TAIL = 8  # samples after the window, which are tapered


class Window(NamedTuple):
    """Times in ns: the filter settles, then the noise is measured, and then the peak is sought."""

    start: int
    quiet_start: int
    quiet_end: int
    loud_start: int
    end: int


class Swing(NamedTuple):
    time_ns: int
    amplitude_nm: float
    period_s: float
    noise_nm: float


def largest_swing(channel: Channel, instrument: Instrument, window: Window, corner: float) -> Swing | None:
    """The zero-to-peak amplitude above `corner` Hz. None where the channel has a gap or is clipped."""
    runs = channel.between(window.start, window.end)
    if len(runs) != 1:
        return None
    (run,) = runs
    first, quiet_start, quiet_end, loud_start, end = map(run.index, window)
    if first < 0 or end + TAIL > run.size or not first + 1 < quiet_start < quiet_end <= loud_start < end:
        return None
    counts, _ = clean_samples(run, first, end + TAIL, 1.0)
    low, high, at_extreme = extremes(counts)
    if _is_unfit(low, high, at_extreme, instrument):
        return None
    taper(counts, quiet_end - first, (quiet_start - first) // 2, TAIL)
    size = _fft_size(len(counts))
    drawn = np.fft.irfft(np.fft.rfft(counts, size) * _transfer(instrument, run.rate, size, corner))
    peak = loud_start - first + int(abs(drawn[loud_start - first : end - first]).argmax())
    noise = abs(drawn[quiet_start - first : quiet_end - first]).max()
    return Swing(run.time(first + peak), abs(drawn.item(peak)), _period(drawn, peak) / run.rate, float(noise))


def _is_unfit(low: float, high: float, at_extreme: int, instrument: Instrument) -> bool:
    """Whether the samples hold a gap or are clipped."""
    if not low < high:
        return True
    # The anti-alias filter rings about the full scale, so the top is not flat.
    if 0.9 < max(high, -low) / FULL_SCALE < 1.3:
        return True
    if instrument.order == 1 and (high - low) / 2 > FASTEST_M_S * instrument.gain:
        return True
    return high - low > COARSE and at_extreme >= FLAT_TOP


@kernel
def extremes(x: np.ndarray) -> tuple[float, float, int]:
    """The least and the greatest sample, NaN if any is NaN, and how often the commoner of the two occurs."""
    low = high = x[0]
    total = 0.0
    for value in x:
        low = value if value < low else low
        high = value if value > high else high
        total += value
    if np.isnan(total):
        return np.nan, np.nan, 0
    lows = highs = 0
    for value in x:
        lows += value == low
        highs += value == high
    return low, high, max(lows, highs)


@kernel
def taper(x: np.ndarray, quiet: int, rise: int, fall: int) -> None:
    """In place, take off the mean of the first `quiet` samples, and ramp both ends by ``3 u^2 - 2 u^3``."""
    x -= x[:quiet].mean()
    for k in range(rise):
        x[k] *= (k / rise) ** 2 * (3 - 2 * k / rise)
    for k in range(fall):
        x[len(x) - 1 - k] *= (k / fall) ** 2 * (3 - 2 * k / fall)


def _fft_size(count: int) -> int:
    """2^n or 3 x 2^n, which are quick, and so few that each channel's filters stay in the cache."""
    power = 1 << count.bit_length()
    return 3 * power // 4 if 3 * power // 4 >= count else power


@functools.lru_cache(1024)
def _transfer(instrument: Instrument, rate: float, size: int, corner: float) -> np.ndarray:
    """From counts to nm on the seismograph. It is causal, so a later event does not leak backward."""
    frequencies = np.fft.rfftfreq(size, 1 / rate)[1:]
    s = 2j * np.pi * frequencies

    def high_pass(hertz: float, damping: float) -> np.ndarray:
        natural = 2 * np.pi * hertz
        return s**2 / (s**2 + 2 * damping * natural * s + natural**2)

    butterworth = high_pass(corner, np.cos(np.pi / 8)) * high_pass(corner, np.sin(np.pi / 8))
    below_nyquist = np.sin(np.pi / 2 * np.clip((0.5 - frequencies / rate) / 0.1, 0, 1)) ** 2
    drawn = 1e9 * high_pass(1 / PERIOD, DAMPING) * butterworth * below_nyquist
    return np.append(0, drawn / instrument.counts_per_metre(frequencies))


def _period(drawn: np.ndarray, peak: int) -> float:
    """In samples: that of the sine with the same curvature at the peak."""
    cosine = (drawn.item(peak - 1) + drawn.item(peak + 1)) / (2 * drawn.item(peak) or 1)
    return 2 * math.pi / math.acos(min(max(cosine, -1), 1 - 1e-9))
