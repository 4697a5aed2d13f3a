"""A released import path. The code is in `obspy_scusum.sources.fdsn.queries`."""

from obspy_scusum.sources.fdsn.queries import fetch_reference, fetch_stations

__all__ = ["fetch_reference", "fetch_stations"]
