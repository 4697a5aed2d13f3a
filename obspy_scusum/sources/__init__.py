"""Waveforms from files, SDS archives and FDSN services, behind one protocol.

The readers of station lists, catalogues and times are offered here too, for a program's one import.
"""

from obspy_scusum.metadata.reference import read_reference
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.sources.base import Fetched, Source
from obspy_scusum.sources.client import ClientSource, as_source
from obspy_scusum.sources.fdsn.dataselect import FDSNSource
from obspy_scusum.sources.fdsn.gate import ClusterGate, Gate
from obspy_scusum.sources.fdsn.queries import fetch_reference, fetch_stations
from obspy_scusum.sources.files import FileSource, read_waveforms
from obspy_scusum.sources.sds import SDSSource
from obspy_scusum.times import parse_time

__all__ = [
    "ClientSource",
    "ClusterGate",
    "FDSNSource",
    "Fetched",
    "FileSource",
    "Gate",
    "SDSSource",
    "Source",
    "StationList",
    "as_source",
    "fetch_reference",
    "fetch_stations",
    "parse_time",
    "read_reference",
    "read_stations",
    "read_waveforms",
]
