"""A released import path. The code is in `obspy_scusum.plots.overview`."""

from obspy_scusum.plots.overview import plot_overview

__all__ = ["plot_overview"]
