"""What `detect` returns: the findings, with their tables, files and plot."""

import copy
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from obspy import Catalog, UTCDateTime

from obspy_scusum.errors import ScusumError, SettingsError, abridge
from obspy_scusum.events.detection import Detection
from obspy_scusum.files import PathLike
from obspy_scusum.options import checked_threshold
from obspy_scusum.results import tables
from obspy_scusum.results.findings import METHOD_NAMES, Findings
from obspy_scusum.results.formats import export
from obspy_scusum.results.selection import Criteria
from obspy_scusum.results.tables import html_table
from obspy_scusum.times import TimeLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Findings):
    """The events on a record, from Spectral-CUSUM or from STA/LTA. `detect` makes it.

    It iterates over its detections. It refers to the samples that it was given, without copying them.

    Attributes
    ----------
    detections : list of Detection
        In time order.
    threshold : float
    method : {"scusum", "stalta"}
    settings : Settings
    communities : Communities or None
    calibration : Calibration or None
    expected_by_chance : float or None
        How many of the events noise alone would give, if that was measured.
    glitches : list of UTCDateTime
        Simultaneous spikes, which were removed rather than listed as events.
    notes : list of str
        What was left out or changed, and why.
    """

    # The catalogue that was handed out, and the detections that it was made from.
    _made_catalog: tuple[Catalog, list[Detection]] | None = None

    def __repr__(self) -> str:
        picks = sum(len(detection.phases or detection.arrivals) for detection in self)
        chance = self.expected_by_chance
        rarely = (
            ""
            if chance is None
            else f"; {'under 0.1' if chance < 0.1 else f'about {chance:.1f}'} expected by chance"
        )
        return (
            f"{METHOD_NAMES[self.method]}: {len(self)} event{'s' * (len(self) != 1)} with {picks} picks "
            f"on {len(self._record.network.stations)} stations, at threshold {self.threshold:.3g}{rarely}"
        )

    def _repr_html_(self) -> str:
        hidden = ["event_id", "alarm_time", "method", "stations", "origin_time", "magnitude_type"]
        hidden += ["status"] if all(event.status == "automatic" for event in self) else []
        return html_table(repr(self), self.to_dataframe().drop(columns=hidden), self.notes)

    def with_threshold(self, threshold: float) -> "Result":
        """The result at another threshold, from the stored features. Only the picks' windows are read."""
        return Result(self._record, checked_threshold(threshold), self._span, self._remarks)

    def select(
        self,
        events: Iterable[str] | Iterable[bool] | None = None,
        *,
        ids: Iterable[str] | None = None,
        mask: Iterable[bool] | None = None,
        min_magnitude: float | None = None,
        max_magnitude: float | None = None,
        kind: str | None = None,
        status: str | None = None,
        event_type: str | None = None,
        flagged: bool | None = None,
        starttime: TimeLike | None = None,
        endtime: TimeLike | None = None,
    ) -> "Result":
        """The events that meet every condition, as a Result to tabulate, write or plot.

        Parameters
        ----------
        events, ids, mask
            Event ids, or one truth value for each row of `to_dataframe`. `events` takes either.
        min_magnitude, max_magnitude : float
            Either leaves out the events with no magnitude.
        kind : {"local", "regional", "teleseism"}
        status : {"automatic", "confirmed", "rejected", "all"}
            By default rejected events are left out, unless ids or a mask ask for them.
        event_type : str
            As a reviewer gave it. Suspected types do not count.
        flagged : bool
            Whether an event has flags that make it doubtful.
        starttime, endtime : time
        """
        self._refuse_edited_catalog()
        named = [given for given in (events, ids, mask) if given is not None]
        criteria = Criteria(
            status="all" if named and status is None else status,
            min_magnitude=min_magnitude,
            max_magnitude=max_magnitude,
            kind=kind,
            event_type=event_type,
            flagged=flagged,
            starttime=starttime,
            endtime=endtime,
        )
        detections = self.detections
        kept = np.array([criteria.accepts(event) for event in detections], bool)
        for given in named:
            kept &= _mask_of(given, detections)
        return self._with([event for event, is_kept in zip(detections, kept, strict=True) if is_kept])

    def _with(self, detections: list[Detection]) -> "Result":
        chosen = copy.copy(self)
        chosen.detections, chosen.expected_by_chance, chosen._made_catalog = detections, None, None
        return chosen

    def save(self, path: PathLike, source: object = None) -> None:
        """Save the run as a store, which `open_store` and `scusum review` open.

        Saving another run of the same record over it keeps the events' ids and every decision.

        Parameters
        ----------
        path : path
        source : optional
            Where the waveforms can be read again: files, an SDS archive or a data centre, as for `scan`.
            By default they are copied to ``path + ".mseed"``. False keeps none.
        """
        from obspy_scusum.store.save import save_result

        self._refuse_edited_catalog()
        save_result(self, self._record, path, source)

    @property
    def catalog(self) -> Catalog:
        """The events with their picks, and with origins and magnitudes where they have them.

        If you edit it, `write` keeps your edits in QuakeML. Whatever else would drop them is refused.
        """
        detections = list(self.detections)
        if not self._made_catalog or (self._made_catalog[1] != detections and not self._is_catalog_edited()):
            self._made_catalog = export.to_catalog(detections), detections
        return self._made_catalog[0]

    @catalog.setter
    def catalog(self, catalog: Catalog) -> None:
        self._made_catalog = catalog, list(self.detections)

    @catalog.deleter
    def catalog(self) -> None:
        self._made_catalog = None

    def _is_catalog_edited(self) -> bool:
        if not self._made_catalog:
            return False
        catalog, detections = self._made_catalog
        fresh = export.to_catalog(detections)
        parts = ("events", "comments", "description", "creation_info")
        return any(getattr(catalog, part) != getattr(fresh, part) for part in parts)

    def _refuse_edited_catalog(self) -> None:
        if self._is_catalog_edited():
            raise ScusumError(
                "the `catalog` has been edited, and this would drop the edits. Write them with "
                "`catalog.write`, or give them up with `del result.catalog`. To leave events out, use "
                "`select`; for verdicts and picks, `save` the run and use `open_store`."
            )

    def _check_output(self, path: PathLike | None) -> None:
        """A store refuses to be overwritten."""

    def to_dataframe(self) -> pd.DataFrame:
        """One row per event, with the columns of events.csv."""
        return tables.events_table(self.detections)

    def picks_dataframe(self) -> pd.DataFrame:
        """One row per pick, with the columns of picks.csv."""
        return tables.picks_table(self.detections)

    def to_dicts(self) -> list[dict[str, Any]]:
        """The events as ObsPy's ``coincidence_trigger`` gives them."""
        network = self._record.network
        seed_ids = {name: network.sensors(name)[0][0].seed_id for name in network.stations}
        return tables.coincidence_dicts(self.detections, seed_ids)

    def write(self, path: PathLike | None, format: str | None = None) -> None:
        """Write the events in the format that the file's ending or `format` names.

        ``.csv`` and ``.txt`` are "csv", ``.xml`` "quakeml", ``.eventtxt`` "eventtxt" (FDSN event text),
        ``.nordic`` "nordic", ``.pha`` "hypoddpha" and ``.obs`` "nlloc_obs". With "nonlinloc" or "hypodd",
        `path` is a folder that gets all which that program needs. A warning counts the events that a format
        cannot hold. With None for `path`, the text is printed.
        """
        self._check_output(path)
        is_current = self._made_catalog and self._made_catalog[1] == list(self.detections)
        if is_current and export.events_format(path, format) == "quakeml" and self._is_catalog_edited():
            export.write_catalog(self.catalog, path)
            return
        self._refuse_edited_catalog()
        export.write_events(self.detections, path, format, self._geometry)

    def write_picks(self, path: PathLike) -> None:
        """Write the picks as CSV."""
        self._check_output(path)
        self._refuse_edited_catalog()
        export.write_table(self.picks_dataframe(), path)

    def plot(self, starttime: UTCDateTime | None = None, endtime: UTCDateTime | None = None) -> "Figure":
        """The waveforms with the picks, above the statistic with the threshold."""
        from obspy_scusum.plots import plot_overview

        return plot_overview(self, starttime=starttime, endtime=endtime)

    def plot_map(self, extent: str = "network") -> "Figure":
        """The epicentres and stations above a depth section. ``extent="events"`` gives a close-up."""
        from obspy_scusum.plots import plot_map

        return plot_map(self, extent)

    def plot_event(
        self,
        event: Detection | int | str = 0,
        window: tuple[float, float] | None = None,
        distance: bool | None = None,
    ) -> "Figure":
        """One event's waveforms by distance, with its picks and predicted times.

        `event` is a Detection, a position or an id. `window` is the seconds before and after its time.
        ``distance=False`` spaces the traces evenly, as they are for an event with no origin.
        """
        from obspy_scusum.plots import plot_event

        return plot_event(self, event, window, distance)

    def write_report(self, path: PathLike, title: str = "Event report") -> None:
        """Write one HTML file that works offline, with a map, a table and the events' waveforms."""
        from obspy_scusum.report.record_report import write_result_report

        self._check_output(path)
        self._refuse_edited_catalog()
        write_result_report(path, self, title)


def _mask_of(given: Iterable[Any], detections: Sequence[Detection]) -> np.ndarray:
    if not isinstance(given, Iterable):
        raise SettingsError(f"give event ids or a mask, not {given!r}")
    items = [given] if isinstance(given, str) else list(given)
    if all(isinstance(item, str) for item in items):
        wanted = set(items)
        if unknown := wanted - {event.event_id for event in detections}:
            raise SettingsError(f"there is no event {abridge(sorted(unknown), 3)} among these")
        return np.array([event.event_id in wanted for event in detections], bool)
    if len(items) != len(detections) or not all(isinstance(item, bool | np.bool_) for item in items):
        raise SettingsError(
            f"give event ids, or a mask of {len(detections)} truth values, one for each event"
        )
    if isinstance(given, pd.Series) and not given.index.is_monotonic_increasing:
        items = list(given.sort_index())  # a mask from a sorted table still means its own rows
    return np.array(items, bool)
