"""A released import path. The code is in `obspy_scusum.plots.skill`."""

from obspy_scusum.plots.skill import plot_delays, plot_precision_recall, plot_recall_by_magnitude

__all__ = ["plot_delays", "plot_precision_recall", "plot_recall_by_magnitude"]
