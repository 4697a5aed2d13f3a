"""Gives events their sizes, once the events around them are known."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from obspy_scusum.compiled.jit import in_batches
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.size.amplitude import amplitude_window_s, amplitudes
from obspy_scusum.events.size.local import LocalScale, magnitude_reach_s
from obspy_scusum.features.network import Network
from obspy_scusum.options import Setup
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

CLEANING_REACH_S = 5.0  # how far past a magnitude's window the cleaning looks, at 10 samples a second
EVENTS_AT_ONCE = 500


def with_sizes(detections: Sequence[Detection], network: Network, setup: Setup) -> list[Detection]:
    """The detections with their `amplitude` and `magnitude`."""

    def sized(batch: Sequence[Detection]) -> list[Detection]:
        sizes = amplitudes(np.array([item.time.ns for item in batch]), network).tolist()
        magnitudes = {}
        if setup.geometry and setup.responses:
            magnitudes = LocalScale(network, setup.geometry, setup.responses).magnitudes(batch)
        return [
            replace(item, amplitude=None if math.isnan(size) else size, magnitude=magnitudes.get(row))
            for row, (item, size) in enumerate(zip(batch, sizes, strict=True))
        ]

    return in_batches(sized, detections, EVENTS_AT_ONCE) if detections else []


def size_reads_after(settings: Settings, magnitudes: bool = True) -> float:
    """How many seconds past an event's `time` `with_sizes` may read. With no responses, it reads less."""
    if magnitudes:
        return magnitude_reach_s(settings) + CLEANING_REACH_S
    return amplitude_window_s(settings) + settings.step


def size_reads_before(settings: Settings) -> float:
    """How many seconds before an event's `time` `with_sizes` may read, for the noise."""
    return settings.warm_up + CLEANING_REACH_S


class SizingQueue:
    """`with_sizes` for events that come in time order, in batches of any size."""

    def __init__(self, network: Network, setup: Setup) -> None:
        self.network = network
        self.setup = setup
        self._waiting: list[Detection] = []

    @property
    def oldest_ns(self) -> float:
        """The time of the first event that waits; infinite if none does."""
        return self._waiting[0].time.ns if self._waiting else math.inf

    def push(self, detections: Iterable[Detection], until: float = math.inf) -> list[Detection]:
        """The events that can now be sized. All samples and all events before `until` (ns) have come."""
        self._waiting += detections
        has_magnitudes = bool(self.setup.geometry and self.setup.responses)
        reach_ns = round(size_reads_after(self.setup.settings, has_magnitudes) * SECOND)
        ready = [item for item in self._waiting if item.time.ns + reach_ns <= until]
        del self._waiting[: len(ready)]
        return with_sizes(ready, self.network, self.setup)
