"""Finds the samples that are not ground motion, before any filter can smear them."""

from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.lanes import LANES, delayed, jumps, larger, not_above, splat, where_above
from obspy_scusum.features.channel import TINY_GAP, Run

FLAT_SAMPLES = 25  # a constant run is a filled gap when it is this long, and as long as the filter's memory
NEIGHBOURS = 12  # differences on each side that a spike is compared with
SPIKE_FACTOR = 2.5
WIDEST_SPIKE = 3  # samples, unless they are all the same
REACH = 6  # samples on each side that the first, quick test looks at
CONTEXT = NEIGHBOURS + TINY_GAP + WIDEST_SPIKE + 4
AHEAD = 2**20  # samples that are surveyed at once
# Other types of sample are rare, and numba does not take them all.
COMPILED = tuple(map(np.dtype, (np.int32, np.float32, np.float64)))


def flat_samples(rate: float, flat_seconds: float) -> int:
    return max(FLAT_SAMPLES, round(flat_seconds * rate))


def clean_samples(run: Run, first: int, last: int, flat_seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Samples `first` up to `last` with NaN for the bad ones, and the indices of the spikes among them.

    A sample's fate depends only on its neighbours, never on where the span asked for begins.
    """
    flat = flat_samples(run.rate, flat_seconds)
    pad = flat + CONTEXT
    samples = run.take(first - pad, last + pad)
    spikes = clean(samples, flat)
    if len(spikes):
        spikes += first - pad
        spikes = spikes[(spikes >= first) & (spikes < last)]
    return samples[pad:-pad], spikes


class Survey(NamedTuple):
    """Where the faults lie among some `samples` of a `run`, which are its own and begin at number `first`."""

    run: Run
    first: int
    samples: np.ndarray
    faults: list[list[int]]

    @classmethod
    def of(cls, run: Run, first: int, last: int, flat: int) -> "Survey | None":
        """From `first`, and far beyond `last` if there are more. None if they would have to be copied."""
        first, last = first - flat - CONTEXT, last + flat + CONTEXT
        samples = run.view(first, last, AHEAD)
        if samples is None or samples.dtype not in COMPILED or not samples.flags.c_contiguous:
            return None
        return cls(run, first, samples, (first + fault_spans(samples, flat)).tolist())

    def covers(self, run: Run, first: int, last: int, flat: int) -> bool:
        pad = flat + CONTEXT
        return run is self.run and self.first + pad <= first and last + pad <= self.first + len(self.samples)

    def sound(self, first: int, last: int) -> np.ndarray | None:
        """The samples from `first` up to `last`, if none of them is bad."""
        if any(start < last and end > first for start, end in self.faults):
            return None
        return self.samples[first - self.first : last - self.first]


@kernel
def fault_spans(x: np.ndarray, flat: int) -> np.ndarray:
    """Rows of the start and the end of what `clean` would change."""
    spans = _faults(x, flat)[0]
    out = np.empty((len(spans) - 1, 2), np.int64)
    for k in range(len(out)):
        out[k, 0], out[k, 1] = spans[k + 1]
    return out


@kernel
def clean(x: np.ndarray, flat: int) -> np.ndarray:
    """Set the bad samples of `x` to NaN, in place, and return the indices of the spikes.

    Bad stretches up to `TINY_GAP` long are interpolated.
    """
    spans, spikes = _faults(x, flat)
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
def _faults(x: np.ndarray, flat: int) -> tuple[list[tuple[int, int]], list[int]]:
    """The spans of bad samples, and the indices of the spikes among them. Each list begins with a dummy.

    Bad are: values that are not finite; a constant or straight stretch of `flat` samples, which is a
    filled gap; a spike, entered and left by jumps over `SPIKE_FACTOR` times every difference nearby; and a
    step in the offset. Clipping is none of these.
    """
    suspects = _suspects(x)  # first, since it reads straight through, which fetches memory fastest
    spans, spikes, i = _straight_stretches(x, flat), [0], 0
    for suspect in suspects:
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
    return spans, spikes


@kernel
def _suspects(x: np.ndarray) -> list[int]:
    """Indices that may be bad. Near an end nothing is.

    Nearly every sample is cleared in one vector with its neighbours, because the jump to it is under
    `SPIKE_FACTOR` times one of the 12 jumps before it.
    """
    found, end = [0], max(len(x) - REACH, REACH)
    whole, last_ones, last_twos, last_fours = end - (end - REACH) % LANES, splat(0), splat(0), splat(0)
    for first in range(REACH, whole, LANES):
        own = jumps(x, first)
        ones = where_above(np.inf, own, own, 0)
        twos = larger(ones, delayed(last_ones, ones, 1))  # the largest of that many jumps up to here
        fours = larger(twos, delayed(last_twos, twos, 2))
        rough = larger(delayed(last_fours, fours, 1), delayed(last_fours, fours, 5))
        limit = larger(rough, delayed(last_fours, fours, 9)) * (0.999 * SPIKE_FACTOR)
        doubtful = not_above(limit, own)
        if doubtful:
            for k in range(LANES):
                if doubtful >> k & 1 and _stands_out(x, first + k):
                    found.append(first + k)
        last_ones, last_twos, last_fours = ones, twos, fours
    for i in range(whole, end):
        if _stands_out(x, i):
            found.append(i)
    return found[1:]


@inlined
def _stands_out(x: np.ndarray, i: int) -> bool:
    """Whether sample i is not finite, begins a constant stretch, or jumps from the five before it."""
    here, rough = x[i], 0.0
    for k in range(i - REACH + 1, i):
        step = abs(_change(x, k))
        rough = step if step > rough else rough
    limit, into, out = SPIKE_FACTOR * rough, abs(_change(x, i)), abs(_change(x, i + 1))
    calm = into <= limit or (0 < out <= limit and into <= 2 * limit)  # false for NaN too
    constant = (
        out == 0 and here == x[i + 2] and here == x[i + 3] and here == x[i + 4] and here == x[i + REACH]
    )
    return not calm or constant or abs(here) == np.inf


@inlined
def _sample(x: np.ndarray, i: int) -> Any:
    return np.float64(x[np.uint64(i)])  # unsigned, which spares a test


@inlined
def _change(x: np.ndarray, i: int) -> Any:
    return _sample(x, i) - _sample(x, i - 1)


@inlined
def _jump(x: np.ndarray, i: int) -> float:
    """``|x[i] - x[i-1]|``, or NaN when either is missing."""
    size = abs(_change(x, i)) if 0 < i < len(x) else np.nan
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
    spans, probe = [(0, 0)], _next_on_line(x, 1, flat)
    while probe < len(x) - 1:
        first, last = probe, probe + 1
        while first > 1 and _on_line(x, first - 1):
            first -= 1
        while last < len(x) - 1 and _on_line(x, last):
            last += 1
        if last - first >= flat:
            spans += _with_two_slopes(x, first, last, flat)
        probe = _next_on_line(x, last + (1 - last) % flat, flat)
    return spans


@inlined
def _next_on_line(x: np.ndarray, probe: int, apart: int) -> int:
    while probe < len(x) - 1 and not _on_line(x, probe):
        probe += apart
    return probe


@kernel
def _with_two_slopes(x: np.ndarray, first: int, last: int, flat: int) -> list[tuple[int, int]]:
    """The spans of at least `flat` samples, from `first` up to `last`, whose differences take two values.

    So do those of a line that was rounded to counts. Smooth noise of a few counts bends as little from one
    sample to the next, but it also turns round.
    """
    spans, start, changed, other = [(0, 0)], first, first, np.nan
    for i in range(first, last):
        before, after = _change(x, i), _change(x, i + 1)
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
def _on_line(x: np.ndarray, i: int) -> Any:
    """Whether sample i is midway between its neighbours, to the rounding of the type it seems to have had."""
    a, b, c = _sample(x, i - 1), _sample(x, i), _sample(x, i + 1)
    bend = abs(c - 2 * b + a)
    if not bend <= 1 + 1e-6 * (abs(b) + abs(c - b)) < np.inf:  # nearly always, and quick to see
        return False
    rounding = 1.0 if b == np.floor(b) else abs(b) * (3e-7 if b == np.float32(b) else 1e-15)
    return (b - a) * (c - b) >= 0 and bend <= rounding + 1e-6 * abs(c - b)
