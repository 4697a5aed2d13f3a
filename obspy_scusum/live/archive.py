"""An SDS archive that grows by one record at a time. It is the recorder's only state."""

import bisect
import logging
import os
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.stations import StationList, is_plain_id
from obspy_scusum.sources.miniseed.index import Index, index_of, sole_record
from obspy_scusum.sources.miniseed.read import holds_samples
from obspy_scusum.sources.sds import DAY_FILE, day_name
from obspy_scusum.times import DAY, SECOND

log = logging.getLogger(__name__)

DAYS_HELD = 2  # of each channel, the day files whose records are remembered


class Heading(NamedTuple):
    """What a record's header says. Times are in ns."""

    seed_id: str
    start: int
    end: int
    key: int  # two records of a channel with one key are the same


def heading_of(payload: bytes) -> Heading | None:
    """None for a record with no samples, such as a log. Raises ValueError for bytes that are no record."""
    seed_id, record = sole_record(payload)
    if not holds_samples(record):
        return None
    start, count = int(record["start"]), int(record["count"])
    return Heading(seed_id, start, start + round(count * SECOND / record["rate"]), start + count)


class _DayFile(NamedTuple):
    path: Path
    keys: "array[int]"  # of its records, sorted


class Archive:
    """Only one may write to a `root`. Records are kept as they came, in the file of the day they begin in."""

    def __init__(self, root: Path, stations: StationList) -> None:
        self._root, self._stations = root, stations
        self._held: dict[str, dict[int, _DayFile]] = {}  # by channel and day, the last used last

    def add(self, heading: Heading, payload: bytes) -> bool:
        """Returns False if the archive has that record already."""
        try:
            path, keys = self._day_file(heading.seed_id, heading.start // DAY)
            at = bisect.bisect_left(keys, heading.key)
            if at < len(keys) and keys[at] == heading.key:
                return False
            _append(path, payload)
        except OSError as error:
            raise ScusumError(
                f"cannot write {error.filename or self._root}: {error.strerror}. Once that is mended, "
                "a new start asks the server for what was missed."
            ) from error
        keys.insert(at, heading.key)
        return True

    def newest_starts(self, now: int) -> dict[str, int]:
        """The start (ns) of each listed channel's newest record that is not dated in the future."""
        starts: dict[str, int] = {}
        today = day_name(now)
        for day, seed_id, path in sorted(self._day_files(), reverse=True):
            if seed_id not in starts and day <= today:
                records = _index(path).records
                past = records["start"][holds_samples(records) & (records["start"] < now)]
                if len(past):
                    starts[seed_id] = int(past.max())
        return starts

    def prune(self, before: int) -> int:
        """Delete the listed channels' files of the days that end by a time (ns). Returns their count."""
        first_kept = day_name(before)
        old = [path for day, _, path in self._day_files() if day < first_kept]
        for path in old:
            path.unlink(missing_ok=True)
        return len(old)

    def _day_files(self) -> list[tuple[str, str, Path]]:
        """The day, channel and path of each file that is named as this class names them."""
        named = ((DAY_FILE.fullmatch(path.name), path) for path in self._root.glob("[0-9]*/*/*/*.D/*.D.*"))
        return [
            (f"{parts['year']}.{parts['day']:0>3}", parts["id"], path)
            for parts, path in named
            if parts and not parts["suffix"] and self._stations.matches(parts["id"])
        ]

    def _path(self, seed_id: str, day: int) -> Path:
        if not is_plain_id(seed_id):
            raise ValueError("its codes cannot be used as a file name")
        network, station, _, channel = seed_id.split(".")
        name = day_name(day * DAY)
        return self._root.joinpath(name[:4], network, station, f"{channel}.D", f"{seed_id}.D.{name}")

    def _day_file(self, seed_id: str, day: int) -> _DayFile:
        days = self._held.get(seed_id, {})
        file = days.pop(day, None)
        if file is None:
            path = self._path(seed_id, day)
            path.parent.mkdir(parents=True, exist_ok=True)
            file = _DayFile(path, array("q", _mended_keys(path) if path.exists() else ()))
        days[day] = file
        if len(days) > DAYS_HELD:
            del days[next(iter(days))]
        self._held[seed_id] = days
        return file


def _index(path: Path) -> Index:
    return index_of(np.fromfile(path, np.uint8))


def _mended_keys(path: Path) -> list[int]:
    """A power cut may have left part of a record at the end. That goes, and the server sends it again."""
    index = _index(path)
    records = index.records
    if index.cut:
        os.truncate(path, int((records["offset"] + records["length"]).max(initial=0)))
        log.warning("removed an unfinished record from the end of %s", path)
    return sorted((records["start"] + records["count"]).tolist())


def _append(path: Path, payload: bytes) -> None:
    """In one write, so that neither a reader nor a kill finds half a record."""
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            written = file.write(payload)
            while written < len(payload):  # a disk that is filling up, which the next write reports
                written += file.write(payload[written:])
        except OSError:
            file.truncate(size)
            raise
