"""Which events keep waveforms in a store, so that a report needs no source."""

import sqlite3
from collections.abc import Sequence
from itertools import groupby

from obspy_scusum.events.detection import Detection
from obspy_scusum.results.findings import Findings
from obspy_scusum.results.ranking import Standing, review_order
from obspy_scusum.results.snippet import Snippet, by_station, shrink, telling_waveforms
from obspy_scusum.times import DAY

# From each of the four lists of `review_order`, for each method. Cutting costs time, and keeping costs room.
PER_CHUNK, PER_DAY = 12, 20
STATIONS = 10

_KEPT = """SELECT id, score, magnitude, amplitude, coalesce(p_count + s_count, 0) FROM detections d
    LEFT JOIN sizes ON sizes.detection = id LEFT JOIN origins ON origins.detection = id
    WHERE method = ? AND d.time_ns >= ? AND d.time_ns < ?
    AND EXISTS (SELECT 1 FROM snippets WHERE snippets.detection = id) ORDER BY d.time_ns"""


def cut_snippets(result: Findings, events: Sequence[Detection]) -> dict[str, list[Snippet]]:
    """By event id, for those of a chunk's `events` that may be among their day's largest or most doubtful."""
    snippets = {}
    for _, group in groupby(events, lambda event: event.time.ns // DAY):
        day = list(group)
        for k in review_order([Standing.of(event) for event in day], PER_CHUNK):
            traces = by_station(telling_waveforms(result, day[k], STATIONS))
            snippets[day[k].event_id] = [shrink(trace) for trace in traces.values()]
    return snippets


def prune_snippets(db: sqlite3.Connection, method: str, day: int) -> None:
    """Keep only the chosen events' waveforms in the day that begins at `day` (ns)."""
    rows = db.execute(_KEPT, (method, day, day + DAY)).fetchall()
    chosen = set(review_order([Standing(*row[1:]) for row in rows], PER_DAY))
    dropped = [row[:1] for k, row in enumerate(rows) if k not in chosen]
    db.executemany("DELETE FROM snippets WHERE detection = ?", dropped)
