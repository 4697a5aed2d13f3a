"""Small pictures' worth of waveform around an event, so that a report needs no source."""

from typing import NamedTuple

import numpy as np
from obspy import Trace, UTCDateTime

from obspy_scusum.events.detection import Detection
from obspy_scusum.results.result import Result

PER_CHUNK, PER_DAY = 3, 20  # the strongest events of each method that keep their waveforms
STATIONS = 5
POINTS = 600
GAP = -128


class Snippet(NamedTuple):
    """One trace as signed bytes: a sample is its byte times `scale`, and `GAP` marks a bad one."""

    seed_id: str
    start_ns: int
    delta: float
    scale: float
    samples: bytes

    def to_trace(self) -> Trace:
        codes = np.frombuffer(self.samples, np.int8)
        data = np.where(codes == GAP, np.nan, codes * self.scale).astype(np.float32)
        network, rest = self.seed_id.split(".", 1)
        header = dict(zip(("station", "location", "channel"), rest.rsplit(".", 2), strict=True))
        timing = {"starttime": UTCDateTime(ns=self.start_ns), "delta": self.delta}
        return Trace(data, {"network": network, **header, **timing})


def cut_snippets(result: Result, event: Detection) -> list[Snippet]:
    """The filtered waveforms of the event's heaviest stations, the heaviest first."""
    settings = result.settings
    length = min(max(1.25 * settings.moveout, 1.25 * event.duration), settings.max_duration)
    traces = result.waveforms(event.time - length / 4, event.time + length)
    longest = {trace.id.rsplit(".", 2)[0]: trace for trace in sorted(traces, key=len)}
    return [shrink(longest[name]) for name in event.weights if name in longest][:STATIONS]


def shrink(trace: Trace) -> Snippet:
    """At most `POINTS` samples: each bin's least and greatest, which draw as the whole trace does."""
    data, delta = trace.data, trace.stats.delta
    if len(data) > POINTS:
        size = -(-2 * len(data) // POINTS)
        edges = np.arange(0, len(data), size)
        data = np.column_stack([np.fmin.reduceat(data, edges), np.fmax.reduceat(data, edges)]).ravel()
        delta *= size / 2
    good = np.isfinite(data)
    scale = float(np.abs(data[good]).max(initial=0)) / 127 or 1.0
    codes = np.where(good, np.rint(data / scale), GAP).astype(np.int8)
    return Snippet(trace.id, trace.stats.starttime.ns, delta, scale, codes.tobytes())
