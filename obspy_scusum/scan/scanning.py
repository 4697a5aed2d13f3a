"""A released import path. The code is in `obspy_scusum.scan.job`."""

from obspy_scusum.scan.job import scan

__all__ = ["scan"]
