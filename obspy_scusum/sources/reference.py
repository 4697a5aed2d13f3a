"""A released import path. The code is in `obspy_scusum.metadata.reference`."""

from obspy_scusum.metadata.reference import read_reference

__all__ = ["read_reference"]
