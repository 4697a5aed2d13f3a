"""Which files of an SDS archive hold a span: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY."""

import itertools
import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from obspy import UTCDateTime

from obspy_scusum.metadata.stations import StationList, code_matches, has_wildcard
from obspy_scusum.sources.spans import Span
from obspy_scusum.sources.waveform_file import holds_waveforms
from obspy_scusum.times import DAY, SECOND

log = logging.getLogger(__name__)

# Archives are met with no type letter, with days that lack their zeros, and with suffixes such as .mseed.
DAY_FILE = re.compile(
    r"(?P<id>[^.]*\.[^.]+(?:\.[^.]+)??\.[^.]*\.[^.]+?)(?:\.[Dd])?\.(?P<year>\d{4})\.(?P<day>\d{1,3})(?P<suffix>\D.*)?"
)
_SPILL = 3600 * SECOND  # a day's file holds the whole of each record that starts or ends in the day
_MOST_NAMES, _MOST_OPENED = 5000, 10  # in the search for a file that was passed over


def day_files(root: Path, stations: StationList, span: Span) -> Iterator[tuple[str, Path]]:
    """The SEED id and path of each file that may hold asked samples.

    Names on disk are matched against the patterns. No code is ever joined to a path.
    """
    first, last = (day_name(edge) for edge in (span[0] - _SPILL, span[1] + _SPILL))
    codes = [pattern.split(".") for pattern in stations]
    networks, names, channels = ({code[k] for code in codes} for k in (0, 1, 3))
    channels |= {f"{channel}.D" for channel in channels}
    for year in _years(root, span):
        for network in _folders(year, networks):
            for station in _folders(network, names):
                for channel in _folders(station, channels):
                    yield from _in_folder(channel, stations, first, last)


def _in_folder(folder: Path, stations: StationList, first: str, last: str) -> Iterator[tuple[str, Path]]:
    odd, found = [], False
    for name in sorted(os.listdir(folder)):  # noqa: PTH208 (a year of names, each chunk)
        if name[-11:-8] == ".D." and name[-3:].isdigit() and not first <= name[-8:] <= last:
            continue
        parts = None if name.startswith("._") else DAY_FILE.fullmatch(name)
        if not parts:
            odd.append(folder / name)
        elif first <= f"{parts['year']}.{parts['day']:0>3}" <= last and stations.matches(parts["id"]):
            found = True
            yield parts["id"], folder / name
    if not found and (stray := _first_waveforms(odd)):
        log.warning("%s", passed_over(stray))


def stray_file(root: Path, span: Span) -> Path | None:
    """A waveform file in the span's years whose name or place is not that of a day file."""

    def misplaced() -> Iterator[Path]:
        for year in _years(root, span):
            files = (Path(folder, name) for folder, _, names in os.walk(year) for name in sorted(names))
            for path in itertools.islice(files, _MOST_NAMES):
                if len(path.relative_to(root).parts) != 5 or not DAY_FILE.fullmatch(path.name):
                    yield path

    return _first_waveforms(misplaced())


def passed_over(path: Path) -> str:
    return (
        f"passed over {path}, which is not named as YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY; "
        "such a folder can be read as plain files"
    )


def _first_waveforms(paths: Iterable[Path]) -> Path | None:
    visible = (path for path in paths if not path.name.startswith("."))
    return next(filter(holds_waveforms, itertools.islice(visible, _MOST_OPENED)), None)


def _years(root: Path, span: Span) -> Iterator[Path]:
    first, last = (int(day_name(edge)[:4]) for edge in (span[0] - _SPILL, span[1] + _SPILL))
    return _folders(root, {str(year) for year in range(first, last + 1)})


def _folders(parent: Path, patterns: set[str]) -> Iterator[Path]:
    wild = [pattern for pattern in patterns if has_wildcard(pattern)]
    for path in sorted(parent.iterdir()):
        name = path.name.upper()
        wanted = name in patterns or any(code_matches(name, pattern) for pattern in wild)
        if wanted and not path.is_file():  # a link to a lost disk then fails, as it should
            yield path


def day_name(nanoseconds: int) -> str:
    return UTCDateTime(ns=nanoseconds // DAY * DAY).strftime("%Y.%j")
