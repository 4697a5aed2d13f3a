"""What `detect` returns: the findings, with their tables, files and plot."""

import functools
from typing import TYPE_CHECKING, Any

import pandas as pd
from obspy import Catalog, UTCDateTime

from obspy_scusum.events.detection import Detection
from obspy_scusum.files import PathLike
from obspy_scusum.options import checked_threshold
from obspy_scusum.results import tables
from obspy_scusum.results.findings import METHOD_NAMES, Findings
from obspy_scusum.results.formats import export
from obspy_scusum.results.tables import html_table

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
        return html_table(repr(self), self.to_dataframe().drop(columns=hidden), self.notes)

    def with_threshold(self, threshold: float) -> "Result":
        """The result at another threshold, from the stored features. Only the picks' windows are read."""
        return Result(self._record, checked_threshold(threshold), self._span, self._remarks)

    @functools.cached_property
    def catalog(self) -> Catalog:
        """The events with their picks, and with origins and magnitudes where they have them."""
        return export.to_catalog(self.detections)

    def to_dataframe(self) -> pd.DataFrame:
        """One row per event, with the columns of events.csv."""
        return tables.events_table(self.detections)

    def picks_dataframe(self) -> pd.DataFrame:
        """One row per pick, with the columns of picks.csv."""
        return tables.picks_table(self.detections)

    def to_dicts(self) -> list[dict[str, Any]]:
        """The events as ObsPy's ``coincidence_trigger`` gives them."""
        network = self._record.network
        return tables.coincidence_dicts(
            self.detections, {s: network.sensors(s)[0][0].seed_id for s in network.stations}
        )

    def write(self, path: PathLike | None, format: str | None = None) -> None:
        """Write the events in the format that the file's ending or `format` names.

        ``.csv`` and ``.txt`` are "csv", ``.xml`` "quakeml", ``.eventtxt`` "eventtxt" (FDSN event text),
        ``.nordic`` "nordic", ``.pha`` "hypoddpha" and ``.obs`` "nlloc_obs". With "nonlinloc" or "hypodd",
        `path` is a folder that gets all which that program needs. A warning counts the events that a format
        cannot hold. With None for `path`, the text is printed.
        """
        export.write_events(self.detections, path, format, self._record.setup.geometry)

    def write_picks(self, path: PathLike) -> None:
        """Write the picks as CSV."""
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

        write_result_report(path, self, title)
