"""Reading and writing a SeisComP Data Structure: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY."""

import logging
import zlib
from collections.abc import Iterable
from pathlib import Path

from obspy import Trace

from obspy_scusum.atomic import atomic_path
from obspy_scusum.errors import ScusumError
from obspy_scusum.jit import thread_map
from obspy_scusum.metadata.stations import StationList, is_plain_id
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.sources.base import Fetched, account, is_wanted, select, span_of
from obspy_scusum.sources.locks import lock_any
from obspy_scusum.sources.miniseed_writer import beyond, encode, in_time_order
from obspy_scusum.sources.other_formats import UNKNOWN
from obspy_scusum.sources.sds_layout import day_files, day_name, passed_over, stray_file
from obspy_scusum.sources.spans import Span, coverage, extent, pieces, subtract, trim
from obspy_scusum.sources.waveform_file import EMPTY, read_file
from obspy_scusum.times import DAY, TimeLike

log = logging.getLogger(__name__)

PRIVATE = ".scusum"  # locks and the cache's ledger; hidden, so that reading the folder passes over it
_WAVEFORM_SUFFIXES = (".mseed", ".miniseed", ".ms", ".msd", ".seed", ".ms3", ".mseed3", ".sac", ".gz", ".bz2")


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
