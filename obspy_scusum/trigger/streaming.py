"""A released import path. The code is in `obspy_scusum.drivers.streaming`."""

from obspy_scusum.drivers.streaming import StreamingDetector

__all__ = ["StreamingDetector"]
