"""The report's pictures, as data URLs."""

import base64
import io
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes

from obspy_scusum.plots import rate, skill
from obspy_scusum.plots.canvas import panels, rows_height
from obspy_scusum.plots.stations import draw_availability
from obspy_scusum.plots.time_axis import TimeAxis
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.coverage import merged
from obspy_scusum.scoring.score_tables import Scoring

WIDTHS = {"wide": 13.0, "narrow": 4.3}  # inches; a phone gets its own picture, so that labels stay legible
DPI = 130


def _picture(width: float, heights: list[float], draw: Callable[..., None]) -> str:
    """Call `draw` with one Axes for each of `heights`, in one style whatever the user's matplotlibrc says."""
    with style.context(["default", {"font.size": 9}]):
        figure, axes = panels(None, (width, sum(heights) + 0.7), heights)
        draw(*axes)
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def of_coverage(subject: Subject) -> dict[str, dict[str, str] | None]:
    """The "availability" and the "timeline", each wide and narrow, or None with nothing to draw."""
    coverage, time = subject.coverage, subject.coverage.time
    return {
        "availability": _availability(coverage.availability, time) if time and coverage.stations else None,
        "timeline": _timeline(subject.scoring, time, merged(coverage.gappy))
        if time and subject.leaders
        else None,
    }


def _availability(table: pd.DataFrame, time: TimeAxis) -> dict[str, str]:
    heights = [rows_height(table["station"].nunique(), 0.15)]
    return {k: _picture(w, heights, lambda ax: draw_availability(ax, table, time)) for k, w in WIDTHS.items()}


def _timeline(scoring: Scoring, time: TimeAxis, partly: np.ndarray) -> dict[str, str]:
    def draw(top: Axes, *below: Axes) -> None:
        rate.draw_rate(top, list(scoring.times.items()), scoring.spans, time, partly=partly)
        for ax, (method, found) in zip(below, scoring.found.items(), strict=True):
            known = scoring.known_positions(method) >= 0
            groups = {"known": known, "not in the reference": ~known} if scoring.known else {"all": ~known}
            rate.draw_scores(ax, method, scoring.times[method], np.array([d.score for d in found]), groups)
            rate.shade_gaps(ax, scoring.spans, time, partly)
        for ax in (top, *below):
            time.apply(ax, labels=ax is below[-1])

    return {name: _picture(width, [1.5] * (1 + len(scoring.found)), draw) for name, width in WIDTHS.items()}


def against_reference(scoring: Scoring, curve: pd.DataFrame | None) -> dict[str, str]:
    """Pictures by their description."""
    drawings: dict[str, Callable[[Axes], None]] = {}
    if curve is not None:
        drawings["Precision against recall"] = lambda ax: skill.draw_precision_recall(
            ax, curve, scoring.summary
        )
    if scoring.recall_by_magnitude(0.5)["magnitude"].notna().any():
        drawings["Recall by magnitude"] = lambda ax: skill.draw_recall(
            ax, scoring.recall_by_magnitude(0.5), 0.5
        )
    drawings["Time differences"] = lambda ax: skill.draw_delays(ax, scoring.reference)
    if skill.compared(scoring.reference, "epicentre_km"):
        drawings["Epicentre differences"] = lambda ax: skill.draw_epicentre_differences(ax, scoring.reference)
    if skill.compared(scoring.reference, "magnitude_difference"):
        drawings["Magnitudes"] = lambda ax: skill.draw_magnitude_differences(ax, scoring.reference)
    return {name: _picture(WIDTHS["narrow"], [2.8], draw) for name, draw in drawings.items()}
