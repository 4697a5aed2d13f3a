"""Who is told of what, and what is never taken as final."""

import functools
import re
import shutil
import sqlite3
import subprocess
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from obspy import Stream
from support import located, synthetic
from support.fdsn_server import QUICK, FaultyServer
from support.scans import END, IDS, MIDNIGHT, START, assert_same_events, dump, fixed_scan, sds, without
from support.sized import two_events, with_responses
from support.synthetic import T0

from obspy_scusum import SettingsError
from obspy_scusum.compiled import jit
from obspy_scusum.scan import coordinator, read_store
from obspy_scusum.sources import FDSNSource, SDSSource

DAY = 86_400
MANUAL = (Path(__file__).parents[2] / "docs" / "scanning.md").read_text("utf-8")
EVERY = [f"S{k}" for k in range(5)]
# One sample a second, so that whole days are quick.
SLOW = {"freqmin": 0.05, "freqmax": 0.3, "step": 10, "smoothing": 20, "background": 60, "noise_window": 3000}
SLOW |= {"warm_up": 200, "hold": 40, "window": 20, "dead_time": 100, "max_duration": 600, "moveout": 200}
SLOW |= {"sta": 20, "lta": 200, "threshold": 20}


def slow_day(day):
    stream = synthetic.noise(5, DAY, 1.0, seed=day, start=MIDNIGHT + day * DAY)
    for trace in stream:
        trace.data = trace.data.astype(np.int32)
    return stream


def mail_from_cron(folder, status, out, err):
    """What the manual's crontab line prints, for a scan that ends so."""
    (line,) = re.findall(r"^15 2 \* \* \* (.*)$", MANUAL, re.MULTILINE)
    (folder / "out").write_text(out)
    (folder / "err").write_text(err)
    line = line.replace("/opt/venv/bin/scusum", "scusum").replace("/srv/scan/", "")
    script = f"scusum() {{ cat out; cat err >&2; return {status}; }}; {line}"
    done = subprocess.run(["sh", "-c", script], cwd=folder, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_thirty_nights_with_ordinary_gaps_send_no_mail_and_an_empty_one_does(cli, tmp_path, store, clock):
    rng, mails = np.random.default_rng(0), []
    command = ["scan", "--sds", tmp_path / "sds", "--store", store, "--chunk", DAY / 2, "--latency", 8100]
    command += ["--late-days", 1, *(f"--set={name}={value}" for name, value in SLOW.items())]
    for day in range(32):
        start = MIDNIGHT + day * DAY + rng.uniform(0, 80_000)
        stations = EVERY if day % 7 == 3 else [f"S{rng.integers(5)}"]
        stream = without(slow_day(day), stations, start, start + rng.choice([5, 120, 900]))
        sds(Stream() if day == 30 else stream, tmp_path / "sds")
        clock.now = MIDNIGHT + (day + 1) * DAY + 8100
        mails.append(mail_from_cron(tmp_path, *cli(*command)))
    assert [day for day, mail in enumerate(mails) if mail] == [30]
    assert "OUTAGE     too little data to search for 24.0 h" in mails[30] and "outage:" not in mails[30]
    assert (read_store(store).chunks["status"] == "partial").sum() >= 30


def test_the_systemd_unit_takes_an_outage_for_a_failure():
    unit = re.search(r"```ini\n(.*?)```", MANUAL, re.DOTALL)[1]
    assert "OnFailure=" in unit and "SuccessExitStatus" not in unit


@pytest.mark.parametrize("chunk", [1800, DAY])
@pytest.mark.parametrize(
    ("stations", "hours", "told"),
    [
        (["S1"], 2, ""),
        (["S1"], 4, "no data from XX.S1 for 4.1 h"),  # with the warm-up after the gap
        (EVERY, 0.5, ""),
        (EVERY, 2, "too little"),
    ],
)
def test_an_outage_is_judged_by_its_length_and_not_by_the_chunks(store, chunk, stations, hours, told):
    stream = without(slow_day(0), stations, MIDNIGHT + 9000, MIDNIGHT + 9000 + 3600 * hours)
    outage = fixed_scan(stream, store, IDS, MIDNIGHT, MIDNIGHT + DAY, settings=SLOW, chunk=chunk).outage
    assert outage.startswith(told) and bool(outage) == bool(told)


@pytest.mark.parametrize("late_days", [0, 7])
def test_no_verdict_is_final_before_the_centre_has_reached_it(night, store, tmp_path, clock, late_days):
    run = functools.partial(fixed_scan, stations=IDS, starttime=START, endtime=END, chunk=300)
    for reached in (START - 800, START - 800, MIDNIGHT - 400, MIDNIGHT - 400, MIDNIGHT - 400):
        assert run(night.slice(None, reached), store, late_days=late_days).outage
        assert read_store(store, MIDNIGHT - 401).chunks["retry"].all()
        clock.wait(9)
    for path in (store, tmp_path / "on-time"):
        assert not run(night, path, late_days=late_days).outage
    assert dump(store) == dump(tmp_path / "on-time")


def test_chunks_beyond_the_data_cost_a_run_little_and_each_has_its_turn(night, store, clock, monkeypatch):
    def looked_at(stream):
        since = clock.now.ns
        fixed_scan(stream, store, IDS, START, END, chunk=300, late_days=0)
        with closing(sqlite3.connect(store)) as db:
            rows = db.execute("SELECT checked_ns > ? FROM chunks ORDER BY start_ns", (since,)).fetchall()
        return [k for k, (checked,) in enumerate(rows) if checked]

    monkeypatch.setattr(coordinator, "MOST_UNREACHED", 2)
    nothing = night.slice(None, START - 800)
    fixed_scan(nothing, store, IDS, START, END, chunk=300, late_days=0)
    assert [looked_at(nothing) for _ in range(6)] == [[0, k] for k in (1, 2, 3, 4, 5, 1)]
    assert looked_at(night) == list(range(6))
    assert set(read_store(store).chunks["status"]) == {"done"}


@pytest.mark.parametrize("stations", [IDS, "XX.*"], ids=["listed", "wildcard"])
def test_a_bad_station_does_not_stop_a_run_in_hours_with_no_data(night, store, stations):
    places = dict.fromkeys(EVERY, (0.0, 0.0))
    with FaultyServer(night, places) as server:
        server.station_faults = {"S4": 500}
        source = FDSNSource(server.url, gate=QUICK, backoff=0)
        fixed_scan(source, store, stations, START - 4500, END, chunk=450)
    chunks = read_store(store).chunks
    assert list(chunks["status"][:6]) == ["failed"] * 6
    assert list(chunks["status"][-4:]) == ["partial"] * 4


def test_data_that_comes_late_is_scanned_in_time_order(night, store, clock):
    for start in (MIDNIGHT, START):
        fixed_scan(night.slice(None, START - 800), store, IDS, start, start + 900, chunk=300)
    fixed_scan(night, store, IDS, START, END, chunk=300)
    with closing(sqlite3.connect(store)) as db:
        starts = db.execute("SELECT start_ns FROM chunks ORDER BY scanned_ns").fetchall()
    assert len(starts) == 6 and starts == sorted(starts)


def test_a_gap_that_the_source_has_passed_is_final_at_once_with_no_late_days(night, store):
    stream = without(night, EVERY, MIDNIGHT - 700, MIDNIGHT - 200)
    assert fixed_scan(stream, store, IDS, START, END, chunk=300, late_days=0).gaps == 0
    chunks = read_store(store).chunks
    assert (chunks["status"][1], chunks["retry"].any()) == ("no data", False)


@pytest.mark.parametrize("backfill", [False, True])
def test_an_empty_mount_point_is_never_final(cli, night, archive, store, tmp_path, expected, backfill):
    if backfill:
        fixed_scan(archive, store, None, MIDNIGHT + 400, END)
    (mount := tmp_path / "mount").mkdir()
    command = ["scan", "--sds", mount, "--store", store, "--start", START, "--end", END, "--late-days", 0]
    assert [cli(*command, "--no-learn")[0] for _ in range(3)] == [3, 3, 3]
    sds(night, mount)
    assert cli(*command, "--no-learn")[0] == 0
    assert_same_events(read_store(store).detections, expected)


@pytest.mark.parametrize(
    ("closed", "statuses"),
    [(["S4"], ["done"] * 6), (EVERY, ["done"] * 3 + ["partial", "no data", "no data"])],
)
def test_a_closed_station_is_no_gap(night, store, closed, statuses):
    listed = located.inventory({name: located.SITES[name] for name in sorted(located.SITES)[:5]})
    for station in listed[0]:
        station.end_date = MIDNIGHT + 50 if station.code in closed else None
    stream = without(night, closed, MIDNIGHT + 50)
    summary = fixed_scan(stream, store, listed, START, END, chunk=300, locate=False)
    chunks = read_store(store).chunks
    assert (summary.gaps, summary.outage, chunks["retry"].any()) == (0, "", False)
    assert list(chunks["status"]) == statuses


def test_a_rescan_takes_in_a_station_that_was_added(cli, flags, night, store, expected):
    scan = functools.partial(cli, "scan", *flags, "--late-days", 0, "--stations")
    scan(",".join(IDS[:4]))
    assert "--rescan" in scan(",".join(IDS))[2]
    assert scan(",".join(IDS), "--rescan")[0] == 0
    assert_same_events(read_store(store).detections, expected)
    before = dump(store)
    assert fixed_scan(night[:4], store, IDS, START, END, late_days=0, rescan=True).scanned == 0
    assert dump(store) == before
    with pytest.raises(SettingsError, match="needs a start"):
        fixed_scan(night, store, IDS, rescan=True)


def test_a_rescan_adds_the_magnitudes_that_responses_now_allow(store):
    sized = []
    for stations in (located.inventory(), with_responses()):
        fixed_scan(two_events(), store, stations, T0, T0 + 139, rescan=True)
        sized.append([bool(event.magnitude) for event in read_store(store).detections])
    assert sized == [[False, False], [True, True]]


def test_with_the_station_service_down_the_stores_list_serves(cli, store, tmp_path, monkeypatch):
    from obspy_scusum import ScusumError, sources

    def down(*arguments, **options):
        raise ScusumError("the station service answers 503")

    places = {name: (site.latitude, site.longitude) for name, site in located.SITES.items()}
    with FaultyServer(two_events(), places) as server:
        scan = functools.partial(cli, "scan", "--fdsn", server.url, "--network", "XX", "--start", T0)
        scan("--store", tmp_path / "whole", "--end", T0 + 139, "--no-learn")
        scan("--store", store, "--end", T0 + 60, "--no-learn")
        monkeypatch.setattr(sources, "fetch_stations", down)
        code, _, err = scan("--store", store, "--end", T0 + 139)
        assert (code, "using the store's station list" in err, "503" in err) == (0, True, True)
        assert scan("--store", tmp_path / "new", "--end", T0 + 139)[0] == 1
    found, whole = (read_store(path).detections[1].origin for path in (store, tmp_path / "whole"))
    assert found == whole is not None


def test_a_failed_reference_never_costs_the_report(cli, flags, tmp_path):
    (broken := tmp_path / "known.csv").write_text("not,a\ncatalogue,at all\n")
    code, _, err = cli("scan", *flags, "--report", tmp_path / "night.html", "--reference", broken)
    assert (code, "the report has no reference" in err) == (0, True)
    assert "<html" in (tmp_path / "night.html").read_text("utf-8")


def test_the_next_chunk_is_read_on_another_thread_and_only_once(archive, store, monkeypatch, expected):
    def fetch(*request, real=SDSSource.fetch):
        here.append(threading.current_thread() is threading.main_thread())
        return real(*request)

    here = []
    monkeypatch.setattr(SDSSource, "fetch", fetch)
    with jit.threads(2):
        fixed_scan(archive, store, IDS, START, END, chunk=300)
    assert here == [True] + [False] * 5
    assert_same_events(read_store(store).detections, expected)
