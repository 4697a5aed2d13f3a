"""The energy feature: how far a sensor's log energy has risen above its recent level."""

import numpy as np

from obspy_scusum.features.channel import EDGE_TOLERANCE, Channel, Run
from obspy_scusum.features.filtering import Filter
from obspy_scusum.features.network import is_vertical
from obspy_scusum.features.phases import Jump, soften
from obspy_scusum.features.scaling import NoiseScale
from obspy_scusum.jit import kernel
from obspy_scusum.settings import Settings

VERTICAL_WEIGHT, HORIZONTAL_WEIGHT = 0.6, 0.2  # P, which dates the event, is mostly on the vertical
STATION, P_NODE, S_NODE = range(3)  # along the last axis of the features


class EnergySensor:
    """Turns the channels of one sensor into three standardised values per step.

    They are the whole station's rise, its P node from the vertical, and its S node from the horizontals.
    A node with no channel is NaN.
    """

    dtype = np.float32

    def __init__(self, settings: Settings) -> None:
        self.shape: tuple[int, ...] = (3,)
        self.filters: dict[Channel, Filter] = {}
        self._settings = settings
        self._levels: dict[Channel, np.ndarray] = {}
        self._jumps: dict[Channel, Jump] = {}
        self._scales = [NoiseScale(settings) for _ in range(3)]

    def extract(self, channels: list[Channel], first: int, count: int, heard: set[str]) -> np.ndarray:
        """The features for `count` steps from `first`. The ids of channels with signal join `heard`."""
        settings, step = self._settings, self._settings.step_ns
        total, weights = np.zeros((2, 3, count))
        for channel in channels:
            if channel not in self.filters:
                self.filters[channel], self._levels[channel] = Filter(channel, settings), np.zeros(4)
                self._jumps[channel] = Jump(settings)
            energy = np.full(count, np.nan)
            for run, index, x in self.filters[channel].samples(first * step, (first + count) * step):
                reduce_steps(x, run, index, first, step, energy, peak=False)
            weight, node = (VERTICAL_WEIGHT, P_NODE) if is_vertical(channel) else (HORIZONTAL_WEIGHT, S_NODE)
            memory = settings.steps(settings.smoothing), settings.steps(settings.background)
            if add_rise(energy, self._levels[channel], *memory, weight, total[STATION], weights[STATION]):
                heard.add(channel.seed_id)
            self._jumps[channel].add(energy, total[node], weights[node])
        with np.errstate(invalid="ignore"):
            total /= np.sqrt(weights)  # so that the noise keeps its size when a component drops out
        for scale, values in zip(self._scales, total, strict=True):
            scale.apply(values, first)
        total[P_NODE:] = soften(total[P_NODE:])
        return total.T


def reduce_steps(
    x: np.ndarray, run: Run, index: int, first: int, step: int, out: np.ndarray, peak: bool
) -> None:
    """Fill `out`, which begins at step `first`, from samples that begin at `index` of `run`."""
    skip = max(run.time(index) // step - first - 1, 0)
    per_step(x, index, (first + skip) * step - run.start, step, run.rate / 1e9, out[skip:], peak)


@kernel
def per_step(
    x: np.ndarray, index: int, offset: int, step: int, rate: float, out: np.ndarray, peak: bool
) -> None:
    """Set `out[k]` to the mean square, or with `peak` the largest, of each step that `x` covers whole.

    Step k starts ``offset + k step`` ns after sample 0, `rate` is per ns, and ``x[0]`` is sample `index`.
    """
    high = int(np.ceil(offset * rate - EDGE_TOLERANCE)) - index
    for k in range(len(out)):
        low, high = high, int(np.ceil((offset + (k + 1) * step) * rate - EDGE_TOLERANCE)) - index
        if high > len(x):
            return
        if low < 0 or high == low:
            continue
        total = largest = 0.0
        for i in range(np.uint64(low), np.uint64(high)):  # unsigned, which spares a test for each sample
            total += x[i] * x[i]
            if peak:
                largest = max(largest, x[i])
        out[k] = largest if peak and not np.isnan(total) else total / (high - low)


@kernel
def add_rise(
    energy: np.ndarray,
    state: np.ndarray,
    smoothing: int,
    background: int,
    weight: float,
    total: np.ndarray,
    weights: np.ndarray,
) -> bool:
    """Add ``weight * (L - mean(L))`` to `total` and ``weight**2`` to `weights`, where L = log mean(energy).

    The means are exponential, over `smoothing` and `background` steps. They bridge a gap of up to
    `background` steps. After a longer one they start again, and nothing is added until they have
    settled, so a gap's edge is never a rise. Returns whether anything was added.
    """
    smooth, level, seen, missed = state
    fast, slow = 1 / smoothing, 1 / background
    added = False
    for t in range(len(energy)):
        if not 1e-300 < energy[t] < np.inf:
            missed += 1
            seen = 0.0 if missed > background else seen
            continue
        seen, missed = seen + 1, 0.0
        young = seen <= smoothing + background
        if seen == 1:
            smooth, level = energy[t], 0.0
        smooth += (energy[t] - smooth) * (max(fast, 1 / seen) if young else fast)
        logarithm = np.log(smooth)
        level += (logarithm - level) * (max(slow, 1 / seen) if young else slow)
        if not young:
            total[t] += weight * (logarithm - level)
            weights[t] += weight * weight
            added = True
    state[0], state[1], state[2], state[3] = smooth, level, seen, missed
    return added
