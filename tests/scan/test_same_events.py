"""However a span is cut up, fetched or shared out, the catalogue is that of `detect`."""

import numpy as np
import obspy
import pytest
from obspy import Stream
from support import synthetic
from support.real_dataselect import real_dataselect
from support.scans import END, IDS, MIDNIGHT, START, Spy, assert_same_events, dump, fixed_scan, sds, without

import obspy_scusum as scusum
from obspy_scusum.scan import read_store
from obspy_scusum.sources import ClusterGate, FDSNSource, Gate


@pytest.mark.parametrize("chunk", [77.7, 300, 3600])
def test_chunk_length_does_not_matter(cli, flags, store, expected, chunk):
    assert cli("scan", *flags, "--chunk", chunk)[:2] == (0, "")
    contents = read_store(store)
    assert_same_events(contents.detections, expected)
    assert set(contents.chunks["status"]) == {"done"}
    assert set(contents.availability["fraction"]) == {1.0}


def test_workers_and_a_cluster_write_the_same_store(archive, tmp_path, cluster, expected):
    ways = {"one": {}, "two": {"workers": 2}, "dask": {"scheduler": cluster}}
    for name, way in ways.items():
        assert fixed_scan(archive, tmp_path / name, None, START, END, chunk=300, **way).events == len(
            expected
        )
    assert dump(tmp_path / "one") == dump(tmp_path / "two") == dump(tmp_path / "dask")


def test_the_real_server_gives_the_events_of_the_files(cli, night, tmp_path, expected, cluster, monkeypatch):
    span = ["--stations", ",".join(IDS), "--start", START, "--end", END, "--no-learn"]
    with real_dataselect(night, tmp_path / "server") as url:
        cached = [*span, "--fdsn", url, "--cache", tmp_path / "cache"]
        assert cli("scan", *cached, "--store", tmp_path / "direct")[0] == 0
        wide = [*span[:2], "--start", START - 700, "--end", END + 400]
        assert cli("fetch", "--fdsn", url, *wide, "--out", tmp_path / "sds")[0] == 0
        gates = []
        monkeypatch.setattr(ClusterGate, "__init__", lambda *a: (gates.append(a[1:]), Gate.__init__(*a))[1])
        fixed_scan(FDSNSource(url, gate=Gate(1, 50)), tmp_path / "dask", IDS, START, END, scheduler=cluster)
        assert gates == [(1, 50)]
    assert cli("scan", *cached, "--store", tmp_path / "from-cache")[0] == 0  # the server is gone
    assert cli("scan", *span, "--sds", tmp_path / "sds", "--store", tmp_path / "fetched")[0] == 0
    for name in ("direct", "dask", "from-cache", "fetched"):
        assert_same_events(read_store(tmp_path / name).detections, expected)


def test_runs_may_overlap_and_change_the_chunk_length(night, store, expected):
    source = Spy(night)
    fixed_scan(source, store, IDS, MIDNIGHT - 450, MIDNIGHT + 200, chunk=300)
    fixed_scan(source, store, IDS, START, MIDNIGHT, chunk=200)
    fixed_scan(source, store, IDS, MIDNIGHT - 500, END, chunk=3600)
    source.asked.clear()
    assert fixed_scan(source, store, IDS, START, END, chunk=60).scanned == len(source.asked) == 0
    contents = read_store(store)
    assert_same_events(contents.detections, expected)
    assert list(contents.chunks["start"][1:]) == list(contents.chunks["end"][:-1])


def test_with_no_end_it_goes_on_from_where_it_stopped(night, store, expected, clock):
    clock.now = MIDNIGHT + 600
    first = fixed_scan(night, store, IDS, START, latency=600)
    assert (first.starttime, first.endtime) == (START, MIDNIGHT)
    clock.now = END + 600
    second = fixed_scan(night, store, IDS, latency=600)
    assert (second.starttime, second.endtime) == (MIDNIGHT, END)
    assert_same_events(read_store(store).detections, expected)


def test_a_new_store_begins_with_the_day_before_and_never_scans_the_future(night, store, clock):
    summary = fixed_scan(night, store, IDS, endtime="2030-01-01", latency=3600, chunk=86_400)
    assert (summary.starttime, summary.endtime) == (MIDNIGHT - 86_400, END)


def test_any_client_and_loose_files_serve_as_a_source(night, tmp_path, expected):
    class Client:
        def get_waveforms(self, network, station, location, channel, starttime, endtime):
            return night.select(network, station, location, channel).slice(starttime, endtime)

    night.write(tmp_path / "night.mseed")
    fixed_scan(Client(), tmp_path / "client", IDS, START, END)
    assert fixed_scan(tmp_path / "night.mseed", tmp_path / "file").gaps == 0
    for name in ("client", "file"):
        assert_same_events(read_store(tmp_path / name, START, END).detections, expected)


def test_communities_calibration_and_stalta_alongside(night, store):
    communities = scusum.learn(night)
    calibration = scusum.calibrate(night, communities=communities, false_alarms_per_day=20)
    trigger = {"communities": communities, "calibration": calibration}
    fixed_scan(night, store, IDS, START, END, chunk=300, with_stalta=True, **trigger)
    contents = read_store(store)
    assert contents.thresholds == {"scusum": calibration.threshold(), "stalta": contents.settings.stalta_on}
    for method, options in (("scusum", trigger), ("stalta", {})):
        whole = scusum.detect(night, method=method, starttime=START, endtime=END, **options)
        assert_same_events([d for d in contents.detections if d.method == method], whole.detections)
    assert any(d.community not in ("blind", "") and d.false_alarms_per_day for d in contents.detections)


def test_the_correlation_feature(store):
    stream = synthetic.noise(stations=4, seconds=1800)
    shared = 150 * np.random.default_rng(1).standard_normal(2000)
    for trace in stream:
        for second in (890, 1300):
            trace.data[100 * second :][:2000] += shared
    span = synthetic.T0 + 600, synthetic.T0 + 1500
    fixed_scan(stream, store, None, *span, preset="geyser", chunk=300)
    whole = scusum.detect(stream, "geyser", starttime=span[0], endtime=span[1])
    assert_same_events(read_store(store).detections, whole.detections)


def test_field_faults_give_the_events_of_detect(night, store):
    stream = without(night, ["S0", "S1"], MIDNIGHT - 320, MIDNIGHT - 280).merge()  # masked arrays
    stream[2].data[:] = 7  # dead
    for trace in stream:
        trace.data[50 * 1700] = 2**30  # a glitch
    stream += stream[3].slice(MIDNIGHT - 100, MIDNIGHT + 100)  # a repeat
    stream += synthetic.noise(stations=1, seconds=50, rate=1.0, components="X", start=START)  # too slow
    fixed_scan(stream, store, None, START, END, chunk=300)
    contents = read_store(store)
    whole = scusum.detect(stream, learn=False, starttime=START, endtime=END)
    assert_same_events(contents.detections, whole.detections)
    assert list(contents.chunks["status"]) == ["done", "partial", "partial", "done", "done", "done"]
    assert set(contents.availability.query("station == 'XX.S2'")["fraction"]) == {0.0}


def test_ridgecrest(records, tmp_path, cluster):
    stream = obspy.read(records / "ridgecrest-0704" / "waveforms.mseed")
    whole = scusum.detect(stream, learn=False)
    span = min(t.stats.starttime for t in stream), max(t.stats.endtime for t in stream)
    archive = sds(Stream(stream), tmp_path / "sds")
    ways = [
        {"chunk": 600},
        {"chunk": 3600},
        {"chunk": 600, "workers": 2},
        {"chunk": 600, "scheduler": cluster},
    ]
    for number, way in enumerate(ways):
        fixed_scan(archive, tmp_path / str(number), None, *span, **way)
        assert_same_events(
            read_store(tmp_path / str(number)).detections, whole.detections, whole.settings.step
        )
