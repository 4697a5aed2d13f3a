"""Magnitudes against the agencies' own, the order of the amplitudes, and what they cost.

SCUSUM_RECORDS=... python benchmarks/magnitudes.py [--detect] [RECORD ...]

Events are sized at the catalogues' origins, so that the locator's errors stay out. With --detect, the largest
event is also sized as `detect` finds it.
"""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Stream, UTCDateTime, read

from obspy_scusum import detect
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Hypocentre
from obspy_scusum.events.size.sizing import learn_terms, with_sizes
from obspy_scusum.features.network import Network
from obspy_scusum.options import Setup

RECORDS = (
    "ridgecrest-0704",
    "mesetas-2019",
    "andorra-2022",
    "hawaii-2019",
    "byron-2019",
    "palu-2018",
    "antilles-2010",
    "germany-20020722",
    "germany-20030222",
    "germany-20041205",
)
LEAST_EVENTS = 10  # for an offset and a scatter


def as_detection(row) -> Detection:
    first = UTCDateTime(row.first_arrival)
    place = row.latitude, row.longitude, row.depth_km
    origin = Hypocentre(UTCDateTime(row.time).ns, *place, 0, 0, 0, 0, 0, 0, 0, 0)
    return Detection(row.time, first, 0, first, 0, "scusum", "", {}, origin=origin)


def described(event: Detection | None) -> str:
    if not event or not event.magnitude:
        return f"no magnitude {event.flags if event else ''}"
    both = filter(None, (event.magnitude, event.magnitude.second))
    return " and ".join(f"{own.prefix} {own.value:.2f} ({own.station_count} stations)" for own in both)


def agreement(events: list[Detection], theirs: pd.Series) -> str:
    """Lower bounds are left out."""
    ours = [e.magnitude.value if e.magnitude and not e.magnitude.lower_bound else np.nan for e in events]
    excess = (ours - theirs).dropna()
    scatter = 1.48 * (excess - excess.median()).abs().median()
    return f"{len(excess)} of {len(events)}, offset {excess.median():.2f}, scatter {scatter:.2f}"


def network_of(stream: Stream, setup: Setup) -> Network:
    network = Network(setup.settings)
    for trace in stream:
        network.add(trace)
    for channel in network.channels.values():
        channel.settle()
    return network


def measure(folder: Path, detects: bool) -> None:
    path = folder / "located.csv" if (folder / "located.csv").exists() else folder / "reference.csv"
    truth = pd.read_csv(path).dropna(subset=["latitude", "depth_km", "magnitude"])
    stream, setup = read(folder / "waveforms.mseed"), Setup.resolve(stations=folder / "stations.xml")
    network, known = network_of(stream, setup), [as_detection(row) for row in truth.itertuples()]
    events = with_sizes(known, network, setup)  # also compiles, and fills the cache of filters
    largest = truth["magnitude"].argmax()
    print(f"{folder.name}: the M{truth['magnitude'].max()} has {described(events[largest])}")
    if detects:
        result = detect(stream, stations=folder / "stations.xml", progress=False)
        print(f"  the largest that is detected has {described(result.largest)}")
    if len(known) < LEAST_EVENTS:
        return
    start = time.process_time()
    with_sizes(known, network, setup)
    print(f"  {1000 * (time.process_time() - start) / len(known):.1f} ms an event")
    print(f"  with no station terms: {agreement(events, truth['magnitude'])}")
    terms = learn_terms(known, network, setup)
    print(f"  with station terms: {agreement(with_sizes(known, network, setup, terms), truth['magnitude'])}")
    by_duration = replace(setup, settings=setup.settings.model_copy(update={"md": True}), responses={})
    print(f"  Md: {agreement(with_sizes(known, network, by_duration), truth['magnitude'])}")
    amplitudes = pd.Series([event.amplitude for event in events], truth.index, float)
    print(f"  rank correlation of the amplitudes: {amplitudes.corr(truth['magnitude'], 'spearman'):.2f}")


if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if word != "--detect"]
    for name in names or RECORDS:
        measure(Path(os.environ["SCUSUM_RECORDS"]) / name, detects="--detect" in sys.argv)
