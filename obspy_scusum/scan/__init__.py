"""The nightly scan: a long span, chunk by chunk, into a store that never loses or repeats an event."""

from obspy_scusum.scan.contents import Contents, read_store
from obspy_scusum.scan.job import scan
from obspy_scusum.scan.store_export import export_store
from obspy_scusum.scan.store_report import report_store
from obspy_scusum.scan.summary import ScanSummary

__all__ = ["Contents", "ScanSummary", "export_store", "read_store", "report_store", "scan"]
