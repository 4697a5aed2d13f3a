"""A centre that allows 30 requests a minute, on a clock that moves only when the client sleeps."""

import time

import numpy as np
import pytest
from support.archives import START, counts, samples

from obspy_scusum.errors import SettingsError
from obspy_scusum.sources import FDSNSource, Gate, read_waveforms
from obspy_scusum.sources.fdsn import gate

HOURS = 36


@pytest.fixture(autouse=True)
def clock(monkeypatch, tmp_path):
    now = [time.time()]
    monkeypatch.setattr(gate.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds))
    # Files are stamped by the real clock.
    monkeypatch.setattr(gate, "_SLOW_FOR", 1e9)


@pytest.fixture
def fetch(cli, server, tmp_path):
    server.stream, server.rate_limit = counts(["AAA"], ["UHZ"], seconds=HOURS * 3600, rate=0.01), (30, 60)
    span = ("--start", START, "--end", START + HOURS * 3600)

    def run(*options):
        status, *_ = cli("fetch", "--fdsn", server.url, *span, "--out", tmp_path / "sds", *options)
        assert status == 0
        assert samples(read_waveforms(tmp_path / "sds")) == samples(server.stream)

    return run


def test_fetch_slows_down_and_finishes(server, fetch):
    fetch("--stations", "XX.AAA")
    assert len(server.queries) == HOURS + 1 + 4  # four refusals, all at the first meeting with the limit
    assert np.diff(server.arrivals[-6:]) == pytest.approx(2.5, abs=1e-3)


def test_a_stated_rate_is_kept_by_every_request(server, fetch, monkeypatch):
    monkeypatch.setattr("obspy_scusum.sources.fdsn.queries._SEISMIC_CHANNELS", "UHZ")
    monkeypatch.setattr("obspy_scusum.sources.fdsn.queries._LOWEST_RATE_HZ", 0)
    fetch("--network", "XX", "--requests-per-minute", 25)
    assert np.diff(server.arrivals) == pytest.approx([2.4] * (HOURS + 1), abs=1e-3)


def test_endless_refusals_end_with_advice(server, stations):
    server.always = 429
    assert "--requests-per-minute" in FDSNSource(server.url).fetch(stations, START, START + 9).summary()
    assert np.diff(server.arrivals) == pytest.approx([5, 10, 20, 40])


def test_the_usual_rate_comes_back(monkeypatch):
    Gate().slow_down("host")
    assert Gate()._interval("host") == 0.4
    monkeypatch.setattr(gate, "_SLOW_FOR", 600)
    time.sleep(700)
    assert Gate()._interval("host") == 0.2


@pytest.mark.parametrize("rate", [0, -1, float("nan"), float("inf")])
def test_an_impossible_rate_is_refused(server, rate):
    with pytest.raises(SettingsError, match="per minute"):
        FDSNSource(server.url, requests_per_minute=rate)
