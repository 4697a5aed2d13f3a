"""Small records for the tests of sources, and a way to compare them sample by sample."""

import numpy as np
from obspy import Stream, Trace, UTCDateTime

START = UTCDateTime("2019-12-31T23:58:00")  # the record crosses midnight and the new year
END = START + 240


def counts(stations=("AAA", "BBB", "CCC"), channels=("HHZ", "HHN"), start=START, seconds=240, rate=20.0):
    rng = np.random.default_rng(0)
    header = {"network": "XX", "starttime": start, "sampling_rate": rate}
    return Stream(
        [
            Trace(
                rng.integers(-5000, 5000, round(seconds * rate), dtype=np.int32),
                header | {"station": station, "channel": channel},
            )
            for station in stations
            for channel in channels
        ]
    )


def samples(stream, start=None, end=None):
    """Every sample as (id, microseconds, value), sorted. A repeated sample shows twice."""
    low, high = (start or UTCDateTime(0)).ns // 1000, (end or UTCDateTime(2200, 1, 1)).ns // 1000
    return sorted(
        (seed_id, time, value)
        for trace in stream
        for seed_id, first in [(trace.id, trace.stats.starttime.ns // 1000)]
        for offset, value in zip(np.rint(trace.times() * 1e6).tolist(), trace.data.tolist(), strict=True)
        if low <= (time := first + int(offset)) < high
    )
