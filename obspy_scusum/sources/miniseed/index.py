"""Where the records of miniSEED 2 and 3 begin and end, and what the header of each says.

libmseed stops at the first bad record, parses a whole day's headers to find one hour, and hides the
records' own time stamps once it has joined them. With this index it is given only what it should decode.
After bytes that are no record, the next header is looked for.
"""

import functools
import re
import struct
from typing import Any, NamedTuple

import numpy as np

from obspy_scusum.compiled.jit import inlined, kernel
from obspy_scusum.times import SECOND

HEADER = re.compile(
    rb"[0-9 \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]|MS\x03.{9}[\0-\x17][\0-\x3b][\0-\x3c]",
    re.DOTALL,
)
FULL_SEED = re.compile(rb"[0-9]{6}V[ *]0")
_BLANK = re.compile(rb"(?:[0-9]{6} | )[0-9 \0]*")  # the noise records with which some loggers pad files
_ZEROS = re.compile(rb"\0*")
_SIZES_3 = struct.Struct("<33xBHI")  # of the identifier, the extra headers and the samples

RECORD = np.dtype(
    [
        ("offset", "i8"),
        ("length", "i8"),
        ("source", "i8"),  # which of `Index.sources`
        ("start", "i8"),  # ns
        ("count", "i8"),
        ("rate", "f8"),
        ("encoding", "u1"),
        ("big_endian", "?"),
        ("overflows", "?"),  # the stamp's fraction is a whole second
    ]
)

_UNDATED = -(2**63)  # the start of a record whose stamp is no time
_CORRECTION_APPLIED = 2
_MOST_BLOCKETTES = 16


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


class Source(NamedTuple):
    network: str
    station: str
    location: str
    channel: str
    quality: str

    @property
    def seed_id(self) -> str:
        return ".".join(self[:4])


class Index(NamedTuple):
    records: np.ndarray  # of RECORD, in the order of the bytes
    sources: list[Source]
    damaged: int  # stretches of bytes that are no record
    cut: bool  # the bytes end in the middle of a record

    @property
    def last_channel(self) -> str | None:
        return self.sources[self.records["source"][-1]].seed_id if len(self.records) else None


def index_of(data: np.ndarray) -> Index:
    """The records in some bytes (uint8)."""
    data = data.view()
    data.flags.writeable = False  # so that all bytes are of one type to numba
    frames, damaged, cut = frames_of(data)
    records = np.zeros(len(frames), RECORD)
    runs, sources = _read_headers(data, frames, records), dict[Source, int]()

    @functools.cache
    def number(newer: int, name: bytes) -> int:
        return sources.setdefault(_source_3(name) if newer else _source_2(name), len(sources))

    numbers = np.fromiter((number(newer, data[first:end].tobytes()) for newer, first, end in runs), np.int64)
    records["source"] = numbers[records["source"]]
    sound = records["start"] != _UNDATED
    return Index(
        records if sound.all() else records[sound], list(sources), damaged + int((~sound).sum()), cut
    )


def sole_record(data: bytes) -> tuple[str, Any]:
    """The SEED id and the header of one whole record; else ValueError. For that, `index_of` is slow."""
    if not data or _stated_length(memoryview(data), 0) != len(data):
        raise ValueError("it is not one whole miniSEED record")
    records = np.zeros(1, RECORD)
    runs = _read_headers(np.frombuffer(data, np.uint8), np.array([[0, len(data)]], np.int64), records)
    newer, first, end = runs[0].tolist()
    if records[0]["start"] == _UNDATED:
        raise ValueError("its stamp is no time")
    return (_source_3 if newer else _source_2)(data[first:end]).seed_id, records[0]


@kernel
def _read_headers(data: np.ndarray, frames: np.ndarray, records: Any) -> np.ndarray:
    """Fill in `records`. Their `source` is the number of their run of records with one name.

    For each run it returns whether that is of version 3, and the span of bytes that holds its name.
    """
    runs, count, last = np.empty((len(records), 3), np.int64), 0, data[:0]
    for k in range(len(records)):
        record, at, length = records[k], frames[k, 0], frames[k, 1]
        record.offset, record.length, head = at, length, data[at : at + length]
        newer = head[0] == ord("M")
        if newer:
            _read_version_3(head, record)
        else:
            _read_version_2(head, record)
        first, end = (40, 40 + np.int64(head[33])) if newer else (6, 20)
        if not (count and newer == runs[count - 1, 0] and _are_equal(head[first:end], last)):
            runs[count, 0], runs[count, 1], runs[count, 2] = newer, at + first, at + end
            count, last = count + 1, head[first:end]
        record.source = count - 1
    return runs[:count]


@inlined
def _read_version_2(head: np.ndarray, record: Any) -> None:
    big = head[46] == 0
    factor, multiplier = _signed(head, 32, 2, big), _signed(head, 34, 2, big)
    rate = max(factor, 1) * max(multiplier, 1) / max(-factor, 1) / max(-multiplier, 1)
    ticks = _number(head, 28, 2, big)  # of 0.1 ms
    record.rate, record.count = rate if factor else 0.0, _number(head, 30, 2, big)
    record.big_endian, record.overflows = big, ticks == 10_000
    ticks += 0 if head[36] & _CORRECTION_APPLIED else _signed(head, 40, 4, big)
    fraction, where = ticks * 100_000, _number(head, 46, 2, big)
    for _ in range(_MOST_BLOCKETTES):
        if not 48 <= where <= len(head) - 8:
            break
        kind, following = _number(head, where, 2, big), _number(head, where + 2, 2, big)
        if kind == 100:
            record.rate = np.uint32(_number(head, where + 4, 4, big)).view(np.float32)
        elif kind == 1000:
            record.encoding = head[where + 4]
        elif kind == 1001:
            fraction += 1000 * _signed(head, where + 5, 1, big)
        where = following if following > where else 0
    record.start = _time(head, 20, big, fraction)


@inlined
def _read_version_3(head: np.ndarray, record: Any) -> None:
    rate = np.int64(_number(head, 16, 8, False)).view(np.float64)
    record.rate = -1 / rate if rate < 0 else rate  # negative: a period
    record.count, record.encoding = _number(head, 24, 4, False), head[15]
    record.start = _time(head, 8, False, _number(head, 4, 4, False))


@inlined
def _number(head: np.ndarray, at: int, size: int, big: bool) -> Any:
    """The unsigned number in `size` bytes, in big-endian order or else in little-endian."""
    number: Any = 0
    for k in range(size):
        number = number << 8 | np.int64(head[at + (k if big else size - 1 - k)])
    return number


@inlined
def _signed(head: np.ndarray, at: int, size: int, big: bool) -> Any:
    spare = 64 - 8 * size
    return _number(head, at, size, big) << spare >> spare


@inlined
def _time(head: np.ndarray, at: int, big: bool, fraction: int) -> Any:
    """In ns: the year, day, hour, minute and second from byte `at`, and then a `fraction` more."""
    year, day = _number(head, at, 2, big), _number(head, at + 2, 2, big)
    hour, minute, second = np.int64(head[at + 4]), np.int64(head[at + 5]), np.int64(head[at + 6])
    if not (1843 < year < 2250 and day <= 366 and hour < 24 and minute < 60 and second <= 60):
        return _UNDATED
    before = year - 1
    days = before * 365 + before // 4 - before // 100 + before // 400 - 719_162 + day - 1  # from 1970
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * SECOND + fraction


@inlined
def _are_equal(a: np.ndarray, b: np.ndarray) -> bool:
    same = 0
    for k in range(min(len(a), len(b))):
        same += a[k] == b[k]
    return same == len(a) == len(b)


def _code(raw: bytes) -> str:
    """As ObsPy gives it: without spaces, or the bytes beyond ASCII that some loggers leave."""
    return raw.partition(b"\0")[0].decode("ascii", "ignore").replace(" ", "").strip()


def _source_2(codes: bytes) -> Source:
    return Source(*map(_code, (codes[12:14], codes[2:7], codes[7:9], codes[9:12], codes[:1])))


def _source_3(identifier: bytes) -> Source:
    """``FDSN:NET_STA_LOC_B_S_S``. An identifier of another kind names a station."""
    name = _code(identifier).rpartition(":")[2]
    codes = name.split("_")
    if len(codes) != 6:
        return Source("", name, "", "", "D")
    channel = "".join(codes[3:]) if all(len(code) <= 1 for code in codes[3:]) else "_".join(codes[3:])
    return Source(codes[0], codes[1], codes[2], channel, "D")
