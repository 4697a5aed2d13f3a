"""Damaged records and miniSEED 3, in replies and in the cache; and the order of the cache's records."""

import io

import numpy as np
import obspy
import pytest
from obspy.io.mseed.util import get_record_information
from support.archives import END, START, counts, samples
from support.fdsn_server import RECORD, version_2, version_3

from obspy_scusum.sources import StationList, read_waveforms

MIDNIGHT = START + 120
GARBAGE = {"ones": b"\xff" * RECORD, "noise": np.random.default_rng(0).bytes(RECORD)}


@pytest.mark.parametrize("garbage", GARBAGE)
@pytest.mark.parametrize(("channel", "number"), [(0, 0), (2, 5), (5, -1)], ids=["first", "middle", "last"])
def test_a_garbage_record_is_lost_alone(server, source, stations, record, caplog, channel, number, garbage):
    good = version_2(record[channel])
    records = [good[at : at + RECORD] for at in range(0, len(good), RECORD)]
    lost = samples(obspy.read(io.BytesIO(records[number])))
    records[number] = GARBAGE[garbage]
    server.encode = lambda trace: b"".join(records) if trace.id == record[channel].id else version_2(trace)
    fetched = source().fetch(stations, START, END)
    assert samples(fetched.stream) == sorted(set(samples(record)) - set(lost))
    assert (fetched.missing, fetched.failed) == ((), {})
    assert [query.count("\n") for query in server.queries] == [3, 1]
    assert caplog.messages[0].endswith(f"a gap in {stations.patterns[channel // 2]}")


def test_a_record_damaged_on_the_way_is_fetched_again(server, source, stations, record, caplog):
    server.faults = ["damaged"]
    assert samples(source().fetch(stations, START, END).stream) == samples(record)
    assert (len(server.queries), caplog.text) == (2, "")


def test_an_unfinished_last_record_costs_no_other(server, source, stations, record):
    server.encode = lambda trace: version_2(trace)[: -100 if trace.id == record[-1].id else None]
    fetched = source().fetch(stations, START, END)
    kept = obspy.read(io.BytesIO(version_2(record[-1])[:-RECORD]))
    assert samples(fetched.stream) == samples(record[:-1] + kept)
    assert list(fetched.failed) == ["XX.CCC..HH?"]


@pytest.mark.parametrize("mixed", [False, True])
def test_miniseed_3_is_downloaded_once(server, source, tmp_path, mixed):
    server.stream = counts(["AAA", "BBB", "LONGNAME"])
    server.encode = lambda trace: (version_2 if mixed and trace.stats.station == "AAA" else version_3)(trace)
    for _ in range(2):
        fetched = source(cache=tmp_path).fetch(StationList("XX.*"), START, END)
        assert (samples(fetched.stream), fetched.failed) == (samples(server.stream), {})
    assert len(server.queries) == 1
    assert samples(obspy.read(tmp_path / "*/XX/BBB/*/*")) == samples(server.stream.select(station="BBB"))


def test_a_day_file_in_miniseed_3_is_kept_and_added_to(server, source, record, tmp_path):
    path = tmp_path / "2020/XX/AAA/HHZ.D/XX.AAA..HHZ.D.2020.001"
    path.parent.mkdir(parents=True)
    path.write_bytes(before := version_3(record[0].slice(MIDNIGHT + 60)))
    cached, channel = source(cache=tmp_path), StationList(record[0].id)
    assert (len(cached.fetch(channel, MIDNIGHT + 60, END).stream[0]), server.queries) == (1200, [])
    cached.fetch(channel, START, END)
    assert samples(read_waveforms(tmp_path)) == samples(record[:1])
    assert path.read_bytes().endswith(before)


def test_late_data_is_filed_in_time_order(source, stations, record, tmp_path):
    for start, end in [(90, 120), (0, 30), (50, 70), (0, 120)]:
        source(cache=tmp_path).fetch(stations, MIDNIGHT + start, MIDNIGHT + end)
    path = next(tmp_path.rglob("XX.AAA..HHZ.D.2020.001"))
    starts = [get_record_information(path, at)["starttime"] for at in range(0, path.stat().st_size, RECORD)]
    assert starts == sorted(starts)
    assert [samples([trace]) for trace in obspy.read(path)] == [samples(record[:1], MIDNIGHT)]
