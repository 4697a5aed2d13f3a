"""The causal band-pass, with its state carried from block to block."""

import functools
from collections import deque
from collections.abc import Iterator

import numpy as np

from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import CONTEXT, FLAT_SAMPLES, Survey, clean_samples, flat_samples
from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings

TOP = 0.45  # highest corner, as a share of the sampling rate
NARROWEST = 1.5  # lowest ratio of the two corners that is still a band
SETTLE_CYCLES = 2.0  # after a gap, this many cycles of the low corner are thrown away
STATE = 9


def usable(rate: float, freqmin: float) -> bool:
    return TOP * rate >= NARROWEST * freqmin


def guard(settings: Settings) -> int:
    """How far past a sample (ns) cleaning may look, at the lowest usable sampling rate."""
    return round(1e9 * (SETTLE_CYCLES + (FLAT_SAMPLES + CONTEXT + 2) * TOP / NARROWEST) / settings.freqmin)


@functools.lru_cache(256)
def design(rate: float, freqmin: float, freqmax: float) -> np.ndarray:
    """The gain, then a1 and a2 of each of the three sections of a three-corner Butterworth band-pass.

    It is the filter of ``scipy.signal.butter``, which takes a second to import.
    """
    low, high = np.tan(np.pi * np.array([freqmin, min(freqmax, TOP * rate)]) / rate)
    prototype = np.array([-1, np.exp(2j * np.pi / 3)])  # the low-pass's poles, less a conjugate
    middle = (high - low) / 2 * prototype
    (real, first), (other, second) = (middle + sign * np.sqrt(middle**2 - low * high) for sign in (1, -1))
    analogue = np.array([[real, other], [first, first.conjugate()], [second, second.conjugate()]])
    poles, gain = (1 + analogue) / (1 - analogue), (high - low) ** 3 / (1 - analogue).prod()
    return np.append(gain, np.column_stack([poles.sum(axis=1), -poles.prod(axis=1)])).real.copy()


@kernel
def bandpass(x: np.ndarray, coefficients: np.ndarray, state: np.ndarray, settle: int) -> None:
    """Filter `x` in place through three sections ``y[t] = x[t] - x[t-2] + a1 y[t-1] + a2 y[t-2]``.

    NaN restarts the filter, at rest on the next sample so that an offset makes no step, and the first
    `settle` samples after a start come out as NaN. `state` is all zeros for a new filter.
    """
    t = 0
    while t < len(x):
        if np.isnan(x[t]):
            state[0] = 0
            t += 1
            continue
        if state[0] == 0:
            state[1:3], state[3:] = x[t], 0
        count = _until_gap(x[t:], coefficients, state)
        x[t : t + min(max(settle - int(state[0]), 0), count)] = np.nan
        state[0] += count
        t += count


@kernel
def _until_gap(x: np.ndarray, coefficients: np.ndarray, state: np.ndarray) -> int:
    """The filter's inner loop. Returns how many samples it did before it met NaN.

    The terms that are known last are added last, so that the sections wait least on each other.
    """
    gain, a1, a2, b1, b2, c1, c2 = coefficients
    _, x1, x2, u1, u2, v1, v2, w1, w2 = state
    for t in range(len(x)):
        x0 = x[t]
        if np.isnan(x0):
            return t
        u0 = x0 + (a2 * u2 - x2) + a1 * u1
        v0 = u0 + (b2 * v2 - u2) + b1 * v1
        w0 = v0 + (c2 * w2 - v2) + c1 * w1
        x1, x2, u1, u2, v1, v2, w1, w2 = x0, x1, u0, u1, v0, v1, w0, w1
        x[t] = gain * w0
    for k, value in enumerate((x1, x2, u1, u2, v1, v2, w1, w2)):
        state[k + 1] = value
    return len(x)


class Filter:
    """Hands out one channel's cleaned, band-passed samples, span after span."""

    def __init__(self, channel: Channel, settings: Settings) -> None:
        self.channel = channel
        self.spikes: deque[int] = deque(maxlen=10_000)  # times, ns
        self.state = np.zeros(STATE)
        self._band = settings.freqmin, settings.freqmax
        self._memory = SETTLE_CYCLES / settings.freqmin  # s
        self._next: tuple[Run, int] | None = None
        self._survey: Survey | None = None

    def samples(self, start: int, end: int) -> Iterator[tuple[Run, int, np.ndarray]]:
        """For each run between two times (ns): the run, the index of the first sample, and the samples."""
        for run in self.channel.between(start, end):
            first, last = max(run.index(start), 0), min(run.index(end), run.size)
            if first < last:
                x = self.cleaned(run, first, last)
                self.apply(x, run.rate)
                yield run, first, x

    def unbroken(self, start: int, end: int) -> Run | None:
        """The run that goes on from the last span to `end` (ns), if the filter has settled on it."""
        if not self._next:
            return None
        run, index = self._next
        settled = self.state[0] > round(self._memory * run.rate)
        return run if settled and run.index(start) == index and run.index(end) <= run.size else None

    def sound(self, run: Run, first: int, last: int) -> np.ndarray | None:
        """The next samples of the `unbroken` run as they are, unless they may need to be `cleaned`."""
        span = run, first, last, flat_samples(run.rate, self._memory)
        if not (self._survey and self._survey.covers(*span)):
            self._survey = Survey.of(*span)
        x = self._survey.sound(first, last) if self._survey else None
        if x is not None:
            self._next = run, last
        return x

    def cleaned(self, run: Run, first: int, last: int) -> np.ndarray:
        """The next samples, not yet filtered."""
        if self._next != (run, first):
            self.state[:] = 0
        self._next = run, last
        x, spikes = clean_samples(run, first, last, self._memory)
        self.spikes.extend(run.time(index) for index in spikes.tolist())
        return x

    def apply(self, x: np.ndarray, rate: float) -> None:
        bandpass(x, self.design(rate), self.state, round(self._memory * rate))

    def design(self, rate: float) -> np.ndarray:
        return design(rate, *self._band)
