"""The power of the ground's motion around expected onsets."""

from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.events.solution import P, S
from obspy_scusum.events.whitening import order_for, whiten
from obspy_scusum.events.windows import Cut, by_run, joined, nanoseconds
from obspy_scusum.features.channel import Channel, Run
from obspy_scusum.features.cleaning import CONTEXT, clean, flat_samples
from obspy_scusum.features.filtering import SETTLE_CYCLES, TOP, design
from obspy_scusum.features.network import Network, is_vertical
from obspy_scusum.jit import inlined, kernel
from obspy_scusum.settings import Settings

BANDS = ((0.33, 1.6), (0.25, 1.1))  # for P and S, the corners over the trigger's; a wide band is sharp
QUIET = 25.0  # steps before a window, from which the noise's spectrum is taken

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


def read_powers(network: Network, stations: list[str], zeros_ns: np.ndarray, spans: np.ndarray) -> Powers:
    """The power in each span and the `QUIET` steps before it, on the best sensor that has data there.

    `spans` are (event, station, phase, 2): two times in seconds after the event's zero, or NaN for none.
    P is read on the vertical and S on the horizontals. A sensor that lacks either uses the other.
    """
    wanted = ~np.isnan(spans[..., 0])
    spans = np.where(wanted[..., None], spans, 0)
    seconds = spans[..., 1] - spans[..., 0] + QUIET * network.settings.step
    rates = np.array([top_rate(network, name) for name in stations])
    room = wanted * (np.ceil(seconds * rates[:, None]).astype(np.int64) + 4)
    windows, sums = np.zeros(wanted.shape, WINDOW), np.empty(room.sum())
    windows["offset"] = room.cumsum().reshape(room.shape) - room
    slots = np.arange(windows.size).reshape(windows.shape)
    numbers = {seed_id: k for k, seed_id in enumerate(sorted(network.channels))}
    spans_ns = zeros_ns[:, None, None, None] + nanoseconds(spans)
    for k, name in enumerate(stations):
        for phase in (P, S):
            asked = _Asked(phase, zeros_ns, spans_ns[:, k, phase], slots[:, k, phase], windows.ravel(), sums)
            rows = wanted[:, k, phase].nonzero()[0]
            for channels in _choices(network.sensors(name), phase):
                for channel in channels:
                    for run, held in by_run(channel, asked.spans_ns[:, 0], rows):
                        _read_run(run, numbers[channel.seed_id], asked, held, network.settings)
                if not len(rows := rows[windows["length"][rows, k, phase] == 0]):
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
    order, quiet = order_for(per_step), round(QUIET * per_step)
    bounds = run.indices(asked.spans_ns[rows])
    bounds[:, 0] -= quiet
    low_share, high_share = BANDS[asked.phase]
    high = min(high_share * settings.freqmax, TOP * run.rate)
    low = min(low_share * settings.freqmin, high / 2)
    flat, least = (
        flat_samples(run.rate, SETTLE_CYCLES / settings.freqmin),
        max(QUIET * per_step / 2, 3.0 * order),
    )
    component = _Component(
        channel, run.start, run.rate, design(run.rate, low, high), high - low, flat, quiet, least, order
    )
    raw = joined(run, bounds, flat + CONTEXT, 0)  # as far as cleaning looks, so no window sees the next
    _add(raw, bounds, asked.zeros_ns[rows], asked.slots[rows], component, asked.windows, asked.sums)


@kernel
def unbroken(
    x: np.ndarray, starts: np.ndarray, ends: np.ndarray, quiet: int, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stretch with no NaN about sample `quiet` of each window, if `least` samples of it come before that.

    Returns which windows have one, and three rows over those: its start, that sample, and its end.
    """
    whole, parts, count = np.empty(len(starts), np.int64), np.empty((3, len(starts)), np.int64), 0
    for row in range(len(starts)):
        first = end = middle = starts[row] + quiet
        if not _count_nan(x[starts[row] : ends[row]]):
            first, end = starts[row], ends[row]
        while first > starts[row] and not np.isnan(x[first - 1]):
            first -= 1
        while end < ends[row] and not np.isnan(x[end]):
            end += 1
        if middle - first >= least and end > middle:
            whole[count], parts[0, count], parts[1, count], parts[2, count] = row, first, middle, end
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
    (x, starts, ends), rate, bandwidth = raw, own.rate, own.bandwidth
    clean(x, own.flat)
    whole, parts = unbroken(x, starts, ends, own.quiet, own.least)
    for k, row in enumerate(whole):
        window, part, quiet = windows[slots[row]], x[parts[0, k] : parts[2, k]], parts[1, k] - parts[0, k]
        whiten(part, quiet, own.order, part)
        first = bounds[row, 0] + parts[0, k] - starts[row] + own.order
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
            window.length, window.bandwidth, window.loudest = len(new), bandwidth, 0.0
            for t in range(len(new)):
                old[t] = new[t]
        else:
            continue
        if new[-1] > window.loudest:
            window.loudest, window.channel, window.start, window.rate = new[-1], own.channel, time, rate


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
