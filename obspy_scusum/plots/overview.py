"""The waveforms above the statistics."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from obspy_scusum.plots.canvas import COLOURS, INK, PICK, as_results, name_rows, panels, rows_height
from obspy_scusum.plots.envelopes import extremes, waveform_extremes
from obspy_scusum.plots.time_axis import TimeAxis, to_date
from obspy_scusum.results.findings import METHOD_NAMES, Findings
from obspy_scusum.times import TimeLike

BINS = 1600
MAX_STATIONS = 24
# In units of the usual peak. Between the two, amplitudes are compressed so that small events show.
LINEAR, CLIP = 2, 20_000
MAX_PICKED = 60  # with more events in view, their picks would hide the waveforms
DISTANT_MARKERS = {"regional": "s", "teleseism": "D"}


def plot_overview(
    result: Findings | Sequence[Findings],
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    *,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """The filtered waveforms with the picks, above each result's statistic, threshold and events.

    Parameters
    ----------
    result : Result or list of Result
        The first gives the waveforms: those of up to 24 stations, the ones that weigh most in the events.
    starttime, endtime : time, optional
    axes : list of Axes, optional
        One for the waveforms, and one for each result.
    """
    results = as_results(result)
    time = TimeAxis(results[0].stretches, starttime, endtime)
    stations = _heaviest(results[0])
    heights = [rows_height(len(stations), 0.5 if len(stations) < 8 else 0.24) + 0.4, *[1.3] * len(results)]
    figure, (top, *below) = panels(axes, (10, sum(heights) + 0.9), heights)
    _draw_waveforms(top, results[0], stations, time)
    for ax, item in zip(below, results, strict=True):
        _draw_statistic(ax, item, time)
        if axes is None:
            ax.sharex(top)
    for ax in (top, *below):
        time.apply(ax, labels=ax is below[-1])
    return figure


def _heaviest(result: Findings) -> list[str]:
    weight = Counter(dict(zip(result.availability["station"], result.availability["fraction"], strict=True)))
    for detection in result:
        weight.update(detection.weights)
    return sorted(name for name, _ in weight.most_common(MAX_STATIONS))


def _draw_waveforms(ax: Axes, result: Findings, stations: list[str], time: TimeAxis) -> None:
    edges = list(time.bins(BINS))
    gap = np.full((len(stations), 1, 2), np.nan)
    values = np.concatenate([p for e in edges for p in (waveform_extremes(result, stations, e), gap)], axis=1)
    x = np.repeat(to_date(np.concatenate(edges)), 2)
    for row, pairs in enumerate(values):
        peaks = np.abs(pairs).max(axis=1)
        if len(peaks := peaks[peaks > 0]):
            unit = np.quantile(peaks, 0.3)
            y = np.arcsinh(np.clip(pairs.ravel() / unit, -CLIP, CLIP) / LINEAR)
            ax.plot(x, row - 0.46 * y / max(np.nanmax(np.abs(y)), 1), color=INK, linewidth=0.4)
    seen = [d for d in result if time.holds(np.array(d.time.ns))]
    rows = {name: k for k, name in enumerate(stations)}
    picks = [(a.time_ns, rows.get(a.seed_id.rsplit(".", 2)[0], -1)) for d in seen for a in d.arrivals]
    total, settings = len(result.availability), result.settings
    title = f"{settings.freqmin:g}-{settings.freqmax:g} Hz, amplitudes compressed"
    if len(stations) < total:
        title += f"; {len(stations)} of {total} stations"
    if len(seen) <= MAX_PICKED and (picks := [pick for pick in picks if pick[1] >= 0]):
        when, lane = np.array(picks).T
        ax.vlines(to_date(when), lane - 0.42, lane + 0.42, color=PICK, linewidth=1.1, zorder=3)
        title += "; P picks in red"
    ax.set_title(title, loc="left", fontsize=9)
    ax.set_ylim(len(stations) - 0.45, -0.55)
    name_rows(ax.yaxis, stations)


def _draw_statistic(ax: Axes, result: Findings, time: TimeAxis) -> None:
    colour, traces, top = COLOURS[result.method], result.statistic_stream, max(result.threshold, 1.0)
    for edges in time.bins(BINS):
        peaks = np.full(len(edges) - 1, np.nan)
        for trace in traces:
            data = np.ma.filled(trace.data, np.nan)
            peaks = np.fmax(peaks, extremes(data, trace.stats.starttime.ns, trace.stats.delta, edges)[1])
        ax.plot(to_date(edges[:-1]), peaks, color=colour, linewidth=0.7)
        top = np.fmax.reduce(peaks, initial=top)
    seen = [d for d in result if time.holds(np.array(d.time.ns))]
    scores = [d.score for d in seen]
    size = 5 if len(seen) <= MAX_PICKED else 2.5
    dots: dict[str, Any] = {"color": colour, "mec": "white", "mew": 0.4, "ms": size}
    nearby = [d for d in seen if d.kind not in DISTANT_MARKERS]
    ax.plot(to_date([d.time.ns for d in nearby]), [d.score for d in nearby], "o", **dots)
    for kind, marker in DISTANT_MARKERS.items():
        if own := [d for d in seen if d.kind == kind]:
            ax.plot(to_date([d.time.ns for d in own]), [d.score for d in own], marker, label=kind, **dots)
            ax.legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=8, borderpad=0
            )
    # A slow event peaks long after its onset, where a dot alone would seem to belong to something else.
    ends = to_date([(d.time + d.duration).ns for d in seen])
    ax.hlines(scores, to_date([d.time.ns for d in seen]), ends, color=colour, linewidth=0.8, alpha=0.6)
    ax.axhline(result.threshold, color="0.35", linestyle="--", linewidth=0.8)
    top = max([top, *scores])
    ax.set_ylim(0, 1.12 * top)
    if top > 8 * result.threshold > 0:  # keep the threshold in sight under a large event
        ax.set_yscale("symlog", linthresh=result.threshold, linscale=0.5)
        ticks = [0, result.threshold, *(10**k for k in range(9) if 2.5 * result.threshold < 10**k < top)]
        ax.set_yticks(ticks, [f"{tick:.4g}" for tick in ticks])
        ax.yaxis.set_minor_locator(NullLocator())
        ax.set_ylim(0, 1.5 * top)
    ax.set_ylabel("Score" if result.method == "scusum" else "Ratio")
    count = f"{len(seen):,} event{'s' * (len(seen) != 1)}"
    title = f"{METHOD_NAMES[result.method]}: {count} at threshold {result.threshold:.3g}"
    ax.set_title(title, loc="left", fontsize=9, color=colour)
