"""Station-by-time pictures: the features, and availability."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from obspy_scusum.plots.canvas import COLOURS, FAINT, checked, name_rows, panels, rows_height, say
from obspy_scusum.plots.envelopes import extremes
from obspy_scusum.plots.time_axis import TimeAxis, to_date
from obspy_scusum.results.coverage import availability_table, feature_blocks, spans_of
from obspy_scusum.results.findings import Findings
from obspy_scusum.times import TimeLike

BINS = 800
LIVE = LinearSegmentedColormap.from_list("live", ["#b2301c", "#f3d18a", "#8fc7b0"])


def plot_features(
    result: Findings,
    starttime: TimeLike | None = None,
    endtime: TimeLike | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Each station's feature against time, as its peak in each pixel. Grey is not live; marks are events."""
    time, stations = (
        TimeAxis(checked(result).stretches, starttime, endtime),
        result.availability["station"].tolist(),
    )
    blocks, parts = list(feature_blocks(result)), []
    for edges in time.bins(BINS):
        peaks = np.full((len(stations), len(edges) - 1), np.nan)
        for start, values in blocks:
            peaks = np.fmax(peaks, extremes(values, start, result.settings.step, edges)[1])
        parts.append((edges, peaks))
    figure, (ax,) = panels(ax, (10, rows_height(len(stations)) + 1.1))
    live = np.concatenate([peaks[~np.isnan(peaks)] for _, peaks in parts])
    low, high = np.quantile(live, [0.3, 0.995]) if len(live) else (0, 1)
    scale = Normalize(max(low, 0), max(high, low + 5))
    label = "Noise standard deviations" if result.method == "scusum" else "STA/LTA"
    _draw(ax, time, stations, parts, colormaps["YlGnBu"], scale, label)
    times = np.array([d.time.ns for d in result], np.int64)
    x = to_date(times[time.holds(times)])
    style = {
        "color": COLOURS[result.method],
        "ms": 4,
        "clip_on": False,
        "transform": ax.get_xaxis_transform(),
    }
    ax.plot(x, np.full(len(x), 1.015), "v", scalex=False, scaley=False, **style)  # type: ignore[arg-type]
    return figure


def plot_availability(source: Findings | pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """When each station was live, which leaves out its gaps, its dead stretches and its warm-up.

    Parameters
    ----------
    source : Result or DataFrame
        A table has the columns `start`, `end`, `station` and `fraction`, as a scan's store gives them.
    ax : Axes, optional
    """
    table = source if isinstance(source, pd.DataFrame) else availability_table(checked(source), BINS)
    figure, (ax,) = panels(ax, (10, rows_height(table["station"].nunique()) + 1.1))
    if table.empty:
        say(ax, "no stations")
    else:
        draw_availability(ax, table, TimeAxis(spans_of(table)))
    return figure


def draw_availability(ax: Axes, table: pd.DataFrame, time: TimeAxis) -> None:
    table = table.sort_values("start", ignore_index=True)
    groups, origin = table.groupby("station").indices, time.parts[0, 0]
    spans, fractions = (spans_of(table) - origin).astype(float), table["fraction"].to_numpy(float)

    def seconds(rows: np.ndarray, weights: np.ndarray | float, edges: np.ndarray) -> np.ndarray:
        """The weighted time that the table's `rows` put in each bin."""
        amounts = (spans[rows, 1] - spans[rows, 0]) * weights
        totals = np.column_stack([np.cumsum(amounts) - amounts, np.cumsum(amounts)])
        return np.diff(np.interp(edges - origin, spans[rows].ravel(), totals.ravel()))

    with np.errstate(invalid="ignore", divide="ignore"):
        parts = [
            (e, np.array([100 * seconds(r, fractions[r], e) / seconds(r, 1.0, e) for r in groups.values()]))
            for e in time.bins(BINS)
        ]
    _draw(ax, time, [str(name) for name in groups], parts, LIVE, Normalize(0, 100), "Live (%)")
    if len(groups) <= 60:
        ax.hlines(np.arange(1, len(groups)) - 0.5, *ax.get_xlim(), color="white", linewidth=0.8)


def _draw(
    ax: Axes,
    time: TimeAxis,
    stations: list[str],
    parts: list[tuple[np.ndarray, np.ndarray]],
    colours: Colormap,
    scale: Normalize,
    label: str,
) -> None:
    ax.set_facecolor(FAINT)
    for edges, values in parts:
        ax.pcolormesh(
            to_date(edges),
            np.arange(len(stations) + 1) - 0.5,
            values,
            cmap=colours,
            norm=scale,
            rasterized=True,
        )
    ax.figure.colorbar(ScalarMappable(scale, colours), ax=ax, label=label, pad=0.015, aspect=30)
    ax.set_ylim(len(stations) - 0.5, -0.5)
    name_rows(ax.yaxis, stations)
    time.apply(ax)
