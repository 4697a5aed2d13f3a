"""The report: one HTML file that works offline."""

from obspy_scusum.report.detections_report import write_report

__all__ = ["write_report"]
