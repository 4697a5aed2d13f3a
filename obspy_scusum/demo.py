"""The record behind `scusum demo`."""

from pathlib import Path

import obspy

from obspy_scusum.errors import ScusumError


def demo_stream() -> obspy.Stream:
    """Return 230 s with a few small earthquakes on BW.UH1 to UH4 (BayernNetz), which come with ObsPy."""
    files = sorted((Path(obspy.__file__).parent / "signal/tests/data").glob("BW.UH*.D.2010.147.cut.slist.gz"))
    if not files:
        raise ScusumError("this ObsPy was installed without its example data: reinstall it with pip")
    return obspy.Stream([trace for file in files for trace in obspy.read(file, format="SLIST")])
