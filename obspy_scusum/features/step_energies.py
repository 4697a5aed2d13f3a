"""The band-passed energy in each step, for many channels at once.

A filter cannot be vectorised along time, since each sample needs the last. So channels that run unbroken at
one rate share a vector, a lane each. The others go through their own `Filter`, to the same values.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from obspy_scusum.features.channel import EDGE_TOLERANCE, Run
from obspy_scusum.features.filtering import Filter
from obspy_scusum.jit import inlined, kernel
from obspy_scusum.lanes import DOUBLE_LANES, across, load, store

FEWEST_STEPS = 50  # that are worth a vector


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
