"""The causal band-pass, with its state carried from block to block, and its energy in each step.

A filter cannot be vectorised along time, since each sample needs the last. So channels that run unbroken at
one rate share a vector, a lane each. The others go through their own `Filter`, to the same values.
"""

import copy
import functools
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.lanes import DOUBLE_LANES, across, load, store
from obspy_scusum.features.channel import EDGE_TOLERANCE, Channel, Run
from obspy_scusum.features.cleaning import CONTEXT, FLAT_SAMPLES, Survey, clean_samples, flat_samples
from obspy_scusum.settings import Settings

TOP = 0.45  # highest corner, as a share of the sampling rate
NARROWEST = 1.5  # lowest ratio of the two corners that is still a band
SETTLE_CYCLES = 2.0  # after a gap, this many cycles of the low corner are thrown away
STATE = 9

FEWEST_STEPS = 50  # that are worth a vector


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
        self._flat_s = self._memory = SETTLE_CYCLES / settings.freqmin  # s
        self._next: tuple[Run, int] | None = None
        self._surveys: deque[Survey | None] = deque([None], maxlen=1)  # the last, shared with other bands

    def in_band(self, band: tuple[float, float]) -> "Filter":
        """A new filter with another band, on the samples as this one cleans them."""
        other = copy.copy(self)
        other.spikes = deque(maxlen=0)
        other.state = np.zeros(STATE)
        other._band = band
        other._memory = SETTLE_CYCLES / band[0]
        other._next = None
        return other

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
        span = run, first, last, flat_samples(run.rate, self._flat_s)
        survey = self._surveys[0]
        if not (survey and survey.covers(*span)):
            survey = Survey.of(*span)
            self._surveys.append(survey)
        x = survey.sound(first, last) if survey else None
        if x is not None:
            self._next = run, last
        return x

    def cleaned(self, run: Run, first: int, last: int) -> np.ndarray:
        """The next samples, not yet filtered."""
        if self._next != (run, first):
            self.state[:] = 0
        self._next = run, last
        x, spikes = clean_samples(run, first, last, self._flat_s)
        self.spikes.extend(run.time(index) for index in spikes.tolist())
        return x

    def apply(self, x: np.ndarray, rate: float) -> None:
        bandpass(x, self.design(rate), self.state, round(self._memory * rate))

    def design(self, rate: float) -> np.ndarray:
        return design(rate, *self._band)


class Rhythm(NamedTuple):
    """What the channels in one vector share: their `rate`, the `samples` in each step, and their type."""

    rate: float
    samples: int
    dtype: np.dtype


class Lane(NamedTuple):
    """A channel's filter, its next samples `x`, which are all good, and the place for their energies."""

    source: Filter
    x: np.ndarray
    out: np.ndarray


def step_energies(filters: list[Filter], first: int, count: int, step: int) -> np.ndarray:
    """The mean square in `count` steps of `step` ns from `first`, as (channel, step); NaN in a broken one."""
    start, end = first * step, (first + count) * step
    energies = np.empty((len(filters), count))
    vectors: dict[Rhythm, list[Lane]] = defaultdict(list)
    for source, out in zip(filters, energies, strict=True):
        run = source.unbroken(start, end) if count >= FEWEST_STEPS else None
        if not (run and (each := _samples_each(run, start, count, step))):
            out[:] = np.nan
            for run, index, x in source.samples(start, end):
                reduce_steps(x, run, index, first, step, out, peak=False)
            continue
        span = run, (index := run.index(start)), index + count * each
        samples = source.sound(*span)
        if samples is None:
            samples = source.cleaned(*span)
            if np.isnan(samples.sum()):  # the filter must start again after the bad ones
                source.apply(samples, run.rate)
                reduce_steps(samples, run, index, first, step, out, peak=False)
                continue
            samples.flags.writeable = False  # so that all are of one type to numba
        vectors[Rhythm(run.rate, each, samples.dtype)].append(Lane(source, samples, out))
    for rhythm, lanes in vectors.items():
        for low in range(0, len(lanes), DOUBLE_LANES):
            _together(lanes[low : low + DOUBLE_LANES], rhythm)
    return energies


def _samples_each(run: Run, start: int, count: int, step: int) -> int:
    """The samples in each of the steps, or 0 if they differ."""
    low = run.index(start)
    each = run.index(start + step) - low
    return each if run.index(start + count * step) == low + count * each else 0


def _together(lanes: list[Lane], rhythm: Rhythm) -> None:
    """The last channel fills the lanes that are left over."""
    sources, samples, outs = zip(*lanes, *lanes[-1:] * (DOUBLE_LANES - len(lanes)), strict=True)
    states = np.array([source.state for source in sources]).T.copy()
    filtered_squares(samples, rhythm.samples, sources[0].design(rhythm.rate), states, outs)
    for source, state in zip(sources, states.T, strict=True):
        source.state[:] = state


@kernel
def filtered_squares(
    x: tuple[np.ndarray, ...],
    samples: int,
    coefficients: np.ndarray,
    states: np.ndarray,
    out: tuple[np.ndarray, ...],
) -> None:
    """Set ``out[c][k]`` to the mean square of the k-th group of `samples` in ``bandpass(x[c])``.

    `states` has the filter's state for each lane c as a column.
    """
    gain, a1, a2, b1, b2, c1, c2 = coefficients
    x1, x2, u1, u2 = load(states[1], 0), load(states[2], 0), load(states[3], 0), load(states[4], 0)
    v1, v2, w1, w2 = load(states[5], 0), load(states[6], 0), load(states[7], 0), load(states[8], 0)
    steps, means = len(out[0]), np.zeros(DOUBLE_LANES)
    zero = load(means, 0)
    for k in range(steps):
        total = zero
        for t in range(k * samples, (k + 1) * samples):
            x0 = across(x, t)
            u0 = x0 + (a2 * u2 - x2) + a1 * u1
            v0 = u0 + (b2 * v2 - u2) + b1 * v1
            w0 = v0 + (c2 * w2 - v2) + c1 * w1
            x1, x2, u1, u2, v1, v2, w1, w2 = x0, x1, u0, u1, v0, v1, w0, w1
            total = total + w0 * w0
        store(means, 0, total * (gain * gain / samples))
        _share_out(means, out, k)
    for row, value in enumerate((x1, x2, u1, u2, v1, v2, w1, w2)):
        store(states[row + 1], 0, value)
    for lane in range(DOUBLE_LANES):
        states[0, lane] += steps * samples


@inlined
def _share_out(means: np.ndarray, out: tuple[np.ndarray, ...], k: int) -> None:
    for lane in range(DOUBLE_LANES):
        out[lane][k] = means[lane]


def reduce_steps(
    x: np.ndarray, run: Run, index: int, first: int, step: int, out: np.ndarray, peak: bool
) -> None:
    """Fill `out`, which begins at step `first`, from samples that begin at `index` of `run`."""
    skip = max(run.time(index) // step - first - 1, 0)
    per_step(x, index, (first + skip) * step - run.start, step, run.rate / 1e9, out[skip:], peak)


@kernel
def per_step(
    x: np.ndarray, index: int, offset: int, step: int, rate: float, out: np.ndarray, peak: bool
) -> None:
    """Set `out[k]` to the mean square, or with `peak` the largest, of each step that `x` covers whole.

    Step k starts ``offset + k step`` ns after sample 0, `rate` is per ns, and ``x[0]`` is sample `index`.
    """
    high = int(np.ceil(offset * rate - EDGE_TOLERANCE)) - index
    for k in range(len(out)):
        low, high = high, int(np.ceil((offset + (k + 1) * step) * rate - EDGE_TOLERANCE)) - index
        if high > len(x):
            return
        if low < 0 or high == low:
            continue
        total = largest = 0.0
        for i in range(np.uint64(low), np.uint64(high)):  # unsigned, which spares a test for each sample
            total += x[i] * x[i]
            if peak:
                largest = max(largest, x[i])
        out[k] = largest if peak and not np.isnan(total) else total / (high - low)
