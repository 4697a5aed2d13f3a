"""A span from a miniSEED file. Of a long file, only the part near the span is read."""

import os
import threading
from collections import OrderedDict
from typing import BinaryIO, NamedTuple

import numpy as np

from obspy_scusum.sources.miniseed import Unpacked, holds_samples, reach, unpack
from obspy_scusum.sources.record_index import index_of
from obspy_scusum.sources.spans import ALL_TIME, Span

_READ_WHOLE_BYTES = 2**20
_BLOCK_BYTES = 2**14
_MOST_BLOCKS = 1_000_000  # in all summaries kept: 32 MB, which describe 16 GB


class _Summary(NamedTuple):
    """A file in blocks of whole records: where each lies in bytes, and what it reaches in ns."""

    offsets: np.ndarray
    ends: np.ndarray
    first: np.ndarray
    last: np.ndarray
    whole: Unpacked  # the faults of the file, without traces


_summaries: OrderedDict[tuple, _Summary] = OrderedDict()
_lock = threading.Lock()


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
    key = (file.name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    with _lock:
        if key in _summaries:
            _summaries.move_to_end(key)
            return _summaries[key]
    summary = _summarise(np.asarray(_mapped(file)))
    with _lock:
        _summaries[key] = summary
        blocks = sum(len(kept.offsets) for kept in _summaries.values())
        while blocks > _MOST_BLOCKS:
            blocks -= len(_summaries.popitem(last=False)[1].offsets)
    return summary


def _summarise(data: np.ndarray) -> _Summary:
    index = index_of(data)
    whole = Unpacked([], index.damaged, index.cut, index.last_channel)
    records = index.records[holds_samples(index.records)]
    offsets = records["offset"]
    starts = np.flatnonzero(np.diff(offsets // _BLOCK_BYTES, prepend=-1))
    first, last = reach(records)
    return _Summary(
        offsets[starts],
        np.maximum.reduceat(offsets + records["length"], starts),
        np.minimum.reduceat(first, starts),
        np.maximum.reduceat(last, starts),
        whole,
    )
