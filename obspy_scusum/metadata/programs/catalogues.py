"""The event lists of hypoDD and GrowClust, which are known by their count of columns and their dates."""

import re
from typing import NamedTuple

from obspy_scusum.metadata.table import Line, Row, numbered_lines

_TIME = "year month day hour minute second"
_PLACE = "latitude longitude depth_km"
_CLOCK = r"(19|20)\d\d( \d\d?){3} -?\d\d? -?[\d.]+"


class _Layout(NamedTuple):
    title: str
    widths: tuple[int, ...]
    start: str  # a regular expression for the words, joined by single spaces
    columns: str  # - for one that is not needed


_LAYOUTS = (
    _Layout(
        "hypoDD's .reloc and .loc",
        (24, 18, 17),
        rf"\d+( \S+){{9}} {_CLOCK} ",
        f"event_id {_PLACE} - - - - - - {_TIME} magnitude",
    ),
    _Layout(
        "hypoDD's event.dat",
        (10, 11),
        r"((19|20)\d\d|\d\d)[01]\d[0-3]\d \d{1,8} \S+\.",
        f"date time {_PLACE} magnitude - - - event_id",
    ),
    _Layout("GrowClust's catalogue", (25,), rf"{_CLOCK} \d+ ", f"{_TIME} event_id {_PLACE} magnitude"),
    _Layout(
        "GrowClust's event list", (14,), rf"{_CLOCK} \S+\.", f"{_TIME} {_PLACE} magnitude - - - event_id"
    ),
)


def bare_event_rows(text: str, name: str) -> list[Row] | None:
    """The rows of a file with no header, if most of its lines have one of these layouts."""
    lines = numbered_lines(text, name)
    for layout in _LAYOUTS:
        if 2 * sum(_fits(line, layout) for line in lines) > len(lines):
            return [_row(line, layout) for line in lines]
    return None


def _fits(line: Line, layout: _Layout) -> bool:
    return len(line.words) in layout.widths and bool(re.match(layout.start, " ".join(line.words)))


def _row(line: Line, layout: _Layout) -> Row:
    if not _fits(line, layout):
        return Row(line.place, {}, f"the line does not have the columns of {layout.title}")
    cells = dict(zip(layout.columns.split(), line.words, strict=False))
    if "date" in cells:  # hypoDD puts a year of two digits in the 1900s, and drops the time's leading zeros
        date, clock = f"19{cells['date']}"[-8:], cells["time"].zfill(8)
        cells["date"] = f"{date[:4]}-{date[4:6]}-{date[6:]}"
        cells["time"] = f"{clock[:2]}:{clock[2:4]}:{clock[4:6]}.{clock[6:]}"
    return Row(line.place, cells)
