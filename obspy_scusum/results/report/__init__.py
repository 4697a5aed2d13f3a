"""The report: one HTML file that works offline."""

from obspy_scusum.results.report.writing import write_report

__all__ = ["write_report"]
