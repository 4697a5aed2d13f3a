"""The nightly scan: a long span, chunk by chunk, into a store that never loses or repeats an event."""

from obspy_scusum.scan.coordinator import ScanSummary
from obspy_scusum.scan.reading import Contents, read_store
from obspy_scusum.scan.reporting import report_store
from obspy_scusum.scan.scanning import scan

__all__ = ["Contents", "ScanSummary", "read_store", "report_store", "scan"]
