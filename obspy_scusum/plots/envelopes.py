"""Long traces reduced to their extremes in each pixel, so that a day draws as quickly as a minute."""

from collections.abc import Sequence

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.results.event_waveforms import station_of
from obspy_scusum.results.findings import Findings

PIECE = 4e4  # station-seconds that are filtered at once, which bounds the memory


def extremes(data: np.ndarray, start: int, delta: float, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest along the last axis of `data` in each bin, and NaN for a bin outside it.

    Sample k lasts `delta` s from ``start + k * delta``; `start` and `edges` are in ns.
    """
    size = data.shape[-1]
    places = (edges - start) / (delta * 1e9)
    low, high = np.full((2, *data.shape[:-1], len(edges) - 1), np.nan)
    used = np.flatnonzero((places[1:] > 0) & (places[:-1] < size))
    if len(used):
        first = np.clip(places[used], 0, size - 1).astype(np.int64)
        part = data[..., : int(np.ceil(places[used[-1] + 1]))]
        low[..., used], high[..., used] = (f.reduceat(part, first, axis=-1) for f in (np.fmin, np.fmax))
    return low, high


def waveform_extremes(result: Findings, stations: Sequence[str], edges: np.ndarray) -> np.ndarray:
    """The filtered waveforms' least and greatest values, (station, bin, 2)."""
    rows = {name: k for k, name in enumerate(stations)}
    out = np.full((len(stations), len(edges) - 1, 2), np.nan)
    step = max(int(PIECE * 1e9 / len(result.availability) / max(edges[1] - edges[0], 1)), 1)
    for first in range(0, len(edges) - 1, step):
        piece = edges[first : first + step + 1]
        for trace in result.waveforms(UTCDateTime(ns=int(piece[0])), UTCDateTime(ns=int(piece[-1]))):
            if (row := rows.get(station_of(trace))) is not None:
                low, high = extremes(trace.data, trace.stats.starttime.ns, trace.stats.delta, piece)
                view = out[row, first : first + step]
                view[:, 0], view[:, 1] = np.fmin(view[:, 0], low), np.fmax(view[:, 1], high)
    return out
