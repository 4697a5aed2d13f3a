"""The index of miniSEED records says what libmseed says of each."""

import io

import numpy as np
import obspy
import pymseed
import pytest

from obspy_scusum.sources.miniseed.index import index_of

SAMPLES = np.arange(900, dtype=np.int32) ** 2


def version_2(station, rate, start, order):
    header = {"network": "XX", "station": station, "channel": "HHZ", "sampling_rate": rate}
    trace, buffer = obspy.Trace(SAMPLES, header | {"starttime": obspy.UTCDateTime(start)}), io.BytesIO()
    trace.write(buffer, format="MSEED", reclen=256, byteorder=order)
    return buffer.getvalue()


def version_3(station, rate):
    traces = pymseed.MS3TraceList()
    start = "2024-12-31T23:59:58.123456789Z"
    traces.add_data(f"FDSN:XX_{station}__H_H_Z", SAMPLES, "i", rate, starttime_str=start)
    return b"".join(map(bytes, traces.generate(max_record_length=256, format_version=3)))


@pytest.mark.parametrize("order", "<>")
def test_mixed_records(order):
    data = b"".join(
        [
            version_2("A", 100.0, "2024-02-29T23:59:58.000077", order),
            version_3("LONGNAME", 40.0),
            version_2("B", 0.1, "1968-01-01T00:00:00", order),
            version_3("A", -10.0),
            version_2("A", 99.99973, "2001-12-31T12:00:00.5", order),
        ]
    )
    index = index_of(np.frombuffer(data, np.uint8))
    ours = [
        (index.sources[own["source"]].station, own["length"], own["start"], own["count"], own["encoding"])
        for own in index.records
    ]
    theirs, rates = [], []
    for own in pymseed.MS3Record.from_buffer(data):
        theirs.append((own.sourceid.split("_")[1], own.reclen, own.starttime, own.samplecnt, own.encoding))
        rates.append(own.samprate)
    assert len(ours) > 40 and ours == theirs
    assert index.records["rate"] == pytest.approx(rates, rel=1e-12)
    assert len(index.sources) == 3 and not index.damaged and not index.cut
