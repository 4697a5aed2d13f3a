"""Cuts many windows from one channel at once, so that the events share the cost of a call, and whitens them.

Whitening flattens the spectrum of the noise before an onset, so that hum, microseism and coda do not hide it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import brief, inlined, kernel
from obspy_scusum.compiled.lanes import DOUBLE_LANES as WIDE
from obspy_scusum.compiled.lanes import added, load, splat_doubles, store
from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import COMPILED, CONTEXT, clean, flat_samples

WHITENING_STEPS = 1.5  # feature steps that the whitening filter spans
FEWEST_TAPS, MOST_TAPS = 6, 48


class Cut(NamedTuple):
    """Window k is ``samples[starts[k] : ends[k]]``. Bad samples are NaN."""

    samples: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def by_run(channel: Channel, times: np.ndarray, rows: np.ndarray) -> Iterator[tuple[Run, np.ndarray]]:
    """The runs that hold any of ``times[rows]``, in ns, each with the rows that it holds."""
    if not len(rows):
        return
    asked = times[rows]
    listed = asked.tolist()  # quicker than NumPy's min and max on a few
    first, last = min(listed), max(listed)
    for run in channel.between(first, last):
        if run.start <= first and last < run.end:
            yield run, rows
            continue
        held = rows[(asked >= run.start) & (asked < run.end)]
        if len(held):
            yield run, held


def cut(run: Run, bounds: np.ndarray, flat_seconds: float) -> Cut:
    """For each row (first, last) of sample numbers, the samples that `clean_samples` gives."""
    flat = flat_samples(run.rate, flat_seconds)
    pad = flat + CONTEXT  # as far as cleaning looks, so no window sees the next
    windows = joined(run, bounds, pad, spacer=0)
    clean(windows.samples, flat)
    return windows


def joined(run: Run, bounds: np.ndarray, pad: int, spacer: int) -> Cut:
    """The raw windows in one array, each with `pad` more samples on both sides, and then `spacer` NaN."""
    samples, starts, ends, first, last = _room(bounds, pad, spacer)
    offset, data = run.piece(first, last) or (0, None)
    if data is not None and data.dtype in COMPILED:
        _gather(data, offset, bounds, pad, starts, samples)
    else:
        for (first, last), start in zip(bounds.tolist(), starts.tolist(), strict=True):
            run.take(first - pad, last + pad, samples[start - pad :])
    return Cut(samples, starts, ends)


@brief
def _room(bounds: np.ndarray, pad: int, spacer: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, int]:
    """The fields of a `Cut` with only its spacers filled in, and the span of sample numbers that it needs."""
    starts, ends = np.empty(len(bounds), np.int64), np.empty(len(bounds), np.int64)
    size, first, last = spacer, 2**62, -(2**62)
    for row in range(len(bounds)):
        starts[row], ends[row] = size + pad, size + pad + bounds[row, 1] - bounds[row, 0]
        size = ends[row] + pad + spacer
        first, last = min(first, bounds[row, 0] - pad), max(last, bounds[row, 1] + pad)
    samples = np.empty(size)
    samples[:spacer] = np.nan
    for end in ends:
        samples[end + pad : end + pad + spacer] = np.nan
    return samples, starts, ends, first, last


@kernel
def _gather(
    data: np.ndarray, offset: int, bounds: np.ndarray, pad: int, starts: np.ndarray, samples: np.ndarray
) -> None:
    """Copy each padded window of `data`, whose first sample is number `offset`, with NaN beyond its ends."""
    for row in range(len(bounds)):
        first, last = bounds[row, 0] - pad - offset, bounds[row, 1] + pad - offset
        out = samples[starts[row] - pad :][: last - first]
        if first < 0 or last > len(data):
            out[:] = np.nan
        held, out = data[max(first, 0) : max(last, 0)], out[max(-first, 0) :]
        for t in range(len(held)):
            out[t] = held[t]


@inlined
def highest(x: np.ndarray) -> float:
    """The largest of `x`, without NaN, or 0 if that is more. As integers, many are compared at once."""
    top: Any = 0
    for k in range(len(x)):
        top = max(top, np.float64(x[k] if x[k] > 0 else 0.0).view(np.int64))
    return np.int64(top).view(np.float64)


def times_of(run: Run, indices: np.ndarray) -> np.ndarray:
    """The times (ns) of sample numbers."""
    return run.start + np.rint(indices * 1e9 / run.rate).astype(np.int64)


def nanoseconds(seconds: np.ndarray) -> np.ndarray:
    return np.rint(seconds * 1e9).astype(np.int64)


def order_for(samples_per_step: float) -> int:
    """The filter's order. Each steady tone that it cancels takes two."""
    return min(max(round(WHITENING_STEPS * samples_per_step), FEWEST_TAPS), MOST_TAPS)


@kernel
def prediction_filter(noise: np.ndarray, order: int) -> np.ndarray:
    """The filter a, with a[0] = 1, that leaves least of `noise`, by Burg's recursion.

    Each order adds the reflection ``k = -2 sum(f b) / sum(f^2 + b^2)`` of the forward and backward errors.
    Unlike a fit to the autocorrelation, it cancels a pure tone from a short window.
    """
    forward, backward = noise[1:].copy(), noise[:-1].copy()
    taps = np.zeros(order + 1)
    taps[0], energy = 1, dot(forward, forward) + dot(backward, backward)
    for stage in range(1, order + 1):
        ahead, behind = forward[stage - 1 :], backward[: len(noise) - stage]
        if not energy > 0:
            break
        reflection = -2 * dot(ahead, behind) / energy
        for t in range(len(ahead)):
            f, b = ahead[t], behind[t]
            ahead[t], behind[t] = f + reflection * b, b + reflection * f
        energy = (1 - reflection**2) * energy - ahead[0] ** 2 - behind[-1] ** 2  # less the two that drop out
        for k in range(stage // 2 + 1):
            low, high = taps[k], taps[stage - k]
            taps[k], taps[stage - k] = low + reflection * high, high + reflection * low
    return taps


@kernel
def whiten(x: np.ndarray, quiet: int, order: int, out: np.ndarray) -> None:
    """``out[t] = sum a[k] x[t - k]``, with the filter and the mean of the first `quiet` samples.

    The filter is causal and of minimum phase, so an onset stays on its sample. The first `order` samples
    become NaN. `out` may be `x`.
    """
    centred, mean = np.empty(len(x)), x[:quiet].sum() / quiet
    for t in range(len(x)):
        centred[t] = x[t] - mean
    out[:order] = np.nan
    _convolve(centred, prediction_filter(centred[:quiet], order), out[order:])


@inlined
def _convolve(x: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """``out[:] = np.convolve(x, taps, "valid")``."""
    order, whole = len(taps) - 1, len(out) - len(out) % (4 * WIDE)
    for t in range(0, whole, 4 * WIDE):
        a = b = c = d = splat_doubles(0)
        for k in range(len(taps)):
            at = t + order - k
            a, b = a + taps[k] * load(x, at), b + taps[k] * load(x, at + WIDE)
            c, d = c + taps[k] * load(x, at + 2 * WIDE), d + taps[k] * load(x, at + 3 * WIDE)
        for k, total in enumerate((a, b, c, d)):
            store(out, t + k * WIDE, total)
    rest = out[whole:]
    rest[:] = 0
    for k in range(len(taps)):
        lagged = x[whole + order - k :]
        for t in range(len(rest)):
            rest[t] += taps[k] * lagged[t]


@inlined
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """``np.dot``, without the cost of a call."""
    whole = len(a) - len(a) % (4 * WIDE)
    p = q = r = s = splat_doubles(0)
    for t in range(0, whole, 4 * WIDE):
        p, q = p + _product(a, b, t), q + _product(a, b, t + WIDE)
        r, s = r + _product(a, b, t + 2 * WIDE), s + _product(a, b, t + 3 * WIDE)
    rest = 0.0
    for t in range(np.uint64(whole), np.uint64(len(a))):
        rest += a[t] * b[t]
    return float(added((p + r) + (q + s)) + rest)


@inlined
def _product(a: np.ndarray, b: np.ndarray, t: int) -> Any:
    return load(a, t) * load(b, t)


@inlined
def tonal_share(x: np.ndarray, first_lag: int, end_lag: int) -> float:
    """``max 2 sum(x[t] x[t + lag]) / sum(x[t]^2 + x[t + lag]^2)``.

    Noise soon forgets its phase, and a tone does not. So over lags that span a period of the tones, this is
    about their share of the power.
    """
    size = len(x) - end_lag
    if size <= 0:
        return 0.0
    early, late, best = x[:size], x[first_lag : first_lag + size], 0.0
    power = dot(early, early) + dot(late, late)
    for lag in range(first_lag, end_lag):
        share = 2 * dot(early, x[lag:]) / power
        best = share if share > best else best
        power = power + x[lag + size] ** 2 - x[lag] ** 2
    return best
