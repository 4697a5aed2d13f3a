"""Spectral-CUSUM beside STA/LTA."""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obspy_scusum.errors import SettingsError
from obspy_scusum.paths import PathLike
from obspy_scusum.results.display import html_table
from obspy_scusum.results.result import Result
from obspy_scusum.scoring.curve import precision_recall
from obspy_scusum.scoring.known_events import Known, Tolerance
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.times import TimeLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """The events of both triggers on one record, and how they fare against a reference. `compare` makes it.

    Attributes
    ----------
    scusum, stalta : Result
    notes : list of str
        The matching windows that were used, and the reference events that were not counted.
    """

    def __init__(
        self, scusum: Result, stalta: Result, spans: np.ndarray, tolerance: Tolerance, known: Known | None
    ) -> None:
        self.scusum, self.stalta, self._tolerance = scusum, stalta, tolerance
        self._results = {"scusum": scusum, "stalta": stalta}
        self._scoring = Scoring(
            {method: result.detections for method, result in self._results.items()},
            {method: result.threshold for method, result in self._results.items()},
            spans,
            tolerance,
            known,
        )
        self.notes = self._scoring.notes

    def _headline(self) -> str:
        counts, known = self.events["found_by"].value_counts(), self._scoring.known
        both, scusum, stalta = (counts.get(name, 0) for name in ("both", "scusum", "stalta"))
        text = f"Events found by both: {both}; by Spectral-CUSUM only: {scusum}; by STA/LTA only: {stalta}"
        return text + (f"; in the reference: {len(known.events)}" if known else "")

    def __repr__(self) -> str:
        return "\n".join([self._headline(), self.summary.round(3).to_string(index_names=False), *self.notes])

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self.summary.rename_axis(None), self.notes)

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each method: its `threshold`, `detections`, and those that it found `alone`.

        A reference adds `hits`, `chance_hits`, `missed`, `unmatched`, `recall`, `precision`, `f1` and
        `median_delay` (s).
        """
        return self._scoring.summary.copy()

    @property
    def events(self) -> pd.DataFrame:
        """One row for each event, `found_by` "both", "scusum" or "stalta", with each method's score and id.

        `time_difference` is STA/LTA's time minus Spectral-CUSUM's (s). A reference adds `reference_id` and
        `magnitude`, which are missing for an unmatched event.
        """
        return self._scoring.events.copy()

    @property
    def reference(self) -> pd.DataFrame:
        """The reference events that the data covers, with `distance_km` to the nearest station.

        `scusum_delay` and `stalta_delay` are the detection's time minus the expected `arrival` (s), and NaN
        for a miss.
        """
        self._known()
        return self._scoring.reference.copy()

    def recall_by_magnitude(self, width: float = 0.5) -> pd.DataFrame:
        """For each bin from `magnitude` up, the reference `events` and each method's recall.

        Events with no magnitude make a last row.
        """
        self._known()
        if not (isinstance(width, int | float | np.number) and 0.001 <= width < math.inf):
            raise SettingsError(f"width must be a number of magnitude units from 0.001 up, not {width!r}")
        return self._scoring.recall_by_magnitude(width)

    @functools.cached_property
    def curve(self) -> pd.DataFrame:
        """The precision-recall curve: what each `method` gives at each `threshold`.

        The columns are `detections`, `hits`, `recall`, `precision` and `f1`. Spectral-CUSUM has a row for
        every score. STA/LTA is triggered again at each on level, since that changes which events there are.
        """
        return precision_recall(self.scusum, self.stalta, self._known().windows)

    def with_thresholds(self, scusum: float | None = None, stalta: float | None = None) -> "Comparison":
        """The comparison at other thresholds, with no second pass over the waveforms."""
        return Comparison(
            self.scusum if scusum is None else self.scusum.with_threshold(scusum),
            self.stalta if stalta is None else self.stalta.with_threshold(stalta),
            self._scoring.spans,
            self._tolerance,
            self._scoring.known,
        )

    def plot(self, starttime: TimeLike | None = None, endtime: TimeLike | None = None) -> "Figure":
        """Both statistics under the waveforms."""
        from obspy_scusum.plots import plot_overview

        return plot_overview([self.scusum, self.stalta], starttime, endtime)

    def write_report(self, path: PathLike, title: str = "Spectral-CUSUM and STA/LTA") -> None:
        """Write one HTML file that works offline."""
        from obspy_scusum.report.record_report import write_record_report

        curve = self.curve if self._scoring.known else None
        write_record_report(path, self._results, self._scoring, curve, title)

    def _known(self) -> Known:
        if self._scoring.known is None:
            raise SettingsError("this needs a reference catalogue: give `compare` one")
        return self._scoring.known
