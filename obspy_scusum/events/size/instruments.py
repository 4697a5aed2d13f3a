"""Which channels can size an event, what their samples stand for, and whether they are clipped."""

import functools
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obspy_scusum.compiled.jit import kernel
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.network import Network, is_vertical
from obspy_scusum.metadata.responses import Instrument, Responses, instrument_at, why_no_instrument

FULL_SCALE_COUNTS = 2**23  # of a 24-bit digitiser
SATURATION_M_S = 0.008  # broadband seismometers saturate near 1 cm/s, often with no flat top
FLAT_TOP_SAMPLES = 4  # so many at an extreme mean clipping,
FLAT_TOP_RANGE_COUNTS = 2000  # if the window's range is over this
# In so many samples of noise, counts change by this much at least once. Volts and m/s do not.
NOISE_SAMPLES = 32
LEAST_COUNTS_STEP = 0.5

UNUSED = "gives no magnitude, since "
NOT_COUNTS = UNUSED + "its samples are not in the units of its response; give the waveforms in counts"
_ORDERS = {"DISP": 0, "VEL": 1, "ACC": 2}
_RESCALING = re.compile(
    r": (remove_response|remove_sensitivity|differentiate|integrate|simulate|normalize)\("
)


@dataclass(frozen=True)
class Instruments:
    """The responses, as they hold for a network's waveforms."""

    network: Network
    responses: Responses

    def sensors(self, station: str) -> list[list[Channel]]:
        """The horizontals of each sensor. Verticals read low, so they serve only a network that has none."""
        sensors = self.network.sensors(station)
        if self._has_no_horizontals:
            return sensors
        return [[channel for channel in sensor if not is_vertical(channel)] for sensor in sensors]

    def at(self, channel: Channel, time_ns: int) -> Instrument | None:
        recorded = instrument_at(self.responses, channel.seed_id, time_ns)
        return processed(recorded, channel.processing) if recorded and channel.processing else recorded

    def grouped(
        self, channel: Channel, times_ns: np.ndarray, rows: list[int]
    ) -> dict[Instrument | None, list[int]]:
        """The `rows`, by the channel's instrument at their times."""
        groups = defaultdict(list)
        for row, time_ns in zip(rows, times_ns[rows].tolist(), strict=True):
            groups[self.at(channel, time_ns)].append(row)
        return groups

    def why_none(self, channel: Channel, time_ns: int) -> tuple[str, str]:
        """The flag and the note, where `at` gives None."""
        if instrument_at(self.responses, channel.seed_id, time_ns):
            return "not_counts", NOT_COUNTS
        return "no_response", UNUSED + why_no_instrument(self.responses, channel.seed_id, time_ns)

    @cached_property
    def _has_no_horizontals(self) -> bool:
        return all(map(is_vertical, self.network.channels.values()))


@functools.lru_cache(1024)
def processed(recorded: Instrument, processing: tuple[str, ...]) -> Instrument | None:
    """What is left of a response after the steps in ObsPy's ``stats.processing``. None if that is unknown."""
    instrument = recorded
    for found in filter(None, map(_RESCALING.search, processing)):
        step, arguments = found[1], found.string
        if step == "remove_response":
            output = re.search(r"output='(\w+)'", arguments)
            order = _ORDERS.get(output[1].upper() if output else "VEL", recorded.order)
            instrument = Instrument(1.0, order, output="motion")
        elif step == "remove_sensitivity":
            instrument = instrument._replace(gain=1.0, output="motion")
        elif step in ("differentiate", "integrate"):
            order = instrument.order + (1 if step == "differentiate" else -1)
            instrument = instrument._replace(order=order, output="motion")
        else:
            return None
    return instrument


def are_in_other_units(samples: np.ndarray, starts: np.ndarray, instrument: Instrument) -> np.ndarray:
    """Whether the noise with which each window starts cannot be in the units that the response ends in."""
    if instrument.output == "motion":
        return np.zeros(len(starts), bool)
    noise = samples.take(starts[:, None] + np.arange(NOISE_SAMPLES), mode="clip")
    steps = abs(noise[:, 1:] - noise[:, :-1]).max(axis=1)
    if instrument.output == "volts":
        return np.asarray(steps >= LEAST_COUNTS_STEP)
    return np.asarray((steps > 0) & (steps < LEAST_COUNTS_STEP))


def are_clipped(found: np.ndarray, instrument: Instrument) -> np.ndarray:
    """Whether each window is clipped, from its `extremes`."""
    low, high, at_extreme = found
    # The anti-alias filter rings about the full scale, so the top is not flat.
    share = np.maximum(high, -low) / FULL_SCALE_COUNTS
    clipped = (share > 0.9) & (share < 1.3)
    clipped |= (high - low > FLAT_TOP_RANGE_COUNTS) & (at_extreme >= FLAT_TOP_SAMPLES)
    if instrument.order == 1:
        clipped |= (high - low) / 2 > SATURATION_M_S * instrument.gain
    return np.asarray(clipped)


def is_pinned(raw: np.ndarray) -> bool:
    """Whether a window lies at both its limits for a while. Cleaning would take that for a gap."""
    low, high = raw.min(), raw.max()
    at_limits = min(np.count_nonzero(raw == low), np.count_nonzero(raw == high))
    return bool(high - low > FLAT_TOP_RANGE_COUNTS and at_limits >= FLAT_TOP_SAMPLES)


@kernel
def extremes(x: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Three rows: each window's least and greatest sample, and how often the commoner of the two occurs.

    They are NaN for a window that holds NaN.
    """
    found = np.full((3, len(starts)), np.nan)
    for row in range(len(starts)):
        window = x[starts[row] : ends[row]]
        low = high = window[0]
        for t in range(len(window)):
            low = window[t] if window[t] < low else low
            high = window[t] if window[t] > high else high
        lows = highs = missing = 0
        for t in range(len(window)):
            lows += window[t] == low
            highs += window[t] == high
            missing += window[t] != window[t]
        if not missing:
            found[0, row], found[1, row], found[2, row] = low, high, max(lows, highs)
    return found
