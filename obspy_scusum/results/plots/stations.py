"""A released import path. The code is in `obspy_scusum.plots.stations`."""

from obspy_scusum.plots.stations import plot_availability, plot_features

__all__ = ["plot_availability", "plot_features"]
