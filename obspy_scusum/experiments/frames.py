"""Cuts a seismic record into frames, with an amplitude per station and a correlation graph for each."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy
from scipy.signal import butter, sosfilt

from obspy_scusum.errors import ScusumError
from obspy_scusum.sources import read_waveforms

log = logging.getLogger(__name__)

FRAME = 0.5  # s
BAND = (5.0, 40.0)  # Hz: bubble collapses and eruptions, above the microseism
LAG = 0.1  # s: sound or a surface wave crossing a geyser's pool
SETTLE = 4  # frames dropped while the filter settles


@dataclass(frozen=True)
class Frames:
    """The frames that every station covers.

    `times` are their starts (POSIX seconds), `amplitudes` (frame, station) the root mean square over each
    station's median, and `graphs` (frame, station, station) the peak absolute cross-correlations.
    """

    times: np.ndarray
    amplitudes: np.ndarray
    graphs: np.ndarray


def read_frames(record: Path) -> Frames:
    """Read one vertical channel per station from a file, a folder or a glob."""
    stations: dict[str, list[obspy.Trace]] = {}
    for trace in sorted(read_waveforms(record).select(component="Z").split(), key=lambda trace: trace.id):
        if trace.stats.sampling_rate >= 4 * BAND[0] and np.nanmax(trace.data) > np.nanmin(trace.data):
            pieces = stations.setdefault(f"{trace.stats.network}.{trace.stats.station}", [])
            if not pieces or pieces[0].id == trace.id:
                pieces.append(trace)
    if len(stations) < 3:
        raise ScusumError(
            f"{record} has {len(stations)} live vertical channels at {4 * BAND[0]:g} Hz or more; "
            "the experiment needs three stations"
        )
    rate = min(piece.stats.sampling_rate for pieces in stations.values() for piece in pieces)
    cut = [_cut(pieces, rate) for pieces in stations.values()]
    shared = sorted(set.intersection(*map(set, cut)))
    if not shared:
        raise ScusumError(f"there is no time at which all the stations of {record} have data")
    waves = np.array([[frames[index] for frames in cut] for index in shared])
    waves -= waves.mean(axis=2, keepdims=True)
    norms = np.linalg.norm(waves, axis=2)
    waves /= norms[:, :, None]
    graphs = np.zeros((len(waves), len(cut), len(cut)))
    for lag in range(round(LAG * rate) + 1):
        lagged = np.abs(waves[:, :, lag:] @ waves[:, :, : waves.shape[2] - lag].transpose(0, 2, 1))
        graphs = np.maximum(graphs, np.maximum(lagged, lagged.transpose(0, 2, 1)))
    log.info("%d stations share %.0f s", len(cut), len(shared) * FRAME)
    return Frames(np.array(shared) * FRAME, norms / np.median(norms, axis=0), graphs)


def _cut(pieces: list[obspy.Trace], rate: float) -> dict[int, np.ndarray]:
    """Band-pass one channel and return its whole frames, sampled at `rate`, by their number since 1970."""
    frames: dict[int, np.ndarray] = {}
    offsets = np.arange(int(FRAME * rate)) / rate
    for piece in pieces:
        own_rate, start = piece.stats.sampling_rate, piece.stats.starttime.timestamp
        band = butter(4, [BAND[0], min(BAND[1], 0.4 * rate)], "bandpass", fs=own_rate, output="sos")
        raw, times = piece.data.astype(np.float64), piece.times()
        # NaN, and a value held for a whole frame, are gaps: each stretch between them is filtered alone.
        held = np.diff(np.flatnonzero(np.r_[True, raw[1:] != raw[:-1], True]))
        live = np.isfinite(raw) & np.repeat(held < FRAME * own_rate, held)
        for first, end in np.flatnonzero(np.diff(np.r_[False, live, False])).reshape(-1, 2):
            numbers = np.arange(
                np.ceil((start + times[first]) / FRAME) + SETTLE, (start + times[end - 1]) // FRAME
            )
            wanted = (numbers * FRAME - start)[:, None] + offsets
            waves = np.interp(wanted, times[first:end], sosfilt(band, raw[first:end] - raw[first]))
            frames.update(zip(numbers.astype(int).tolist(), waves, strict=True))
    return frames
