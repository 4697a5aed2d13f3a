"""Draws a study: one panel of delays for each of its panels, then its sketches."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from obspy_scusum.experiments.study import ARL_AXIS, Row, Study

COLOURS = ["C0", "C1", "C2", "C3", "C4", "C5", "C6", "C9", "C8", "C7"]
MARKERS = "osDv^Ph<>p"


def draw(study: Study) -> Figure:
    """Return the study's figure. A method keeps its colour and marker across the panels."""
    panels = list(dict.fromkeys(row.panel for row in study.rows))
    methods = list(dict.fromkeys(row.method for row in study.rows))
    count = len(panels) + len(study.sketches)
    figure = Figure(figsize=(max(4.3 * count, 7), 4.6), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    for panel in panels:
        _delays(axes.pop(0), [row for row in study.rows if row.panel == panel], methods, study.unit)
    for sketch in study.sketches:
        sketch(axes.pop(0))
    entries = {
        label: handle
        for each in figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=count + 2,
        frameon=False,
        title="Bands: 95% intervals. Hollow: a lower bound, since some runs had no alarm.",
    )
    return figure


def _delays(axes: Axes, rows: list[Row], methods: list[str], unit: str) -> None:
    for index, method in enumerate(methods):
        own = [row for row in rows if row.method == method]
        if not own:
            continue
        colour = "black" if method == "exact" else COLOURS[(index - (methods[0] == "exact")) % len(COLOURS)]
        marker = MARKERS[index % len(MARKERS)]
        x, delay, low, high, censored = np.array(
            [(row.x, row.delay, row.delay_low, row.delay_high, row.censored) for row in own]
        ).T
        if np.isnan(x[0]):  # a baseline with no such setting spans the axis
            x = np.unique([row.x for row in rows if not np.isnan(row.x)])
            delay, low, high, censored = (np.full(len(x), part[0]) for part in (delay, low, high, censored))
        axes.plot(x, delay, color=colour, marker=marker, markersize=5, label=method)
        axes.plot(x[censored > 0], delay[censored > 0], marker, color=colour, markersize=5, mfc="white")
        axes.fill_between(x, low, np.where(np.isfinite(high), high, delay), color=colour, alpha=0.1, lw=0)
    first = rows[0]
    if first.x_axis == ARL_AXIS:
        ends = [min(row.x for row in rows), max(row.x for row in rows)]
        axes.plot(ends, ends, ":", color="0.4", label="chance (delay = run length)")
        axes.set_xscale("log")
    if unit == "samples" and max(row.delay for row in rows) > 5 * min(row.delay for row in rows):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    if all(np.isnan(row.x) or row.x == round(row.x) for row in rows) and first.x_axis != ARL_AXIS:
        axes.locator_params(axis="x", integer=True)
    title = first.panel if first.x_axis == ARL_AXIS else f"{first.panel}; run length {first.arl:g} {unit}"
    axes.set(title=title, xlabel=first.x_axis, ylabel=f"delay, window included ({unit})")
    axes.grid(alpha=0.25)
