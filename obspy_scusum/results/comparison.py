"""A released import path. The code is in `obspy_scusum.scoring.comparison`."""

from obspy_scusum.scoring.comparison import Comparison

__all__ = ["Comparison"]
