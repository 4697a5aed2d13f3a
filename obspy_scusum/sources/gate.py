"""A released import path. The code is in `obspy_scusum.sources.fdsn.gate`."""

from obspy_scusum.sources.fdsn.gate import ClusterGate, Gate

__all__ = ["ClusterGate", "Gate"]
