"""A released import path. The code is in `obspy_scusum.plots.event`."""

from obspy_scusum.plots.event import plot_event

__all__ = ["plot_event"]
