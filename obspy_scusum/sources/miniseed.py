"""Decoding miniSEED, and noticing when it is cut or damaged, which ObsPy may pass over in silence."""

import re
import struct
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from obspy import Trace, UTCDateTime
from obspy.core.util.misc import buffered_load_entry_point

from obspy_scusum.sources.spans import ALL_TIME, Span
from obspy_scusum.sources.times import SECOND

# libmseed's message handlers and Python's warning filters are both shared by all threads.
LIBRARY_LOCK = threading.RLock()

_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]", re.DOTALL)
_BLANK = re.compile(rb"[0-9 ]{6} +")
_DAMAGE = re.compile("skip|not a seed record|end of file|last record|invalid", re.IGNORECASE)


@contextmanager
def library_messages() -> Iterator[list[str]]:
    """Collect what ObsPy would print in the block. The list is whole once the block ends."""
    messages: list[str] = []
    with LIBRARY_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # ObsPy's handler of libmseed's messages prints a traceback when a corrupt code is not UTF-8.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: messages.append("invalid record header")
        try:
            yield messages
        finally:
            sys.unraisablehook = hook
    messages += [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]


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
    order = ">" if head[46] == 0 else "<"  # the first blockette starts within 256 bytes
    (offset,) = struct.unpack_from(order + "H", head, 46)
    while 48 <= offset <= len(head) - 7:
        kind, following = struct.unpack_from(order + "HH", head, offset)
        if kind == 1000:
            return 2 ** head[offset + 6]
        offset = following if following > offset else 0
    return None


def decode(buffer: np.ndarray, span: Span = ALL_TIME, headonly: bool = False) -> tuple[list[Trace], str]:
    """The traces of the records that touch `span`, and what is wrong with the bytes ("" if nothing)."""
    limits = {
        name: UTCDateTime(ns=edge + margin)
        for name, edge, margin in zip(("starttime", "endtime"), span, (-SECOND, SECOND), strict=True)
        if edge not in ALL_TIME
    }
    cut = "" if last_channel(buffer) is not None else "it is cut in the middle of a record"
    with library_messages() as messages:
        try:
            traces = plugin("MSEED", "readFormat")(buffer, headonly=headonly, **limits).traces
        except MemoryError:
            raise
        except Exception as error:  # ObsPy raises many kinds, the bare Exception among them
            return [], cut or f"it is damaged ({one_line(error)})"
    damaged = any(map(_DAMAGE.search, messages))
    return traces, cut or ("some of its records are damaged" if damaged else "")


def one_line(text: object) -> str:
    """Somebody else's message, made short and safe to print."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)[:2000]).split())[:200]
