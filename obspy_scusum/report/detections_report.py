"""The report of a list of detections, such as a scan's."""

import logging
from collections.abc import Mapping, Sequence

import pandas as pd
from obspy import Stream

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import ScusumError
from obspy_scusum.events.detection import Detection
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.sites import Coordinates, Site, places_of, read_places, site_of
from obspy_scusum.report.data_gaps import Coverage, account_of_tables
from obspy_scusum.report.page import write_page
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.account import Account
from obspy_scusum.scoring.known_events import Known, Reference, Tolerance, open_reference
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.settings import Settings

log = logging.getLogger(__name__)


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
    geometry: Geometry | None = None,
    false_alarms_per_day: float | None = None,
    versions: pd.DataFrame | None = None,
    account: Account | None = None,
    health: pd.DataFrame | None = None,
) -> None:
    """Write one self-contained HTML page: a summary, a map, the events with their waveforms, and the gaps.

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
        Event id to a few filtered traces. The largest and the most doubtful of these events are pictured.
    reference, coordinates, window : optional
        As for `compare`. With a reference, each event is marked known or new. If an event service fails,
        the page is written without it, and says so.
    title : str
    geometry : Geometry, optional
        The velocity model and the sites that the events were located with.
    false_alarms_per_day : float, optional
        The main method's rate at its threshold.
    versions : DataFrame, optional
        As `read_store` gives them. Their thresholds and rates take the place of the main method's.
    account : optional
        A result's or a store's exact account of what was searched. It takes the place of `availability`.
    health : DataFrame, optional
        The rows of a store's table `health`, with `faults` as dicts.
    """
    tolerance, places = Tolerance.resolve(settings, window), read_places(coordinates)
    account = account or account_of_tables(chunks, availability, settings.min_stations)
    coverage = Coverage(account, settings, chunks)
    spans = coverage.spans
    known, warnings = None, []
    if reference is not None:
        heard = places_of([name for name in account.stations if account.live_ns(name)], places) or places
        opened = open_reference(reference, places)
        try:
            known = Known.within(opened, spans, tolerance, heard)
        except ScusumError as error:
            warnings.append(f"The reference could not be had, so no event is marked known or new: {error}")
            log.warning("the report has no reference: %s", error)
    methods = dict.fromkeys([*thresholds, *(d.method for d in detections)]) or ["scusum"]
    found = {method: [d for d in detections if d.method == method] for method in methods}
    scoring = Scoring(found, thresholds, spans, tolerance, known)
    if known and (partly := len(coverage.gappy)):
        scoring.notes.append(
            f"Chunks that were only partly live: {partly}. A reference event in a gap counts as missed."
        )
    sites = (
        geometry.sites if geometry else {name.upper(): Site(*place, 0.0) for name, place in places.items()}
    )
    subject = Subject(
        title,
        scoring,
        coverage,
        lambda event: snippets.get(event.event_id),
        {name: site for name in coverage.stations or places if (site := site_of(name, sites))},
        geometry.model if geometry else None,
        rates={} if false_alarms_per_day is None else {next(iter(found)): false_alarms_per_day},
        versions=versions if versions is not None and len(versions) else None,
        warnings=warnings,
        health=health,
    )
    write_page(subject, path)
