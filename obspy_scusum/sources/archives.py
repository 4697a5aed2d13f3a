"""Compressed files and archives, which are measured before they are unpacked.

ObsPy's own unpacking holds all members in memory, and takes any error, a lack of memory too, for the end.
"""

import bz2
import functools
import gzip
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from obspy_scusum.errors import ScusumError, raise_machine_fault
from obspy_scusum.messages import one_line

MAX_UNPACKED_BYTES = 2**30
MAX_RATIO = 20  # a larger file may still unpack to this many times its size, which live waveforms never do
MAX_MEMBERS = 100_000

_BLOCK_BYTES = 2**20
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x5d\x00\x00\x80": lzma.open,
}
# RuntimeError is zipfile's word for a password or an unknown method.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class ArchiveFault(ScusumError):
    """An archive is over the limit, or damaged. The text follows the file's name and a colon."""


def is_compressed(head: bytes) -> bool:
    return head.startswith(tuple(_OPENERS))


def open_compressed(path: Path) -> IO[bytes]:
    """The unpacked bytes of a file that `is_compressed`, unless they are over the limit."""
    _check(path)
    return _decompressed(path)


def members(path: Path) -> Iterator[Path]:
    """Each file in `path`, as a temporary file that lasts until the next; of a plain file, `path` itself."""
    _check(path)
    count = 0
    try:
        for packed in _packed_files(path):
            with packed, tempfile.TemporaryDirectory(prefix="scusum-") as folder:
                member = Path(folder, "member")
                with member.open("wb") as file:
                    shutil.copyfileobj(packed, file, _BLOCK_BYTES)
                if member.stat().st_size:
                    count += 1
                    yield member
    except _DAMAGE as error:
        raise_machine_fault(error)
        if count:  # or else it may be a plain file that only starts like an archive
            raise ArchiveFault(f"it is cut or damaged ({one_line(error)})") from error
    if not count:
        yield path


def _packed_files(path: Path) -> Iterator[IO[bytes]]:
    if tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            yield from filter(None, (tar.extractfile(entry) for entry in tar if entry.isfile()))
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if b"obspy_no_uncompress" not in archive.comment:  # the mark of a format that is itself a zip
                yield from map(archive.open, archive.infolist())
    elif is_compressed(_head(path)):
        yield _decompressed(path)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _decompressed(path: Path) -> IO[bytes]:
    head = _head(path)
    opener = next(opener for magic, opener in _OPENERS.items() if head.startswith(magic))
    file: IO[bytes] = opener(path)
    return file


def _check(path: Path) -> None:
    status = path.stat()
    most_bytes = max(MAX_UNPACKED_BYTES, MAX_RATIO * status.st_size)
    if excess := _excess(path, most_bytes, (status.st_size, status.st_mtime_ns)):
        raise ArchiveFault(f"{excess}. If it is the right file, unpack it first")


@functools.lru_cache(4096)
def _excess(path: Path, most_bytes: int, state: tuple[int, int]) -> str:
    """The limit that the file is over, or "". A scan asks for every chunk, so it is kept for one `state`."""
    too_large = f"it unpacks to more than the limit of {most_bytes / 2**30:.3g} GiB"
    if is_compressed(_head(path)):
        size = 0
        with suppress(*_DAMAGE), _decompressed(path) as file:  # damage is told when the file is read
            while block := file.read(_BLOCK_BYTES):
                size += len(block)
                if size > most_bytes:
                    return too_large
    size = 0
    with suppress(*_DAMAGE):
        for count, member_bytes in enumerate(_stated_sizes(path), 1):
            size += member_bytes
            if size > most_bytes:
                return too_large
            if count > MAX_MEMBERS:
                return f"it holds more than the limit of {MAX_MEMBERS:,} files"
    return ""


def _stated_sizes(path: Path) -> Iterator[int]:
    """Neither kind of archive gives more bytes of a member than it states."""
    if tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            yield from (entry.size for entry in tar)
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            yield from (entry.file_size for entry in archive.infolist())
