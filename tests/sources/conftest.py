import pytest
from support.archives import counts
from support.fdsn_server import QUICK, FaultyServer

from obspy_scusum.sources import FDSNSource, StationList


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    for name in ("USER", "PASSWORD", "TOKEN"):
        monkeypatch.delenv(f"SCUSUM_FDSN_{name}", raising=False)


@pytest.fixture
def record():
    return counts()


@pytest.fixture
def stations():
    return StationList(["XX.AAA..HH?", "XX.BBB..HH?", "XX.CCC..HH?"])


@pytest.fixture
def server(record):
    places = {"XX.AAA": (35.0, -117.0), "XX.BBB": (35.1, -117.0), "XX.CCC": (37.0, -117.0)}
    with FaultyServer(record, places) as running:
        yield running


@pytest.fixture
def source(server):
    """Makes an FDSNSource on the server that does not dawdle."""
    return lambda **options: FDSNSource(server.url, **{"gate": QUICK, "backoff": 0, "retries": 2} | options)
