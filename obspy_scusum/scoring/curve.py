"""Precision and recall at every threshold."""

import numpy as np
import pandas as pd

from obspy_scusum.results.findings import Findings
from obspy_scusum.scoring.matching import Windows, count_matches, running_matches
from obspy_scusum.scoring.score_tables import quality
from obspy_scusum.trigger.stalta import OPEN_ON

LEVELS = np.r_[1.05 ** np.arange(30), 1.05**29 * 1.2 ** np.arange(1, 16)]  # STA/LTA on levels over the lowest


def precision_recall(scusum: Findings, stalta: Findings, windows: Windows) -> pd.DataFrame:
    """One row for each method and threshold that gives any detection, by rising threshold."""
    times, scores = scusum.onsets(0)
    order = np.argsort(-scores)
    hits = running_matches(times[order], windows)
    # Of equal scores the last stays, since no threshold can part them.
    by_score = {score: ("scusum", score, k + 1, hits[k]) for k, score in enumerate(scores[order].tolist())}
    rows = list(by_score.values())[::-1]
    lowest = OPEN_ON * stalta.settings.stalta_off
    for level in np.union1d((lowest * LEVELS).round(2), [stalta.threshold]).tolist():
        if len(times := stalta.onsets(level)[0]):
            rows.append(("stalta", level, len(times), count_matches(times, windows)))
    table = pd.DataFrame(rows, columns=["method", "threshold", "detections", "hits"])
    table = table.astype({"threshold": float, "detections": int, "hits": int})
    return table.assign(**quality(table["hits"].to_numpy(), table["detections"].to_numpy(), len(windows.low)))
