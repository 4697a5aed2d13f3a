"""How large each event is: an amplitude for all, and a local magnitude where there are responses."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obspy_scusum.events.amplitude import amplitudes, window_s
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.local_scale import LocalScale, reach_s
from obspy_scusum.features.network import Network
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.options import Setup

CLEANING_S = 5.0  # how far past a magnitude's window the cleaning looks, at 10 samples a second


def measured(detections: Sequence[Detection], network: Network, setup: Setup) -> list[Detection]:
    """The detections with their `amplitude` and `magnitude`."""
    if not detections:
        return []
    sizes = amplitudes(np.array([item.time.ns for item in detections]), network).tolist()
    magnitudes = {}
    if setup.geometry and setup.responses:
        magnitudes = LocalScale(network, setup.geometry, setup.responses).magnitudes(detections)
    return [
        replace(item, amplitude=None if math.isnan(size) else size, magnitude=magnitudes.get(row))
        for row, (item, size) in enumerate(zip(detections, sizes, strict=True))
    ]


def reads_after(settings: Settings, magnitudes: bool = True) -> float:
    """How many seconds past an event's `time` `measured` may read. With no responses, it reads less."""
    return reach_s(settings) + CLEANING_S if magnitudes else window_s(settings) + settings.step
