"""The nightly scan: a long span, chunk by chunk, into a store that never loses or repeats an event."""

from obspy_scusum.scan.coordinator import ScanSummary
from obspy_scusum.scan.job import scan
from obspy_scusum.store.export import export_store
from obspy_scusum.store.read import Contents, read_store
from obspy_scusum.store.report import report_store

__all__ = ["Contents", "ScanSummary", "export_store", "read_store", "report_store", "scan"]
