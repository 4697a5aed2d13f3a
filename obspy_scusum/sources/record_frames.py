"""Where the records of miniSEED 2 and 3 begin and end. After other bytes, the next header is looked for."""

import re
import struct

import numpy as np

from obspy_scusum.jit import kernel

HEADER = re.compile(
    rb"[0-9 \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]|MS\x03.{9}[\0-\x17][\0-\x3b][\0-\x3c]",
    re.DOTALL,
)
FULL_SEED = re.compile(rb"[0-9]{6}V[ *]0")
_BLANK = re.compile(rb"(?:[0-9]{6} | )[0-9 \0]*")  # the noise records with which some loggers pad files
_ZEROS = re.compile(rb"\0*")
_SIZES_3 = struct.Struct("<33xBHI")  # of the identifier, the extra headers and the samples


def frames_of(data: np.ndarray) -> tuple[np.ndarray, int, bool]:
    """Each record's offset and length, the count of damaged stretches, and whether the end is cut."""
    view, size = data.data, len(data)
    runs: list[tuple[int, int, int]] = []  # offset, length, and how many such records follow each other
    at = _next_header(view, 0) if FULL_SEED.match(view) else 0
    damaged, cut = 0, False
    while at < size:
        length = _stated_length(view, at)
        if length and at + length <= size:
            count = 1 if view[at] == ord("M") else _count_alike(data, at, length, _blockette_1000(view, at))
            runs.append((at, length, count))
            at += length * count
            continue
        # A writer that was killed leaves part of a record, and its successor goes on from there.
        first, step, count = runs[-1] if runs else (0, 0, 0)
        follows_record = count > 0 and first + step * count == at
        following = _next_header(view, at - step + 1 if follows_record else at + 1)
        if following == at:  # its header is whole, and the rest is not there
            following = _next_header(view, at + 1)
        if following < at:
            runs[-1] = (first, step, count - 1)
            damaged += 1
        elif _BLANK.fullmatch(view, at, following) and (following - at) % 128 == 0:
            pass
        elif following < size:
            damaged += 1
        elif length or _starts_a_record(view[at:]):
            cut = True
        elif not _ZEROS.fullmatch(view, at):
            damaged += 1
        at = following
    return _each_record(runs), damaged, cut


def _each_record(runs: list[tuple[int, int, int]]) -> np.ndarray:
    first, length, count = np.array(runs, np.int64).reshape(-1, 3).T
    within = np.arange(count.sum()) - np.repeat(count.cumsum() - count, count)
    length = np.repeat(length, count)
    return np.column_stack([np.repeat(first, count) + within * length, length])


def _starts_a_record(tail: memoryview) -> bool:
    """Whether these last bytes are too few to hold a header, but begin as one does."""
    return len(tail) < 128 and (tail[0] in b"0123456789 M" or HEADER.match(tail) is not None)


def _next_header(view: memoryview, at: int) -> int:
    while found := HEADER.search(view, at):
        if _stated_length(view, found.start()):
            return found.start()
        at = found.start() + 1
    return len(view)


def _stated_length(view: memoryview, at: int) -> int:
    """The length of the record that starts at `at`, or 0 if none does."""
    if not HEADER.match(view, at) or at + 48 > len(view):
        return 0
    if view[at] == ord("M"):
        return 40 + sum(_SIZES_3.unpack_from(view, at))
    where = _blockette_1000(view, at)
    return 2 ** view[at + where + 6] if where and 7 <= view[at + where + 6] <= 20 else 0


def _blockette_1000(view: memoryview, at: int) -> int:
    order = ">" if view[at + 46] == 0 else "<"  # the first blockette starts within 256 bytes
    (where,) = struct.unpack_from(order + "H", view, at + 46)
    while 48 <= where <= len(view) - at - 8:
        kind, following = struct.unpack_from(order + "HH", view, at + where)
        if kind == 1000:
            return where
        where = following if following > where else 0
    return 0


@kernel
def _count_alike(data: np.ndarray, at: int, length: int, where: int) -> int:
    """How many version 2 records in a row state this length at byte `where`, the first included."""
    count = 1
    while where + 8 <= length and at + (count + 1) * length <= len(data):
        other = at + count * length
        if data[other] == ord("M"):
            return count
        for k in (6, 7, 46, where, where + 1, where + 6):
            if data[other + k] != data[at + k]:
                return count
        count += 1
    return count
