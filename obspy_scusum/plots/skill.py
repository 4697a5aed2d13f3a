"""Both triggers against a reference catalogue."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from obspy_scusum.errors import SettingsError
from obspy_scusum.plots.canvas import COLOURS, panels, say
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.scoring.scorecard import Scorecard

SIZE = (4.6, 3.8)


def plot_precision_recall(comparison: Scorecard, *, ax: Axes | None = None) -> Figure:
    """Precision against recall as the threshold varies, of the events that were dated correctly.

    A dot marks each method's present threshold, and a ring the same if misdated events count as found.
    """
    curve = _checked(comparison).curve
    figure, (ax,) = panels(ax, SIZE)
    draw_precision_recall(ax, curve, comparison.summary)
    return figure


def plot_recall_by_magnitude(comparison: Scorecard, width: float = 0.5, *, ax: Axes | None = None) -> Figure:
    """The share of the reference events that each method found, in bins of `width` magnitude units.

    The full bar counts those that it dated correctly, and the pale one those that it saw but misdated.
    """
    table = _checked(comparison).recall_by_magnitude(width)
    figure, (ax,) = panels(ax, SIZE)
    draw_recall(ax, table, width)
    return figure


def plot_delays(comparison: Scorecard, *, ax: Axes | None = None) -> Figure:
    """Histograms of each method's detection time minus the reference's expected arrival."""
    table = _checked(comparison).reference
    figure, (ax,) = panels(ax, SIZE)
    draw_delays(ax, table)
    return figure


def plot_differences(comparison: Scorecard, *, axes: Sequence[Axes] | None = None) -> Figure:
    """Each method's epicentres and magnitudes against those of the reference."""
    table = _checked(comparison).reference
    figure, (left, right) = panels(axes, (2 * SIZE[0], SIZE[1]), columns=2)
    draw_epicentre_differences(left, table)
    draw_magnitude_differences(right, table)
    return figure


def compared(reference: pd.DataFrame, quantity: str) -> dict[str, pd.Series]:
    """By method, the values of its column for `quantity`, if it has any."""
    columns = {
        m: reference[f"{m}_{quantity}"].dropna() for m in METHOD_NAMES if f"{m}_{quantity}" in reference
    }
    return {method: values for method, values in columns.items() if len(values)}


def _checked(comparison: object) -> Scorecard:
    if not isinstance(comparison, Scorecard):
        raise SettingsError(f"expected what `compare` returns, got {type(comparison).__name__}")
    return comparison


def draw_precision_recall(ax: Axes, curve: pd.DataFrame, summary: pd.DataFrame) -> None:
    usable = curve[curve["recall"].notna()]
    for method, rows in usable.groupby("method"):
        label, colour = f"{METHOD_NAMES[method]}, best F1 {rows['f1'].max():.2f}", COLOURS[method]
        ax.plot(rows["recall"], rows["precision"], color=colour, label=label)
        ax.plot(*summary.loc[method, ["recall", "precision"]], "o", color=colour, mec="white", ms=8)
        ax.plot(*summary.loc[method, ["seen_recall", "seen_precision"]], "o", color=colour, mfc="none", ms=11)
    if usable.empty:
        say(ax, "nothing to match")
    ax.set(
        xlabel="Recall: dated correctly (●), or seen (○)",
        ylabel="Precision",
        xlim=(-0.02, 1.03),
        ylim=(-0.02, 1.03),
    )
    _finish(ax)


def draw_recall(ax: Axes, table: pd.DataFrame, width: float) -> None:
    table = table.dropna(subset="magnitude")
    methods, centres = [m for m in METHOD_NAMES if m in table], table["magnitude"] + width / 2
    if table.empty:
        say(ax, "no magnitudes")
    else:
        bar = 0.8 * width / len(methods)
        for k, method in enumerate(methods):
            x = centres + (k - (len(methods) - 1) / 2) * bar
            ax.bar(x, table[f"{method}_seen"], bar, color=COLOURS[method], alpha=0.3)
            ax.bar(x, table[method], bar, color=COLOURS[method], label=METHOD_NAMES[method])
    for x, count in zip(centres, table["events"], strict=True):
        ax.text(x, 1.02, str(count), ha="center", fontsize=7, color="0.3")
    ax.set(
        xlabel="Magnitude (events in each bin on top)",
        ylabel="Recall (pale: seen, but misdated)",
        ylim=(0, 1.1),
    )
    _finish(ax)


def draw_delays(ax: Axes, reference: pd.DataFrame) -> None:
    delays = {m: reference[f"{m}_delay"].dropna() for m in METHOD_NAMES if f"{m}_delay" in reference}
    everything = np.concatenate([[0.0], *delays.values()])
    # A few events that were dated a minute early would leave all the others in one bin.
    low, high = np.quantile(everything, [0.03, 0.97], method="nearest")
    edges = np.histogram_bin_edges([min(low, 0), max(high, 0)], 30)
    cut = ((everything < edges[0]) | (everything > edges[-1])).any()
    for method, values in delays.items():
        if len(values):
            label = f"{METHOD_NAMES[method]}, median {values.median():+.2f} s"
            ax.stairs(
                np.histogram(values.clip(edges[0], edges[-1]), edges)[0],
                edges,
                color=COLOURS[method],
                linewidth=1.5,
                label=label,
            )
    if not any(map(len, delays.values())):
        say(ax, "no matches")
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.set(
        xlabel="Detection minus expected arrival (s)",
        ylabel="Events" + " (end bins hold all beyond)" * bool(cut),
    )
    _finish(ax)


def draw_epicentre_differences(ax: Axes, reference: pd.DataFrame) -> None:
    for method, km in (found := compared(reference, "epicentre_km")).items():
        label = f"{METHOD_NAMES[method]}, median {km.median():.2g} km of {len(km):,}"
        ax.ecdf(km.clip(lower=0.001), color=COLOURS[method], label=label)
    if found:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        say(ax, "no epicentres to compare")
    ax.set(xlabel="Distance from the reference's epicentre (km)", ylabel="Share within it", ylim=(0, 1.03))
    _finish(ax)


def draw_magnitude_differences(ax: Axes, reference: pd.DataFrame) -> None:
    for method, excess in (found := compared(reference, "magnitude_difference")).items():
        listed = reference["magnitude"][excess.index]
        label = f"{METHOD_NAMES[method]}, median difference {excess.median():+.2f}"
        ax.plot(listed, listed + excess, "o", color=COLOURS[method], ms=4, mew=0, alpha=0.6, label=label)
    if found:
        ax.axline((listed.iloc[0], listed.iloc[0]), slope=1, color="0.4", linewidth=0.8)
    else:
        say(ax, "no magnitudes to compare")
    ax.set(xlabel="The reference's magnitude", ylabel="Magnitude")
    _finish(ax)


def _finish(ax: Axes) -> None:
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1.01), frameon=False, fontsize=8, borderpad=0)
