"""Finds the samples that are not ground motion, before any filter can smear them."""

import numpy as np

from obspy_scusum.features.channel import TINY_GAP, Run
from obspy_scusum.jit import inlined, kernel
from obspy_scusum.lanes import DOUBLE_LANES, all_above, larger, load, where_above

FLAT_SAMPLES = 25  # a constant run is a filled gap when it is this long, and as long as the filter's memory
NEIGHBOURS = 12  # differences on each side that a spike is compared with
SPIKE_FACTOR = 2.5
WIDEST_SPIKE = 3  # samples, unless they are all the same
REACH = 6  # samples on each side that the first, quick test looks at
CONTEXT = NEIGHBOURS + TINY_GAP + WIDEST_SPIKE + 4


def flat_samples(rate: float, flat_seconds: float) -> int:
    return max(FLAT_SAMPLES, round(flat_seconds * rate))


def clean_samples(
    run: Run, first: int, last: int, flat_seconds: float, room: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Samples `first` up to `last` with NaN for the bad ones, and the indices of the spikes among them.

    A sample's fate depends only on its neighbours, never on where the span asked for begins. The samples
    are put in `room` if that is given, after ``flat_samples + CONTEXT`` of those neighbours.
    """
    flat = flat_samples(run.rate, flat_seconds)
    pad = flat + CONTEXT
    samples = run.take(first - pad, last + pad, room)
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
    """Indices that may be bad. Near an end nothing is.

    Nearly every sample is cleared in one vector with its neighbours, because the jump to it is no larger than
    `SPIKE_FACTOR` times one of the 1st to 4th and 9th to 12th jumps before it.
    """
    found, end = [0], max(len(x) - REACH, REACH)
    farther, whole = load(np.zeros(DOUBLE_LANES), 0), end - (end - REACH) % DOUBLE_LANES
    for first in range(REACH, whole, DOUBLE_LANES):
        a, b, c = load(x, first - 1), load(x, first - 2), load(x, first - 3)
        d, e = load(x, first - 4), load(x, first - 5)
        nearer = larger(larger(abs(a - b), abs(b - c)), larger(abs(c - d), abs(d - e)))
        if not all_above(SPIKE_FACTOR * larger(farther, nearer), abs(load(x, first) - a)):
            for i in range(first, first + DOUBLE_LANES):
                if _stands_out(x, i):
                    found.append(i)
        farther = where_above(np.inf, nearer, nearer, 0.0)
    for i in range(whole, end):
        if _stands_out(x, i):
            found.append(i)
    return np.array(found[1:])


@inlined
def _stands_out(x: np.ndarray, i: int) -> bool:
    """Whether sample i is not finite, begins a constant stretch, or jumps from the five before it."""
    here, rough = x[i], 0.0
    for k in range(i - REACH, i - 1):
        step = abs(x[k + 1] - x[k])
        rough = step if step > rough else rough
    limit, into, out = SPIKE_FACTOR * rough, abs(here - x[i - 1]), abs(x[i + 1] - here)
    calm = into <= limit or (0 < out <= limit and into <= 2 * limit)  # false for NaN too
    constant = (
        out == 0 and here == x[i + 2] and here == x[i + 3] and here == x[i + 4] and here == x[i + REACH]
    )
    return not calm or constant or abs(here) == np.inf


@inlined
def _jump(x: np.ndarray, i: int) -> float:
    """``|x[i] - x[i-1]|``, or NaN when either is missing."""
    size = abs(x[i] - x[i - 1]) if 0 < i < len(x) else np.nan
    return size if size < np.inf else np.nan


@inlined
def _rough(x: np.ndarray, i: int, direction: int) -> float:
    """The largest of the `NEIGHBOURS` jumps on one side of jump i."""
    largest = 0.0
    for k in range(1, NEIGHBOURS + 1):
        size = _jump(x, i + direction * k)
        largest = size if size > largest else largest
    return largest


@inlined
def _spike_end(x: np.ndarray, first: int, constant_to: int) -> int:
    """Where the spike that starts at `first` ends, or 0 if there is none."""
    into, before = _jump(x, first), SPIKE_FACTOR * _rough(x, first, -1)
    if into <= before:
        return 0
    for last in range(max(constant_to, first + WIDEST_SPIKE), constant_to - 1, -1):
        out = _jump(x, last)
        least = out if np.isnan(into) or out < into else into
        around = max(before, SPIKE_FACTOR * _rough(x, last, 1))
        if least > around > 0:  # with no jump around it, it may be a flicker of the last bit
            return last
    after = SPIKE_FACTOR * _rough(x, first, 1)
    # A step is cut out as a gap too long to interpolate, so that the filter restarts at the new offset.
    return first + TINY_GAP + 1 if min(before, after) > 0 and into > 2 * max(before, after) else 0


@kernel
def _straight_stretches(x: np.ndarray, flat: int) -> list[tuple[int, int]]:
    """The spans of at least `flat` samples that lie on the line between their neighbours, after one dummy."""
    spans, seen = [(0, 0)], 0
    for probe in range(1, len(x) - 1, flat):
        if probe >= seen and _on_line(x[probe - 1], x[probe], x[probe + 1]):
            first, last = probe, probe + 1
            while first > 1 and _on_line(x[first - 2], x[first - 1], x[first]):
                first -= 1
            while last < len(x) - 1 and _on_line(x[last - 1], x[last], x[last + 1]):
                last += 1
            if last - first >= flat:
                spans += _with_two_slopes(x, first, last, flat)
            seen = last
    return spans


@kernel
def _with_two_slopes(x: np.ndarray, first: int, last: int, flat: int) -> list[tuple[int, int]]:
    """The spans of at least `flat` samples, from `first` up to `last`, whose differences take two values.

    So do those of a line that was rounded to counts. Smooth noise of a few counts bends as little from one
    sample to the next, but it also turns round.
    """
    spans, start, changed, other = [(0, 0)], first, first, np.nan
    for i in range(first, last):
        before, after = x[i] - x[i - 1], x[i + 1] - x[i]
        if abs(after - before) > 0.5:
            if abs(after - other) > 0.5:  # a third value
                if i - start >= flat:
                    spans.append((start, i))
                start = changed + 1
            other, changed = before, i
    if last - start >= flat:
        spans.append((start, last))
    return spans[1:]


@inlined
def _on_line(a: float, b: float, c: float) -> bool:
    """Whether b is midway between a and c, to the rounding of the type that it seems to have had."""
    bend = abs(c - 2 * b + a)
    if not bend <= 1 + 1e-6 * (abs(b) + abs(c - b)) < np.inf:  # nearly always, and quick to see
        return False
    rounding = 1.0 if b == np.floor(b) else abs(b) * (3e-7 if b == np.float32(b) else 1e-15)
    return (b - a) * (c - b) >= 0 and bend <= rounding + 1e-6 * abs(c - b)
