"""FDSN web services: waveforms with their cache, and queries for stations and events."""

from obspy_scusum.sources.fdsn.dataselect import FDSNSource as FDSNSource
