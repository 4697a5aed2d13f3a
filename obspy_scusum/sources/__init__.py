"""Waveforms, station lists and reference catalogues, from files and from FDSN services."""

from obspy_scusum.sources.base import Fetched, Source
from obspy_scusum.sources.client import ClientSource, as_source
from obspy_scusum.sources.fdsn import FDSNSource
from obspy_scusum.sources.files import FileSource, read_waveforms
from obspy_scusum.sources.gate import ClusterGate, Gate
from obspy_scusum.sources.queries import fetch_reference, fetch_stations
from obspy_scusum.sources.reference import read_reference
from obspy_scusum.sources.sds import SDSSource
from obspy_scusum.sources.station_files import read_stations
from obspy_scusum.sources.stations import StationList
from obspy_scusum.sources.times import parse_time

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
