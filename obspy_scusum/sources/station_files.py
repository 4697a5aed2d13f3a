"""A released import path. The code is in `obspy_scusum.metadata.station_files`."""

from obspy_scusum.metadata.station_files import read_stations

__all__ = ["read_stations"]
