"""Three components of some stations, from the store's source, filtered and with every sample."""

import base64
import functools
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from scipy import signal

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.features.network import Network
from obspy_scusum.results.event_waveforms import by_station
from obspy_scusum.settings import Settings
from obspy_scusum.store.opened import Store
from obspy_scusum.times import SECOND

Band = tuple[float, float]  # Hz; a corner of 0 is none

LONGEST_SPAN_S = 3600.0
LEAD_S = 10.0  # read before the span, for the filter to settle in
CORNERS = 4
HIGHEST_CORNER = 0.9  # of the Nyquist frequency
KEPT_READS = 8
KEPT_S = 60.0  # a live archive may have more by then
LONGEST_WAIT_S = 5.0  # for another read, so that a slow source cannot take up every thread
BANDS_HZ = ((1, 0), (0.5, 2), (1, 5), (2, 10), (5, 20), (10, 40), (20, 100), (50, 250))


def band_choices(settings: Settings) -> list[Band]:
    return [band for band in BANDS_HZ if band[0] < settings.freqmax]


class TraceReader:
    """Keeps the last few reads, so that another band, or the event that was read ahead, comes at once."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: dict[tuple[Any, ...], tuple[float, Stream]] = {}
        self._turn = threading.Lock()

    def read(
        self, stations: Sequence[str], start: UTCDateTime, end: UTCDateTime, band: Band
    ) -> dict[str, list[dict[str, Any]]]:
        """By station, the channels of each sensor: the preferred sensor first, and in it the vertical."""
        if not 0 < end - start <= LONGEST_SPAN_S:
            raise SettingsError(f"the viewer shows up to {LONGEST_SPAN_S:g} s, not {end - start:g}")
        if band[0] < 0 or (band[1] and band[1] <= band[0]):
            raise SettingsError(f"{band[0]:g} to {band[1]:g} Hz is no band")
        known = {name.upper(): name for name in self._store.stations}
        if not stations or any(name not in known.values() for name in stations):
            raise SettingsError("name some of the store's own stations")
        network = Network(self._store.settings)
        stream = self._raw(tuple(sorted(stations)), start - LEAD_S, end)
        network.expect(list(stream))
        pieces: dict[str, Stream] = {}
        for trace in stream:
            if channel := network.add(trace):
                pieces.setdefault(channel.seed_id, Stream()).append(trace)
        return {
            known.get(station.upper(), station): [
                _shown(pieces[channel.seed_id], start, band) | {"sensor": k, "vertical": channel.vertical}
                for k, sensor in enumerate(network.sensors(station))
                for channel in sensor
            ]
            for station in network.stations
        }

    def _raw(self, stations: tuple[str, ...], start: UTCDateTime, end: UTCDateTime) -> Stream:
        if not self._turn.acquire(timeout=LONGEST_WAIT_S):
            raise ScusumError("the source is still busy with an earlier event")
        try:
            now, key = time.monotonic(), (stations, start.ns, end.ns)
            recent = list(self._kept.items())[-KEPT_READS:]
            self._kept = {own: kept for own, kept in recent if now - kept[0] < KEPT_S}
            if key not in self._kept:
                self._kept[key] = now, self._store.raw_waveforms(start, end, stations)
            return self._kept[key][1]
        finally:
            self._turn.release()


def _shown(pieces: Stream, start: UTCDateTime, band: Band) -> dict[str, Any]:
    (whole,) = by_station(pieces).values()
    rate = whole.stats.sampling_rate
    low, high = (corner if corner < HIGHEST_CORNER * rate / 2 else 0 for corner in band)
    if band[0] and not low:  # the whole band lies above what the channel holds
        high = 0
    trace = whole.copy()
    trace.data = filtered(np.ma.filled(whole.data.astype(float), np.nan), rate, (low, high))
    return packed(trace.slice(start)) | {"band": (low, high)}


def filtered(samples: np.ndarray, rate_hz: float, band: Band) -> np.ndarray:
    """Forward only, so that no onset is smeared to an earlier time. The filter starts anew after each gap."""
    is_good = np.isfinite(samples)
    out = np.full(len(samples), np.nan)
    if not any(band):
        out[is_good] = samples[is_good] - (np.median(samples[is_good]) if is_good.any() else 0)
        return out
    sections = _design(rate_hz, band)
    for first, end in np.flatnonzero(np.diff(np.r_[False, is_good, False])).reshape(-1, 2):
        out[first:end] = signal.sosfilt(sections, samples[first:end] - samples[first])
    return out


@functools.lru_cache(64)
def _design(rate_hz: float, band: Band) -> np.ndarray:
    kind = "bandpass" if all(band) else "highpass" if band[0] else "lowpass"
    return np.asarray(
        signal.butter(CORNERS, band if all(band) else max(band), kind, fs=rate_hz, output="sos")
    )


def packed(trace: Trace) -> dict[str, Any]:
    """The samples are little-endian floats of four bytes, with NaN in the gaps."""
    return {
        "id": trace.id,
        "start": trace.stats.starttime.ns / SECOND,
        "delta": trace.stats.delta,
        "floats": base64.b64encode(trace.data.astype("<f4").tobytes()).decode(),
    }
