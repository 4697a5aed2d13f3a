"""An amplitude that needs no metadata, and only ranks a network's events."""

import numpy as np

from obspy_scusum.compiled.jit import kernel, thread_map
from obspy_scusum.events.picking.windows import Cut, highest, joined
from obspy_scusum.features.channel import Channel
from obspy_scusum.features.cleaning import CONTEXT, FLAT_SAMPLES, clean
from obspy_scusum.features.network import Network
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

SAMPLES_AT_ONCE = 2**17


def amplitude_window_s(settings: Settings) -> float:
    """Long enough for the S wave at the nearer stations, and short enough to miss most later events."""
    return settings.moveout / 2


def amplitudes(times: np.ndarray, network: Network) -> np.ndarray:
    """For each first arrival (ns), the geometric mean of the two largest stations' swings; NaN with no data.

    On a sparse network the waves have not reached the others yet, which show only noise or an earlier coda.
    """

    def station_swings(station: str) -> np.ndarray:
        swings = np.zeros(len(times))
        for channel, *_ in network.sensors(station):
            open_rows = np.flatnonzero(swings == 0)
            if len(open_rows):
                swings[open_rows] = _swings(channel, times[open_rows], network.settings)
        return swings

    loudest, second = np.zeros((2, len(times)))
    for swings in thread_map(station_swings, network.stations):
        second = np.maximum(second, np.minimum(loudest, swings))
        loudest = np.maximum(loudest, swings)
    second = np.where(second > 0, second, loudest)  # a lone station stands for both
    return np.where(loudest > 0, np.sqrt(loudest) * np.sqrt(second), np.nan)


def _swings(channel: Channel, times: np.ndarray, settings: Settings) -> np.ndarray:
    swings = np.zeros(len(times))
    ends = times + round(amplitude_window_s(settings) * SECOND)
    for run in channel.between(int(times.min()), int(ends.max())):
        rows = np.flatnonzero((times < run.end) & (ends > run.start))
        size = max(round(amplitude_window_s(settings) * run.rate), 1)
        lag = max(round(run.rate / settings.freqmin / 2), 1)
        at_once = max(SAMPLES_AT_ONCE // size, 1)
        for start in range(0, len(rows), at_once):
            part = rows[start : start + at_once]
            first = run.indices(times[part])
            windows = joined(run, first[:, None] + [0, size], pad=0, spacer=CONTEXT)
            swings[part] = np.maximum(swings[part], largest_changes(windows, lag))
    return swings


@kernel
def largest_changes(windows: Cut, lag: int) -> np.ndarray:
    """``max |x[t] - x[t - lag]|`` in each window once it is clean. It takes out offset and microseism."""
    clean(windows.samples, FLAT_SAMPLES)
    largest = np.zeros(len(windows.starts))
    for row in range(len(largest)):
        x = windows.samples[windows.starts[row] : windows.ends[row]]
        later, changes = x[lag:], np.empty(max(len(x) - lag, 0))
        for t in range(len(changes)):
            changes[t] = abs(later[t] - x[t])
        largest[row] = highest(changes)
    return largest
