"""A released import path. The code is in `obspy_scusum.metadata.stations`."""

from obspy_scusum.metadata.stations import StationList

__all__ = ["StationList"]
