"""An event's waveforms, cut down to what a small picture needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.events.detection import Detection
from obspy_scusum.results.findings import Findings
from obspy_scusum.results.record_section import lanes_of, most_telling, usual_window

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


def station_of(trace: Trace) -> str:
    return f"{trace.stats.network}.{trace.stats.station}"


def telling_waveforms(result: Findings, event: Detection, count: int, horizontal: bool = False) -> Stream:
    """The filtered waveforms of the `count` stations that say most about the event, the heaviest first."""
    lanes = most_telling(lanes_of(event, result.stations, result.sites, result.velocity), count)
    before, after = usual_window(event, lanes, result.settings)
    names = sorted((lane.station for lane in lanes), key=lambda name: -event.weights.get(name, 0))
    return result.waveforms(event.time - before, event.time + after, names, horizontal)


def by_station(stream: Stream) -> dict[str, Trace]:
    """One trace for each station, with NaN in its gaps."""
    pieces: dict[str, list[Trace]] = {}
    for trace in stream:
        if len(trace):
            pieces.setdefault(station_of(trace), []).append(trace)
    return {name: _joined([t for t in traces if t.id == traces[0].id]) for name, traces in pieces.items()}


def _joined(pieces: Sequence[Trace]) -> Trace:
    """On the grid of the fastest piece, since ObsPy's merge refuses a change of rate."""
    if len(pieces) == 1:
        return pieces[0]
    start, delta = min(t.stats.starttime for t in pieces), min(t.stats.delta for t in pieces)
    data = np.full(round((max(t.stats.endtime for t in pieces) - start) / delta) + 1, np.nan)
    for piece in pieces:
        times = piece.stats.starttime - start + np.arange(len(piece)) * piece.stats.delta
        places = np.arange(round(times[0] / delta), min(round(times[-1] / delta) + 1, len(data)))
        data[places] = np.interp(places * delta, times, _samples(piece))
    codes = {name: pieces[0].stats[name] for name in ("network", "station", "location", "channel")}
    return Trace(data, {**codes, "starttime": start, "delta": delta})


def _samples(trace: Trace) -> np.ndarray:
    return np.ma.filled(trace.data.astype(float), np.nan)


def shrink(trace: Trace, points: int = POINTS) -> Snippet:
    """At most `points` samples: each bin's least and greatest, which draw as the whole trace does."""
    data, delta = _samples(trace), trace.stats.delta
    if len(data) > points:
        size = -(-2 * len(data) // points)
        edges = np.arange(0, len(data), size)
        data = np.column_stack([np.fmin.reduceat(data, edges), np.fmax.reduceat(data, edges)]).ravel()
        delta *= size / 2
    good = np.isfinite(data)
    scale = float(np.abs(data[good]).max(initial=0)) / 127 or 1.0
    codes = np.where(good, np.rint(data / scale), GAP).astype(np.int8)
    return Snippet(trace.id, trace.stats.starttime.ns, delta, scale, codes.tobytes())
