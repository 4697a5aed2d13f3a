"""A store's events with the tables, files and plots of a `Result`."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Stream, UTCDateTime

from obspy_scusum.drivers.record import Record
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import ScusumError
from obspy_scusum.events.detection import Detection
from obspy_scusum.features.extractor import filtered_stream
from obspy_scusum.features.filtering import guard
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.results.account import Account
from obspy_scusum.results.coverage import merged
from obspy_scusum.results.result import Result
from obspy_scusum.results.tables import coincidence_dicts
from obspy_scusum.settings import Settings
from obspy_scusum.sources.base import ALL_TIME, Span, span_of
from obspy_scusum.store.context import Context
from obspy_scusum.store.decisions.measuring import network_of
from obspy_scusum.store.monitor.searched import asked_span, read_account
from obspy_scusum.store.read import snapshot
from obspy_scusum.store.report import check_not_store
from obspy_scusum.store.waveforms import Waveforms, remembered_source
from obspy_scusum.times import DAY, SECOND, TimeLike

LONGEST_REPLAY_NS = DAY  # of waveforms that are read again for the statistic


class Listing(Result):
    """Some events of a store, as they were when they were chosen.

    A store keeps no statistic or features. What needs them computes them again from the store's source.
    """

    def __init__(self, path: Path, source: object = None) -> None:
        self.path = path
        with self._reading() as context:
            self.settings, self.method, self.threshold = context.settings, context.method, context.threshold
            self._waveforms = Waveforms(path, remembered_source(context.db), source)
        self.communities = self.calibration = self.expected_by_chance = None
        self.glitches, self.notes = [], []
        self._span, self._remarks = (-np.inf, np.inf), ()

    @contextmanager
    def _reading(self) -> Iterator[Context]:
        with snapshot(self.path) as (db, _):
            yield Context(db)

    def __repr__(self) -> str:
        return f"{len(self)} event{'s' * (len(self) != 1)} of {self.path.name}"

    def _with(self, detections: list[Detection]) -> Result:
        chosen = Listing.__new__(Listing)
        vars(chosen).update(vars(self), detections=detections, _made_catalog=None)
        return chosen

    @property
    def _geometry(self) -> Geometry | None:
        with self._reading() as context:
            geometry = context.geometry(context.relocation)
        return geometry if geometry.sites else None

    @property
    def stations(self) -> tuple[str, ...]:
        """The stations that gave waveforms, as ``NET.STA``."""
        with self._reading() as context:
            rows = context.db.execute("SELECT seed_id FROM channels").fetchall()
        return tuple(sorted({seed_id.rsplit(".", 2)[0] for (seed_id,) in rows}))

    @property
    def sites(self) -> dict[str, Site]:  # type: ignore[override]
        """The latitude, longitude and depth (km) of those stations that have coordinates."""
        geometry = self._geometry
        return {name: site for name in self.stations if geometry and (site := geometry.site(name))}

    @property
    def stretches(self) -> np.ndarray:
        """The spans that were searched: start and end in ns."""
        with self._reading() as context:
            rows = context.db.execute("SELECT start_ns, end_ns FROM chunks WHERE searched > 0").fetchall()
        return merged(np.array(rows, np.int64).reshape(-1, 2))

    @property
    def account(self) -> Account:  # type: ignore[override]
        """What the store has searched, by station and time, and any outage."""
        with self._reading() as context:
            return read_account(context.db, asked_span(context.db, ALL_TIME, 0))

    def raw_waveforms(
        self, starttime: TimeLike, endtime: TimeLike, stations: Sequence[str] | None = None
    ) -> Stream:
        """Every component as the source holds it, of all stations or of some ``NET.STA``.

        Raises `SourceOutOfReach`, with the reason, if the source gives nothing.
        """
        return self._read(span_of(starttime, endtime), stations)

    def _read(self, span: Span, stations: Sequence[str] | None = None) -> Stream:
        with self._reading() as context:
            listed = context.listed
        if stations is None:
            return self._waveforms.read(listed, span)
        stream = self._waveforms.read(StationList(stations), span)
        return Stream([trace for trace in stream if listed.matches(trace.id)] or stream)

    def waveforms(
        self,
        starttime: UTCDateTime | None = None,
        endtime: UTCDateTime | None = None,
        stations: Sequence[str] | None = None,
        horizontal: bool = False,
        band: tuple[float, float] | None = None,
    ) -> Stream:
        """As a `Result` gives them, cleaned and filtered, from the store's source."""
        if starttime is None or endtime is None or "_record" in vars(self):
            return super().waveforms(starttime, endtime, stations, horizontal, band)
        corners = dict(zip(("freqmin", "freqmax"), band, strict=True)) if band else {}
        settings = Settings(**self.settings.model_dump() | corners)
        start, end = span_of(starttime, endtime)
        margin = guard(settings) + round(settings.warm_up * SECOND)
        with self._reading() as context:
            listed = context.listed
        network = network_of(self._read((start - margin, end + margin), stations), settings, listed)
        names = [name for name in stations or network.stations if name in network.stations]
        return filtered_stream(network, starttime, endtime, names, horizontal)

    @functools.cached_property
    def _record(self) -> Record:  # type: ignore[override]
        stretches = self.stretches
        if not len(stretches) or stretches[-1, 1] - stretches[0, 0] > LONGEST_REPLAY_NS:
            raise ScusumError(
                f"this needs the waveforms of the whole of {self.path}, which is done for up to a day of "
                "data. Use `scusum report` for a longer scan."
            )
        start, end = int(stretches[0, 0]), int(stretches[-1, 1])
        with self._reading() as context:
            setup, corrections = context.setup(start, None)
        lead = round(self.settings.warm_up * SECOND)
        return Record(self._read((start - lead, end)), setup, lambda _: None, corrections)

    def with_threshold(self, threshold: float) -> Result:
        """Refused: a store holds only the events that passed its own threshold."""
        raise ScusumError(
            "a store keeps no features to search again; use with_threshold on what `detect` returns"
        )

    def save(self, path: PathLike, source: object = None) -> None:
        """Refused: every decision is in the store as soon as it is made."""
        raise ScusumError(f"these events are saved already, in {self.path}. Copy that file, or use `write`.")

    def _check_output(self, path: PathLike | None) -> None:
        check_not_store(path, self.path)

    def to_dicts(self) -> list[dict[str, Any]]:
        """The events as ObsPy's ``coincidence_trigger`` gives them."""
        with self._reading() as context:
            rows = context.db.execute("SELECT seed_id FROM channels ORDER BY seed_id").fetchall()
        seed_ids = {seed_id.rsplit(".", 2)[0]: seed_id for (seed_id,) in rows}
        return coincidence_dicts(self.detections, seed_ids)
