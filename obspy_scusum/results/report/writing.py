"""A released import path. The code is in `obspy_scusum.report.detections_report`."""

from obspy_scusum.report.detections_report import write_report

__all__ = ["write_report"]
