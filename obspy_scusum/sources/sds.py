"""Reading and writing a SeisComP Data Structure: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY."""

import itertools
import logging
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from obspy import Trace, UTCDateTime

from obspy_scusum.compiled.jit import thread_map
from obspy_scusum.errors import ScusumError
from obspy_scusum.files import PathLike, absolute, atomic_path
from obspy_scusum.metadata.stations import StationList, code_matches, has_wildcard, is_plain_id
from obspy_scusum.sources.base import (
    Fetched,
    Span,
    account,
    coverage,
    extent,
    is_wanted,
    pieces,
    select,
    span_of,
    subtract,
    trim,
)
from obspy_scusum.sources.locks import lock_any
from obspy_scusum.sources.miniseed.write import beyond, encode, in_time_order
from obspy_scusum.sources.waveform_file import EMPTY, UNKNOWN, holds_waveforms, read_file
from obspy_scusum.times import DAY, SECOND, TimeLike

log = logging.getLogger(__name__)

# Archives are met with no type letter, with days that lack their zeros, and with suffixes such as .mseed.
DAY_FILE = re.compile(
    r"(?P<id>[^.]*\.[^.]+(?:\.[^.]+)??\.[^.]*\.[^.]+?)(?:\.[Dd])?\.(?P<year>\d{4})\.(?P<day>\d{1,3})(?P<suffix>\D.*)?"
)
_SPILL = 3600 * SECOND  # a day's file holds the whole of each record that starts or ends in the day
_MOST_NAMES, _MOST_OPENED = 5000, 10  # in the search for a file that was passed over

PRIVATE = ".scusum"  # locks and the cache's ledger; hidden, so that reading the folder passes over it
_WAVEFORM_SUFFIXES = (".mseed", ".miniseed", ".ms", ".msd", ".seed", ".ms3", ".mseed3", ".sac", ".gz", ".bz2")


def day_files(root: Path, stations: StationList, span: Span) -> Iterator[tuple[str, Path]]:
    """The SEED id and path of each file that may hold asked samples.

    Names on disk are matched against the patterns. No code is ever joined to a path.
    """
    first, last = (day_name(edge) for edge in (span[0] - _SPILL, span[1] + _SPILL))
    codes = [pattern.split(".") for pattern in stations]
    networks, names, channels = ({code[k] for code in codes} for k in (0, 1, 3))
    channels |= {f"{channel}.D" for channel in channels}
    for year in _years(root, span):
        for network in _folders(year, networks):
            for station in _folders(network, names):
                for channel in _folders(station, channels):
                    yield from _in_folder(channel, stations, first, last)


def _in_folder(folder: Path, stations: StationList, first: str, last: str) -> Iterator[tuple[str, Path]]:
    odd, found = [], False
    for name in sorted(os.listdir(folder)):  # noqa: PTH208 (a year of names, each chunk)
        if name[-11:-8] == ".D." and name[-3:].isdigit() and not first <= name[-8:] <= last:
            continue
        parts = None if name.startswith("._") else DAY_FILE.fullmatch(name)
        if not parts:
            odd.append(folder / name)
        elif first <= f"{parts['year']}.{parts['day']:0>3}" <= last and stations.matches(parts["id"]):
            found = True
            yield parts["id"], folder / name
    if not found and (stray := _first_waveforms(odd)):
        log.warning("%s", passed_over(stray))


def stray_file(root: Path, span: Span) -> Path | None:
    """A waveform file in the span's years whose name or place is not that of a day file."""

    def misplaced() -> Iterator[Path]:
        for year in _years(root, span):
            files = (Path(folder, name) for folder, _, names in os.walk(year) for name in sorted(names))
            for path in itertools.islice(files, _MOST_NAMES):
                if len(path.relative_to(root).parts) != 5 or not DAY_FILE.fullmatch(path.name):
                    yield path

    return _first_waveforms(misplaced())


def passed_over(path: Path) -> str:
    return (
        f"passed over {path}, which is not named as YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY; "
        "such a folder can be read as plain files"
    )


def _first_waveforms(paths: Iterable[Path]) -> Path | None:
    visible = (path for path in paths if not path.name.startswith("."))
    return next(filter(holds_waveforms, itertools.islice(visible, _MOST_OPENED)), None)


def _years(root: Path, span: Span) -> Iterator[Path]:
    first, last = (int(day_name(edge)[:4]) for edge in (span[0] - _SPILL, span[1] + _SPILL))
    return _folders(root, {str(year) for year in range(first, last + 1)})


def _folders(parent: Path, patterns: set[str]) -> Iterator[Path]:
    wild = [pattern for pattern in patterns if has_wildcard(pattern)]
    for path in sorted(parent.iterdir()):
        name = path.name.upper()
        wanted = name in patterns or any(code_matches(name, pattern) for pattern in wild)
        if wanted and not path.is_file():  # a link to a lost disk then fails, as it should
            yield path


def day_name(nanoseconds: int) -> str:
    return UTCDateTime(ns=nanoseconds // DAY * DAY).strftime("%Y.%j")


class SDSSource:
    """A `Source` on the SDS archive in the folder `root`. Files added later are seen."""

    def __init__(self, root: PathLike) -> None:
        self.root = absolute(root)
        if not self.root.is_dir():
            raise ScusumError(f"{root} is not a folder, so it is no SDS archive")
        names = [path.name for path in self.root.iterdir() if not path.name.startswith(".")]
        if names and not any(len(name) == 4 and name.isdigit() for name in names):
            raise ScusumError(
                f"{root} is no SDS archive: it has no folder named after a year. "
                "Give the folder that holds YEAR/NET/STA, or read it as plain files."
            )

    def fetch(self, stations: StationList, starttime: TimeLike, endtime: TimeLike) -> Fetched:
        """Get one span. A broken file is a failure of its own channel only."""
        span = span_of(starttime, endtime)
        traces, failed = read_archive(self.root, stations, span)
        if not traces and not failed and (stray := stray_file(self.root, span)):
            failed = dict.fromkeys(stations, passed_over(stray))
        return account(traces, stations, span, failed)

    def __repr__(self) -> str:
        return f"SDSSource({str(self.root)!r})"


def read_archive(root: Path, stations: StationList, span: Span) -> tuple[list[Trace], dict[str, str]]:
    """The traces in `span`, and the reasons for what could not be read."""
    try:
        files = list(day_files(root, stations, span))
    except OSError as error:  # an unmounted disk is not an absence of data
        return [], dict.fromkeys(stations, f"cannot read {error.filename}: {error.strerror}")
    kept: list[Trace] = []
    faults = {}
    contents = thread_map(lambda file: read_file(file[1], span), files)
    for (seed_id, path), (traces, fault) in zip(files, contents, strict=True):
        kept += select(traces, stations, span)
        if (
            fault == UNKNOWN
            and not path.suffix[1:].isdigit()
            and path.suffix.lower() not in _WAVEFORM_SUFFIXES
        ):
            continue  # a checksum or an index beside the day's file
        if fault == EMPTY:
            log.warning("skipped %s: %s", path, fault)
        elif fault:
            faults[seed_id] = f"{path}: {fault}"
    covered = coverage(kept)
    return kept, {name: why for name, why in faults.items() if subtract([span], covered.get(name, []))}


def write_archive(root: Path, traces: Iterable[Trace]) -> None:
    """Add the samples that the archive lacks. Each file is replaced whole, so readers need no lock."""
    by_file: dict[Path, list[Trace]] = {}
    for trace in traces:
        if not is_plain_id(trace.id):
            raise ScusumError(f"the codes in {trace.id!r} cannot be used as a file name")
        stats = trace.stats
        for day in pieces(extent(trace), DAY):
            name = day_name(day[0])
            folder = root / name[:4] / stats.network / stats.station / f"{stats.channel}.D"
            for part in trim([trace], day):
                by_file.setdefault(folder / f"{trace.id}.D.{name}", []).append(part)
    for path, parts in by_file.items():
        share = zlib.crc32(path.parts[-3].upper().encode()) % 16  # by station, so that writers seldom wait
        with lock_any([root / PRIVATE / f"{share}.lock"]):
            _extend(path, parts)


def _extend(path: Path, traces: list[Trace]) -> None:
    for leftover in path.parent.glob(".partial-*"):  # of a killed writer: the lock covers the whole folder
        leftover.unlink()
    held, fault = read_file(path) if path.exists() else ([], "")
    if fault and fault != EMPTY and not held:
        aside = path.with_name(f".damaged-{path.name}")
        log.warning("moved %s to %s: %s", path, aside.name, fault)
        path.replace(aside)
    held = [trace for trace in held if is_wanted(trace, None)]
    new = beyond(traces, held)
    if new or (fault and held):
        old = path.read_bytes() if held and not fault else b"".join(map(encode, held))
        with atomic_path(path) as scratch:
            scratch.write_bytes(in_time_order(old + b"".join(map(encode, new))))
