"""The review server's answers and refusals, through Flask's test client."""

import base64
import socket
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import requests
from obspy import Stream
from support.browser import review_process
from support.located import quake
from support.reviewed import commit, exact
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum.review import event_list
from obspy_scusum.review.app import make_app
from obspy_scusum.review.traces import filtered

TOKEN = "a-token"
OWN = {"Host": "127.0.0.1:8123", "Origin": "http://127.0.0.1:8123", "Authorization": f"Bearer {TOKEN}"}
EVENTS = [exact(20 + 30 * k) for k in range(12)]
FIRST = EVENTS[0].event_id
CONFIRMATION = {"id": FIRST, "revision": 0, "status": "confirmed"}


@pytest.fixture
def store(tmp_path):
    return commit(tmp_path / "s.sqlite", (0, 600, EVENTS))


def asker(store):
    client = make_app(store, TOKEN).test_client()
    return lambda name, **fields: client.post(f"/{name}", json=fields, headers=OWN)


@pytest.mark.parametrize(
    "change",
    [
        {"Authorization": None},
        {"Authorization": "Bearer another"},
        {"Authorization": "Bearer é"},
        {"Host": "review.example:8123", "Origin": "http://review.example:8123"},
        {"Host": "localhost.example", "Origin": None},
        {"Origin": "http://127.0.0.1:9999"},
        {"Origin": "null"},
    ],
)
def test_no_request_passes_without_the_token_the_host_and_the_origin(store, change):
    app = make_app(store, TOKEN)
    headers = {name: value for name, value in (OWN | change).items() if value}
    for rule in app.url_map.iter_rules():
        method = "POST" if "POST" in rule.methods else "GET"
        reply = app.test_client().open(rule.rule, method=method, json=CONFIRMATION, headers=headers)
        assert reply.status_code == 403 and FIRST not in reply.text and TOKEN not in reply.text
    assert store.history() == []
    assert app.test_client().post("/mark", json=CONFIRMATION, headers=OWN).json["status"] == "confirmed"


def test_the_address_opens_only_the_page_and_no_file_is_served(store):
    app = make_app(store, TOKEN)
    client, tunnel = app.test_client(), {"Host": "localhost:9000"}
    page = client.get(f"/?token={TOKEN}", headers=tunnel)
    assert page.status_code == 200 and FIRST in page.text and "Set-Cookie" not in page.headers
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert client.post(f"/mark?token={TOKEN}", json=CONFIRMATION, headers=tunnel).status_code == 403
    assert client.get("/static/s.sqlite", headers=OWN).status_code == 404
    assert not any(rule.arguments for rule in app.url_map.iter_rules())


SAMPLES = {"stations": ["XX.S0"], "span": [T0.timestamp + 15, T0.timestamp + 35], "band": [0, 0]}
PICK = {"id": FIRST, "revision": 0, "channel": "XX.S0..HHZ", "phase": "P"}


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("mark", {"id": FIRST, "status": "confirmed"}, "revision"),
        ("mark", CONFIRMATION | {"status": "fine"}, "fine"),
        ("mark", CONFIRMATION | {"id": "nothing"}, "no event"),
        ("mark", CONFIRMATION | {"comment": "a\0b"}, "character"),
        ("pick", PICK | {"time": 1e300}, "time"),
        ("pick", PICK | {"time": T0.timestamp + 60}, "would not come after"),
        ("add", {"time": 0}, "outside the time"),
        ("undo", {"id": FIRST, "revision": 0, "number": 7}, "no decision"),
        ("moment", {"text": "04/07/2019"}, "04/07/2019"),
        ("find", {"text": "nothing"}, "no event"),
        ("beside", {"id": FIRST, "time": 0, "backwards": False, "show": "odd"}, "odd"),
        ("events", {"start": 10**30}, "start"),
        ("waveforms", SAMPLES | {"stations": ["../stations.csv"]}, "own stations"),
        ("waveforms", SAMPLES | {"span": [0, 1e9]}, "up to 3600 s"),
        ("waveforms", SAMPLES | {"band": [8, 2]}, "no band"),
    ],
)
def test_a_bad_request_is_told_why_and_changes_nothing(store, name, fields, cause):
    reply = asker(store)(name, **fields)
    assert reply.status_code == 400 and cause in reply.json["error"] and store.history() == []


def test_a_stale_revision_is_refused_for_every_kind_of_change(store):
    ask = asker(store)
    (decision,) = ask("mark", **CONFIRMATION).json["decisions"]
    assert ask("mark", **CONFIRMATION | {"status": "rejected"}).status_code == 409
    assert ask("pick", **PICK, time=None).status_code == 409
    assert ask("undo", id=FIRST, revision=0, number=decision["number"]).status_code == 409
    assert len(store.history()) == 1


def test_the_lists_follow_one_another_through_the_whole_store(store, monkeypatch):
    monkeypatch.setattr(event_list, "LISTED", 5)
    ask = asker(store)
    charts, times = ask("events").json["charts"], []
    assert (charts["earlier"], charts["later"], list(charts["span"])) == (7, 0, ["start"])
    while charts["earlier"]:
        charts = ask("events", end=charts["span"]["start"]).json["charts"]
    while True:
        assert ask("events", again=True, **charts["span"]).json["charts"] == charts
        times += charts["events"]["time"]
        if not charts["later"]:
            break
        charts = ask("events", start=charts["span"]["end"]).json["charts"]
    assert times == pytest.approx([event.time.timestamp for event in EVENTS], abs=0.01)


def test_an_open_list_follows_a_scan_however_long_it_runs(store, monkeypatch):
    monkeypatch.setattr(event_list, "LISTED", 2)
    ask = asker(store)
    span = ask("events").json["charts"]["span"]
    commit(store.path, (600, 900, [exact(620 + 30 * k) for k in range(3)]))
    assert store[-1].event_id in ask("events", again=True, **span).json["rows"]


def test_one_can_step_on_from_an_event_that_a_rescan_has_removed(store):
    asked = {"id": "gone", "time": EVENTS[3].time.timestamp - 5, "backwards": False, "show": ""}
    assert asker(store)("beside", **asked).json["found"]["id"] == EVENTS[3].event_id


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_store_of_an_earlier_format_opens_unchanged_and_takes_a_verdict(tmp_path, version):
    with closing(sqlite3.connect(path := tmp_path / "old.sqlite")) as db:
        db.executescript((Path(__file__).parents[1] / "scan" / f"store_v{version}.sql").read_text())
    stored, store = path.read_bytes(), scusum.open_store(path)
    first, ask = store[0].event_id, asker(store)
    assert first in make_app(store, TOKEN).test_client().get("/", headers=OWN).text
    revision = ask("event", id=first).json["revision"]
    assert path.read_bytes() == stored
    assert ask("mark", id=first, revision=revision, status="rejected").json["status"] == "rejected"


def test_every_sample_of_three_components_comes_with_its_time_and_its_gaps(store):
    stream = quake()
    gappy = stream.select(id="XX.S0..HHN")
    gappy.cutout(T0 + 25, T0 + 26)
    source = Stream([trace for trace in stream if trace.id != "XX.S0..HHN"]) + gappy
    ask = asker(scusum.open_store(store.path, source=source))
    traces = {trace["id"]: trace for trace in ask("waveforms", **SAMPLES).json["traces"]["XX.S0"]}
    assert [(name[-1], trace["vertical"]) for name, trace in traces.items()] == [
        ("Z", True),
        ("E", False),
        ("N", False),
    ]
    for name, trace in traces.items():
        samples = np.frombuffer(base64.b64decode(trace["floats"]), "<f4")
        times = trace["start"] - T0.timestamp + trace["delta"] * np.arange(len(samples))
        (true,) = stream.select(id=name)
        assert times[0] == pytest.approx(15) and times[-1] > 34.9 and trace["delta"] == true.stats.delta
        is_gap = (times > 25.001) & (times < 25.999) & name.endswith("N")
        assert (np.isnan(samples) == is_gap).all()
        assert np.nanstd(samples - true.data[np.rint(times / trace["delta"]).astype(int)]) < 1e-4
    too_high = ask("waveforms", **SAMPLES | {"band": [400, 900]}).json["traces"]["XX.S0"]
    assert too_high[0]["band"] == [0, 0]  # which the picker states
    assert "out of reach" in asker(store)("waveforms", **SAMPLES).json["reason"]


def test_the_filter_is_obspy_s_and_puts_nothing_before_an_onset():
    (trace,) = quake().select(id="XX.S0..HHZ")
    trace.data[:2000] = 0
    ours = filtered(trace.data + 5000.0, trace.stats.sampling_rate, (2, 10))
    assert not ours[:2000].any()
    assert ours == pytest.approx(trace.filter("bandpass", freqmin=2, freqmax=10).data, abs=1e-4)


def test_the_command_serves_on_loopback_and_names_a_busy_port_or_a_missing_store(cli, store):
    with review_process(store.path) as process:
        address = urlsplit(process.address)
        assert address.hostname == "127.0.0.1" and len(address.query) > 40
        assert FIRST in requests.get(process.address, timeout=60).text
    assert process.returncode == 0
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = cli("review", store.path, "--no-browser", "--port", taken.getsockname()[1])
    assert status == 1 and "Choose another with --port" in err
    status, _, err = cli("review", store.path.with_name("absent.sqlite"), "--no-browser")
    assert status == 1 and "there is no store" in err
