"""Delimited text with a header, as data centres write it and as spreadsheets save it again.

A title stands for its column however it is spelt.
"""

import csv
import io
import itertools
import logging
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from obspy_scusum.errors import ScusumError
from obspy_scusum.files import UNDECODED

log = logging.getLogger(__name__)

Aliases = Mapping[str, Sequence[str]]

# Endings that say nothing new. Those that change the meaning, such as W, ft or JST, must stay.
_IDLE_ENDING = re.compile(
    r"(?<=..)(utc|gmt|(decimal)?(deg|degrees?|dd)|wgs84|nad83|asl|amsl|abovesealevel)+$"
)
_POSITIVE = re.compile(
    r"(lat|latitude)(?:deg|degrees)?(?:n|north)|(lon|long|longitude)(?:deg|degrees)?(?:e|east)"
)
_UNITS = {r"(meters?|metres?)$": "m", r"km(per)?(s|sec|second)$": "kms"}

MAX_ROWS = 1_000_000
MAX_LINE_CHARACTERS = 2_000_000  # room for the longest list of stations, joined by commas
COORDINATE_ALIASES = {
    "latitude": ("latitude", "lat", "stla", "evla"),
    "longitude": ("longitude", "lon", "long", "lng", "longtitude", "stlo", "evlo"),
}

_HEADER_WITHIN_LINES = 500
_ISC = "depfix"  # marks the ISC's CSV, whose rows go on with further magnitudes and end at a line STOP
_OPEN_QUOTE = "a quote is opened and not closed"
_NO_NUMBER = frozenset(
    ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014", "<na>", "nat")
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
# A row that starts with a spreadsheet's error value is a bad row, not a comment.
_COMMENT = re.compile(r'[ \t"]*(```|#(?!(DIV/0|VALUE|REF|NUM)!|NAME\?))')
_HEMISPHERES = {"latitude": ("n", "s"), "longitude": ("e", "w")}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class Lookalike(NamedTuple):
    """Titles that a user may have meant for one of `columns`, and what to do about them."""

    title: str  # a regular expression for the start of the key
    columns: tuple[str, ...]
    advice: str


COORDINATE_LOOKALIKES = (
    Lookalike("lat(?!e|.*(err|unc))", ("latitude",), "Call it latitude, and make south negative."),
    Lookalike("lon(?!.*(err|unc))", ("longitude",), "Call it longitude, and make west negative."),
)


def key_of(title: str) -> str:
    """The title without its case, spaces, punctuation and idle remarks, as in ``Latitude (°N, WGS84)``."""
    key = _IDLE_ENDING.sub("", re.sub("[^a-z0-9]", "", title.lower()))
    for spelling, unit in _UNITS.items():
        key = re.sub(spelling, unit, key)
    positive = _POSITIVE.fullmatch(key)
    return (positive[1] or positive[2]) if positive else key


def find_columns(titles: Sequence[str], aliases: Aliases) -> dict[str, int]:
    """Column name to index. The first alias found wins."""
    keys = [key_of(title) for title in titles]
    found = {name: next((alias for alias in known if alias in keys), None) for name, known in aliases.items()}
    return {name: keys.index(alias) for name, alias in found.items() if alias}


def name_unread(
    titles: Sequence[str], columns: Mapping[str, int], lookalikes: Sequence[Lookalike], name: str
) -> None:
    """Warn of each title that resembles a column which was not found, so that no value is lost in silence."""
    unread = [title.strip() for k, title in enumerate(titles) if k not in columns.values()]
    for lookalike in lookalikes:
        alike = [title for title in unread if re.match(lookalike.title, key_of(title))]
        if alike and not any(column in columns for column in lookalike.columns):
            log.warning("%s: the column %r is not read. %s", name, alike[0][:60], lookalike.advice)


@dataclass(frozen=True)
class Row:
    """The cells of one row by column name, and where it stands, as in ``"list.csv, line 3"``."""

    place: str
    cells: dict[str, str]
    fault: str = ""  # why the line could not be split into its columns

    def error(self, cause: object) -> ScusumError:
        return ScusumError(f"{self.place}: {cause}")

    def text(self, column: str) -> str:
        value = self.cells.get(column, "")
        if UNDECODED in value:
            raise self.error(f"the {column} {value[:60]!r} is not UTF-8. Save the file as UTF-8.")
        return value

    def is_blank(self, column: str) -> bool:
        return self.text(column).lower() in _NO_NUMBER

    def number(self, column: str, low: float, high: float, advice: str = "") -> float:
        """The cell's value, with a decimal point or comma, or NaN if it is blank."""
        if self.is_blank(column):
            return math.nan
        text = self.cells[column].lower().replace("\u2212", "-").removesuffix("\u00b0")
        if column in _HEMISPHERES and text.endswith(_HEMISPHERES[column]) and not text.startswith("-"):
            text = "-" * text.endswith(("s", "w")) + text[:-1].rstrip(" \u00b0")
        if len(text) > 40 or not _NUMBER.fullmatch(text):
            raise self.error(f"the {column} {self.cells[column][:60]!r} is not a plain number such as -117.5")
        value = float(text.replace(",", "."))
        if not low <= value <= high:
            raise self.error(f"the {column} {self.cells[column]} is not between {low:g} and {high:g}{advice}")
        return value

    def required(self, column: str, low: float = -math.inf, high: float = math.inf) -> float:
        """A `number` that may not be blank."""
        if self.is_blank(column):
            raise self.error(f"the {column} is missing")
        return self.number(column, low, high)

    def position(self) -> tuple[float, float]:
        """Latitude and longitude in degrees, the second from -180 to 180."""
        latitude = self.number("latitude", -90, 90, "; are the columns swapped?")
        longitude = self.number("longitude", -180, 360)
        return latitude, longitude - 360 if longitude > 180 else longitude


class Line(NamedTuple):
    """A line of a file that has no header, without its comment."""

    place: str
    text: str
    words: list[str]


def numbered_lines(text: str, name: str) -> list[Line]:
    """The lines that hold more than spaces and a comment."""
    _check_length(text, name)
    contents = enumerate((line.partition("#")[0] for line in text.split("\n")), 1)
    return [Line(f"{name}, line {number}", line, line.split()) for number, line in contents if line.strip()]


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word.lower()) is not None


def _check_length(text: str, name: str) -> None:
    if text.count("\n") > MAX_ROWS:
        raise ScusumError(f"{name} has over {MAX_ROWS:,} rows. Keep only the part that you need.")
    if len(text) <= MAX_LINE_CHARACTERS:
        return
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise ScusumError(
                f"{name}, line {number}: it is longer than the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Check that it is the right file."
            )


class Layout(NamedTuple):
    """What a kind of table holds."""

    aliases: Aliases
    is_header: Callable[[Collection[str]], bool]
    odd_rows_pass: bool = False  # a line that does not fit the header gives a Row with a fault, not an error
    lookalikes: Sequence[Lookalike] = ()


class _Header(NamedTuple):
    number: int
    delimiter: str
    titles: list[str]
    keys: list[str]
    columns: dict[str, int]
    known: int  # how many of the titles stand for a column


def clean(cell: str) -> str:
    """A cell without its padding, or the marks with which spreadsheets keep ``00`` as text."""
    cell = cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return cell[1:-1].strip()
    return cell.removeprefix("'")


def frame_rows(frame: pd.DataFrame, name: str, layout: Layout) -> Iterator[Row] | None:
    """The rows of a DataFrame; None if its titles are no header."""
    titles = [str(title) for title in frame.columns]
    columns = find_columns(titles, layout.aliases)
    if not layout.is_header(columns):
        return None
    name_unread(titles, columns, layout.lookalikes, name)
    values = frame.iloc[:, list(columns.values())].itertuples(index=False)
    texts = (
        ["" if cell is None or cell is pd.NA or cell != cell else str(cell).strip() for cell in cells]
        for cells in values
    )
    return (
        Row(f"{name}, row {label}", dict(zip(columns, cells, strict=True)))
        for label, cells in zip(frame.index, texts, strict=True)
    )


def read_rows(text: str, name: str, layout: Layout) -> Iterator[Row] | None:
    """The rows under the line that makes the fullest header; None if no line makes one."""
    aliases, is_header, odd_rows_pass, lookalikes = layout
    _check_length(text, name)
    lines = enumerate(io.StringIO(text), 1)
    head = list(itertools.islice(lines, _HEADER_WITHIN_LINES))
    best = None
    for number, line in head:
        if best and number > best.number + 20:
            break
        for header in _readings(number, line, aliases):
            # The fullest wins, since a title row such as "Name,My list" can pass for a header.
            if is_header(header.columns) and (not best or header.known > best.known):
                best = header
    if best is None:
        return None
    for column, index in best.columns.items():
        if best.keys.count(best.keys[index]) > 1 and column != "type" and _ISC not in best.keys:
            raise ScusumError(f"{name}, line {best.number}: two columns hold the {column}; remove one")
    name_unread(best.titles, best.columns, lookalikes, name)
    return _rows(itertools.chain(head[best.number :], lines), name, best, odd_rows_pass)


def _readings(number: int, line: str, aliases: Aliases) -> Iterator[_Header]:
    """The line read as a header, with each separator that it may have."""
    if len(line) > 20_000:
        return
    # With one column only a tab can be a separator, since a time may hold commas and spaces.
    for delimiter in [mark for mark in "|\t;," if mark in line] + ["\t", " "]:
        titles = _cells(line.lstrip("#"), delimiter)
        columns = find_columns(titles, aliases)
        # Prose has spaces and commas too, so there a good share of the words must be titles.
        known = len(set(columns.values()))
        if delimiter == " " and known <= len(titles) / 2:
            continue
        if not line.startswith("#") or known >= max(2, len(titles) / 4):
            yield _Header(number, delimiter, titles, [key_of(title) for title in titles], columns, known)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' not in line:
        return line.rstrip("\n").split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _rows(lines: Iterator[tuple[int, str]], name: str, header: _Header, odd_rows_pass: bool) -> Iterator[Row]:
    delimiter, keys, columns = header.delimiter, header.keys, header.columns
    width = max(index for index, key in enumerate(keys) if key) + 1
    first = min(columns.values())
    while following := next(lines, None):
        number, line = following
        place = f"{name}, line {number}"
        if not line.strip(' \t\n\u00a0,;|"') or _COMMENT.match(line):
            continue
        if _ISC in keys and line.strip() == "STOP":
            return
        lines, again = itertools.tee(lines) if line.count('"') % 2 else (lines, lines)
        cells = _record(line, lines, delimiter)
        if cells is None and not odd_rows_pass:
            raise ScusumError(f"{place}: {_OPEN_QUOTE}")
        if cells is None:
            lines = again  # the rows that the quote swallowed
            yield Row(place, dict.fromkeys(columns, ""), _OPEN_QUOTE)
            continue
        if len(cells) > first and key_of(cells[first]) == keys[first]:  # files joined end to end
            if [key_of(cell) for cell in cells[:width]] == keys[:width]:
                continue
            if sum(key_of(cell) in keys for cell in cells if cell.strip()) == width:
                raise ScusumError(f"{place}: a second header puts the columns in another order")
        fault = _misfit(cells, line, header, width)
        if fault and not odd_rows_pass:
            raise ScusumError(f"{place}: {fault}")
        values = {column: clean(cells[i]) if i < len(cells) else "" for column, i in columns.items()}
        yield Row(place, values, fault)


def _misfit(cells: list[str], line: str, header: _Header, width: int) -> str:
    too_many = _ISC not in header.keys and any(map(str.strip, cells[len(header.keys) :]))
    if too_many or len(cells) < (width if header.delimiter == " " else 1):
        return (
            f"{len(cells)} values under {len(header.keys)} column titles. "
            "Put quotes round a value that holds the separator, and write decimals with a point."
        )
    if len(cells) < width and not line.endswith("\n") and len(cells) <= max(header.columns.values()):
        return "the file ends in the middle of a row; is it cut short?"
    return ""


def _record(line: str, lines: Iterator[tuple[int, str]], delimiter: str) -> list[str] | None:
    """One row's cells. A quoted cell may run over lines, except in FDSN text; None if it never ends."""
    if '"' not in line or delimiter == " ":
        return _cells(line, delimiter)
    if delimiter == "|":
        return line.rstrip("\n").split("|")
    following = itertools.chain([line], (line for _, line in lines), ["\0"])
    try:
        cells = next(csv.reader(following, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = ["\0"]
    # A stray quote swallows whole rows up to the next quote or the end.
    if any("\0" in cell or ("\n" in cell and cell.count(delimiter) >= len(cells)) for cell in cells):
        return None
    return cells
