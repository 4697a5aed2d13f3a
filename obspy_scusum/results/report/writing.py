"""The report of a list of detections, such as a scan's."""

import os
from collections.abc import Mapping, Sequence

import pandas as pd
from obspy import Stream

from obspy_scusum.results.coverage import merged, spans_of
from obspy_scusum.results.known import (
    Coordinates,
    Known,
    Reference,
    Tolerance,
    open_reference,
    places_of,
    read_places,
)
from obspy_scusum.results.report.page import Page
from obspy_scusum.results.result import METHOD_NAMES
from obspy_scusum.results.scoring import Scoring
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.detection import Detection

SEARCHED = ("done", "partial")


def write_report(
    path: str | os.PathLike[str],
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
    live = availability[availability["fraction"] > 0]
    counts = live.groupby(["start", "end"]).size().rename("stations").reset_index()
    too_few = (
        availability[["start", "end"]].drop_duplicates().merge(counts, how="left").fillna({"stations": 0})
    )
    too_few = too_few[too_few["stations"] < settings.min_stations]
    searched = chunks[chunks["status"].isin(SEARCHED) & ~chunks["start"].isin(too_few["start"])]
    spans, known = merged(spans_of(searched)), None
    if reference is not None:
        heard = places_of(live["station"].unique(), places) or places
        known = Known.within(open_reference(reference, places), spans, tolerance, heard)
    methods = dict.fromkeys([*thresholds, *(d.method for d in detections)]) or METHOD_NAMES
    found = {method: [d for d in detections if d.method == method] for method in methods}
    scoring = Scoring(found, thresholds, spans, tolerance, known)
    Page(title, scoring, chunks, availability, settings, snippets).write(path)
