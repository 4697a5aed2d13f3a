"""Finds the samples that are not ground motion, before any filter can smear them."""

import numpy as np

from obspy_scusum.features.channel import TINY_GAP, Run
from obspy_scusum.jit import kernel

FLAT_SAMPLES = 25  # a constant run is a filled gap when it is this long, and as long as the filter's memory
NEIGHBOURS = 12  # differences on each side that a spike is compared with
SPIKE_FACTOR = 2.5
WIDEST_SPIKE = 3  # samples, unless they are all the same
CONTEXT = NEIGHBOURS + TINY_GAP + WIDEST_SPIKE + 4


def clean_samples(run: Run, first: int, last: int, flat_seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Samples `first` up to `last` with NaN for the bad ones, and the indices of the spikes among them.

    A sample's fate depends only on its neighbours, never on where the span asked for begins.
    """
    flat = max(FLAT_SAMPLES, round(flat_seconds * run.rate))
    pad = flat + CONTEXT
    samples = run.take(first - pad, last + pad)
    spikes = clean(samples, flat)
    if len(spikes):
        spikes += first - pad
        spikes = spikes[(spikes >= first) & (spikes < last)]
    return samples[pad:-pad], spikes


@kernel
def clean(x: np.ndarray, flat: int) -> np.ndarray:
    """Set the bad samples of `x` to NaN, in place, and return the indices of the spikes.

    Bad are: values that are not finite; a constant or straight stretch of `flat` samples, which is a
    filled gap; a spike, entered and left by jumps over `SPIKE_FACTOR` times every difference nearby; and a
    step in the offset. Clipping is none of these. Bad stretches up to `TINY_GAP` long are interpolated.
    """
    spans = _straight_stretches(x, flat)
    spikes = [0]
    i = 0
    for suspect in _suspects(x):
        if suspect < i:
            continue
        first, i = suspect, suspect + 1
        if not np.isfinite(x[first]):
            while i < len(x) and not np.isfinite(x[i]):
                i += 1
            spans.append((first, i))
            continue
        while i < len(x) and x[i] == x[first]:
            i += 1
        while first > 0 and x[first - 1] == x[first]:
            first -= 1
        if i - first >= flat:
            # A held value begins with a true sample; zeros and other fill values do not.
            held = first > 0 and x[first] != 0 and _jump(x, first) <= SPIKE_FACTOR * _rough(x, first, -1)
            spans.append((first + 1 if held else first, i))
            continue
        end = _spike_end(x, first, i)
        if end:
            spans.append((first, end))
            spikes.append(first)
            i = end + 1
    for first, last in spans:
        x[first:last] = np.nan
    for first, last in spans[1:]:
        while first > 0 and last - first <= TINY_GAP and np.isnan(x[first - 1]):
            first -= 1
        if last - first <= TINY_GAP and first > 0 and last < len(x):
            for k in range(first, last):
                x[k] = x[first - 1] + (x[last] - x[first - 1]) * (k - first + 1) / (last - first + 1)
    return np.array(spikes[1:])


@kernel
def _suspects(x: np.ndarray) -> np.ndarray:
    """Indices that may be bad, by a test cheap enough to run on every sample. Near an end nothing is."""
    reach = 6
    count = max(len(x) - 2 * reach, 0)
    flags = np.zeros((count + 7) // 8 * 8, np.uint8)
    for i in range(count):
        here = x[i + 6]
        rough = 0.0
        for k in range(5):
            step = abs(x[i + k + 1] - x[i + k])
            rough = step if step > rough else rough
        limit, out = SPIKE_FACTOR * rough, abs(x[i + 7] - here)
        into = abs(here - x[i + 5])
        calm = (into <= limit) | ((out > 0) & (out <= limit) & (into <= 2 * limit))  # false for NaN too
        constant = (
            (out == 0) & (here == x[i + 8]) & (here == x[i + 9]) & (here == x[i + 10]) & (here == x[i + 12])
        )
        flags[i] = (not calm) | constant | (abs(here) == np.inf)
    found = [0]
    for word, any_set in enumerate(flags.view(np.uint64)):
        if any_set:
            for i in range(8 * word, 8 * word + 8):
                if flags[i]:
                    found.append(i + reach)
    return np.array(found[1:])


@kernel
def _jump(x: np.ndarray, i: int) -> float:
    """``|x[i] - x[i-1]|``, or NaN when either is missing."""
    size = abs(x[i] - x[i - 1]) if 0 < i < len(x) else np.nan
    return size if size < np.inf else np.nan


@kernel
def _rough(x: np.ndarray, i: int, direction: int) -> float:
    """The largest of the `NEIGHBOURS` jumps on one side of jump i."""
    largest = 0.0
    for k in range(1, NEIGHBOURS + 1):
        size = _jump(x, i + direction * k)
        largest = size if size > largest else largest
    return largest


@kernel
def _spike_end(x: np.ndarray, first: int, constant_to: int) -> int:
    """Where the spike that starts at `first` ends, or 0 if there is none."""
    into, before = _jump(x, first), SPIKE_FACTOR * _rough(x, first, -1)
    if into <= before:
        return 0
    for last in range(max(constant_to, first + WIDEST_SPIKE), constant_to - 1, -1):
        out = _jump(x, last)
        least = out if np.isnan(into) or out < into else into
        if least > before and least > SPIKE_FACTOR * _rough(x, last, 1):
            return last
    after = SPIKE_FACTOR * _rough(x, first, 1)
    # A step is cut out as a gap too long to interpolate, so that the filter restarts at the new offset.
    return first + TINY_GAP + 1 if min(before, after) > 0 and into > 2 * max(before, after) else 0


@kernel
def _straight_stretches(x: np.ndarray, flat: int) -> list[tuple[int, int]]:
    """The spans of at least `flat` samples that lie on the line between their neighbours, after one dummy."""
    spans = [(0, 0)]
    for probe in range(1, len(x) - 1, flat):
        if probe >= spans[-1][1] and _on_line(x[probe - 1], x[probe], x[probe + 1]):
            first, last = probe, probe + 1
            while first > 1 and _on_line(x[first - 2], x[first - 1], x[first]):
                first -= 1
            while last < len(x) - 1 and _on_line(x[last - 1], x[last], x[last + 1]):
                last += 1
            if last - first >= flat:
                spans.append((first, last))
    return spans


@kernel
def _on_line(a: float, b: float, c: float) -> bool:
    """Whether b is midway between a and c, to the rounding of the type that it seems to have had."""
    bend = abs(c - 2 * b + a)
    if not bend <= 1 + 1e-6 * (abs(b) + abs(c - b)) < np.inf:  # nearly always, and quick to see
        return False
    rounding = 1.0 if b == np.floor(b) else abs(b) * (3e-7 if b == np.float32(b) else 1e-15)
    return (b - a) * (c - b) >= 0 and bend <= rounding + 1e-6 * abs(c - b)
