"""The plots. Each returns a matplotlib Figure, and draws on the axes that it is given, if any.

Where one asks for `Findings`, give it a `Result`; for a `Scorecard`, a `Comparison`. These are their bases.
"""

from obspy_scusum.plots.community import plot_community
from obspy_scusum.plots.correlation import plot_correlation
from obspy_scusum.plots.epicentres import plot_map
from obspy_scusum.plots.event import plot_event
from obspy_scusum.plots.magnitudes import plot_frequency_magnitude, plot_magnitudes
from obspy_scusum.plots.overview import plot_overview
from obspy_scusum.plots.rate import plot_rate
from obspy_scusum.plots.skill import (
    plot_delays,
    plot_differences,
    plot_precision_recall,
    plot_recall_by_magnitude,
)
from obspy_scusum.plots.stations import plot_availability, plot_features

__all__ = [
    "plot_availability",
    "plot_community",
    "plot_correlation",
    "plot_delays",
    "plot_differences",
    "plot_event",
    "plot_features",
    "plot_frequency_magnitude",
    "plot_magnitudes",
    "plot_map",
    "plot_overview",
    "plot_precision_recall",
    "plot_rate",
    "plot_recall_by_magnitude",
]
