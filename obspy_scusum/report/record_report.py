"""The report of a comparison on one record."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from obspy import Stream

from obspy_scusum.paths import PathLike
from obspy_scusum.plots.envelopes import station_of
from obspy_scusum.report.page import Page
from obspy_scusum.report.sections import PICTURED_STATIONS, strongest
from obspy_scusum.results.coverage import availability_table, gaps, stretches, to_times
from obspy_scusum.results.findings import Findings
from obspy_scusum.results.record_section import usual_window
from obspy_scusum.scoring.score_tables import Scoring

UNSEARCHED = "a gap, the warm-up, or too few live stations"


def write_record_report(
    path: PathLike,
    results: Mapping[str, Findings],
    scoring: Scoring,
    curve: pd.DataFrame | None,
    title: str,
) -> None:
    """The page that a scan gets, with the record's searched spans and gaps in the place of chunks."""
    main = next(iter(results.values()))
    missing = np.concatenate([gaps(scoring.spans, start, end) for start, end in stretches(main).tolist()])
    missing = missing[np.diff(missing).ravel() > main.settings.step_ns]  # not the record's last, partial step
    chunks = pd.concat(
        pd.DataFrame(
            {"start": to_times(spans[:, 0]), "end": to_times(spans[:, 1]), "status": status, "reason": reason}
        )
        for spans, status, reason in ((scoring.spans, "done", ""), (missing, "not searched", UNSEARCHED))
    )
    snippets = {}
    for _, event in strongest(scoring, {d.event_id for result in results.values() for d in result}):
        heaviest = list(event.weights)[:PICTURED_STATIONS]
        before, after = usual_window(event, [], main.settings)
        traces = results[event.method].waveforms(event.time - before, event.time + after)
        snippets[event.event_id] = Stream([trace for trace in traces if station_of(trace) in heaviest])
    notes = list(dict.fromkeys(note for result in results.values() for note in result.notes))
    Page(title, scoring, chunks, availability_table(main), main.settings, snippets, curve, notes).write(path)
