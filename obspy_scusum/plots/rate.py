"""Events against time: their number, and their scores."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from obspy_scusum.errors import SettingsError
from obspy_scusum.plots.canvas import COLOURS, FAINT, as_results, panels
from obspy_scusum.plots.time_axis import TimeAxis, to_date
from obspy_scusum.results.coverage import NO_SPANS, gaps, live_spans, merged
from obspy_scusum.results.findings import METHOD_NAMES, Findings
from obspy_scusum.scoring.score_tables import onsets
from obspy_scusum.times import SECOND

PERIODS: dict[float, str] = {
    10: "10 s",
    60: "minute",
    600: "10 minutes",
    3600: "hour",
    86_400: "day",
    604_800: "week",
}
USUAL_BINS, MAX_BINS = 200, 100_000


def plot_rate(
    result: Findings | Sequence[Findings], seconds: float | None = None, *, ax: Axes | None = None
) -> Figure:
    """Events per hour, with the time that had too few live stations in grey.

    Parameters
    ----------
    result : Result or list of Result
    seconds : float, optional
        The bins' width. By default an hour, or less for a record under about 6 hours, or more for one
        over 8 days.
    ax : Axes, optional
    """
    results = as_results(result)
    time = TimeAxis(np.concatenate([item.stretches for item in results]))
    least = time.length / SECOND / MAX_BINS
    if seconds is not None and not (isinstance(seconds, int | float | np.number) and least <= seconds < 1e9):
        raise SettingsError(f"seconds must be a number from {least:.2g} up, not {seconds!r}")
    figure, (ax,) = panels(ax, (10, 3))
    live = merged(np.concatenate([live_spans(item) for item in results]))
    draw_rate(ax, [(item.method, onsets(item.detections)) for item in results], live, time, seconds)
    time.apply(ax)
    return figure


def draw_rate(
    ax: Axes,
    found: Sequence[tuple[str, np.ndarray]],
    live: np.ndarray,
    time: TimeAxis,
    seconds: float | None = None,
    partly: np.ndarray = NO_SPANS,
) -> None:
    """Count each method's times in bins that start on round times."""
    if seconds is None:
        length = time.length / SECOND
        seconds = 3600 if 6 <= length / 3600 <= USUAL_BINS else None
        seconds = seconds or next((s for s in PERIODS if length / s <= USUAL_BINS / 2), max(PERIODS))
    width, most = round(seconds * SECOND), 1
    for position, (method, times) in enumerate(found):
        for k, (start, end) in enumerate(time.parts.tolist()):
            edges = np.clip(np.arange(start // width, -(-end // width) + 1) * width, start, end)
            counts = np.histogram(times, edges)[0]
            most, label = max(most, counts.max()), METHOD_NAMES[method] if k == 0 else None
            filled = position == 0
            ax.stairs(
                counts,
                to_date(edges),
                fill=filled,
                alpha=1 - 0.4 * filled,
                color=COLOURS[method],
                label=label,
            )
    ax.set_ylim(0, 1.05 * most)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set_ylabel(f"Events per {PERIODS.get(seconds, f'{seconds:g} s')}")
    shade_gaps(ax, live, time, partly)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4 if ax.figure.bbox.width > 6 * ax.figure.dpi else 2,
        frameon=False,
        fontsize=8,
        borderpad=0,
    )


def draw_scores(
    ax: Axes, method: str, times: np.ndarray, scores: np.ndarray, groups: Mapping[str, np.ndarray]
) -> None:
    """Score against time. `groups` are masks by label: of two, the first is drawn grey."""
    for k, (label, chosen) in enumerate(groups.items()):
        colour, size = "0.62" if k + 1 < len(groups) else COLOURS[method], 4 if len(times) < 500 else 2
        ax.plot(to_date(times[chosen]), scores[chosen], "o", color=colour, mew=0, ms=size, label=label)
    if len(scores) and scores.max() > 20 * max(scores.min(), 1):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.08 * scores.max(initial=1))
    ax.set_ylabel(f"{METHOD_NAMES[method]}\nscore")
    if len(groups) > 1:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=8, borderpad=0)


def shade_gaps(ax: Axes, live: np.ndarray, time: TimeAxis, partly: np.ndarray) -> None:
    """Grey outside the `live` spans, and hatching on the spans that are only `partly` live."""
    missing = gaps(live, int(time.parts.min()), int(time.parts.max()))
    for spans, label, face, hatch in (
        (missing, "not searched", FAINT, ""),
        (partly, "partly searched", "none", "///"),
    ):
        if len(spans):
            bars = [(low, high - low) for low, high in to_date(spans)]
            style = {"facecolor": face, "edgecolor": FAINT, "hatch": hatch, "linewidth": 0, "zorder": 0}
            ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), label=label, **style)  # type: ignore[arg-type]
