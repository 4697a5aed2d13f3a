"""The events' sizes: against time, and how often each occurs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obspy_scusum.errors import SettingsError
from obspy_scusum.plots.canvas import COLOURS, INK, checked, panels, say
from obspy_scusum.plots.rate import shade_gaps
from obspy_scusum.plots.time_axis import TimeAxis, to_date
from obspy_scusum.results.coverage import NO_SPANS, live_spans
from obspy_scusum.results.findings import Findings
from obspy_scusum.results.sizes import frequencies, sizes_of


def plot_magnitudes(result: Findings, *, ax: Axes | None = None) -> Figure:
    """Magnitude against time, or amplitude if no event has a magnitude. Grey was not searched."""
    sizes, time = sizes_of(checked(result).detections), TimeAxis(result.stretches)
    figure, (ax,) = panels(ax, (10, 3))
    x, unsized = to_date([event.time.ns for event in result]), np.isnan(sizes.values)
    colour = COLOURS[result.method]
    ax.scatter(x, sizes.values, (3 + 8 * sizes.shares) ** 2, colour, edgecolors="white", linewidths=0.4)
    if unsized.any():
        foot = np.full(unsized.sum(), 0.03)
        label = f"no {sizes.kind} ({len(foot):,})"
        ax.plot(x[unsized], foot, "|", color="0.4", transform=ax.get_xaxis_transform(), label=label)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=8, borderpad=0)
    if len(result):
        ax.set(ylabel=sizes.label, yscale="linear" if sizes.kind == "magnitude" else "log")
        ax.margins(y=0.12)
    else:
        say(ax, "no events")
    shade_gaps(ax, live_spans(result), time, NO_SPANS)
    time.apply(ax)
    return figure


def plot_frequency_magnitude(result: Findings, width: float = 0.1, *, ax: Axes | None = None) -> Figure:
    """The number of events in each bin of `width` magnitude units, and in it or above.

    With 50 or more events above completeness, a line gives the b-value. If no event has a magnitude, the
    logarithm of the amplitude is counted instead, and nothing is fitted.
    """
    if not (isinstance(width, int | float | np.number) and 0.001 <= width <= 10):
        raise SettingsError(f"width must be a number of magnitude units from 0.001 to 10, not {width!r}")
    sizes = sizes_of(checked(result).detections)
    levels, counts, cumulative, fit = frequencies(sizes, width)
    figure, (ax,) = panels(ax, (4.6, 3.8))
    if not len(levels):
        say(ax, "no events")
        return figure
    ax.semilogy(levels, cumulative, "o", color=COLOURS[result.method], ms=4, label="this size or larger")
    ax.semilogy(levels, counts, "s", color="0.55", mfc="none", ms=4, label=f"in a bin of {width:g}")
    if fit:
        ends = [fit.completeness, levels[-1]]
        ax.plot(ends, [fit.at_least(end) for end in ends], color=INK, linewidth=0.8, label=str(fit))
    label = sizes.label if sizes.kind == "magnitude" else f"log10 of the {sizes.kind}"
    ax.set(xlabel=label, ylabel="Events", ylim=(0.7, max(1.6 * cumulative[0], 12)))
    ax.legend(frameon=False, fontsize=8)
    return figure
