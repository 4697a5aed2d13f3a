"""After a kill or a full disk, a rerun ends in the store of an undisturbed run."""

import os
import random
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import scans
from support.scans import END, START, Deadly, chunk_count, dump, fixed_scan, kill_at_random

from obspy_scusum import ScusumError, Settings, SettingsError
from obspy_scusum.scan import read_store, runners, scan
from obspy_scusum.store import schema
from obspy_scusum.trigger.engine import margins

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")

KILLS = int(os.environ.get("SCUSUM_KILLS", 2))
MOMENT = START - margins(Settings(wide=False))[0]  # only the first chunk's margin holds it


@pytest.fixture(scope="module")
def undisturbed(archive, tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "store"
    fixed_scan(archive, path, None, START, END, chunk=300)
    return dump(path)


def test_sigkill_at_random_moments(archive, tmp_path):
    arguments = ["--sds", archive, "--start", START, "--end", END, "--chunk", 20, "--no-learn"]
    fixed_scan(archive, tmp_path / "undisturbed", None, START, END, chunk=20)
    whole, rng = read_store(tmp_path / "undisturbed").detections, random.Random(0)
    stores = [tmp_path / f"killed-{kill // 3}" for kill in range(KILLS)]
    for kill, store in enumerate(stores):
        assert kill_at_random([*arguments, "--workers", 1 + kill % 2], store, rng)
        contents = read_store(store)
        done = contents.chunks.query("status == 'done'")
        assert "pending" in set(contents.chunks["status"])
        assert contents.detections == [
            d for d in whole if any(c.start.value <= d.time.ns < c.end.value for c in done.itertuples())
        ]
    for store in set(stores):
        fixed_scan(archive, store, None, START, END, chunk=20)
        assert dump(store) == dump(tmp_path / "undisturbed")


def test_twenty_sigkills_in_a_store_that_prepares_itself(archive, tmp_path):
    program = Path(scans.__file__).with_name("killed_scans.py")
    command = [sys.executable, program, archive, tmp_path, START, END, 20]
    phases = subprocess.check_output(list(map(str, command)), text=True, timeout=900).split()
    assert len(phases) >= 20 and set(phases) == {"preparation", "refresh", "chunks"}
    assert list(read_store(tmp_path / "undisturbed").versions["version"]) == [1, 2]
    stores = [path for path in tmp_path.glob("killed-*") if not path.suffix]
    assert stores and all(dump(store) == dump(tmp_path / "undisturbed") for store in stores)


def test_workers_that_scan_ahead_of_a_refresh_write_the_same_store(archive, tmp_path, cluster):
    for name, way in {"one": {}, "two": {"workers": 2}, "dask": {"scheduler": cluster}}.items():
        scan(archive, tmp_path / name, None, START, END, chunk=100, refresh_days=1, **way)
    assert list(read_store(tmp_path / "one").versions["version"]) == [1, 2]
    assert dump(tmp_path / "one") == dump(tmp_path / "two") == dump(tmp_path / "dask")


def test_sigkill_in_the_middle_of_a_commit(archive, store, undisturbed):
    fixed_scan(archive, store, None, START, START + 600, chunk=300)
    before = read_store(store).detections
    program = """
import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.execute("PRAGMA cache_size = 1")
db.execute("DELETE FROM detections")
db.execute("INSERT INTO meta VALUES ('spill', zeroblob(1000000))")
os.kill(os.getpid(), 9)
"""
    subprocess.run([sys.executable, "-c", program, store], check=False)
    assert store.with_name(f"{store.name}-journal").exists()
    assert read_store(store).detections == before != []
    fixed_scan(archive, store, None, START, END, chunk=300)
    assert dump(store) == undisturbed


@contextmanager
def no_room_beyond(size):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk(archive, store, tmp_path, undisturbed):
    fixed_scan(archive, first := tmp_path / "first chunk", None, START, START + 300, chunk=300)
    counts, enough = set(), first.stat().st_size
    for size in (0, 20_000, enough - 5000, enough + 5000):
        with pytest.raises(ScusumError, match="If the disk is full"), no_room_beyond(size):
            fixed_scan(archive, store, None, START, END, chunk=300)
        counts.add(chunk_count(store))
    assert len(counts) > 1  # it was stopped between chunks too, and not only at the start
    fixed_scan(archive, store, None, START, END, chunk=300)
    assert dump(store) == undisturbed


def test_a_chunk_and_its_events_commit_together(archive, store, undisturbed):
    fixed_scan(archive, store, None, START, START + 300, chunk=300)
    with schema.connect(store, write=True) as db:
        db.execute("CREATE TRIGGER stop BEFORE INSERT ON picks BEGIN SELECT raise(ABORT, 'stopped'); END")
        with pytest.raises(ScusumError, match="stopped"):
            fixed_scan(archive, store, None, START, END, chunk=300)
        assert list(read_store(store).chunks["status"]) == ["done", "pending"]
        db.execute("DROP TRIGGER stop")
    fixed_scan(archive, store, None, endtime=END, chunk=300)
    assert dump(store) == undisturbed


@pytest.mark.parametrize("way", ["workers", "scheduler"])
def test_a_killed_worker(archive, store, tmp_path, undisturbed, request, way):
    options = {way: 2 if way == "workers" else request.getfixturevalue("cluster")}
    assert (
        fixed_scan(Deadly(archive, MOMENT, 1, tmp_path), store, None, START, END, chunk=300, **options).gaps
        == 0
    )
    assert len(list(tmp_path.glob("died-*"))) == 1
    assert dump(store) == undisturbed


def test_a_chunk_that_always_kills_its_worker_fails_alone(archive, store, tmp_path, undisturbed):
    assert (
        fixed_scan(Deadly(archive, MOMENT, 99, tmp_path), store, None, START, END, chunk=300, workers=2).gaps
        == 1
    )
    chunks = read_store(store).chunks
    assert list(chunks["status"]) == ["failed"] + ["done"] * 5
    assert "worker died" in chunks["reason"][0]
    fixed_scan(archive, store, None, START, END)
    assert dump(store) == undisturbed


def test_a_second_scan_is_refused_while_readers_carry_on(cli, night, archive, store, tmp_path):
    seen = []

    class Nosy:
        def get_waveforms(self, *request):
            second = cli("scan", "--sds", archive, "--store", tmp_path / "link")
            seen.append(
                (second[0], "another scan is running" in second[2], len(read_store(store).detections))
            )
            return night

    (tmp_path / "link").symlink_to(store)
    fixed_scan(Nosy(), store, None, START, END)
    assert seen == [(1, True, 0), (1, True, len(read_store(store, None, "2024-01-01").detections))]


def test_workers_that_cannot_start_are_explained(archive, store, monkeypatch):
    class Local:
        def get_waveforms(self, *request): ...

    with pytest.raises(SettingsError, match="cannot be sent to workers"):
        fixed_scan(Local(), store, workers=2)
    pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ScusumError, match="cannot reach the dask scheduler"):
            fixed_scan(archive, store, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not store.exists()
