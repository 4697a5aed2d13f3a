import multiprocessing
import random
import sqlite3
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from obspy import Stream, UTCDateTime
from obspy.clients.filesystem.sds import Client
from support.archives import END, START, counts, samples

from obspy_scusum.errors import ScusumError
from obspy_scusum.sources import StationList, read_waveforms
from obspy_scusum.sources.sds import write_archive


def test_a_second_run_downloads_nothing(server, source, record, tmp_path):
    server.stream = Stream([*record[1:], record[0].slice(None, START + 50), record[0].slice(START + 80)])
    stations = StationList(["XX.AAA..HH?", "XX.B*", "XX.GONE"])
    first = source(cache=tmp_path).fetch(stations, START, END)
    second = source(cache=tmp_path).fetch(stations, START, END)
    inner = source(cache=tmp_path).fetch(stations, START + 55, START + 60)
    assert len(server.queries) == 1
    assert first == second
    assert samples(second.stream) == samples(server.stream.select(station="[AB]*"))
    assert (second.missing, len(inner.stream)) == (("XX.GONE.*.*",), 3)


def test_overlapping_spans_in_any_order_store_each_sample_once(server, source, stations, record, tmp_path):
    for start, end in [(100, 150.02), (0, 30), (140, 240), (0, 240)]:
        source(cache=tmp_path).fetch(stations, START + start, START + end)
    assert "2020-01-01T00:00:29.020000 2020-01-01T00:02:01" in server.queries[2]
    assert samples(read_waveforms(tmp_path)) == samples(record)
    by_obspy = Client(str(tmp_path)).get_waveforms("XX", "*", "", "HH?", START, END)
    assert samples(by_obspy) == samples(record)


@pytest.mark.parametrize("patterns", [["XX.AAA", "XX.BBB", "XX.CCC"], ["XX.*"]])
@pytest.mark.parametrize("late", ["station", "tail", "hole", "everything"])
def test_late_data_is_not_hidden(server, source, tmp_path, patterns, late):
    start = UTCDateTime(int(time.time()) - 7200)
    whole = counts(start=start)
    server.stream = {
        "station": whole[2:],
        "tail": whole.slice(None, start + 100),
        "hole": whole[1:] + whole[:1].slice(None, start + 100) + whole[:1].slice(start + 100.1),
        "everything": Stream(),
    }[late]
    cached, stations = source(cache=tmp_path), StationList(patterns)
    assert samples(cached.fetch(stations, start, start + 240).stream) == samples(server.stream)
    server.stream = whole
    assert samples(cached.fetch(stations, start, start + 240).stream) == samples(whole)
    cached.fetch(stations, start, start + 240)
    assert len(server.queries) == (3 if patterns == ["XX.*"] else 2) + (late == "everything")  # one GET


def test_a_component_seen_before_is_waited_for(server, source, stations, record, tmp_path):
    cached = source(cache=tmp_path, late_days=float("inf"))
    cached.fetch(stations, START, START + 60)
    server.stream = record.select(channel="HHZ")
    cached.fetch(stations, START + 60, END)
    server.stream = record
    assert samples(cached.fetch(stations, START + 60, END).stream) == samples(record, START + 60)


def test_a_failure_is_not_remembered_as_no_data(server, source, stations, record, tmp_path):
    source(cache=tmp_path).fetch(stations, START, START + 60)
    server.always = 503
    partial = source(cache=tmp_path).fetch(stations, START, END)
    assert (tuple(partial.failed), samples(partial.stream)) == (
        stations.patterns,
        samples(record, START, START + 60),
    )
    server.always = None
    assert samples(source(cache=tmp_path).fetch(stations, START, END).stream) == samples(record)


@pytest.mark.parametrize("keep", [None, 0, 5, 1500, 2048])
def test_a_deleted_or_cut_file_is_downloaded_again(server, source, stations, record, tmp_path, keep):
    source(cache=tmp_path).fetch(stations, START, END)
    path = next(tmp_path.rglob("XX.BBB..HHZ.D.2020.001"))
    path.unlink() if keep is None else path.write_bytes(path.read_bytes()[:keep])
    fetched = source(cache=tmp_path).fetch(stations, START, END)
    assert (samples(fetched.stream), fetched.failed) == (samples(record), {})
    assert server.queries[1].count("\n") == 1


@pytest.mark.filterwarnings("ignore:The encoding specified")
def test_any_sample_type_and_odd_timing_survive(server, source, stations, record, tmp_path):
    record[0].data = record[0].data.astype(np.float32) / 7
    record[1].data = record[1].data / 7
    record[2].stats.starttime += 0.009123
    record[3].stats.sampling_rate = 40
    first = source(cache=tmp_path).fetch(stations, START, END)
    assert samples(first.stream) == samples(record, START, END)
    assert source(cache=tmp_path).fetch(stations, START, END) == first
    assert len(server.queries) == 1


def test_several_processes_share_a_cache(source, stations, record, tmp_path):
    cached = source(cache=tmp_path)
    with ProcessPoolExecutor(3, multiprocessing.get_context("spawn")) as pool:
        jobs = {t: pool.submit(cached.fetch, stations, START + t, START + t + 50) for t in range(0, 240, 20)}
    for t, job in jobs.items():
        assert samples(job.result().stream) == samples(record, START + t, START + t + 50)
    assert samples(read_waveforms(tmp_path)) == samples(record)


def test_a_kill_at_any_moment_leaves_a_sound_cache(source, stations, record, tmp_path, caplog):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["obspy_scusum.sources", "pytest"])
    rng = random.Random(0)
    for run in range(6):
        cached = source(cache=tmp_path / str(run))
        with context.Pool(1) as pool:  # leaving it kills the worker
            pool.apply(cached.fetch, (stations, START, START + 10))
            for t in range(0, 240, 30):
                pool.apply_async(cached.fetch, (stations, START + t, START + t + 40))
            time.sleep(rng.uniform(0, 0.3))
        fetched = cached.fetch(stations, START, END)
        assert (samples(fetched.stream), fetched.failed) == (samples(record), {})
        assert samples(read_waveforms(tmp_path / str(run))) == samples(record)
    assert not caplog.text


def test_an_unusable_ledger_is_a_clear_error(source, stations, tmp_path):
    cached = source(cache=tmp_path)
    cached.fetch(stations, START, END)
    path = tmp_path / ".scusum" / "ledger.sqlite"
    with closing(sqlite3.connect(path)) as ledger:
        ledger.execute("PRAGMA user_version = 2")
    with pytest.raises(ScusumError, match="newer"):
        cached.fetch(stations, START, END)
    path.write_text("not a database" * 100)
    with pytest.raises(ScusumError, match="Delete it"):
        cached.fetch(stations, START, END)
    with pytest.raises(ScusumError, match="as a cache"):
        source(cache=path).fetch(stations, START, END)


def test_no_verdict_on_data_that_the_centre_has_not_reached(server, source, stations, tmp_path):
    start = UTCDateTime(int(time.time()) - 40 * 86_400)
    whole, cached = counts(start=start), source(cache=tmp_path, late_days=0)
    for reached in (-1, 100, 240):
        server.stream = whole.slice(None, start + reached)
        assert samples(cached.fetch(stations, start, start + 240).stream) == samples(server.stream)


def test_an_outage_is_final_once_the_centre_has_later_data(server, source, stations, tmp_path):
    start = UTCDateTime(int(time.time()) - 40 * 86_400)
    server.stream, cached = counts(start=start), source(cache=tmp_path)
    cached.fetch(stations, start, start + 240)
    for _ in range(2):
        assert cached.fetch(stations, start - 500, start - 100).missing == stations.patterns
    assert len(server.queries) == 2


def test_a_released_ledger_is_believed(server, source, record, tmp_path):
    write_archive(tmp_path, record[:2])
    with closing(sqlite3.connect(tmp_path / ".scusum" / "ledger.sqlite")) as ledger:
        ledger.executescript(Path(__file__).with_name("ledger_v1.sql").read_text())
        with ledger:
            ledger.execute("UPDATE asked SET service = ?", [source().url])
    fetched = source(cache=tmp_path).fetch(StationList(["XX.AAA", "XX.GONE"]), START, END)
    assert (samples(fetched.stream), fetched.missing) == (samples(record[:2]), ("XX.GONE.*.*",))
    assert server.queries == []
