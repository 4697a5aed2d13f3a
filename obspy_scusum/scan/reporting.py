"""A released import path. The code is in `obspy_scusum.scan.store_report`."""

from obspy_scusum.scan.store_report import report_store

__all__ = ["report_store"]
