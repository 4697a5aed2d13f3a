"""Finding waveform files, and reading one of them in any format that ObsPy knows."""

import glob
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import obspy
from obspy import Trace
from obspy.core.util.misc import buffered_load_entry_point

from obspy_scusum.errors import ScusumError
from obspy_scusum.library_messages import library_messages, one_line
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.sources import miniseed
from obspy_scusum.sources.miniseed_file import read_miniseed
from obspy_scusum.sources.spans import ALL_TIME, Span

log = logging.getLogger(__name__)

Paths = PathLike | Iterable[PathLike]

EMPTY = "it is empty"
_UNKNOWN = "it is not in a waveform format that ObsPy knows"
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
    """A file's traces, which may reach beyond `span`, and what is wrong with it ("" if nothing).

    The whole records of a cut or damaged miniSEED file are returned.
    """
    try:
        if path.is_fifo():
            return [], "it is a pipe; save the data to a file"
        with path.open("rb") as file:
            head = file.read(128)
            if not head:
                return [], EMPTY
            if not miniseed.starts_as_miniseed(head):
                traces, fault = _read_other(str(path), headonly)
                if (
                    fault != _UNKNOWN
                    or not miniseed.unpack(file.read(_FIRST_RECORD_WITHIN), headonly=True).traces
                ):
                    return traces, fault
            found = read_miniseed(file, span, headonly)
    except OSError as error:
        return [], f"it cannot be read ({error.strerror or error})"
    if found.last_channel is None and not found.cut:  # records from before 1992 do not state their length
        return _read_other(str(path), headonly)
    if found.remark:
        log.warning("%s: %s", path, found.remark)
    return found.traces, found.fault


def _plugin(name: str, role: str) -> Callable[..., Any]:
    """One function of an ObsPy format. Called directly, it spares `obspy.read`'s search for each file."""
    return buffered_load_entry_point("obspy", f"obspy.plugin.waveform.{name}", role)


def _read_other(name: str, headonly: bool) -> tuple[list[Trace], str]:
    with library_messages():
        try:
            if _plugin("SAC", "isFormat")(name):
                traces = _plugin("SAC", "readFormat")(name, headonly=headonly).traces
            else:
                traces = obspy.read(glob.escape(name), headonly=headonly).traces
        except MemoryError:
            raise
        except TypeError:
            return [], _UNKNOWN
        except Exception as error:  # each format fails in its own way
            return [], f"it is cut or damaged ({one_line(error)})"
    if not headonly and any(len(trace.data) != trace.stats.npts for trace in traces):
        return [], "it is cut: it holds fewer samples than its header says"
    return traces, ""
