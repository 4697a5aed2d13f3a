"""Finding waveform files, and reading one of them in any format that ObsPy knows.

What a reader warns of is mended or passed on. Traces whose format has no codes are given some, since traces
that share an id would count as one channel.
"""

import glob
import logging
import lzma
import os
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import obspy
from obspy import Trace
from obspy.core.util.misc import buffered_load_entry_point

from obspy_scusum.errors import ScusumError, raise_machine_fault
from obspy_scusum.files import PathLike, absolute
from obspy_scusum.messages import library_messages, one_line
from obspy_scusum.sources.archives import ArchiveFault, is_compressed, members, open_compressed
from obspy_scusum.sources.base import ALL_TIME, Span
from obspy_scusum.sources.miniseed import read
from obspy_scusum.sources.miniseed.read import read_miniseed

log = logging.getLogger(__name__)

_COMPONENT_IN_NAME = re.compile(
    r"(?<![A-Z0-9])(?:[A-Z][HLNP][ZNE123]|[ZNEU]|UD|NS|EW)(?![A-Z0-9])", re.IGNORECASE
)
_SEGY_COMPONENTS = {11: "H", 12: "Z", 13: "2", 14: "1", 15: "Z", 16: "T", 17: "R"}  # by identification code
_WITHIN_DEGREES = 10

UNKNOWN = "it is not in a waveform format that ObsPy knows"

# What is mended here, or what a reader says of every file of its format.
_NEEDLESS = re.compile(
    "Sample spacing read from SAC|Many companies use custom|Unmatched raw value|No channel code specified"
    "|non-ASCII characters in Y file"
)
_FLOAT32 = 5e-7  # relative: a few units in the last place

Paths = PathLike | Iterable[PathLike]

EMPTY = "it is empty"
_FIRST_RECORD_WITHIN = 2**15  # bytes, in a miniSEED file whose beginning is damaged


def name_traces(traces: list[Trace], path: Path) -> str:
    """Fill in blank station and channel codes. Returns what the user should know of it, or ""."""
    unnamed = [trace for trace in traces if not trace.stats.station.strip()]
    if unnamed and unnamed[0].stats.get("_format") == "WIN":
        for trace in unnamed:
            trace.stats.station, trace.stats.channel = trace.stats.channel, ""
        return "WIN has no station codes, so each channel counts as a station"
    for trace in traces:
        if not trace.stats.channel.strip():
            trace.stats.channel = _stated_channel(trace) or (
                _channel_in(path.name) if len(traces) == 1 else ""
            )
    if not unnamed:
        return ""
    numbers: Counter[tuple[int, str]] = Counter()  # each shot of a survey starts again at its first receiver
    places = []
    for trace in unnamed:
        key = trace.stats.starttime.ns, trace.stats.channel
        numbers[key] += 1
        places.append(numbers[key])
    stem = re.sub(r"[^A-Za-z0-9]+", "_", _COMPONENT_IN_NAME.sub("", path.stem)).strip("_")
    for trace, place in zip(unnamed, places, strict=True):
        stated = re.sub(r"[^\w-]", "", trace.stats.get("seg2", {}).get("STATION_NAME", ""))
        trace.stats.station = f"T{place:03}" if max(places) > 1 else stated or stem or "T001"
    if max(places) > 1:
        return (
            f"its traces have no station codes, so they are called T001 to T{max(places):03} in their order"
        )
    return f"it has no station code, so its station is called {unnamed[0].stats.station}"


def _stated_channel(trace: Trace) -> str:
    stats = trace.stats
    if "seg2" in stats:
        return str(stats.seg2.get("REGISTRATION_DIRECTION", "")).strip().replace(".", "")
    for form in ("segy", "su"):
        if "trace_header" in stats.get(form, {}):
            return _SEGY_COMPONENTS.get(stats[form].trace_header.trace_identification_code, "")
    header = stats.get("sac", {})
    if "cmpinc" not in header:
        return ""
    if abs(abs(header["cmpinc"] - 90) - 90) <= _WITHIN_DEGREES:
        return "Z"
    return (
        f"{round(header['cmpaz']) % 360:03}".replace("000", "N").replace("090", "E")
        if "cmpaz" in header
        else ""
    )


def _channel_in(name: str) -> str:
    found = _COMPONENT_IN_NAME.findall(name)
    return max(reversed(found), key=len, default="").upper()


class Contents(NamedTuple):
    traces: list[Trace]
    fault: str = ""  # why samples are lost
    remarks: tuple[str, ...] = ()  # doubts about the samples that are kept


def read_other(path: Path, headonly: bool) -> Contents:
    traces: list[Trace] = []
    fault = ""
    with library_messages() as messages:
        try:
            if _sac("isFormat")(str(path)):
                traces = _sac("readFormat")(str(path), headonly=headonly).traces
            else:
                for member in members(path):
                    traces += obspy.read(glob.escape(str(member)), headonly=headonly, check_compression=False)
        except ArchiveFault as error:  # the members before a cut are sound
            fault = str(error)
        except TypeError:
            return Contents([], UNKNOWN)
        except Exception as error:  # each format fails in its own way
            raise_machine_fault(error)
            return Contents([], f"it is cut or damaged ({one_line(error)})")
    if not headonly and any(len(trace.data) != trace.stats.npts for trace in traces):
        return Contents([], "it is cut: it holds fewer samples than its header says")
    for trace in traces:
        if 0 < trace.stats.get("sac", {}).get("delta", 0) < 1e9:
            trace.stats.sampling_rate = _rate_meant(float(trace.stats.sac.delta))
    remarks = [name_traces(traces, path)]
    remarks += [one_line(message) for message in messages if not _NEEDLESS.search(message)]
    return Contents(traces, fault, tuple(dict.fromkeys(filter(None, remarks)))[:5])


def _sac(role: str) -> Callable[..., Any]:
    """Called directly, SAC's functions spare `obspy.read`'s search for each file."""
    return buffered_load_entry_point("obspy", "obspy.plugin.waveform.SAC", role)


def _rate_meant(delta: float) -> float:
    """The round rate or interval that SAC's 32 bits stand for.

    ObsPy rounds the interval to microseconds, which turns 128 Hz into 128.008 Hz, or 5 s a day.
    """
    for rate in (round(1 / delta, 2), 1 / round(delta, 6) if delta >= 1e-6 else 0):
        if abs(rate * delta - 1) < _FLOAT32:
            return rate
    return 1 / delta


def is_companion(path: Path) -> bool:
    """Whether this file holds samples that are read through a header file beside it, as in Q and CSS."""
    if path.suffix.upper() == ".QBN":
        return any(path.with_suffix(suffix).exists() for suffix in (".QHD", ".qhd"))
    tables = [table for folder in path.parents[:2] for table in folder.glob("*.wfdisc") if table.is_file()]
    try:
        return any(path.name.encode(errors="replace") in table.read_bytes().split() for table in tables)
    except OSError:
        return False


def find_files(paths: Paths) -> list[Path]:
    """Every file that the files, folders and globs name, once. Hidden names in folders are left out."""
    found: dict[object, Path] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = absolute(given)
        if not os.fspath(given):
            raise ScusumError("an empty text was given as a path")
        if os.path.lexists(path):
            matches = [path]
        else:
            pattern = os.path.expanduser(given)  # noqa: PTH111
            matches = [absolute(name) for name in sorted(glob.glob(pattern, recursive=True))]  # noqa: PTH207
        if not matches:
            raise ScusumError(f"{os.fspath(given)}: no such file or folder")
        for match in matches:
            for file in _walk(match, set()):
                found.setdefault(_identity(file), file)
    return list(found.values())


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _walk(path: Path, seen: set[object]) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    elif (identity := _identity(path)) not in seen:  # archives are often joined by links, which may loop
        seen.add(identity)
        try:
            names = sorted(child for child in path.iterdir() if not child.name.startswith("."))
        except OSError:
            yield path  # reading it names the fault
            return
        for child in names:
            yield from _walk(child, seen)


def read_file(path: Path, span: Span = ALL_TIME, headonly: bool = False) -> tuple[list[Trace], str]:
    """A file's traces, which may reach beyond `span`, and why samples of it are lost ("" if none is).

    The sound records of a cut or damaged miniSEED file are returned. A doubt that costs no sample is logged.
    """
    try:
        contents = _contents(path, span, headonly)
    except ArchiveFault as error:
        return [], str(error)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise_machine_fault(error)
        return [], f"it cannot be read ({getattr(error, 'strerror', None) or error})"
    for remark in () if headonly else contents.remarks:
        log.warning("%s: %s", path, remark)
    return contents.traces, contents.fault


def holds_waveforms(path: Path) -> bool:
    return path.is_file() and bool(read_file(path, headonly=True)[0])


def _contents(path: Path, span: Span, headonly: bool) -> Contents:
    if path.is_fifo():
        return Contents([], "it is a pipe; save the data to a file")
    with path.open("rb") as file:
        head = file.read(128)
        if not head:
            return Contents([], EMPTY)
        if read.starts_as_miniseed(head):
            found = read_miniseed(file, span, headonly)
        elif packed := _packed_miniseed(path, head):
            found = read.unpack(packed, span, headonly)
        else:
            contents = read_other(path, headonly)
            if (
                contents.fault != UNKNOWN
                or not read.unpack(file.read(_FIRST_RECORD_WITHIN), headonly=True).traces
            ):
                return contents
            found = read_miniseed(file, span, headonly)
    if found.last_channel is None and not found.cut:  # the oldest records do not state their length
        return read_other(path, headonly)
    return Contents(found.traces, found.fault, (found.remark,) if found.remark else ())


def _packed_miniseed(path: Path, head: bytes) -> bytes:
    """The bytes of a miniSEED file that gzip, bzip2 or xz has compressed, or none."""
    if not is_compressed(head):
        return b""
    with open_compressed(path) as file:
        first = file.read(128)
        return first + file.read() if read.starts_as_miniseed(first) else b""
