"""A released import path. The code is in `obspy_scusum.plots.correlation`."""

from obspy_scusum.plots.correlation import plot_correlation

__all__ = ["plot_correlation"]
