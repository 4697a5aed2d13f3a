"""The summary of a comparison in plain words."""

import pandas as pd

from obspy_scusum.results.display import as_text
from obspy_scusum.results.findings import METHOD_NAMES

SUMMARY_TITLES = {
    "threshold": "Threshold",
    "detections": "Detections",
    "alone": "Found by this method alone",
    "unmatched": "New: not in the reference",
    "missed": "Reference events missed",
    "seen": "Reference events seen",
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
}
KEY = (
    "Recall is the share of the reference that a method found, and precision the share of its detections "
    "that are in the reference. F1 is their harmonic mean."
)


def titled(summary: pd.DataFrame) -> pd.DataFrame:
    """`summary` as text, with a column for each method and a titled row for each figure."""
    text = as_text(summary)[[name for name in SUMMARY_TITLES if name in summary]]
    return text.rename(index=METHOD_NAMES, columns=SUMMARY_TITLES).rename_axis(None).T
