"""The report of a list of detections, such as a scan's."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from obspy import Stream

from obspy_scusum.events.detection import Detection
from obspy_scusum.metadata.places import Coordinates, places_of, read_places
from obspy_scusum.paths import PathLike
from obspy_scusum.report.page import Page
from obspy_scusum.results.coverage import merged, spans_of, to_ns
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.scoring.known_events import Known, Reference, Tolerance, open_reference
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.settings import Settings

SEARCHED = ("done", "partial")
WHOLE = 0.98  # of a chunk; less than this lacks more than a warm-up


def write_report(
    path: PathLike,
    *,
    detections: Sequence[Detection],
    chunks: pd.DataFrame,
    availability: pd.DataFrame,
    settings: Settings,
    thresholds: Mapping[str, float],
    snippets: Mapping[str, Stream],
    reference: Reference | None = None,
    title: str,
    coordinates: Coordinates | None = None,
    window: tuple[float, float] | None = None,
) -> None:
    """Write one self-contained HTML page: coverage and failures, a timeline, and the events.

    Parameters
    ----------
    path : path
    detections : list of Detection
        Of one method or of both.
    chunks : DataFrame
        `start`, `end`, `status` and `reason`. Those that are "done" or "partial" count as searched, if
        enough stations were live in them.
    availability : DataFrame
        `start`, `end`, `station`, and the `fraction` of that span in which it was live.
    settings : Settings
    thresholds : dict
        Method to threshold, the main method first.
    snippets : dict
        Event id to a few filtered traces. The strongest of these events are pictured.
    reference, coordinates, window : optional
        As for `compare`. With a reference, each event is marked known or new.
    title : str
    """
    tolerance, places = Tolerance.resolve(settings, window), read_places(coordinates)
    searched = chunks[chunks["status"].isin(SEARCHED)]
    shares = _live_shares(searched, availability, settings.min_stations)
    spans, known = merged(spans_of(searched)[shares > 0]), None
    if reference is not None:
        heard = places_of(availability.query("fraction > 0")["station"].unique(), places) or places
        known = Known.within(open_reference(reference, places), spans, tolerance, heard)
    methods = dict.fromkeys([*thresholds, *(d.method for d in detections)]) or METHOD_NAMES
    found = {method: [d for d in detections if d.method == method] for method in methods}
    scoring = Scoring(found, thresholds, spans, tolerance, known)
    partly = spans_of(searched)[(shares > 0) & (shares < WHOLE)]
    if known and len(partly):
        scoring.notes.append(
            f"Chunks that were only partly live: {len(partly)}. A reference event in a gap counts as missed."
        )
    unplaced = int(np.diff(spans_of(searched)).ravel() @ np.where(shares > 0, 1 - shares, 0))
    Page(
        title, scoring, chunks, availability, settings, snippets, partly=merged(partly), unplaced=unplaced
    ).write(path)


def _live_shares(chunks: pd.DataFrame, availability: pd.DataFrame, needed: int) -> np.ndarray:
    """The share of each chunk in which `needed` stations can have been live together."""
    ranked = availability.sort_values("fraction", ascending=False)
    last_needed = ranked[ranked.groupby("start").cumcount() == needed - 1]
    shares = dict(zip(to_ns(last_needed["start"]).tolist(), last_needed["fraction"], strict=True))
    return np.array([shares.get(start, 0.0) for start in to_ns(chunks["start"]).tolist()], float)
