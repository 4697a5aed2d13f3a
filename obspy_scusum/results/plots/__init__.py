"""The plots. Each returns a matplotlib Figure, and draws on the axes that it is given, if any."""

from obspy_scusum.results.plots.overview import plot_overview

__all__ = ["plot_overview"]
