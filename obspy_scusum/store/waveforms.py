"""A store's source of waveforms: remembering it, reading from it again, and cutting out each event."""

import ast
import logging
import re
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from obspy import Stream, Trace, UTCDateTime

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import ScusumError, abridge
from obspy_scusum.events.detection import Detection
from obspy_scusum.files import PathLike, absolute, atomic_path
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.results.event_waveforms import lanes_of, usual_window
from obspy_scusum.settings import Settings
from obspy_scusum.sources import FDSNSource, FileSource, SDSSource, Source, as_source
from obspy_scusum.sources.base import Span
from obspy_scusum.sources.miniseed.write import encode
from obspy_scusum.store.context import read_value
from obspy_scusum.times import SECOND

log = logging.getLogger(__name__)

COPY_SUFFIX = ".mseed"  # after the store's whole name
ADVICE = "If they are elsewhere now, name them with source= in `open_store`, or with --source."
_SCANNED = re.compile(r"(?P<kind>SDS|File|FDSN)Source\((?P<places>.*?)(?:, cache=(?P<cache>.*))?\)")


class SourceOutOfReach(ScusumError):
    """The store's waveforms cannot be read. Its events can still be judged, repicked and exported."""


def description_of(source: Source) -> dict[str, Any] | None:
    """Enough to open it again, and never a login. None for a source that exists only in a program."""
    if isinstance(source, SDSSource):
        return {"sds": str(source.root)}
    if isinstance(source, FileSource):
        return {"files": list(map(str, source.paths))}
    if isinstance(source, FDSNSource):
        return {"fdsn": source.url, "cache": source.cache and str(source.cache)}
    return None


def remembered_source(db: sqlite3.Connection) -> dict[str, Any] | None:
    """A saved run describes its source. A scan's is named in its history, in every format."""
    if described := read_value(db, "source"):
        return dict(described)
    (text,) = db.execute("SELECT source FROM history ORDER BY rowid DESC").fetchone() or ("",)
    found = _SCANNED.fullmatch(text or "")
    try:
        places = ast.literal_eval(f"[{found['places']}]") if found else []
    except (SyntaxError, ValueError):  # files that are too many to name
        return None
    if not found or not places:
        return None
    if found["kind"] == "FDSN":
        return {"fdsn": places[0], "cache": found["cache"] and ast.literal_eval(found["cache"])}
    return {"sds": places[0]} if found["kind"] == "SDS" else {"files": places}


class Waveforms:
    """The raw samples behind a store: from the `given` source, or else from the `remembered` one."""

    def __init__(self, store: Path, remembered: dict[str, Any] | None, given: object = None) -> None:
        self._store, self._remembered, self._given = store, remembered, given
        self._source: Source | None = None

    def open(self) -> Source:
        """The source. It is opened on first use, and again after a failure: a disk may be mounted later."""
        if self._source is None:
            try:
                self._source = self._find()
            except (ScusumError, OSError) as error:
                raise self._out_of_reach(str(error)) from error
        return self._source

    def _find(self) -> Source:
        known = self._remembered
        if self._given is not None:
            return as_source(self._given)
        if not known:
            raise ScusumError("the store does not know where they came from")
        if "copy" in known:
            return FileSource(self._store.with_name(known["copy"]))
        if "fdsn" in known:
            return FDSNSource(known["fdsn"], cache=known["cache"])
        return SDSSource(known["sds"]) if "sds" in known else FileSource(known["files"])

    def read(self, stations: StationList, span: Span) -> Stream:
        """Raises SourceOutOfReach if nothing comes."""
        fetched = self.open().fetch(stations, UTCDateTime(ns=span[0]), UTCDateTime(ns=span[1]))
        if not fetched.stream:
            why = next(iter(fetched.failed.values()), f"the source has none from {UTCDateTime(ns=span[0])}")
            raise self._out_of_reach(why)
        if fetched.failed:
            log.warning(
                "no waveforms of %s: %s", abridge(fetched.failed, 3), next(iter(fetched.failed.values()))
            )
        return fetched.stream

    def _out_of_reach(self, why: str) -> SourceOutOfReach:
        return SourceOutOfReach(
            f"the waveforms of {self._store} are out of reach: {why.rstrip('.')}. {ADVICE}"
        )


def span_of_event(event: Detection, geometry: Geometry, settings: Settings) -> Span:
    """From some noise before the first arrival to the coda at the farthest station that picked it."""
    stations = dict.fromkeys(pick.station for pick in event.all_phases) or event.weights
    before, after = usual_window(event, lanes_of(event, stations, geometry.sites, geometry.model), settings)
    before, after = max(before, settings.moveout / 2), max(after, settings.moveout)
    return event.time.ns - round(before * SECOND), event.time.ns + round(after * SECOND)


def write_miniseed(traces: Iterable[Trace], path: Path) -> None:
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        for trace in traces:
            for piece in trace.copy().split() if hasattr(trace.data, "mask") else [trace]:
                file.write(encode(piece) if len(piece) else b"")


def write_cuts(
    events: Iterable[Detection],
    folder: PathLike,
    waveforms: Waveforms,
    stations: StationList,
    geometry: Geometry,
    settings: Settings,
) -> None:
    """One miniSEED file for each event, named by its id. Events with no data raise an error at the end."""
    lacking, reason = [], ""
    for event in events:
        try:
            stream = waveforms.read(stations, span_of_event(event, geometry, settings))
        except SourceOutOfReach as error:
            lacking.append(event.event_id)
            reason = str(error)
            continue
        write_miniseed(stream, absolute(folder) / (re.sub(r"[^\w.-]", "_", event.event_id) + ".mseed"))
    if lacking:
        raise SourceOutOfReach(f"no file was written for {abridge(lacking, 3)}, since {reason}")
