"""Shares events among the threads in batches."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

from obspy_scusum.jit import thread_count, thread_map

Item = TypeVar("Item")
Output = TypeVar("Output")

FEWEST = 16  # in a smaller batch most of the time is Python's, which threads cannot share


def in_batches(
    function: Callable[[Sequence[Item]], list[Output]], items: Sequence[Item], most: int
) -> list[Output]:
    """``function(items)``, worked on at `most` items at a time. It must treat each item on its own."""
    if len(items) < 2 * FEWEST and len(items) <= most:
        return function(items)
    threads = max(min(thread_count(), len(items) // FEWEST), 1)
    count = min(threads * math.ceil(len(items) / most / threads), len(items))
    edges = [len(items) * k // count for k in range(count + 1)]
    batches = [items[first:end] for first, end in pairwise(edges)]
    return [output for outputs in thread_map(function, batches) for output in outputs]
