"""A waveform file in any of ObsPy's formats, with what its reader warns of mended or passed on."""

import glob
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import obspy
from obspy import Trace
from obspy.core.util.misc import buffered_load_entry_point

from obspy_scusum.library_messages import library_messages, one_line
from obspy_scusum.sources.naming import name_traces

UNKNOWN = "it is not in a waveform format that ObsPy knows"

# What is mended here, or what a reader says of every file of its format.
_NEEDLESS = re.compile(
    "Sample spacing read from SAC|Many companies use custom|Unmatched raw value|No channel code specified"
    "|non-ASCII characters in Y file"
)
_FLOAT32 = 5e-7  # relative: a few units in the last place


class Contents(NamedTuple):
    traces: list[Trace]
    fault: str = ""  # why samples are lost
    remarks: tuple[str, ...] = ()  # doubts about the samples that are kept


def read_other(path: Path, headonly: bool) -> Contents:
    with library_messages() as messages:
        try:
            if _sac("isFormat")(str(path)):
                traces = _sac("readFormat")(str(path), headonly=headonly).traces
            else:
                traces = obspy.read(glob.escape(str(path)), headonly=headonly).traces
        except MemoryError:
            raise
        except TypeError:
            return Contents([], UNKNOWN)
        except Exception as error:  # each format fails in its own way
            return Contents([], f"it is cut or damaged ({one_line(error)})")
    if not headonly and any(len(trace.data) != trace.stats.npts for trace in traces):
        return Contents([], "it is cut: it holds fewer samples than its header says")
    for trace in traces:
        if 0 < trace.stats.get("sac", {}).get("delta", 0) < 1e9:
            trace.stats.sampling_rate = _rate_meant(float(trace.stats.sac.delta))
    remarks = [one_line(message) for message in messages if not _NEEDLESS.search(message)]
    return Contents(traces, "", tuple(dict.fromkeys(filter(None, [name_traces(traces, path), *remarks])))[:5])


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
