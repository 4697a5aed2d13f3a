"""How both triggers fare on one record: precision and recall at every threshold, and a summary in words."""

import functools
import math

import numpy as np
import pandas as pd

from obspy_scusum.errors import SettingsError
from obspy_scusum.results.findings import METHOD_NAMES, Findings
from obspy_scusum.results.tables import as_text
from obspy_scusum.scoring.known_events import Known, Tolerance
from obspy_scusum.scoring.matching import Windows, count_matches, running_matches
from obspy_scusum.scoring.score_tables import Scoring, quality
from obspy_scusum.trigger.stalta import OPEN_ON_OFF_RATIO

LEVELS = np.r_[1.05 ** np.arange(30), 1.05**29 * 1.2 ** np.arange(1, 16)]  # STA/LTA on levels over the lowest

SUMMARY_TITLES = {
    "threshold": "Threshold",
    "detections": "Detections",
    "alone": "Found by this method alone",
    "unmatched": "Not in the reference",
    "repeats": "Of those, repeats of an event",
    "new": "Of those, new events",
    "missed": "Reference events missed",
    "seen": "Reference events seen",
    "local_seen": "Local events seen",
    "local_missed": "Local events missed",
    "regional_seen": "Regional events seen",
    "regional_missed": "Regional events missed",
    "teleseism_seen": "Teleseisms seen",
    "teleseism_missed": "Teleseisms missed",
    "chance_seen": "Seen, expected by chance",
    "seen_recall": "Recall, seen",
    "seen_precision": "Precision, seen",
    "seen_f1": "F1, seen",
    "misdated": "Seen, but dated early or late",
    "hits": "Seen and dated correctly",
    "chance_hits": "Dated, expected by chance",
    "recall": "Recall, dated",
    "precision": "Precision, dated",
    "f1": "F1, dated",
    "median_delay": "Median time difference (s)",
    "located": "Located in both catalogues",
    "median_epicentre_km": "Median epicentre difference (km)",
    "median_depth_error_km": "Median depth difference (km)",
    "magnitude_offset": "Magnitude less the reference's",
    "magnitude_scatter": "Scatter of that difference",
    "median_back_azimuth_error_deg": "Median back-azimuth error (degrees)",
}
KEY = (
    "Recall is the share of the reference that a method found, and precision the share of its detections "
    "that are in the reference. F1 is their harmonic mean."
)


def precision_recall(scusum: Findings, stalta: Findings, windows: Windows) -> pd.DataFrame:
    """One row for each method and threshold that gives any detection, by rising threshold."""
    times, scores = scusum.onsets(0)
    order = np.argsort(-scores)
    hits = running_matches(times[order], windows)
    # Of equal scores the last stays, since no threshold can part them.
    by_score = {score: ("scusum", score, k + 1, hits[k]) for k, score in enumerate(scores[order].tolist())}
    rows = list(by_score.values())[::-1]
    lowest = OPEN_ON_OFF_RATIO * stalta.settings.stalta_off
    for level in np.union1d((lowest * LEVELS).round(2), [stalta.threshold]).tolist():
        if len(times := stalta.onsets(level)[0]):
            rows.append(("stalta", level, len(times), count_matches(times, windows)))
    table = pd.DataFrame(rows, columns=["method", "threshold", "detections", "hits"])
    table = table.astype({"threshold": float, "detections": int, "hits": int})
    return table.assign(**quality(table["hits"].to_numpy(), table["detections"].to_numpy(), len(windows.low)))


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
        The `unmatched` are `repeats`, which are second triggers on a listed earthquake, or else `new`.

        Origins on both sides add `located`, `median_epicentre_km` and `median_depth_error_km`, and magnitudes
        add `magnitude_offset` and `magnitude_scatter`. Directions add `median_back_azimuth_error_deg`. If
        some reference events are distant, each kind has its counts, such as `teleseism_seen` and
        `local_missed`.
        """
        return self._scoring.summary.copy()

    @property
    def events(self) -> pd.DataFrame:
        """One row for each event, `found_by` "both", "scusum" or "stalta", with each method's score and id.

        `time_difference` is STA/LTA's time minus Spectral-CUSUM's (s). Where both located events,
        `epicentre_km`, `depth_difference_km`, `origin_difference_s` and `magnitude_difference` are likewise.

        A reference adds `reference_id`, `magnitude`, and the verdicts and differences that `reference` has.
        They are missing for an unmatched event. `kind` is the detection's, and `reference_kind` the
        reference's. `repeat_of` is the id of an earlier row on whose earthquake this one is a second trigger.
        """
        return self._scoring.events.copy()

    @property
    def reference(self) -> pd.DataFrame:
        """The reference events that the data covers, with `distance_km` to the nearest station.

        That distance gives their `kind`. `back_azimuth_deg` is seen from the network's centre.

        `scusum_match` and `stalta_match` say "dated", "early", "late" or "missed". `scusum_delay` and
        `stalta_delay` are the detection's time minus the expected `arrival` (s), and NaN for a miss.

        With origins or magnitudes on both sides, each method has columns such as `scusum_epicentre_km`,
        `scusum_depth_difference_km`, `scusum_origin_difference_s` and `scusum_magnitude_difference`.
        Directions add `scusum_back_azimuth_difference_deg`.
        A difference is the method's value minus the reference's.
        """
        self._known()
        return self._scoring.reference.copy()

    def recall_by_magnitude(self, width: float = 0.5) -> pd.DataFrame:
        """For each bin from `magnitude` up, the reference `events` and each method's recall.

        `scusum` and `stalta` are the shares dated correctly, and `scusum_seen` and `stalta_seen` the shares
        seen. Events with no magnitude make a last row, and teleseisms are left out.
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


def missed_names(scoring: Scoring, method: str) -> list[str]:
    """The origin times and magnitudes of the reference events that `method` missed, the largest first."""
    table = scoring.missed()
    table = table[table[f"{method}_delay"].isna()]
    return [
        f"{time:%Y-%m-%d %H:%M:%S}" + ("" if math.isnan(magnitude) else f" (M {magnitude:z.1f})")
        for time, magnitude in zip(table["time"], table["magnitude"], strict=True)
    ]


def titled(summary: pd.DataFrame) -> pd.DataFrame:
    """`summary` as text, with a column for each method and a titled row for each figure."""
    text = as_text(summary)[[name for name in SUMMARY_TITLES if name in summary]]
    return text.rename(index=METHOD_NAMES, columns=SUMMARY_TITLES).rename_axis(None).T
