"""miniSEED 2 and 3: every sound record is decoded, at the time that its stamp gives."""

import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import obspy
import pymseed
import pytest
from obspy import UTCDateTime
from support.archives import START, counts, samples

from obspy_scusum.features.network import Network
from obspy_scusum.settings import Settings
from obspy_scusum.sources import SDSSource, StationList, read_waveforms
from obspy_scusum.sources.miniseed import read
from obspy_scusum.sources.miniseed.read import unpack
from obspy_scusum.sources.waveform_file import read_file

OBSPY_FILES = Path(obspy.__file__).parent / "io/mseed/tests/data"


def encoded(traces, lengths=(512,), order=">"):
    buffer = io.BytesIO()
    for number, trace in enumerate(traces):
        trace.write(buffer, format="MSEED", reclen=lengths[number % len(lengths)], byteorder=order)
    return buffer.getvalue()


def version_3(traces):
    channels = pymseed.MS3TraceList()
    for trace in traces:
        name, stats = pymseed.nslc2sourceid(*trace.id.split(".")), trace.stats
        channels.add_data(name, trace.data, "i", stats.sampling_rate, starttime=stats.starttime.ns)
    return list(channels.generate(max_record_length=512, format_version=3))


def version_2(traces):
    data = encoded(traces)
    return [data[at : at + 512] for at in range(0, len(data), 512)]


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
def test_every_sample_of_a_span_is_decoded(start, rate, shuffled, lengths, order, tmp_path, monkeypatch):
    monkeypatch.setattr(read, "_READ_WHOLE_BYTES", 0)
    start, rng = UTCDateTime(start), np.random.default_rng(0)
    (trace,) = counts(("AAA",), ("HHZ",), start, 3600, rate)
    parts = [trace.slice(start + k, start + k + 299.99, nearest_sample=False) for k in range(0, 3600, 300)]
    buffer = encoded([parts[k] for k in rng.permutation(12)] if shuffled else parts, lengths, order)
    (tmp_path / "file").write_bytes(buffer)
    whole = obspy.read(tmp_path / "file")
    for offset in (-900, -30, 1790, *rng.uniform(0, 3600, 3), 5000):
        low, high = start + offset, start + offset + 60
        traces, fault = read_file(tmp_path / "file", (low.ns, high.ns))
        got, wanted = ([row[2] for row in samples(these, low, high)] for these in (traces, whole))
        assert (got, fault) == (wanted, "")


def test_an_hour_of_a_day_file_costs_little_more_than_the_hour(tmp_path, monkeypatch):
    midnight = UTCDateTime(2020, 1, 1)
    (trace,) = counts(("AAA",), ("HHZ",), midnight, seconds=86400)
    path = tmp_path / "2020/XX/AAA/HHZ.D/XX.AAA..HHZ.D.2020.001"
    path.parent.mkdir(parents=True)
    path.write_bytes(encoded([trace]))
    sizes = []
    monkeypatch.setattr(read, "unpack", lambda data, *more: sizes.append(len(data)) or unpack(data, *more))

    def fetch(hour):
        start = midnight + 3600 * hour
        return SDSSource(tmp_path).fetch(StationList("XX.*"), start, start + 3600).stream[0].data

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(np.concatenate(list(pool.map(fetch, range(24)))), trace.data)
    assert sum(sizes) < 1.2 * path.stat().st_size
    path.write_bytes(encoded([trace.slice(midnight + 7200)]))  # the file's summary must not outlive it
    assert np.array_equal(fetch(5), trace.data[5 * 72000 : 6 * 72000])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_obspys_own_files_give_obspys_samples():
    names = [
        "encoding/*32_*",
        "encoding/int16*",
        "bizarre/endian*",
        "bizarre/mseed*",
        "*_encoding.mseed",
        "*fullseed*",
        "one_record*",
    ]
    names += ["gaps.mseed", "two_channels.mseed", "gecko*", "*noise_record*", "single*", "mseed_not_a*"]
    paths = [path for name in names for path in OBSPY_FILES.glob(name)]
    if not paths:
        pytest.skip("this ObsPy came without its sample files")
    for path in paths:
        traces, fault = read_file(path)
        assert (samples(traces), fault) == (samples(obspy.read(path)), ""), path.name


@pytest.mark.parametrize("records_of", [version_2, version_3])
@pytest.mark.parametrize("which", [0, 3, -1])
@pytest.mark.parametrize("spoilt", [slice(0, None), slice(100, 400), slice(200, 201)])
def test_a_garbage_record_costs_that_record_alone(records_of, which, spoilt, tmp_path, caplog):
    records = records_of(counts(seconds=60))
    bad = bytearray(records[which])
    bad[spoilt] = np.random.default_rng(1).bytes(len(bad[spoilt]))
    rest = [record for record in records if record is not records[which]]
    records[which] = bytes(bad)
    found = unpack(b"".join(records))
    assert (found.damaged, found.cut) == (1, False)
    assert samples(found.traces) == samples(unpack(b"".join(rest)).traces)
    (tmp_path / "spoilt").write_bytes(b"".join(records))
    assert samples(read_waveforms(tmp_path)) == samples(found.traces)
    assert "spoilt: one of its records is damaged" in caplog.text


@pytest.mark.parametrize("records_of", [version_2, version_3])
@pytest.mark.parametrize("kept", [20, 200])
def test_half_a_record_is_a_cut_at_the_end_and_damage_in_the_middle(records_of, kept):
    records = records_of(counts(seconds=60))
    cut = unpack(b"".join(records[:3]) + records[3][:kept])
    assert (cut.cut, cut.damaged, cut.last_channel) == (True, 0, unpack(records[2]).last_channel)
    resumed = unpack(b"".join([*records[:3], records[3][:kept], *records[4:]]))
    assert (resumed.cut, resumed.damaged) == (False, 1)
    assert samples(resumed.traces) == samples(unpack(b"".join(records[:3] + records[4:])).traces)


def test_version_3_is_read_from_files_and_archives_also_beside_version_2(tmp_path, caplog):
    record = counts(["LONGNAME"], ["HHZ"], START + 120) + counts(["AAA"], ["HHZ"], START + 120)
    early, late = record[1].slice(None, START + 199.95), record[1].slice(START + 200)
    for trace, records in zip(
        record, (version_3(record[:1]), version_2([early]) + version_3([late])), strict=True
    ):
        path = tmp_path / f"2020/XX/{trace.stats.station}/HHZ.D/{trace.id}.D.2020.001"
        path.parent.mkdir(parents=True)
        path.write_bytes(b"".join(records))
    fetched = SDSSource(tmp_path).fetch(StationList("XX.*"), START, START + 999)
    assert samples(fetched.stream) == samples(read_waveforms(tmp_path)) == samples(record)
    assert not (fetched.failed or caplog.text)


def test_a_logger_whose_check_values_are_all_wrong_is_named_and_used(tmp_path, caplog):
    record = counts(["AAA"], ["HHZ"])
    (tmp_path / "logger").write_bytes(b"".join(r[:72] + b"\0\1\2\3" + r[76:] for r in version_2(record)))
    assert samples(read_waveforms(tmp_path)) == samples(record)
    assert "logger: records fail the Steim integrity check" in caplog.text
    assert "skipped" not in caplog.text


def test_a_byte_beyond_ascii_in_a_code_is_no_damage():
    record = counts(["AAA"], ["HHZ"])
    found = unpack(b"".join(r[:13] + b"\xf0" + r[14:] for r in version_2(record)))
    assert (samples(found.traces), found.fault) == (samples(record), "")


def test_a_stamp_rounded_up_to_a_whole_second_is_read():
    (record,) = version_2(counts(["AAA"], ["HHZ"], seconds=5))
    (trace,) = unpack(record[:28] + (10_000).to_bytes(2) + record[30:]).traces
    assert abs(trace.stats.starttime - (START + 1)) < 2e-4


@pytest.mark.parametrize("records_of", [version_2, version_3])
@pytest.mark.parametrize("stretch", [1.0002, 0.9998])
def test_samples_follow_stamps_that_drift(records_of, stretch):
    (trace,) = counts(["AAA"], ["HHZ"], seconds=2000)
    records = []
    for first in range(0, len(trace), 200):
        part = trace.slice(START + first / 20, START + (first + 199) / 20)
        part.data = np.arange(first, first + 200, dtype=np.int32)
        part.stats.starttime = START + first / 20 * stretch
        records += records_of([part])
    traces = unpack(b"".join(records)).traces
    numbers = np.concatenate([part.data for part in traces])
    times = np.concatenate([part.times(reftime=START) for part in traces])
    assert np.array_equal(numbers, np.arange(len(trace)))
    assert np.abs(times - numbers / 20 * stretch).max() < 0.6 / 20
    assert len(traces) < 20
    for lead in (1900, 300):  # as for two lengths of chunk
        network, when = Network(Settings(freqmin=1, freqmax=5)), (START + 1900 * stretch).ns
        for part in unpack(b"".join(records), (when - lead * 10**9, when + 10**9)).traces:
            channel = network.add(part)
        channel.settle()
        (run,) = channel.runs
        assert np.nanmean(run.take(run.index(when) - 1, run.index(when) + 2)) == pytest.approx(38000, abs=1)


@pytest.mark.parametrize("data", [b"", b"<html>Sorry</html>", b"MS", bytes(1000)])
def test_other_bytes_hold_no_record(data):
    found = read.unpack(data)
    assert (found.traces, found.last_channel) == ([], None)
