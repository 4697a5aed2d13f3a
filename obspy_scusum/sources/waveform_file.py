"""Finding waveform files, and reading one of them in any format that ObsPy knows."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import obspy
from obspy import Trace

from obspy_scusum.errors import ScusumError
from obspy_scusum.library_messages import library_messages, one_line
from obspy_scusum.paths import PathLike, absolute
from obspy_scusum.sources import miniseed
from obspy_scusum.sources.spans import ALL_TIME, Span

Paths = PathLike | Iterable[PathLike]

EMPTY = "it is empty"
_READ_WHOLE_BYTES = 2**20  # a larger file is mapped, so that only the pages in use are held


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
            size = os.fstat(file.fileno()).st_size
            head = file.read(size if size <= _READ_WHOLE_BYTES else 128)
            if not head:
                return [], EMPTY
            if miniseed.starts_as_miniseed(head):
                whole = len(head) == size
                buffer = np.frombuffer(head, np.int8) if whole else np.memmap(file, np.int8, mode="c")
                return miniseed.decode(buffer, span, headonly)
    except OSError as error:
        return [], f"it cannot be read ({error.strerror or error})"
    return _read_other(str(path), headonly)


def _read_other(name: str, headonly: bool) -> tuple[list[Trace], str]:
    with library_messages():
        try:
            if miniseed.plugin("SAC", "isFormat")(name):
                traces = miniseed.plugin("SAC", "readFormat")(name, headonly=headonly).traces
            else:
                traces = obspy.read(glob.escape(name), headonly=headonly).traces
        except MemoryError:
            raise
        except TypeError:
            return [], "it is not in a waveform format that ObsPy knows"
        except Exception as error:  # each format fails in its own way
            return [], f"it is cut or damaged ({one_line(error)})"
    if not headonly and any(len(trace.data) != trace.stats.npts for trace in traces):
        return [], "it is cut: it holds fewer samples than its header says"
    return traces, ""
