"""A released import path. The code is in `obspy_scusum.plots.rate`."""

from obspy_scusum.plots.rate import plot_rate

__all__ = ["plot_rate"]
