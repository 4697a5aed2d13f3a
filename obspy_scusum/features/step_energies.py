"""The band-passed energy in each step, for many channels at once.

A filter cannot be vectorised along time, since each sample needs the last. So channels that run unbroken at
one rate share a vector, a lane each. The others go through their own `Filter`, to the same values.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from obspy_scusum.features.channel import EDGE_TOLERANCE, Run
from obspy_scusum.features.filtering import STATE, Filter
from obspy_scusum.jit import kernel
from obspy_scusum.lanes import DOUBLE_LANES, gather, load, store

FEWEST_STEPS = 50  # that are worth a vector


class Rhythm(NamedTuple):
    """What the channels in one vector share: their sampling `rate`, and the `samples` in each step."""

    rate: float
    samples: int


class StepEnergies:
    """Keeps the memory that the samples pass through, since fresh memory costs more than the filter."""

    def __init__(self, step: int) -> None:
        self._step = step  # ns
        self._room = np.zeros(0)

    def of(self, filters: list[Filter], first: int, count: int) -> np.ndarray:
        """The mean square in `count` steps from `first`, as (channel, step). It is NaN in a broken step."""
        start, end = first * self._step, (first + count) * self._step
        energies = np.full((len(filters), count), np.nan)
        vectors: dict[Rhythm, list[tuple[Filter, Run, np.ndarray]]] = defaultdict(list)
        for source, out in zip(filters, energies, strict=True):
            run = source.unbroken(start, end) if count >= FEWEST_STEPS else None
            if run and (samples := self._samples_each(run, start, count)):
                vectors[Rhythm(run.rate, samples)].append((source, run, out))
                continue
            for run, index, x in source.samples(start, end):
                reduce_steps(x, run, index, first, self._step, out, peak=False)
        for rhythm, channels in vectors.items():
            for low in range(0, len(channels), DOUBLE_LANES):
                self._together(channels[low : low + DOUBLE_LANES], rhythm, first, count)
        return energies

    def _samples_each(self, run: Run, start: int, count: int) -> int:
        """The samples in each of the steps, or 0 if they differ."""
        low = run.index(start)
        each = run.index(start + self._step) - low
        return each if run.index(start + count * self._step) == low + count * each else 0

    def _together(
        self, channels: list[tuple[Filter, Run, np.ndarray]], rhythm: Rhythm, first: int, count: int
    ) -> None:
        leader, size = channels[0][0], count * rhythm.samples
        margin = leader.margin(rhythm.rate)
        stride = size + 2 * margin
        if len(self._room) < DOUBLE_LANES * stride:
            self._room = np.zeros(DOUBLE_LANES * stride)
        states, cleaned = np.zeros((STATE, DOUBLE_LANES)), []
        for lane, (source, run, _) in enumerate(channels):
            index = run.index(first * self._step)
            cleaned.append(source.cleaned(run, index, index + size, self._room[lane * stride :]))
            states[:, lane] = source.state
        squares = np.empty((count, DOUBLE_LANES))
        filtered_squares(
            self._room[margin:], stride, rhythm.samples, leader.design(rhythm.rate), states, squares
        )
        for lane, ((source, run, out), x) in enumerate(zip(channels, cleaned, strict=True)):
            if np.isfinite(squares[-1, lane]):
                source.state[:], out[:] = states[:, lane], squares[:, lane]
            else:  # it has bad samples, after which its filter must start again
                source.apply(x, run.rate)
                reduce_steps(x, run, run.index(first * self._step), first, self._step, out, peak=False)


@kernel
def filtered_squares(
    x: np.ndarray, stride: int, samples: int, coefficients: np.ndarray, states: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out[k, c]`` to the mean square of the k-th group of `samples` in ``bandpass(x[c * stride :])``.

    `states` has the filter's state for each lane c as a column. One NaN spoils the rest of its lane.
    """
    gain, a1, a2, b1, b2, c1, c2 = coefficients
    x1, x2, u1, u2 = load(states[1], 0), load(states[2], 0), load(states[3], 0), load(states[4], 0)
    v1, v2, w1, w2 = load(states[5], 0), load(states[6], 0), load(states[7], 0), load(states[8], 0)
    zero = load(np.zeros(DOUBLE_LANES), 0)
    for k in range(len(out)):
        total = zero
        for t in range(k * samples, (k + 1) * samples):
            x0 = gather(x, t, stride)
            u0 = x0 - x2 + a2 * u2 + a1 * u1
            v0 = u0 - u2 + b2 * v2 + b1 * v1
            w0 = v0 - v2 + c2 * w2 + c1 * w1
            x1, x2, u1, u2, v1, v2, w1, w2 = x0, x1, u0, u1, v0, v1, w0, w1
            total = total + w0 * w0
        store(out, k * DOUBLE_LANES, total * (gain * gain / samples))
    for row, value in enumerate((x1, x2, u1, u2, v1, v2, w1, w2)):
        store(states[row + 1], 0, value)
    for lane in range(DOUBLE_LANES):
        states[0, lane] += len(out) * samples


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
