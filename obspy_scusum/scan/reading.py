"""A released import path. The code is in `obspy_scusum.scan.contents`."""

from obspy_scusum.scan.contents import Contents, read_store

__all__ = ["Contents", "read_store"]
