"""The station files of NonLinLoc, hypoDD, Hypoinverse and HYPO71."""

import io
import logging
import re
from collections.abc import Callable, Iterator

from obspy_scusum.errors import abridge
from obspy_scusum.metadata.table import Line, Row, numbered_lines

log = logging.getLogger(__name__)

NONLINLOC = re.compile(r"^[ \t]*(?:GT|LOC|EQ)SRCE[ \t]+\S+[ \t]+(?:LATLON|XYZ)", re.MULTILINE | re.IGNORECASE)
_ANGLE_WORDS = {"LATLON": 1, "LATLONDM": 3, "LATLONDS": 4, "XYZ": 1}
_NETWORK_IN_LABEL = re.compile(r"([A-Z0-9]{2})_(\d*[A-Z][A-Z0-9]*)(?:_[A-Z0-9-]{0,2}(?:_[A-Z0-9]{2,3})?)?")

_DECIMAL = r"[-+]?\d+[.,]\d*"
_HYPODD = re.compile(rf"\s*[\w.-]+\s+{_DECIMAL}\s+{_DECIMAL}(\s+[-+]?[\d.,]+){{0,2}}\s*")
_ANGLES = (
    r"(?P<lat>[ \d]\d){gap}(?P<lat_minutes>{minutes})(?P<north>[NS ])"
    r"(?P<lon>[ \d]?[ \d]?\d){gap}(?P<lon_minutes>{minutes})(?P<east>[EW ]|$)(?P<elevation>[ \d-]{{0,4}})"
)
_HUNDREDTHS, _TEN_THOUSANDTHS = r"[ \d]\d\.\d\d", r"[ \d]\d\.\d[ \d]{3}"
_FIXED_COLUMNS = {
    "Hypoinverse": re.compile(
        r"(?P<station>[\w -]{5}) (?P<network>[\w -]{2}) .{4} ."
        + _ANGLES.format(gap=" ", minutes=_TEN_THOUSANDTHS)
        + r"(?:.{43}(?P<below>-))?"  # the sign of an elevation that fills its field is in column 86
    ),
    "Hypoinverse, in its older layout": re.compile(
        r"(?P<station>[\w -]{4})." + _ANGLES.format(gap=" ", minutes=_HUNDREDTHS)
    ),
    "HYPO71": re.compile(r" (?P<station>[\w -]{5})" + _ANGLES.format(gap="", minutes=_HUNDREDTHS)),
}


def nonlinloc_rows(text: str, name: str) -> Iterator[Row]:
    """``GTSRCE label LATLON latitude longitude depth elevation``, in km, among any other statements."""
    said = False
    for number, line in enumerate(io.StringIO(text), 1):
        words = line.partition("#")[0].upper().split()
        if not words or words[0] not in ("GTSRCE", "LOCSRCE"):
            continue
        row = Row(f"{name}, line {number}", {})
        size = _ANGLE_WORDS.get("".join(words[2:3]))
        if not size or len(words) < 5 + 2 * size:
            raise row.error(f"write {words[0]} label LATLON latitude longitude depth elevation")
        label, values = words[1], words[3:]
        row.cells["station"] = _station_of(label)
        if words[2] == "XYZ":
            if not said:
                log.warning(
                    "%s: XYZ gives no latitude and longitude, so no coordinates; use LATLON", row.place
                )
            said = True
        else:
            depth, elevation = (_number(row, word) for word in values[2 * size : 2 * size + 2])
            row.cells["latitude"] = _degrees(row, values[:size])
            row.cells["longitude"] = _degrees(row, values[size : 2 * size])
            row.cells["elevation in km"] = str(elevation - depth)
        yield row


def _number(row: Row, word: str) -> float:
    return Row(row.place, {"value": word}).number("value", -1e4, 1e4)


def _degrees(row: Row, words: list[str]) -> str:
    """From degrees alone, or from degrees, minutes, perhaps seconds, and a letter."""
    if len(words) == 1:
        return words[0]
    return f"{sum(_number(row, word) / 60**k for k, word in enumerate(words[:-1]))}{words[-1]}"


def bare_rows(text: str, name: str) -> list[Row] | None:
    """The rows of a file with no header, if most of its lines have one program's layout."""
    lines = [line for line in numbered_lines(text, name) if not line.text.startswith("*")]
    for program, layout in _FIXED_COLUMNS.items():
        if rows := _fitting(lines, layout.match, _fixed_row, program):
            return rows
    rows = _fitting(lines, _HYPODD.fullmatch, _hypodd_row, "hypoDD")
    if rows:
        log.warning("%s has no header, and is read as hypoDD's: station, latitude, longitude, metres", name)
    return rows


def _fitting(
    lines: list[Line],
    fit: Callable[[str], re.Match[str] | None],
    row_of: Callable[[Line, re.Match[str]], Row],
    program: str,
) -> list[Row] | None:
    found = [fit(line.text) for line in lines]
    rows = [row_of(line, fields) for line, fields in zip(lines, found, strict=True) if fields]
    if 2 * len(rows) <= len(lines):
        return None
    odd = [
        f"{line.place} ({line.words[0][:16]!r})"
        for line, fields in zip(lines, found, strict=True)
        if not fields
    ]
    if odd:
        log.warning("skipped, as no station in the layout of %s: %s", program, abridge(odd, 5))
    return rows


def _hypodd_row(line: Line, fields: re.Match[str]) -> Row:
    cells = dict(zip(("station", "latitude", "longitude", "elevation"), line.words, strict=False))
    return Row(line.place, cells | {"station": _station_of(cells["station"].upper())})


def _fixed_row(line: Line, fields: re.Match[str]) -> Row:
    """A blank hemisphere is north or west. Channels are left open, as such files often list only one."""
    cells = {column: (value or "").strip() for column, value in fields.groupdict().items()}
    latitude = int(cells["lat"]) + float(cells["lat_minutes"]) / 60
    longitude = int(cells["lon"]) + float(cells["lon_minutes"]) / 60
    return Row(
        line.place,
        {
            "network": cells.get("network", "").strip("-") or "*",
            "station": cells["station"],
            "latitude": f"{latitude:.7f}{cells['north'] or 'N'}",
            "longitude": f"{longitude:.7f}{cells['east'] or 'W'}",
            "elevation": cells.get("below", "") + cells["elevation"],
        },
    )


def _station_of(label: str) -> str:
    codes = _NETWORK_IN_LABEL.fullmatch(label)
    return f"{codes[1]}.{codes[2]}" if codes else label
