"""The nightly scan: a long span, chunk by chunk, into a store that never loses or repeats an event."""

from obspy_scusum.scan.reading import Contents, read_store
from obspy_scusum.scan.reporting import report_store

__all__ = ["Contents", "read_store", "report_store"]
