"""Statistics of rows that hold different numbers of values, with NaN for the rest."""

import math

import numpy as np


def counts(values: np.ndarray) -> np.ndarray:
    """How many values each row holds, over all its other axes."""
    return (~np.isnan(_flat(values))).sum(axis=1)


def totals(values: np.ndarray) -> np.ndarray:
    """Each row's sum. It is taken in order, so a station with no values does not even change the rounding."""
    flat = _flat(values)
    return np.where(np.isnan(flat), 0, flat).cumsum(axis=1)[:, -1]


def means(values: np.ndarray) -> np.ndarray:
    """Each row's mean, and 0 for an empty one."""
    return totals(values) / np.maximum(counts(values), 1)


def medians(values: np.ndarray, skip: int = 0) -> np.ndarray:
    """Each row's median, without its `skip` smallest values; NaN for an empty row."""
    ordered, ends, rows = np.sort(_flat(values), axis=1), skip + counts(values), np.arange(len(values))
    return (ordered[rows, (ends - 1) // 2] + ordered[rows, ends // 2]) / 2


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))
