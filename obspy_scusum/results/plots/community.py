"""A released import path. The code is in `obspy_scusum.plots.community`."""

from obspy_scusum.plots.community import plot_community

__all__ = ["plot_community"]
