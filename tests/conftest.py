import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from support import scans
from support.synthetic import T0, record

import obspy_scusum as scusum
from obspy_scusum.cli import main
from obspy_scusum.comparing import compare
from obspy_scusum.scan import coordinator

matplotlib.use("agg")

TIMES = (40, 80, 120, 160, 200, 240)  # s, of the events in `stream`


@pytest.fixture(scope="session")
def records():
    """The folder of real records, one subfolder each (see docs/benchmarks.md)."""
    folder = os.environ.get("SCUSUM_RECORDS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SCUSUM_RECORDS does not name a folder of real records")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run `scusum` in this process; gives (exit status, standard output, standard error)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return stop.value.code, out, err

    return run


@pytest.fixture(scope="session")
def stream():
    return record(TIMES, seconds=300)


@pytest.fixture(scope="session")
def reference():
    """Five of the six events, one that never happened, and one from the day before."""
    arrivals = [T0 + seconds for seconds in (*TIMES[:5], 280, -86_400)]
    return pd.DataFrame(
        {
            "time": [arrival - 2 for arrival in arrivals],
            "first_arrival": arrivals,
            "magnitude": [0.3, 0.4, 1.0, 1.2, None, 0.1, 5],
            "id": list("abcdefg"),
        }
    )


@pytest.fixture(scope="session")
def comparison(stream, reference):
    return compare(stream, reference)


# For the tests of the scan and of its store.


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
