"""A released import path. The code is in `obspy_scusum.times`."""

from obspy_scusum.times import parse_time

__all__ = ["parse_time"]
