"""The power of the ground's motion around an expected onset."""

from typing import NamedTuple

import numpy as np

from obspy_scusum.events.solution import P
from obspy_scusum.events.whitening import order_for, whiten
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.cleaning import clean_samples
from obspy_scusum.features.filtering import SETTLE_CYCLES, STATE, TOP, bandpass, design
from obspy_scusum.features.network import is_vertical
from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings

BANDS = ((0.33, 1.6), (0.25, 1.1))  # for P and S, the corners over the trigger's; a wide band is sharp
QUIET = 25.0  # steps before a window, from which the noise's spectrum is taken


class Window(NamedTuple):
    """What to read: a phase, and two times in seconds after `zero_ns`."""

    phase: int
    zero_ns: int
    start: float
    end: float


class Power(NamedTuple):
    """Whitened, band-passed and squared samples, in units of the noise and added over components."""

    seed_id: str  # of the component that rises most
    phase: int
    start: float  # s after the window's zero
    rate: float
    bandwidth: float  # Hz, added over components
    sums: np.ndarray  # sums[k] is the total of the first k samples

    def sample_at(self, time: float) -> int:
        """The sample nearest to a time, or the first."""
        return round(max(time - self.start, 0) * self.rate)


def read_power(sensors: list[list[Channel]], window: Window, settings: Settings) -> Power | None:
    """The power in a window and the `QUIET` steps before it, on the best sensor that has data there.

    P is read on the vertical and S on the horizontals. A sensor that lacks either uses the other.
    """
    for sensor in sensors:
        verticals = [channel for channel in sensor if is_vertical(channel)]
        horizontals = [channel for channel in sensor if not is_vertical(channel)]
        for channels in (verticals, horizontals) if window.phase == P else (horizontals, verticals):
            parts = [part for channel in channels if (part := _read_channel(channel, window, settings))]
            if parts:
                return _added(parts)
    return None


def _read_channel(channel: Channel, window: Window, settings: Settings) -> Power | None:
    """One component. A gap shortens it, and one near the window's start leaves nothing."""
    start_ns, end_ns = (window.zero_ns + round(time * 1e9) for time in (window.start, window.end))
    runs = channel.between(start_ns, start_ns)
    if not runs:
        return None
    run = runs[0]
    per_step = settings.step * run.rate
    order = order_for(per_step)
    quiet = round(QUIET * per_step)
    first = run.index(start_ns) - quiet
    x, _ = clean_samples(run, first, run.index(end_ns), SETTLE_CYCLES / settings.freqmin)
    if np.isnan(x).any():
        bad = np.flatnonzero(np.isnan(x))
        skipped = int(bad[bad < quiet].max(initial=-1)) + 1
        x = x[skipped : bad[bad >= quiet].min(initial=len(x))]
        first, quiet = first + skipped, quiet - skipped
    if quiet < max(QUIET * per_step / 2, 3 * order) or len(x) <= quiet:
        return None
    whiten(x, np.array([0]), np.array([quiet]), np.array([len(x)]), order)
    x = x[order:]
    low_share, high_share = BANDS[window.phase]
    high = min(high_share * settings.freqmax, TOP * run.rate)
    low = min(low_share * settings.freqmin, high / 2)
    bandpass(x, design(run.rate, low, high), np.zeros(STATE), 0)
    sums = running_power(x, quiet - order)
    if not 0 < sums[-1] < np.inf:
        return None
    start = (run.time(first + order) - window.zero_ns) / 1e9
    return Power(channel.seed_id, window.phase, start, run.rate, high - low, sums)


def _added(parts: list[Power]) -> Power:
    """The sum of the components that cover the same samples as the longest, to within one."""
    if len(parts) == 1:
        return parts[0]
    longest = max(parts, key=lambda part: len(part.sums))
    alike = [
        part
        for part in parts
        if len(part.sums) >= len(longest.sums) - 1
        and abs(part.start - longest.start) * longest.rate < 1
        and abs(part.rate / longest.rate - 1) < 1e-4
    ]
    size = min(len(part.sums) for part in alike)
    sums = sum((part.sums[:size] for part in alike[1:]), alike[0].sums[:size])
    loudest = max(alike, key=lambda part: part.sums[-1])
    return loudest._replace(bandwidth=len(alike) * loudest.bandwidth, sums=sums)


@kernel
def running_power(x: np.ndarray, quiet: int) -> np.ndarray:
    """``sums[k] = sum(x[:k]^2) / mean(x[:quiet]^2)``, for k from 0 to len(x)."""
    sums = np.zeros(len(x) + 1)
    for t in range(len(x)):
        sums[t + 1] = sums[t] + x[t] ** 2
    sums *= quiet / sums[quiet]
    return sums
