"""The report's tables, as plain values for the template."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from obspy_scusum.events.detection import Detection
from obspy_scusum.results.coverage import spans_of, to_times
from obspy_scusum.results.display import as_text
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.times import SECOND

MAX_EVENTS = 20_000  # rows; a browser grows sluggish beyond
PICTURES, PICTURES_ALONE = 12, 6  # of the main method, and of what the second found alone
PICTURED_STATIONS = 5
LOW = 0.9  # a station live for less than this share of the best one's time is listed


def duration(nanoseconds: float) -> str:
    seconds = nanoseconds / SECOND
    for unit, size, least in (("days", 86_400, 3), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * size:
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{round(seconds, 1):g} s"


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{np.floor(1000 * share + 1e-6) / 10:g}%"


def clock(nanoseconds: int) -> str:
    return str(to_times(np.array([nanoseconds]))[0].strftime("%Y-%m-%d %H:%M:%S"))


def problems(chunks: pd.DataFrame) -> list[dict[str, Any]]:
    """The chunks that are not done, failures first. Neighbours with one status and reason are joined."""
    chunks = chunks[chunks["status"] != "done"].sort_values("start")
    rows: list[dict[str, Any]] = []
    for (start, end), status, reason in zip(
        spans_of(chunks).tolist(), chunks["status"], chunks["reason"].fillna(""), strict=True
    ):
        if rows and (rows[-1]["end"], rows[-1]["status"], rows[-1]["reason"]) == (start, status, reason):
            rows[-1]["end"] = end
        else:
            rows.append({"start": start, "end": end, "status": status, "reason": reason})
    return sorted(rows, key=lambda row: row["status"] != "failed")


def station_shares(availability: pd.DataFrame) -> tuple[int, list[tuple[str, float]]]:
    """How many stations there are, and the live share of those well below the best, the worst first."""
    lengths = pd.Series(np.diff(spans_of(availability)).ravel(), availability.index, float)
    stations = availability["station"]
    shares = (
        (lengths * availability["fraction"]).groupby(stations).sum() / lengths.groupby(stations).sum()
    ).sort_values(kind="stable")
    return len(shares), list(shares[(shares < LOW * shares.max()) | (shares == 0)].items())


def leaders(scoring: Scoring) -> list[Detection]:
    """For each row of the event table, the detection of the first method that found it."""
    objects = {method: np.array(found, object) for method, found in scoring.found.items()}
    return list(scoring.leading(objects))


def strongest(scoring: Scoring, available: Container[str]) -> list[tuple[int, Detection]]:
    """The rows and events to picture, among the ids that are `available`. Scores rank within a method."""
    rows = sorted(enumerate(leaders(scoring)), key=lambda item: -item[1].score)
    return [
        item
        for method, most in zip(scoring.found, (PICTURES, PICTURES_ALONE), strict=False)
        for item in [row for row in rows if row[1].method == method and row[1].event_id in available][:most]
    ]


def event_rows(scoring: Scoring) -> dict[int, dict[str, Any]]:
    """The event table by row, cut to the highest scores of each method if it is too long."""
    events, found = scoring.events, leaders(scoring)
    scores = events[[f"{method}_score" for method in scoring.found]]
    kept = np.sort(
        np.argsort(scores.rank(ascending=False).min(axis=1).to_numpy(), kind="stable")[:MAX_EVENTS]
    )
    texts = as_text(events.iloc[kept]).to_dict("records")
    return {
        k: {
            **text,
            "scores": [text[name] for name in scores],
            "event": found[k],
        }
        for k, text in zip(kept.tolist(), texts, strict=True)
    }


def summary_rows(scoring: Scoring) -> list[tuple[str, list[str]]]:
    """The comparison's summary, turned so that it fits a phone."""
    titles = {
        "threshold": "Threshold",
        "detections": "Detections",
        "alone": "Found by this method alone",
        "hits": "Known: matched in the reference",
        "chance_hits": "Matches expected by chance",
        "unmatched": "New: not in the reference",
        "missed": "Reference events missed",
        "recall": "Recall",
        "precision": "Precision",
        "f1": "F1",
        "median_delay": "Median time difference (s)",
    }
    text = as_text(scoring.summary)
    return [(title, text[name].tolist()) for name, title in titles.items() if name in text]


def missed_rows(scoring: Scoring) -> list[dict[str, str]]:
    """The reference events that no method found, the largest first."""
    if not scoring.known:
        return []
    table = scoring.reference
    table = table[table[[f"{method}_delay" for method in scoring.found]].isna().all(axis=1)]
    return as_text(table.sort_values("magnitude", ascending=False, kind="stable")).to_dict("records")
