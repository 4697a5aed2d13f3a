"""Decoding miniSEED 2 and 3. A bad record costs that record alone, and samples follow the records' stamps.

Of a long file, only the part near the span is read. pymseed does the decoding. Unlike ObsPy's reader it
keeps its messages per thread, so this takes no lock.
"""

import os
import threading
import zlib
from collections import OrderedDict
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
import pymseed
from obspy import Trace, UTCDateTime
from obspy.io.mseed.headers import ENCODINGS

from obspy_scusum.sources.base import ALL_TIME, Span
from obspy_scusum.sources.miniseed.index import FULL_SEED, HEADER, Index, Source, index_of
from obspy_scusum.times import SECOND

CUT = "it is cut in the middle of a record"

_TEXT = 0  # the encoding of log records
_SAME_RATE = 1e-4  # libmseed's tolerance
_STAMP_NS = 100_000  # what a version 2 header resolves

_READ_WHOLE_BYTES = 2**20
_BLOCK_BYTES = 2**14
_MOST_FILES = 2000
_MOST_BLOCKS = 1_000_000  # in all summaries kept: 32 MB, which describe 16 GB
_lock = threading.Lock()


class Unpacked(NamedTuple):
    """What some bytes of miniSEED hold.

    Attributes
    ----------
    traces : list of Trace
        The samples of every sound record.
    damaged : int
        How many records, or stretches of other bytes, were passed over.
    cut : bool
        Whether the bytes end in the middle of a record.
    last_channel : str or None
        The SEED id of the last whole record. None means that there is no record, so no miniSEED.
    remark : str
        A doubt about samples that were kept, or "".
    """

    traces: list[Trace]
    damaged: int = 0
    cut: bool = False
    last_channel: str | None = None
    remark: str = ""

    @property
    def fault(self) -> str:
        """Why samples are lost, or "" if none is."""
        count = "one of its records is" if self.damaged == 1 else "some of its records are"
        return " and ".join([CUT] * self.cut + [f"{count} damaged"] * bool(self.damaged))


def starts_as_miniseed(head: bytes) -> bool:
    return bool(HEADER.match(head) or FULL_SEED.match(head))


def unpack(data: bytes | bytearray | np.ndarray, span: Span = ALL_TIME, headonly: bool = False) -> Unpacked:
    """Decode the records that touch `span`. Whatever the bytes are, only a lack of memory raises."""
    data = np.frombuffer(data, np.uint8)
    index = index_of(data)
    records = index.records[holds_samples(index.records)]
    if span != ALL_TIME:
        first, last = reach(records)
        records = records[(first < span[1]) & (last > span[0])]
    if headonly:
        heads = [_trace(index, part, part["start"][0], part["rate"][0], None) for part in _stretches(records)]
        found = Unpacked(heads)
    else:
        found = _decode(data, index, records)
    return found._replace(
        damaged=found.damaged + index.damaged, cut=index.cut, last_channel=index.last_channel
    )


def holds_samples(records: np.ndarray) -> np.ndarray:
    rate = records["rate"]
    return (records["count"] > 0) & (rate > 1e-6) & (rate < 1e9) & (records["encoding"] != _TEXT)


def reach(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each record's span in ns, with a sample to spare at both ends."""
    step = SECOND / records["rate"]
    return records["start"] - step, records["start"] + (records["count"] + 1) * step


def _stretches(records: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of one channel's records whose stamps stay within half a sample of the first one's clock.

    Readers compare each record with the one before only, so a clock that runs 100 ppm off its stated
    rate would put the end of an hour 0.36 s out.
    """
    if not len(records):
        return
    if (records["source"] != records["source"][0]).any():
        records = records[np.argsort(records["source"], kind="stable")]
    start, count, rate = records["start"], records["count"], records["rate"]
    tolerance = np.maximum(SECOND / 2 / rate, _STAMP_NS)
    breaks = (
        (np.diff(records["source"]) != 0)
        | (records["encoding"][1:] != records["encoding"][:-1])
        | (np.abs(rate[1:] / rate[:-1] - 1) > _SAME_RATE)
        | (np.abs(np.diff(start) - count[:-1] * SECOND / rate[:-1]) > tolerance[:-1])
    )
    before = count.cumsum() - count
    first = 0
    for end in [*(np.flatnonzero(breaks) + 1).tolist(), len(records)]:
        while first < end:
            expected = (before[first:end] - before[first]) * (SECOND / rate[first])
            astray = np.abs(start[first:end] - start[first] - expected) > tolerance[first]
            stop = first + int(astray.argmax()) if astray.any() else end
            yield records[first:stop]
            first = stop


class _Samples(NamedTuple):
    segments: list[tuple[int, float, np.ndarray]]  # start in ns, rate, samples
    unreadable: bool = False
    unchecked: bool = False  # the last sample is not the one that the Steim frames state


def _decode(data: np.ndarray, index: Index, records: np.ndarray) -> Unpacked:
    traces: list[Trace] = []
    lost = doubted = 0
    for part in _stretches(records):
        decoded = [(part, _samples(data, part))]
        if decoded[0][1].unreadable or decoded[0][1].unchecked:
            unreadable, unchecked = _faults(data, part)
            # Where most records fail the check, it is the logger's check value that is wrong.
            bad = unreadable if 2 * unchecked.sum() > len(part) else unreadable | unchecked
            lost += int(bad.sum())
            doubted += int((unchecked & ~bad).sum())
            decoded = [(rest, _samples(data, rest)) for rest in _stretches(part[~bad])]
        for rows, samples in decoded:
            lost += samples.unreadable * len(rows)
            traces += [_trace(index, rows, *segment) for segment in samples.segments]
    remark = "records fail the Steim integrity check; their samples are used, but may be wrong"
    return Unpacked(traces, lost, remark=remark if doubted else "")


def _faults(data: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Which records are unreadable, and which fail their check, found by halving."""
    samples = _samples(data, records)
    if len(records) == 1 or not (samples.unreadable or samples.unchecked):
        return np.repeat([[samples.unreadable], [samples.unchecked]], len(records), axis=1)
    half = len(records) // 2
    return np.hstack([_faults(data, records[:half]), _faults(data, records[half:])])


def _samples(data: np.ndarray, records: np.ndarray) -> _Samples:
    starts, ends = records["offset"], records["offset"] + records["length"]
    if (starts[1:] == ends[:-1]).all():
        joined = data[starts[0] : ends[-1]]
    else:
        joined = np.concatenate([data[a:b] for a, b in zip(starts.tolist(), ends.tolist(), strict=True)])
    if records["overflows"].any():  # some loggers round a stamp up to 1.0000 s, which libmseed refuses
        joined = joined.copy()
        for record, end in zip(records, records["length"].cumsum(), strict=True):
            if record["overflows"]:
                ticks = joined[end - record["length"] + 28 :][:2]
                ticks.view(">u2" if record["big_endian"] else "<u2")[0] = 9999
    pymseed.clear_error_messages()
    try:
        channels = pymseed.MS3TraceList.from_buffer(joined, unpack_data=True)
        segments = [
            (segment.starttime, segment.samprate, segment.take_np_datasamples())
            for channel in channels
            for segment in channel
        ]
    except (pymseed.PymseedError, ValueError) as error:
        if any("allocate" in text for text in (str(error), *pymseed.get_error_messages())):
            raise MemoryError(str(error)) from error
        return _Samples([], unreadable=True)
    if sum(len(samples) for _, _, samples in segments) != records["count"].sum():
        return _Samples([], unreadable=True)
    return _Samples(segments, unchecked=any("integrity" in text for text in pymseed.get_error_messages()))


def _trace(index: Index, records: np.ndarray, start: int, rate: float, samples: np.ndarray | None) -> Trace:
    first = records[0]
    source: Source = index.sources[first["source"]]
    header = {
        "network": source.network,
        "station": source.station,
        "location": source.location,
        "channel": source.channel,
        "starttime": UTCDateTime(ns=int(start)),
        "sampling_rate": float(rate),
        "npts": int(records["count"].sum()) if samples is None else len(samples),
        "mseed": {  # as ObsPy's reader gives it, and its writer uses it
            "dataquality": source.quality,
            "number_of_records": len(records),
            "encoding": ENCODINGS.get(first["encoding"], [None])[0],
            "byteorder": ">" if first["big_endian"] else "<",
            "record_length": max(256, 1 << int(first["length"] - 1).bit_length()),
        },
    }
    return Trace(np.array([]) if samples is None else samples, header)


class _Summary(NamedTuple):
    """A file in blocks of whole records: where each lies in bytes, and what it reaches in ns."""

    offsets: np.ndarray
    ends: np.ndarray
    first: np.ndarray
    last: np.ndarray
    whole: Unpacked  # the faults of the file, without traces
    size: int  # of the file
    last_block_crc: int


_summaries: OrderedDict[tuple, tuple[tuple, _Summary]] = OrderedDict()  # by file: its state, and the summary


def read_miniseed(file: BinaryIO, span: Span, headonly: bool) -> Unpacked:
    """The records that touch `span`. A cut, or bytes that are no record, count wherever they lie."""
    status = os.fstat(file.fileno())
    if status.st_size <= _READ_WHOLE_BYTES:
        file.seek(0)
        return unpack(file.read(), span, headonly)
    if span == ALL_TIME:
        return unpack(_mapped(file), span, headonly)
    summary = _summary(file, status)
    near = np.flatnonzero((summary.first < span[1]) & (summary.last > span[0]))
    parts = []
    for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1) if len(near) else ():
        file.seek(summary.offsets[run[0]])
        parts.append(file.read(summary.ends[run[-1]] - summary.offsets[run[0]]))
    found = unpack(b"".join(parts), span, headonly)
    damaged = max(found.damaged, summary.whole.damaged)
    return summary.whole._replace(traces=found.traces, damaged=damaged, remark=found.remark)


def _mapped(file: BinaryIO) -> np.ndarray:
    return np.memmap(file, np.uint8, mode="r")  # so that only the pages in use are held


def _summary(file: BinaryIO, status: os.stat_result) -> _Summary:
    """A scan asks for each hour of a day's file in turn, so the headers are gone through once."""
    key, state = (file.name, status.st_ino), (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    with _lock:
        known_state, known = _summaries.get(key, (None, None))
        if known and known_state == state:
            _summaries.move_to_end(key)
            return known
    data = np.asarray(_mapped(file))
    summary = _extended(known, data) if known and _has_only_grown(known, data) else _summarise(data)
    with _lock:
        _summaries[key] = state, summary
        _summaries.move_to_end(key)
        blocks = 0 if known else sum(len(kept.offsets) for _, kept in _summaries.values())
        while blocks > _MOST_BLOCKS or len(_summaries) > _MOST_FILES:
            _, (_, oldest) = _summaries.popitem(last=False)
            blocks -= len(oldest.offsets)
    return summary


def _has_only_grown(known: _Summary, data: np.ndarray) -> bool:
    """As a recorder's file does between two looks of a scan that follows it."""
    if not len(known.offsets) or len(data) <= known.size or known.whole.damaged:
        return False
    return zlib.crc32(data[known.offsets[-1] : known.ends[-1]].data) == known.last_block_crc


def _extended(known: _Summary, data: np.ndarray) -> _Summary:
    at = known.offsets[-1]
    tail = _summarise(data[at:])
    return tail._replace(
        offsets=np.r_[known.offsets[:-1], tail.offsets + at],
        ends=np.r_[known.ends[:-1], tail.ends + at],
        first=np.r_[known.first[:-1], tail.first],
        last=np.r_[known.last[:-1], tail.last],
        size=len(data),
    )


def _summarise(data: np.ndarray) -> _Summary:
    index = index_of(data)
    whole = Unpacked([], index.damaged, index.cut, index.last_channel)
    records = index.records[holds_samples(index.records)]
    offsets = records["offset"]
    starts = np.flatnonzero(np.diff(offsets // _BLOCK_BYTES, prepend=-1))
    first, last = reach(records)
    ends = np.maximum.reduceat(offsets + records["length"], starts)
    return _Summary(
        offsets=offsets[starts],
        ends=ends,
        first=np.minimum.reduceat(first, starts),
        last=np.maximum.reduceat(last, starts),
        whole=whole,
        size=len(data),
        last_block_crc=zlib.crc32(data[offsets[starts[-1]] : ends[-1]].data) if len(starts) else 0,
    )
