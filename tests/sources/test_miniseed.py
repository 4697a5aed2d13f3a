"""Passing over the records far from a span loses no sample."""

import io

import numpy as np
import pytest
from obspy import UTCDateTime
from support.archives import counts, samples

from obspy_scusum.sources.miniseed import decode, records_near


def encoded(traces, lengths=(512,), order=">"):
    buffer = io.BytesIO()
    for number, trace in enumerate(traces):
        trace.write(buffer, format="MSEED", reclen=lengths[number % len(lengths)], byteorder=order)
    return np.frombuffer(buffer.getvalue(), np.int8)


@pytest.mark.parametrize("start", ["2019-12-31T23:30", "2024-02-29T23:30", "1968-12-31T23:30"])
@pytest.mark.parametrize(
    ("rate", "shuffled", "lengths", "order"),
    [
        (5.0, False, (512,), ">"),
        (5.0, True, (512,), "<"),
        (5.0, True, (4096, 512), ">"),
        (0.1, False, (256,), ">"),
        (4.000016, False, (512,), ">"),
    ],
)
def test_every_sample_of_a_span_is_decoded(start, rate, shuffled, lengths, order):
    start, rng = UTCDateTime(start), np.random.default_rng(0)
    (trace,) = counts(("AAA",), ("HHZ",), start, 3600, rate)
    parts = [trace.slice(start + k, start + k + 299.99, nearest_sample=False) for k in range(0, 3600, 300)]
    buffer = encoded([parts[k] for k in rng.permutation(12)] if shuffled else parts, lengths, order)
    whole = decode(buffer)[0]
    for offset in (-900, -30, 1790, *rng.uniform(0, 3600, 3), 5000):
        low, high = start + offset, start + offset + 60
        traces, fault = decode(buffer, (low.ns, high.ns))
        got, wanted = ([row[2] for row in samples(these, low, high)] for these in (traces, whole))
        assert (got, fault) == (wanted, "")


def test_most_of_a_long_file_is_passed_over():
    (trace,) = counts(("AAA",), ("HHZ",), seconds=7200)
    buffer, middle = encoded([trace]), trace.stats.starttime + 3600
    assert 0 < len(records_near(buffer, (middle.ns, (middle + 60).ns))) < len(buffer) / 20
