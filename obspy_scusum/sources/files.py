"""Waveforms from loose files, folders and globs."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.errors import ScusumError, abridge
from obspy_scusum.files import absolute
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources.base import (
    ALL_TIME,
    Fetched,
    Span,
    account,
    extent,
    in_order,
    is_wanted,
    sample_range,
    select,
    span_of,
)
from obspy_scusum.sources.waveform_file import UNKNOWN, Paths, find_files, is_companion, read_file
from obspy_scusum.times import DAY, TimeLike, parse_time

log = logging.getLogger(__name__)

MAX_SAMPLES = 1_000_000_000
_MOST_NAMED = 100
_MOST_SAMPLES_PER_BYTE = 2  # Steim-2 packs seven samples into four bytes


def read_waveforms(
    paths: Paths,
    stations: StationList | None = None,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    *,
    max_samples: int = MAX_SAMPLES,
) -> Stream:
    """Read files, folders (with their subfolders) and globs into one unmerged Stream.

    Parameters
    ----------
    paths : path or iterable of paths
        A file that holds no waveforms is named in a warning and skipped. So is the broken part of a
        miniSEED file.
    stations : StationList, optional
        The channels to keep; all by default.
    starttime, endtime : time, optional
        Keep the samples with ``starttime <= time < endtime``.
    max_samples : int
        The most samples to hold, over all channels.

    Raises
    ------
    ScusumError
        If a path does not exist, nothing is usable, or there are too many samples.
    """
    span = (
        ALL_TIME[0] if starttime is None else parse_time(starttime).ns,
        ALL_TIME[1] if endtime is None else parse_time(endtime).ns,
    )
    if starttime is not None and endtime is not None:
        span = span_of(starttime, endtime)
    found = find_files(paths)
    files = [path for path in found if _may_hold(path, span)]
    check_size(files, stations, span, max_samples)
    kept: list[Trace] = []
    samples = 0
    for _, traces in _read_each(files, span, headonly=False):
        for trace in select(traces, stations, span):
            kept.append(_without_slack(trace))
            samples += trace.stats.npts
        check_samples(samples, max_samples)
    if not kept:
        raise ScusumError(_why_nothing(found, stations, span))
    return in_order(kept)


class FileSource:
    """A `Source` on files, folders and globs. It reads the headers once, and then only what a span needs.

    Attributes
    ----------
    starttime, endtime : UTCDateTime
        The span that holds every sample.
    paths : tuple of Path
        As they were given, made absolute.
    """

    def __init__(self, paths: Paths) -> None:
        paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        self._files = find_files(paths)
        self.paths = tuple(map(absolute, paths))
        self._channels: list[tuple[Path, str]] = []
        extents, starts = [], []
        for path, traces in _read_each(self._files, ALL_TIME, headonly=True):
            for trace in traces:
                if trace.stats.npts and is_wanted(trace, None):
                    self._channels.append((path, trace.id))
                    extents.append(np.clip(extent(trace), *ALL_TIME))
                    starts.append(trace.stats.starttime.ns)
        if not extents:
            raise ScusumError(_no_waveforms(self._files))
        self._extents = np.array(extents, dtype=np.int64)
        self.starttime = UTCDateTime(ns=min(starts))
        self.endtime = UTCDateTime(ns=int(self._extents.max()))

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        """Get one span. A file that can no longer be read is a failure of its channels."""
        span = span_of(starttime, endtime)
        needed: dict[Path, set[str]] = {}
        for row in np.flatnonzero((self._extents[:, 0] < span[1]) & (self._extents[:, 1] > span[0])):
            path, seed_id = self._channels[row]
            if stations.matches(seed_id):
                needed.setdefault(path, set()).add(seed_id)
        kept: list[Trace] = []
        failed = {}
        for path, seed_ids in needed.items():
            traces, fault = read_file(path, span)
            kept += map(_without_slack, select(traces, stations, span))
            if fault:
                failed.update(dict.fromkeys(seed_ids - {trace.id for trace in traces}, f"{path}: {fault}"))
        return account(kept, stations, span, failed)

    def __repr__(self) -> str:
        """A scan's store finds its waveforms again by this text."""
        return f"FileSource({abridge((repr(str(path)) for path in self.paths), _MOST_NAMED)})"


def longest_hole(source: FileSource, span: Span) -> tuple[Span, Path, Path] | None:
    """The longest time between data that touches `span`, with the files before and after it."""
    rows = np.flatnonzero((source._extents[:, 0] < span[1]) & (source._extents[:, 1] > span[0]))
    rows = rows[np.argsort(source._extents[rows, 0])]
    starts, ends = source._extents[rows].T
    lengths = starts[1:].astype(float) - np.maximum.accumulate(ends)[:-1]
    if not (lengths > 0).any():
        return None
    after = int(lengths.argmax()) + 1
    before = int(ends[:after].argmax())
    hole = int(ends[before]), int(starts[after])
    return hole, source._channels[rows[before]][0], source._channels[rows[after]][0]


def check_samples(samples: float, max_samples: int) -> None:
    if samples > max_samples:
        raise ScusumError(
            f"this is more than the limit of {max_samples:,} samples held in memory at once. "
            "Use `scusum scan`, which works chunk by chunk, or ask for a shorter span or fewer channels."
        )


def check_size(files: list[Path], stations: StationList | None, span: Span, max_samples: int) -> None:
    """Refuse too many samples from the headers alone, which are read only if the files are large enough."""
    if sum(path.stat().st_size for path in files if path.is_file()) * _MOST_SAMPLES_PER_BYTE <= max_samples:
        return
    samples = 0
    for path in files:
        traces, _ = read_file(path, span, headonly=True)
        samples += sum(len(sample_range(trace, span)) for trace in traces if is_wanted(trace, stations))
        check_samples(samples, max_samples)


def _may_hold(path: Path, span: Span) -> bool:
    """An SDS file's name gives its day, so years of an archive need not be opened for one hour."""
    named = re.search(r"\.D\.(\d{4})\.(\d{3})(\.[a-z]\w*)*$", path.name)
    if not named:
        return True
    year = int(np.datetime64(named[1], "D").astype(int))
    day = (year + int(named[2]) - 1) * DAY
    return day - DAY < span[1] and span[0] < day + 2 * DAY


def _read_each(files: Iterable[Path], span: Span, headonly: bool) -> Iterator[tuple[Path, list[Trace]]]:
    for path in files:
        traces, fault = read_file(path, span, headonly)
        if fault and not (fault == UNKNOWN and is_companion(path)):
            log.warning("skipped %s%s: %s", "part of " if traces else "", path, fault)
        yield path, traces


def _without_slack(trace: Trace) -> Trace:
    """A short view must not keep a whole file's samples alive."""
    if isinstance(trace.data.base, np.ndarray) and trace.data.base.nbytes > 2 * trace.data.nbytes:
        trace.data = trace.data.copy()
    return trace


def _no_waveforms(files: list[Path]) -> str:
    if not files:
        return "no data: there are no files in the folders given"
    return f"no data: no usable waveforms in {abridge(map(str, files), 3)}"


def _why_nothing(files: list[Path], stations: StationList | None, span: Span) -> str:
    held = [
        (trace.id, trace.stats.starttime, trace.stats.endtime, path, bool(sample_range(trace, span)))
        for path in files
        for trace in read_file(path, headonly=True)[0]
        if trace.stats.npts and is_wanted(trace, None)
    ]
    if not held:
        return _no_waveforms(files)
    asked = [row for row in held if stations is None or stations.matches(row[0])]
    if not asked:
        return f"no data: the station list matches none of {abridge(sorted({row[0] for row in held}))}"
    if broken := dict.fromkeys(row[3] for row in asked if row[4]):  # their headers promise samples
        return _no_waveforms(list(broken))
    first, last = min(row[1] for row in asked), max(row[2] for row in asked)
    return f"no data could be read in the span asked for; the files reach from {first} to {last}"
