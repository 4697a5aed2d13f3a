"""P and S onsets at sample precision, from the ground's power around the times that a source predicts."""

import math
from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.compiled.quick_math import quick_exp, quick_log
from obspy_scusum.events.picking.windows import (
    Cut,
    by_run,
    dot,
    highest,
    joined,
    nanoseconds,
    order_for,
    whiten,
)
from obspy_scusum.events.records import P, S
from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import CONTEXT, clean, flat_samples
from obspy_scusum.features.filtering import SETTLE_CYCLES, TOP, design
from obspy_scusum.features.network import Network, is_vertical
from obspy_scusum.settings import Settings

# For P and S, the corners over the trigger's. A wide band is sharp.
BAND_FACTORS = ((0.33, 1.6), (0.25, 1.1))
QUIET_STEPS = 25.0  # before a window, from which the noise's spectrum is taken

WINDOW = np.dtype(
    [
        ("offset", np.int64),  # where its sums begin
        ("length", np.int64),  # how many they are; 0 where there are no data
        ("start", np.float64),  # of its first sample, in s after its event's zero
        ("rate", np.float64),
        ("bandwidth", np.float64),  # Hz, added over components
        ("loudest", np.float64),  # the total of the component that rises most
        ("channel", np.int64),  # and that component's place in `seed_ids`
    ]
)

# Lengths are in feature steps, so that they follow the preset. Pairs are for P and S.
BEFORE_ONSET_STEPS = 7.0  # the noise that an onset is compared with
AFTER_ONSET_STEPS = (3.5, 6.0)  # and its signal
AIC_BACK_STEPS = 12.0  # an onset may come this long before the steepest rise
AIC_AHEAD_WINDOWS = 1.5  # signal windows after that rise that Akaike's criterion sees
TAIL_STEPS = AIC_AHEAD_WINDOWS * max(AFTER_ONSET_STEPS)  # read after the latest onset
EDGE_PENALTY = 1.0  # at the edge of the search, a rise in log power counts this much less
AIC_SCALE = 6.0  # 2 for independent samples, and more since these are band-passed
# An onset starts under the noise, so the split is late by this share of its uncertainty.
LATE_SPLIT_SHARE = 0.6
PLAINER_P_RATIO = 30.0  # of the signal-to-noise ratios
RUPTURE_SHARE = 0.15  # of the time from P to S, by which S is uncertain at ten times that ratio
LEAST_CLARITY = 2.5  # of a pick; see `Onsets.clarities`
_NONE = (math.nan,) * 4


class Powers(NamedTuple):
    """Whitened, band-passed and squared samples, in units of the noise and added over components."""

    windows: np.ndarray  # of WINDOW, as (event, station, phase)
    sums: np.ndarray  # sums[offset + k] is the total of a window's first k samples
    seed_ids: list[str]  # in alphabetical order


class _Asked(NamedTuple):
    """One station's windows of one phase, event by event."""

    phase: int
    zeros_ns: np.ndarray
    spans_ns: np.ndarray  # rows of start and end
    slots: np.ndarray  # their places in `windows`
    windows: np.ndarray
    sums: np.ndarray


class _Component(NamedTuple):
    """A run of one channel, its filter, and in samples: what cleaning, `unbroken` and whitening take."""

    channel: int
    start_ns: int
    rate: float
    band: np.ndarray
    bandwidth: float
    flat: int
    quiet: int
    least: float
    order: int


def read_powers(
    network: Network, stations: list[str], zeros_ns: np.ndarray, spans: np.ndarray, scale: Settings
) -> Powers:
    """The power in each span and the `QUIET_STEPS` before it, on the best sensor that has data there.

    `spans` are (event, station, phase, 2): two times in seconds after the event's zero, or NaN for none.
    P is read on the vertical and S on the horizontals. A sensor that lacks either uses the other.
    `scale` gives the step and the band.
    """
    wanted = ~np.isnan(spans[..., 0])
    spans = np.where(wanted[..., None], spans, 0)
    seconds = spans[..., 1] - spans[..., 0] + QUIET_STEPS * scale.step
    rates = np.array([top_rate(network, name) for name in stations])
    room = wanted * (np.ceil(seconds * rates[:, None]).astype(np.int64) + 4)
    windows = np.zeros(wanted.shape, WINDOW)
    sums = np.empty(room.sum())
    windows["offset"] = room.cumsum().reshape(room.shape) - room
    slots = np.arange(windows.size).reshape(windows.shape)
    numbers = {seed_id: k for k, seed_id in enumerate(sorted(network.channels))}
    spans_ns = zeros_ns[:, None, None, None] + nanoseconds(spans)
    for k, name in enumerate(stations):
        for phase in (P, S):
            asked = _Asked(
                phase=phase,
                zeros_ns=zeros_ns,
                spans_ns=spans_ns[:, k, phase],
                slots=slots[:, k, phase],
                windows=windows.ravel(),
                sums=sums,
            )
            rows = wanted[:, k, phase].nonzero()[0]
            for channels in _choices(network.sensors(name), phase):
                for channel in channels:
                    for run, held in by_run(channel, asked.spans_ns[:, 0], rows):
                        _read_run(run, numbers[channel.seed_id], asked, held, scale)
                is_empty = windows["length"][rows, k, phase] == 0
                rows = rows[is_empty]
                if not len(rows):
                    break
    return Powers(windows, sums, list(numbers))


def top_rate(network: Network, station: str) -> float:
    """The highest sampling rate at a station."""
    channels = (channel for sensor in network.sensors(station) for channel in sensor)
    return max((run.rate for channel in channels for run in channel.runs), default=0.0)


def _choices(sensors: list[list[Channel]], phase: int) -> list[list[Channel]]:
    """The sets of components that may show a phase, the best first."""
    choices = list[list[Channel]]()
    for sensor in sensors:
        verticals = [channel for channel in sensor if is_vertical(channel)]
        horizontals = [channel for channel in sensor if not is_vertical(channel)]
        choices += (verticals, horizontals) if phase == P else (horizontals, verticals)
    return [channels for channels in choices if channels]


def _read_run(run: Run, channel: int, asked: _Asked, rows: np.ndarray, settings: Settings) -> None:
    """Add one component to the `rows`. A gap shortens a window, and one near its start leaves nothing."""
    per_step = settings.step * run.rate
    order = order_for(per_step)
    quiet = round(QUIET_STEPS * per_step)
    bounds = run.indices(asked.spans_ns[rows])
    bounds[:, 0] -= quiet
    low_share, high_share = BAND_FACTORS[asked.phase]
    high = min(high_share * settings.freqmax, TOP * run.rate)
    low = min(low_share * settings.freqmin, high / 2)
    flat = flat_samples(run.rate, SETTLE_CYCLES / settings.freqmin)
    component = _Component(
        channel=channel,
        start_ns=run.start,
        rate=run.rate,
        band=design(run.rate, low, high),
        bandwidth=high - low,
        flat=flat,
        quiet=quiet,
        least=max(QUIET_STEPS * per_step / 2, 3.0 * order),
        order=order,
    )
    # The pad is as far as cleaning looks, so no window sees the next.
    raw = joined(run, bounds, pad=flat + CONTEXT, spacer=0)
    _add(raw, bounds, asked.zeros_ns[rows], asked.slots[rows], component, asked.windows, asked.sums)


@kernel
def unbroken(
    x: np.ndarray, starts: np.ndarray, ends: np.ndarray, quiet: int, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stretch with no NaN about sample `quiet` of each window, if `least` samples of it come before that.

    Returns which windows have one, and three rows over those: its start, that sample, and its end.
    """
    whole = np.empty(len(starts), np.int64)
    parts = np.empty((3, len(starts)), np.int64)
    count = 0
    for row in range(len(starts)):
        first = end = middle = starts[row] + quiet
        if not _count_nan(x[starts[row] : ends[row]]):
            first, end = starts[row], ends[row]
        while first > starts[row] and not np.isnan(x[first - 1]):
            first -= 1
        while end < ends[row] and not np.isnan(x[end]):
            end += 1
        if middle - first >= least and end > middle:
            whole[count] = row
            parts[0, count], parts[1, count], parts[2, count] = first, middle, end
            count += 1
    return whole[:count], parts[:, :count].copy()


@inlined
def _count_nan(x: np.ndarray) -> int:
    count = 0
    for t in range(len(x)):
        count += x[t] != x[t]
    return count


@kernel
def _add(
    raw: Cut,
    bounds: np.ndarray,
    zeros_ns: np.ndarray,
    slots: np.ndarray,
    own: _Component,
    windows: Any,
    sums: np.ndarray,
) -> None:
    """Each window sums the components that cover the same samples as its longest, to within one."""
    x, starts, ends = raw
    rate, bandwidth = own.rate, own.bandwidth
    clean(x, own.flat)
    whole, parts = unbroken(x, starts, ends, own.quiet, own.least)
    for k, row in enumerate(whole):
        window = windows[slots[row]]
        start, middle, end = parts[0, k], parts[1, k], parts[2, k]
        part = x[start:end]
        quiet = middle - start
        whiten(part, quiet, own.order, part)
        first = bounds[row, 0] + start - starts[row] + own.order
        time = (own.start_ns + np.int64(np.rint(first * 1e9 / rate)) - zeros_ns[row]) / 1e9
        new = running_power(part[own.order :], own.band, quiet - own.order)
        if not 0 < new[-1] < np.inf:
            continue
        alike = abs(time - window.start) * rate < 1 and abs(rate / window.rate - 1) < 1e-4
        old = sums[window.offset : window.offset + len(new)]
        if alike and abs(len(new) - window.length) <= 1:
            window.length = min(len(new), window.length)
            window.bandwidth += bandwidth
            for t in range(len(new)):
                old[t] += new[t]
        elif len(new) > window.length:
            window.length = len(new)
            window.bandwidth = bandwidth
            window.loudest = 0.0
            for t in range(len(new)):
                old[t] = new[t]
        else:
            continue
        if new[-1] > window.loudest:
            window.loudest = new[-1]
            window.channel = own.channel
            window.start = time
            window.rate = rate


@kernel
def running_power(x: np.ndarray, band: np.ndarray, quiet: int) -> np.ndarray:
    """``sums[k] = sum(y[:k]^2) / mean(y[:quiet]^2)`` for k from 0 to len(x), where y is `bandpass` of x.

    The filter and the sum each wait on their last sample, so one loop does both in the time of one.
    """
    a1, a2, b1, b2, c1, c2 = band[1], band[2], band[3], band[4], band[5], band[6]
    x1 = x2 = x[0]
    u1 = u2 = v1 = v2 = y1 = y2 = total = 0.0
    sums = np.empty(len(x) + 1)
    for t in range(len(x)):
        u0 = x[t] + (a2 * u2 - x2) + a1 * u1
        v0 = u0 + (b2 * v2 - u2) + b1 * v1
        y0 = v0 + (c2 * y2 - v2) + c1 * y1
        x1, x2, u1, u2, v1, v2, y1, y2 = x[t], x1, u0, u1, v0, v1, y0, y1
        sums[t] = total
        total += y0 * y0
    sums[-1] = total
    scale = quiet / sums[quiet]
    for t in range(len(sums)):
        sums[t] *= scale
    return sums


class Onsets(NamedTuple):
    """Picks as (event, station, phase), with NaN where there is none."""

    times: np.ndarray  # s after the event's zero
    uncertainties: np.ndarray  # s
    snrs: np.ndarray  # RMS amplitude just after it over that before it
    clarities: np.ndarray  # the rise in log power, in standard deviations of that in steady noise

    @property
    def picked(self) -> np.ndarray:
        return ~np.isnan(self.times)

    def only(self, chosen: np.ndarray) -> "Onsets":
        return Onsets(*(np.where(chosen, column, np.nan) for column in self))


def pick_onsets(
    powers: Powers, expected: np.ndarray, leeway: np.ndarray, step: float, chosen: np.ndarray, into: Onsets
) -> None:
    """For the `chosen` events, find the clear onsets within `leeway` of the `expected` times."""
    _pick(powers.windows, powers.sums, expected, leeway, step, chosen.nonzero()[0], into)
    # Where P is so much plainer than S, the rupture was still growing as S came, and its bursts pass for S.
    decades = np.log10(into.snrs[..., P] / into.snrs[..., S] / PLAINER_P_RATIO)
    vagueness = RUPTURE_SHARE * np.minimum(decades, 1) * (into.times[..., S] - into.times[..., P])
    into.uncertainties[..., S] = np.fmax(into.uncertainties[..., S], vagueness)


@kernel
def _pick(
    windows: Any,
    sums: np.ndarray,
    expected: np.ndarray,
    leeway: np.ndarray,
    step: float,
    events: np.ndarray,
    into: Onsets,
) -> None:
    """P comes before, and S after, the time midway between the two."""
    for event in events:
        for station in range(windows.shape[1]):
            p_time, s_time = expected[event, station, P], expected[event, station, S]
            for phase in range(2):
                at = event, station, phase
                between = (p_time + s_time) / 2
                # Against the noise before P, any part of P's coda would pass for S.
                limits = (-np.inf, -np.inf, between) if phase == P else (p_time, between, np.inf)
                onset = find_onset(windows[at], sums, phase, expected[at], leeway[at], limits, step)
                into.times[at], into.uncertainties[at], into.snrs[at], into.clarities[at] = onset
                if not np.isnan(onset[0]):
                    p_time = onset[0]


@kernel
def find_onset(
    window: Any,
    all_sums: np.ndarray,
    phase: int,
    expected: float,
    leeway: float,
    limits: tuple[float, float, float],
    step: float,
) -> tuple[float, ...]:
    """The fields of `Onsets` for the steepest rise in power near the expected time; NaN unless it is clear.

    The `limits` are the earliest start of the noise window, and the earliest and the latest rise.
    """
    if not window.length:
        return _NONE
    sums = all_sums[window.offset : window.offset + window.length]
    rate = window.rate
    noise, signal = _lengths(phase, step * rate)
    background, earliest, latest = limits
    floor = _sample_at(window, background)
    first = max(_sample_at(window, max(expected - leeway, earliest)), floor + signal // 2, noise)
    end = min(_sample_at(window, min(expected + leeway, latest)), len(sums) - signal)
    if end <= first:
        return _NONE
    pull = EDGE_PENALTY / (leeway * rate) ** 2
    rise = steepest_rise(sums, floor, first, end, noise, signal, (expected - window.start) * rate, pull)
    before = max(rise - round(AIC_BACK_STEPS * step * rate), floor)
    after = min(rise + round(AIC_AHEAD_WINDOWS * signal), len(sums) - 1)
    margin = max(signal // 6, 2)
    criterion, best = akaike_split(sums[before : after + 1], margin)
    at = before + margin + best
    if best < 0 or at + signal >= len(sums):
        return _NONE
    ratio = power_ratio(sums, floor, at, noise, signal)
    clarity = math.log(ratio) / _chance_spread(min(noise, at - floor), signal, rate, window.bandwidth)
    if not clarity >= LEAST_CLARITY:
        return _NONE
    width = split_width(criterion, best) / rate
    time = window.start + at / rate - LATE_SPLIT_SHARE * min(width, step)
    return time, width, math.sqrt(ratio), clarity


def clarities(powers: Powers, at: tuple[int, int, int], times: np.ndarray, step: float) -> np.ndarray:
    """The clarity of an onset at each of `times` in one window, and 0 where there are no data."""
    window = powers.windows[at]
    if not window["length"]:
        return np.zeros(len(times))
    sums = powers.sums[window["offset"] :][: window["length"]]
    rate = window["rate"]
    _, _, phase = at
    noise, signal = _lengths(phase, step * rate)
    samples = np.rint((times - window["start"]) * rate).astype(int)
    inside = (samples >= noise) & (samples + signal < len(sums))
    k = samples[inside]
    ratios = np.ones(len(times))
    ratios[inside] = (sums[k + signal] - sums[k]) / (sums[k] - sums[k - noise]) * (noise / signal)
    return np.log(np.maximum(ratios, 1)) / _chance_spread(noise, signal, rate, window["bandwidth"])


@inlined
def _sample_at(window: Any, time: float) -> int:
    """The sample nearest to a time, or the first."""
    return round(max(time - window.start, 0.0) * window.rate)


@kernel
def _lengths(phase: int, samples_per_step: float) -> tuple[int, int]:
    """Samples before and after an onset."""
    noise = max(round(BEFORE_ONSET_STEPS * samples_per_step), 8)
    signal = max(round(AFTER_ONSET_STEPS[phase] * samples_per_step), 4)
    return noise, signal


@kernel
def _chance_spread(noise: int, signal: int, rate: float, bandwidth: float) -> float:
    """In steady noise, the log of the mean power over T seconds has the variance 1 / (bandwidth T)."""
    return math.sqrt((1 / noise + 1 / signal) * rate / bandwidth)


@inlined
def power_ratio(sums: np.ndarray, floor: int, at: int, noise: int, signal: int) -> float:
    """The mean of `signal` samples from `at`, over that of the `noise` before it that follow `floor`."""
    first = max(at - noise, floor)
    before = (sums[at] - sums[first]) * signal
    return (sums[at + signal] - sums[at]) * (at - first) / before if before > 0 else 0.0


@kernel
def steepest_rise(
    sums: np.ndarray, floor: int, first: int, end: int, noise: int, signal: int, expected: float, pull: float
) -> int:
    """The sample t from `first` up to `end` that maximises ``ratio(t) exp(-pull (t - expected)^2)``."""
    values = np.empty(end - first)
    whole = min(max(floor + noise, first), end)
    for at in range(first, whole):
        values[at - first] = power_ratio(sums, floor, at, noise, signal)
    early, middle, late = sums[whole - noise :], sums[whole:], sums[whole + signal :]
    out = values[whole - first :]
    for k in range(len(out)):  # the same, with all of its noise
        before = (middle[k] - early[k]) * signal
        out[k] = (late[k] - middle[k]) * noise / before if before > 0 else 0.0
    for k in range(len(values)):
        values[k] *= quick_exp(-pull * (first + k - expected) ** 2)
    top, best = highest(values), 0
    while top > 0 and values[best] != top:
        best += 1
    return first + best


@kernel
def akaike_split(sums: np.ndarray, margin: int) -> tuple[np.ndarray, int]:
    """``n1 log mean1 + n2 log mean2`` for each split from sample `margin` on, and where it is least, or -1.

    It is infinite unless the split is a rise.
    """
    size = len(sums) - 1
    first, middle, last = sums[0], sums[margin:], sums[size]
    criterion = np.empty(max(size - 2 * margin, 0))
    for k in range(len(criterion)):
        before, after = float(margin + k), float(size - margin - k)
        early, late = (middle[k] - first) / before, (last - middle[k]) / after
        value = before * quick_log(early) + after * quick_log(late)
        criterion[k] = value if (early > 0) & (early < late) else np.inf
    best, least = -1, np.inf
    for k in range(len(criterion)):
        if criterion[k] < least:
            best, least = k, criterion[k]
    return criterion, best


@kernel
def split_width(criterion: np.ndarray, best: int) -> float:
    """The RMS distance from the `best` split under ``exp(-criterion / AIC_SCALE)``, and at least a sample."""
    weights, moments = np.empty(len(criterion)), np.empty(len(criterion))
    for k in range(len(criterion)):
        excess = (criterion[k] - criterion[best]) / AIC_SCALE
        weights[k] = quick_exp(-excess) if excess < 20 else 0.0  # a few parts in a billion
        moments[k] = (k - best) ** 2
    return max(math.sqrt(dot(weights, moments) / weights.sum()), 1.0)
