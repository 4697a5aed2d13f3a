"""How both triggers fare on one record, as the plots read it."""

import functools
import math

import numpy as np
import pandas as pd

from obspy_scusum.errors import SettingsError
from obspy_scusum.results.findings import Findings
from obspy_scusum.scoring.curve import precision_recall
from obspy_scusum.scoring.known_events import Known, Tolerance
from obspy_scusum.scoring.score_tables import Scoring


class Scorecard:
    """The tables that set two triggers against a reference. `Comparison` adds the ways to show them."""

    def __init__(
        self, scusum: Findings, stalta: Findings, spans: np.ndarray, tolerance: Tolerance, known: Known | None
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

    def _known(self) -> Known:
        if self._scoring.known is None:
            raise SettingsError("this needs a reference catalogue: give `compare` one")
        return self._scoring.known
