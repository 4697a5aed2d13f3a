"""Cuts many windows from one channel at once, so that the cost of a call is shared among the events."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import CONTEXT, clean, flat_samples


class Cut(NamedTuple):
    """Window k is ``samples[starts[k] : ends[k]]``. Bad samples are NaN."""

    samples: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def by_run(channel: Channel, times: np.ndarray, rows: np.ndarray) -> Iterator[tuple[Run, np.ndarray]]:
    """The runs that hold any of ``times[rows]``, in ns, each with the rows that it holds."""
    if not len(rows):
        return
    asked, runs = times[rows], channel.runs
    for run in runs if len(runs) == 1 else channel.between(int(asked.min()), int(asked.max())):
        if len(held := rows[(asked >= run.start) & (asked < run.end)]):
            yield run, held


def cut(run: Run, bounds: np.ndarray, flat_seconds: float) -> Cut:
    """For each row (first, last) of sample numbers, the samples that `clean_samples` gives."""
    flat = flat_samples(run.rate, flat_seconds)
    pad = flat + CONTEXT  # as far as cleaning looks, so no window sees the next
    samples = run.take_each(bounds + np.array([-pad, pad]), 0)
    clean(samples, flat)
    sizes = bounds[:, 1] - bounds[:, 0]
    ends = (sizes + 2 * pad).cumsum() - pad
    return Cut(samples, ends - sizes, ends)


def times_of(run: Run, indices: np.ndarray) -> np.ndarray:
    """The times (ns) of sample numbers."""
    return run.start + np.rint(indices * 1e9 / run.rate).astype(np.int64)


def nanoseconds(seconds: np.ndarray) -> np.ndarray:
    return np.rint(seconds * 1e9).astype(np.int64)
