"""Cuts many windows from one channel at once, so that the cost of a call is shared among the events."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import COMPILED, CONTEXT, clean, flat_samples
from obspy_scusum.jit import brief, inlined, kernel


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
        elif len(held := rows[(asked >= run.start) & (asked < run.end)]):
            yield run, held


def cut(run: Run, bounds: np.ndarray, flat_seconds: float) -> Cut:
    """For each row (first, last) of sample numbers, the samples that `clean_samples` gives."""
    flat = flat_samples(run.rate, flat_seconds)
    pad = flat + CONTEXT  # as far as cleaning looks, so no window sees the next
    windows = joined(run, bounds, pad, 0)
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
