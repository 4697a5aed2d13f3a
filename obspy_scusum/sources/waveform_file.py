"""Finding waveform files, and reading one of them in any format that ObsPy knows."""

import bz2
import glob
import gzip
import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from obspy import Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.sources import miniseed
from obspy_scusum.sources.miniseed_file import read_miniseed
from obspy_scusum.sources.other_formats import UNKNOWN, Contents, read_other
from obspy_scusum.sources.spans import ALL_TIME, Span

log = logging.getLogger(__name__)

Paths = PathLike | Iterable[PathLike]

EMPTY = "it is empty"
_FIRST_RECORD_WITHIN = 2**15  # bytes, in a miniSEED file whose beginning is damaged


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
    except (OSError, EOFError, zlib.error) as error:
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
        if miniseed.starts_as_miniseed(head):
            found = read_miniseed(file, span, headonly)
        elif packed := _packed_miniseed(path, head):
            found = miniseed.unpack(packed, span, headonly)
        else:
            contents = read_other(path, headonly)
            if (
                contents.fault != UNKNOWN
                or not miniseed.unpack(file.read(_FIRST_RECORD_WITHIN), headonly=True).traces
            ):
                return contents
            found = read_miniseed(file, span, headonly)
    if found.last_channel is None and not found.cut:  # the oldest records do not state their length
        return read_other(path, headonly)
    return Contents(found.traces, found.fault, (found.remark,) if found.remark else ())


def _packed_miniseed(path: Path, head: bytes) -> bytes:
    """The bytes of a miniSEED file that gzip or bzip2 has compressed, or none."""
    if not head.startswith((b"\x1f\x8b", b"BZh")):
        return b""
    with bz2.open(path) if head.startswith(b"BZh") else gzip.open(path) as file:
        first = file.read(128)
        return first + file.read() if miniseed.starts_as_miniseed(first) else b""
