"""A released import path. The code is in `obspy_scusum.events.picker`."""

from obspy_scusum.events.picker import Arrival

__all__ = ["Arrival"]
