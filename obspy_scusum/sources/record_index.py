"""What the header of each record of miniSEED 2 and 3 says.

libmseed stops at the first bad record, parses a whole day's headers to find one hour, and hides the
records' own time stamps once it has joined them. With this index it is given only what it should decode.
"""

from typing import NamedTuple

import numpy as np

from obspy_scusum.sources.record_frames import frames_of
from obspy_scusum.times import SECOND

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

_CLOCK = [("year", "u2"), ("day", "u2"), ("hour", "u1"), ("minute", "u1"), ("second", "u1")]
_FIXED_2 = np.dtype(
    [
        *[("sequence", "V6"), ("codes", "V14"), *_CLOCK, ("unused", "V1"), ("ticks", "u2"), ("count", "u2")],
        *[("factor", "i2"), ("multiplier", "i2"), ("flags", "u1"), ("more flags", "V3")],
        *[("correction", "i4"), ("samples at", "u2"), ("next", "u2")],
    ]
).newbyteorder(">")
_BLOCKETTE = np.dtype([("kind", ">u2"), ("next", ">u2"), ("rate", ">f4")])
_FIXED_3 = np.dtype(
    [("mark", "V4"), ("nanoseconds", "u4"), *_CLOCK, ("encoding", "u1"), ("rate", "f8"), ("count", "u4")]
).newbyteorder("<")
_CORRECTION_APPLIED = 2
_MOST_BLOCKETTES = 16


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
    frames, damaged, cut = frames_of(data)
    records = np.zeros(len(frames), RECORD)
    records["offset"], records["length"] = frames.T
    sources: dict[Source, int] = {}
    newer = data[records["offset"]] == ord("M")
    for chosen, read in ((~newer, _read_version_2), (newer, _read_version_3)):
        if chosen.all() and len(records):
            read(data, records, sources)
        elif chosen.any():
            records[chosen] = read(data, records[chosen], sources)
    sound = records["source"] >= 0
    return Index(
        records if sound.all() else records[sound], list(sources), damaged + int((~sound).sum()), cut
    )


def _fields(data: np.ndarray, offsets: np.ndarray, layout: np.dtype, swapped: np.ndarray) -> np.ndarray:
    size = layout.itemsize
    raw = np.ndarray((len(data) - size + 1, size), np.uint8, data, strides=(1, 1))[offsets]
    fields = raw.view(layout)[:, 0]
    if swapped.any():
        fields[swapped] = raw[swapped].view(layout.newbyteorder())[:, 0]
    return fields


def _read_version_2(data: np.ndarray, records: np.ndarray, sources: dict[Source, int]) -> np.ndarray:
    offsets = records["offset"]
    little = data[offsets + 46] != 0
    head = _fields(data, offsets, _FIXED_2, little)
    factor, multiplier = head["factor"].astype(float), head["multiplier"].astype(float)
    rate = (
        np.maximum(factor, 1)
        * np.maximum(multiplier, 1)
        / np.maximum(-factor, 1)
        / np.maximum(-multiplier, 1)
    )
    records["rate"] = np.where(factor == 0, 0, rate)
    ticks = head["ticks"] + np.where(head["flags"] & _CORRECTION_APPLIED, 0, head["correction"])  # of 0.1 ms
    records["start"] = _whole_seconds(head) + ticks.astype(np.int64) * 100_000
    records["count"], records["big_endian"] = head["count"], ~little
    records["overflows"] = head["ticks"] == 10_000
    where = head["next"].astype(np.int64)
    for _ in range(_MOST_BLOCKETTES):
        rows = np.flatnonzero((where >= 48) & (where + 8 <= records["length"]))
        if not len(rows):
            break
        at = offsets[rows] + where[rows]
        block = _fields(data, at, _BLOCKETTE, little[rows])
        exact, fine, coded = (block["kind"] == kind for kind in (100, 1001, 1000))
        with np.errstate(invalid="ignore"):  # garbage may read as a signalling NaN
            records["rate"][rows[exact]] = block["rate"][exact]
        records["start"][rows[fine]] += data[at[fine] + 5].view(np.int8).astype(np.int64) * 1000
        records["encoding"][rows[coded]] = data[at[coded] + 4]
        where[rows] = np.where(block["next"] > where[rows], block["next"], 0)
    codes = head["codes"]
    if (codes == codes[0]).all():
        names, which = codes[:1], np.zeros(len(codes), int)
    else:
        names, which = np.unique(codes, return_inverse=True)
    numbers = np.array([sources.setdefault(_source_2(bytes(name)), len(sources)) for name in names])
    records["source"] = np.where(_is_dated(head), numbers[which], -1)
    return records


def _read_version_3(data: np.ndarray, records: np.ndarray, sources: dict[Source, int]) -> np.ndarray:
    head = _fields(data, records["offset"], _FIXED_3, np.zeros(len(records), bool))
    records["start"] = _whole_seconds(head) + head["nanoseconds"]
    with np.errstate(all="ignore"):
        records["rate"] = np.where(head["rate"] < 0, -1 / head["rate"], head["rate"])  # negative: a period
    records["count"], records["encoding"] = head["count"], head["encoding"]
    view = data.data
    names = [bytes(view[at + 40 : at + 40 + view[at + 33]]) for at in records["offset"].tolist()]
    numbers = {name: sources.setdefault(_source_3(name), len(sources)) for name in dict.fromkeys(names)}
    records["source"] = np.where(_is_dated(head), [numbers[name] for name in names], -1)
    return records


def _is_dated(head: np.ndarray) -> np.ndarray:
    in_range = (head["year"] > 1843) & (head["year"] < 2250) & (head["day"] <= 366)
    return in_range & (head["hour"] < 24) & (head["minute"] < 60) & (head["second"] <= 60)


def _whole_seconds(head: np.ndarray) -> np.ndarray:
    before = head["year"].astype(np.int64) - 1
    days = before * 365 + before // 4 - before // 100 + before // 400 - 719_162 + head["day"] - 1  # from 1970
    return (((days * 24 + head["hour"]) * 60 + head["minute"]) * 60 + head["second"]) * SECOND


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
