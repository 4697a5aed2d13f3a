"""A released import path. The code is in `obspy_scusum.events.detection`."""

from obspy_scusum.events.detection import Detection

__all__ = ["Detection"]
