"""The report of one record, by one method or by both."""

from collections.abc import Mapping

import pandas as pd

from obspy_scusum.files import PathLike
from obspy_scusum.report.data_gaps import Coverage
from obspy_scusum.report.page import write_page
from obspy_scusum.report.sections import STATIONS
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.event_waveforms import telling_waveforms
from obspy_scusum.results.findings import Findings
from obspy_scusum.scoring.known_events import Tolerance
from obspy_scusum.scoring.score_tables import Scoring


def write_result_report(path: PathLike, result: Findings, title: str) -> None:
    method: str = result.method
    found, thresholds = {method: result.detections}, {method: result.threshold}
    scoring = Scoring(
        found, thresholds, result.account.live_spans(), Tolerance.resolve(result.settings), None
    )
    write_record_report(path, {method: result}, scoring, None, title)


def write_record_report(
    path: PathLike,
    results: Mapping[str, Findings],
    scoring: Scoring,
    curve: pd.DataFrame | None,
    title: str,
) -> None:
    """The page that a scan gets, with no chunks."""
    main = next(iter(results.values()))
    subject = Subject(
        title,
        scoring,
        Coverage(main.account, main.settings, drawn=main.listed(main.stretches)),
        lambda event: telling_waveforms(results[event.method], event, STATIONS),
        main.sites,
        main.velocity,
        rates={m: item.calibration.rate(item.threshold) for m, item in results.items() if item.calibration},
        horizontals=lambda event: telling_waveforms(results[event.method], event, STATIONS, horizontal=True),
        curve=curve,
        notes=list(dict.fromkeys(note for result in results.values() for note in result.notes)),
    )
    write_page(subject, path)
