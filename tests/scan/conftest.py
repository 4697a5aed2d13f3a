import pytest
from support import scans

import obspy_scusum as scusum
from obspy_scusum.scan import coordinator


@pytest.fixture(scope="session")
def night():
    return scans.night()


@pytest.fixture(scope="session")
def expected(night):
    """What `detect` finds on the whole record."""
    found = scusum.detect(night, learn=False, starttime=scans.START, endtime=scans.END).detections
    assert [event.time - scans.MIDNIGHT for event in found] == pytest.approx(scans.ONSETS, abs=0.6)
    return found


@pytest.fixture(scope="session")
def archive(night, tmp_path_factory):
    return scans.sds(night, tmp_path_factory.mktemp("sds"))


@pytest.fixture(scope="session")
def cluster():
    """The address of a real dask cluster of two workers, on loopback."""
    distributed = pytest.importorskip("distributed")
    hidden = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=hidden
    ) as running:
        yield running.scheduler_address


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.sqlite"


@pytest.fixture
def flags(archive, store):
    return ["--sds", archive, "--store", store, "--start", scans.START, "--end", scans.END, "--no-learn"]


class Clock:
    def __init__(self):
        self.now = scans.END + 3600

    def __call__(self):
        self.now += 0.001
        return self.now.ns

    def wait(self, days):
        self.now += days * 86_400


@pytest.fixture
def clock(monkeypatch):
    """The scan's own clock, an hour after the record."""
    monkeypatch.setattr(coordinator, "clock", clock := Clock())
    return clock
