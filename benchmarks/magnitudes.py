"""ML against the networks' own, the order of the amplitudes, and what both cost. See docs/magnitudes.md.

SCUSUM_RECORDS=... python benchmarks/magnitudes.py [RECORD ...]
"""

import os
import pickle
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import UTCDateTime, read

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Hypocentre
from obspy_scusum.events.size.sizing import with_sizes
from obspy_scusum.features.network import Network
from obspy_scusum.options import Setup

RECORDS = ("ridgecrest-0704", "mesetas-2019", "andorra-2022")


def as_detection(row) -> Detection:
    """A catalogue's event at the catalogue's origin, so that the locator's errors stay out."""
    first = UTCDateTime(row.first_arrival)
    place = row.latitude, row.longitude, row.depth_km
    origin = Hypocentre(UTCDateTime(row.time).ns, *place, 0, 0, 0, 0, 0, 0, 0, 0)
    return Detection(row.time, first, 0, first, 0, "scusum", "", {}, origin=origin)


def timed(events, network, setup):
    with_sizes(events, network, setup)  # compiles, and fills the cache of filters
    start = time.process_time()
    return with_sizes(events, network, setup), 1000 * (time.process_time() - start) / len(events)


def measure(folder: Path) -> None:
    path = folder / "located.csv" if (folder / "located.csv").exists() else folder / "reference.csv"
    truth = pd.read_csv(path).dropna(subset=["latitude", "depth_km", "magnitude"])
    setup = Setup.resolve(stations=folder / "stations.xml")
    network = Network(setup.settings)
    for trace in read(folder / "waveforms.mseed"):
        network.add(trace)
    for channel in network.channels.values():
        channel.settle()
    events = [as_detection(row) for row in truth.itertuples()]
    _, amplitude_ms = timed(events, network, replace(setup, responses={}))
    events, both_ms = timed(events, network, setup)
    ours = np.array([event.magnitude and event.magnitude.value for event in events], float)
    excess = (ours - truth["magnitude"]).dropna()
    amplitudes = pd.Series([event.amplitude for event in events], truth.index, float)
    largest = truth["magnitude"].argmax()
    print(
        f"{folder.name}: ML for {len(excess)} of {len(truth)}, offset {excess.median():.2f}, "
        f"scatter {1.48 * (excess - excess.median()).abs().median():.2f}; "
        f"the M{truth['magnitude'].max()} has ML {ours[largest]:.2f} "
        f"and amplitude rank {amplitudes.rank(ascending=False).iloc[largest]:.0f}; "
        f"rank correlation {amplitudes.corr(truth['magnitude'], 'spearman'):.2f}; "
        f"{amplitude_ms:.2f} ms an event for the amplitude, {both_ms:.2f} ms with ML; "
        f"responses pickle to {len(pickle.dumps(setup.responses)) / 1000:.0f} kB"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or RECORDS:
        measure(Path(os.environ["SCUSUM_RECORDS"]) / name)
