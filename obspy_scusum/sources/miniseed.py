"""Decoding miniSEED, and noticing when it is cut or damaged, which ObsPy may pass over in silence."""

import re
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from obspy import Trace, UTCDateTime
from obspy.core.util.misc import buffered_load_entry_point

from obspy_scusum.library_messages import library_messages, one_line
from obspy_scusum.sources.spans import ALL_TIME, Span
from obspy_scusum.times import SECOND

_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]", re.DOTALL)
_BLANK = re.compile(rb"[0-9 ]{6} +")
_DAMAGE = re.compile("skip|not a seed record|end of file|last record|invalid", re.IGNORECASE)


def plugin(name: str, role: str) -> Callable[..., Any]:
    """One function of an ObsPy format. Called directly, it spares `obspy.read`'s search for each file."""
    return buffered_load_entry_point("obspy", f"obspy.plugin.waveform.{name}", role)


def starts_as_miniseed(head: bytes) -> bool:
    return _HEADER.match(head) is not None


def last_channel(buffer: np.ndarray) -> str | None:
    """The SEED id in the last record, or None if the bytes do not end with a whole record."""
    end = len(buffer)
    while end >= 128 and _BLANK.fullmatch(buffer[end - 128 : end].tobytes()):  # some loggers pad files
        end -= 128
    for length in (2**power for power in range(7, 21) if 2**power <= end):
        head = buffer[end - length : end - length + 128].tobytes()
        if starts_as_miniseed(head) and _stated_length(head) in (length, None):
            codes = (head[18:20], head[8:13], head[13:15], head[15:18])
            return ".".join(code.decode("ascii", "replace").strip(" \0") for code in codes)
    return None


def _stated_length(head: bytes) -> int | None:
    at = _length_byte(head)
    return None if at is None else 2 ** head[at]


def _byte_order(head: bytes) -> str:
    return ">" if head[46] == 0 else "<"  # the first blockette starts within 256 bytes


def _length_byte(head: bytes) -> int | None:
    """Where blockette 1000 gives the record's length, as a power of two."""
    order = _byte_order(head)
    (offset,) = struct.unpack_from(order + "H", head, 46)
    while 48 <= offset <= len(head) - 7:
        kind, following = struct.unpack_from(order + "HH", head, offset)
        if kind == 1000:
            return offset + 6
        offset = following if following > offset else 0
    return None


def records_near(buffer: np.ndarray, span: Span) -> np.ndarray:
    """The part of `buffer` that holds every record touching `span`, in whatever order the records are.

    libmseed would parse all of a day's headers for each hour that is asked of it. Unless the records
    are all alike in channel, rate and length, it is left to do that.
    """
    head = buffer[:128].tobytes()
    at = _length_byte(head) if len(head) == 128 else None
    if at is None or not 7 <= head[at] <= 20 or len(buffer) % 2 ** head[at]:
        return buffer
    length, order = 2 ** head[at], _byte_order(head)
    heads = np.asarray(buffer).view(np.uint8).reshape(-1, length)[:, : max(48, at // 4 * 4 + 4)].copy()
    words, halves = heads.view("u4"), heads.view(order + "u2")
    # The codes, the rate, the time correction and the length.
    alike = (words[:, 2], words[:, 3], words[:, 4], words[:, 8], words[:, 10], heads[:, at])
    factor, multiplier, correction = struct.unpack_from(order + "hh4xi", head, 32)
    years = halves[:, 10].astype(np.int64)
    if (
        any((x != x[0]).any() for x in alike)
        or not factor * multiplier
        or not 1900 < years.min() <= years.max() < 2100
    ):
        return buffer
    rate = (factor if factor > 0 else -1 / factor) * (multiplier if multiplier > 0 else -1 / multiplier)
    days = (years - 1970) * 365 + (years - 1969) // 4 + halves[:, 11] - 1
    minutes = (days * 24 + heads[:, 24]) * 60 + heads[:, 25]
    slack = 62 + abs(correction) / 1e4 + 2 * int(halves[:, 15].max()) / rate  # s
    near = np.flatnonzero(
        (minutes >= (span[0] / SECOND - slack) // 60) & (minutes <= (span[1] / SECOND + slack) // 60)
    )
    first, last = (near[0], near[-1]) if len(near) else (0, 0)
    return buffer[first * length : (last + 1) * length]


def decode(buffer: np.ndarray, span: Span = ALL_TIME, headonly: bool = False) -> tuple[list[Trace], str]:
    """The traces of the records that touch `span`, and what is wrong with the bytes ("" if nothing)."""
    limits = {
        name: UTCDateTime(ns=edge + margin)
        for name, edge, margin in zip(("starttime", "endtime"), span, (-SECOND, SECOND), strict=True)
        if edge not in ALL_TIME
    }
    cut = "" if last_channel(buffer) is not None else "it is cut in the middle of a record"
    if limits and not cut:
        buffer = records_near(buffer, span)
    with library_messages() as messages:
        try:
            traces = plugin("MSEED", "readFormat")(buffer, headonly=headonly, **limits).traces
        except MemoryError:
            raise
        except Exception as error:  # ObsPy raises many kinds, the bare Exception among them
            return [], cut or f"it is damaged ({one_line(error)})"
    damaged = any(map(_DAMAGE.search, messages))
    return traces, cut or ("some of its records are damaged" if damaged else "")
