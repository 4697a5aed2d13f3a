"""The report of one record, by one method or by both."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from obspy_scusum.files import PathLike
from obspy_scusum.report.data_gaps import Coverage
from obspy_scusum.report.page import write_page
from obspy_scusum.report.sections import STATIONS
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.coverage import (
    availability_table,
    gaps,
    inside,
    live_spans,
    merged,
    to_ns,
    to_times,
)
from obspy_scusum.results.event_waveforms import telling_waveforms
from obspy_scusum.results.findings import Findings
from obspy_scusum.scoring.known_events import Tolerance
from obspy_scusum.scoring.score_tables import Scoring

UNSEARCHED = "a gap, the warm-up, or too few live stations"


def write_result_report(path: PathLike, result: Findings, title: str) -> None:
    method: str = result.method
    found, thresholds = {method: result.detections}, {method: result.threshold}
    scoring = Scoring(
        found, thresholds, result.listed(merged(live_spans(result))), Tolerance.resolve(result.settings), None
    )
    write_record_report(path, {method: result}, scoring, None, title)


def write_record_report(
    path: PathLike,
    results: Mapping[str, Findings],
    scoring: Scoring,
    curve: pd.DataFrame | None,
    title: str,
) -> None:
    """The page that a scan gets, with the record's searched spans and gaps in the place of chunks."""
    main = next(iter(results.values()))
    subject = Subject(
        title,
        scoring,
        _coverage(main, scoring.spans),
        lambda event: telling_waveforms(results[event.method], event, STATIONS),
        main.sites,
        main.velocity,
        rates={m: item.calibration.rate(item.threshold) for m, item in results.items() if item.calibration},
        horizontals=lambda event: telling_waveforms(results[event.method], event, STATIONS, horizontal=True),
        curve=curve,
        notes=list(dict.fromkeys(note for result in results.values() for note in result.notes)),
    )
    write_page(subject, path)


def _coverage(result: Findings, searched: np.ndarray) -> Coverage:
    """The time between the record's stretches is missing too."""
    drawn, live = result.listed(result.stretches), availability_table(result)
    live = live[inside(to_ns(live["start"]), drawn) | inside(to_ns(live["end"]) - 1, drawn)]
    missing = gaps(searched, int(drawn.min()), int(drawn.max()))
    missing = missing[
        np.diff(missing).ravel() > result.settings.step_ns
    ]  # not the record's last, partial step
    chunks = pd.concat(
        pd.DataFrame(
            {"start": to_times(spans[:, 0]), "end": to_times(spans[:, 1]), "status": status, "reason": reason}
        )
        for spans, status, reason in ((searched, "done", ""), (missing, "not searched", UNSEARCHED))
    )
    return Coverage(chunks, live, result.settings, searched, drawn=drawn)
