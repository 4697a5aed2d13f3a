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
        self,
        scusum: Findings,
        stalta: Findings,
        spans: np.ndarray,
        tolerance: Tolerance,
        known: Known | None,
        remarks: tuple[str, ...] = (),
    ) -> None:
        self.scusum, self.stalta, self._tolerance = scusum, stalta, tolerance
        self._remarks = remarks
        self._results = {"scusum": scusum, "stalta": stalta}
        self._scoring = Scoring(
            {method: result.detections for method, result in self._results.items()},
            {method: result.threshold for method, result in self._results.items()},
            spans,
            tolerance,
            known,
        )
        self.notes = self._scoring.notes
        self.notes[:0] = remarks

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each method: its `threshold`, `detections`, and those that it found `alone`.

        A reference adds the events that were `seen` or `missed`, the `unmatched` detections, `chance_seen`,
        `seen_recall`, `seen_precision`, `seen_f1` and `median_delay` (s). Of the events seen, the `hits` were
        dated correctly and the rest `misdated`; `chance_hits`, `recall`, `precision` and `f1` count the hits.

        Origins on both sides add `located`, `median_epicentre_km` and `median_depth_error_km`, and magnitudes
        add `magnitude_offset` and `magnitude_scatter`.
        """
        return self._scoring.summary.copy()

    @property
    def events(self) -> pd.DataFrame:
        """One row for each event, `found_by` "both", "scusum" or "stalta", with each method's score and id.

        `time_difference` is STA/LTA's time minus Spectral-CUSUM's (s). Where both located events,
        `epicentre_km`, `depth_difference_km`, `origin_difference_s` and `magnitude_difference` are likewise.

        A reference adds `reference_id`, `magnitude`, and the verdicts and differences that `reference` has.
        They are missing for an unmatched event.
        """
        return self._scoring.events.copy()

    @property
    def reference(self) -> pd.DataFrame:
        """The reference events that the data covers, with `distance_km` to the nearest station.

        `scusum_match` and `stalta_match` say "dated", "early", "late" or "missed". `scusum_delay` and
        `stalta_delay` are the detection's time minus the expected `arrival` (s), and NaN for a miss.

        With origins or magnitudes on both sides, each method has columns such as `scusum_epicentre_km`,
        `scusum_depth_difference_km`, `scusum_origin_difference_s` and `scusum_magnitude_difference`.
        A difference is the method's value minus the reference's.
        """
        self._known()
        return self._scoring.reference.copy()

    def recall_by_magnitude(self, width: float = 0.5) -> pd.DataFrame:
        """For each bin from `magnitude` up, the reference `events` and each method's recall.

        `scusum` and `stalta` are the shares dated correctly, and `scusum_seen` and `stalta_seen` the shares
        seen. Events with no magnitude make a last row.
        """
        self._known()
        if not (isinstance(width, int | float | np.number) and 0.001 <= width < math.inf):
            raise SettingsError(f"width must be a number of magnitude units from 0.001 up, not {width!r}")
        return self._scoring.recall_by_magnitude(width)

    @functools.cached_property
    def curve(self) -> pd.DataFrame:
        """The precision-recall curve: what each `method` dates correctly at each `threshold`.

        The columns are `detections`, `hits`, `recall`, `precision` and `f1`. Spectral-CUSUM has a row for
        every score. STA/LTA is triggered again at each on level, since that changes which events there are.
        """
        return precision_recall(self.scusum, self.stalta, self._known().windows)

    def _known(self) -> Known:
        if self._scoring.known is None:
            raise SettingsError("this needs a reference catalogue: give `compare` one")
        return self._scoring.known
