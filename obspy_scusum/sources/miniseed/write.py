"""Samples to the miniSEED records of an archive's day file."""

import io
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pymseed
from obspy import Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.messages import LIBRARY_LOCK
from obspy_scusum.sources.base import Span, extent, subtract, trim
from obspy_scusum.sources.miniseed.index import index_of

_RECORD = 512
_LONGEST_CODES = {"network": 2, "station": 5, "location": 2, "channel": 3}  # in miniSEED 2
_LONGEST_SOURCE_ID = 63  # characters; libmseed's limit for miniSEED 3


def beyond(traces: Iterable[Trace], held: Iterable[Trace]) -> list[Trace]:
    """The samples of `traces` that `held` lacks, each once."""
    taken: dict[str, list[Span]] = defaultdict(list)
    for trace in held:
        taken[trace.id.upper()].append(extent(trace))
    new = []
    for trace in traces:
        for gap in subtract([extent(trace)], taken[trace.id.upper()]):
            new += trim([trace], gap)
        taken[trace.id.upper()].append(extent(trace))
    return new


def encode(trace: Trace) -> bytes:
    """miniSEED 2, which every tool reads, unless the codes are too long for it."""
    data, stats = trace.data, trace.stats
    if data.dtype.kind == "f":
        encoding, kind = ("FLOAT32", "f") if data.dtype.itemsize == 4 else ("FLOAT64", "d")
    else:
        data, kind = data.astype(np.int32, copy=False), "i"
        encoding = "STEIM2" if int(data.max()) - int(data.min()) < 2**29 else "INT32"  # 30-bit differences
    if any(len(stats[name]) > most for name, most in _LONGEST_CODES.items()):
        channels = pymseed.MS3TraceList()
        name = _source_id(trace)
        native = np.ascontiguousarray(data, kind)
        channels.add_data(name, native.data, kind, stats.sampling_rate, starttime=stats.starttime.ns)
        records = channels.generate(
            max_record_length=_RECORD, encoding=pymseed.DataEncoding[encoding], format_version=3
        )
        return b"".join(records)
    header = {name: stats[name] for name in (*_LONGEST_CODES, "starttime", "sampling_rate")}
    buffer = io.BytesIO()
    with LIBRARY_LOCK:
        Trace(np.ascontiguousarray(data), header).write(buffer, "MSEED", encoding=encoding, reclen=_RECORD)
    return buffer.getvalue()


def _source_id(trace: Trace) -> str:
    """``FDSN:NET_STA_LOC_B_S_S``. pymseed leaves a short channel in one part, which no reader splits."""
    stats = trace.stats
    channel = ["", "", *stats.channel][-3:] if len(stats.channel) <= 3 else [stats.channel]
    name = "FDSN:" + "_".join([stats.network, stats.station, stats.location, *channel])
    if name.count("_") != 5 or len(name) > _LONGEST_SOURCE_ID:
        raise ScusumError(f"the codes in {trace.id!r} fit neither miniSEED 2 nor miniSEED 3")
    return name


def in_time_order(data: bytes) -> bytes:
    """The same records by their start, since SeisComP's readers search a day file by halving it."""
    index = index_of(np.frombuffer(data, np.uint8))
    records = index.records
    if index.damaged or index.cut or (np.diff(records["start"]) >= 0).all():
        return data  # bytes that are not understood are never dropped here
    records = records[np.argsort(records["start"], kind="stable")]
    return b"".join(data[at : at + length] for at, length in records[["offset", "length"]].tolist())
