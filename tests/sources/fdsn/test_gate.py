import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from support.archives import START

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.sources import ClusterGate, FDSNSource, Gate
from obspy_scusum.sources.fdsn import gate


def crowd(pool, source, stations, jobs=8):
    futures = [pool.submit(source.fetch, stations, START + job, START + job + 1) for job in range(jobs)]
    assert [len(future.result().stream) for future in futures] == [6] * jobs


def test_processes_share_the_default_limit(server, stations):
    server.delay = 0.6
    with ProcessPoolExecutor(4, multiprocessing.get_context("spawn")) as pool:
        crowd(pool, FDSNSource(server.url), stations)
    assert server.most_at_once <= 2


@pytest.mark.parametrize("connections", [1, 3])
def test_threads_reach_the_limit_and_no_more(server, source, stations, connections):
    server.delay = 0.3
    with ThreadPoolExecutor(6) as pool:
        crowd(pool, source(gate=Gate(connections, 1000)), stations, jobs=6)
    assert server.most_at_once == connections


def test_separate_gates_keep_one_pace(monkeypatch, tmp_path):
    clock = [2e9]
    monkeypatch.setattr(gate.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(gate.time, "time", lambda: clock[0])
    monkeypatch.setattr(gate.time, "sleep", lambda seconds: clock.append(clock.pop() + seconds))
    Gate().pace("host")
    first = clock[0]
    for _ in range(10):
        Gate().pace("host")
    assert clock[0] - first == pytest.approx(2.0, abs=1e-3)


def test_dask_workers_share_the_limit(server, source, stations):
    distributed = pytest.importorskip("distributed")
    server.delay = 0.3
    options = {"n_workers": 2, "threads_per_worker": 3, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        crowd(client, source(gate=ClusterGate(per_second=100)), stations)
    assert server.most_at_once <= 2


def test_impossible_gates_are_refused(source, stations):
    with pytest.raises(SettingsError):
        Gate(connections=0)
    with pytest.raises(ScusumError, match="dask"):
        source(gate=ClusterGate()).fetch(stations, START, START + 1)
