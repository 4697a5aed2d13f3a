"""Which events the operator's command hears of, and that it hears of each."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from support import killed_alerts, reports
from support.planted import scan_with, sized

from obspy_scusum import SettingsError
from obspy_scusum.results.tables import events_table
from obspy_scusum.scan import alerts, read_store
from obspy_scusum.scan.config import Config
from obspy_scusum.store import schema
from obspy_scusum.store.monitor import alert_queue

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="the tests' commands need a shell")

SMALL, LARGE, LATER = sized(50, 1.0, 100), sized(250, 4.2, 9000), sized(450, 3.96, 5000)


class Listener:
    def __init__(self, path):
        self.path = path
        self.command = ["sh", "-c", 'cat >> "$0"', str(path)]

    @property
    def rows(self):
        return [json.loads(line) for line in self.path.read_text().splitlines()] if self.path.exists() else []

    @property
    def ids(self):
        return [row["event_id"] for row in self.rows]


@pytest.fixture
def heard(tmp_path):
    return Listener(tmp_path / "heard.jsonl")


def ids(*events):
    return [event.event_id for event in events]


@pytest.mark.parametrize(("least", "told"), [(4, [LARGE, LATER]), (None, [SMALL, LARGE, LATER])])
def test_each_new_event_that_qualifies_is_told_once_and_not_after_a_rescan(store, heard, least, told):
    for rescan in (False, False, True):
        scan_with([SMALL, LARGE, LATER], store, alert_magnitude=least, on_event=heard.command, rescan=rescan)
    assert heard.ids == ids(*told)
    row = heard.rows[-2]
    assert list(row) == [*events_table([LARGE]).columns, "preliminary", "withdrawn"]
    assert (row["time"], row["magnitude"], row["back_azimuth_deg"]) == (
        "2024-03-01T10:04:10.000000Z",
        4.2,
        None,
    )


def test_events_from_before_the_alerts_were_turned_on_stay_untold(store, heard):
    scan_with([LARGE], store, end=400)
    scan_with([LARGE, LATER], store, alert_magnitude=4, on_event=heard.command, rescan=True)
    assert heard.ids == ids(LATER)


def test_an_event_that_more_data_makes_large_is_told_then(store, heard):
    for magnitude in (3.0, 4.5, 4.6):
        scan_with([sized(250, magnitude)], store, alert_magnitude=4, on_event=heard.command, rescan=True)
    assert [row["magnitude"] for row in heard.rows] == [4.5]


@pytest.mark.parametrize("known", [sized(450, 4.2, 9000), sized(450, 2.0, 90)], ids=["an alert", "small"])
def test_a_loud_event_with_no_magnitude_qualifies_but_no_teleseism_does(store, heard, known):
    far = replace(reports.plainly_named(reports.teleseism(150)), amplitude=1e6)
    loud, faint = sized(50, amplitude=20_000), sized(100, amplitude=4000)
    scan_with([loud, faint, far, known], store, alert_magnitude=4, on_event=heard.command)
    assert set(heard.ids) - {known.event_id} == {loud.event_id}


@pytest.mark.parametrize(
    ("command", "said"),
    [
        (["sh", "-c", "echo no mail today >&2; exit 7"], "exit status 7 (no mail today)"),
        (["sh", "-c", "sleep 600"], "was stopped after 0.2 s"),
        (["no-such-program-anywhere"], "could not be run"),
    ],
)
def test_a_command_that_fails_is_reported_and_tried_again(store, heard, caplog, monkeypatch, command, said):
    with monkeypatch.context() as patch:
        patch.setattr(alerts, "COMMAND_TIMEOUT_S", 0.2 if "stopped" in said else 60)
        summary = scan_with([LARGE, LATER], store, alert_magnitude=4, on_event=command)
    assert said in caplog.text
    assert (summary.events, len(read_store(store).detections)) == (2, 2)
    scan_with([], store, alert_magnitude=4, on_event=heard.command)
    assert sorted(heard.ids) == ids(LARGE, LATER)


def test_one_alert_that_always_fails_holds_up_no_other(store, heard):
    picky = ["sh", "-c", f'grep -v {SMALL.event_id} >> "$0"', str(heard.path)]
    scan_with([SMALL, LARGE, LATER], store, on_event=picky)
    assert heard.ids == ids(LARGE, LATER)
    with closing(sqlite3.connect(store)) as db:
        assert alert_queue.backlog(db).startswith("1 alert waits")


def test_the_states_of_an_event_are_sent_in_their_order(store):
    scan_with([], store, end=200)
    with schema.connect(store, write=True) as db:
        for state in ("preliminary", "final", "preliminary"):
            alert_queue.queue(db, "one", state, {"state": state})
        first = alert_queue.next_due(db)
        alert_queue.settle(db, first, "it failed")
        assert alert_queue.next_due(db).id == first.id and alert_queue.next_due(db, {first.id}) is None
        alert_queue.settle(db, first, "")
        assert json.loads(alert_queue.next_due(db).message) == {"state": "final"}


def test_an_event_s_text_stays_text(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "XX.$(touch made)`touch made`;\"'\né"
    scan_with([replace(LARGE, weights={name: 1.0})], store, on_event="tee 'heard it.jsonl'")
    assert Listener(tmp_path / "heard it.jsonl").rows[0]["stations"] == f"{name}:1.00"
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on_event": "cat >> log"}, "without a shell"),
        ({"on_event": "say 'hello"}, "no closing quotation"),
        ({"on_event": " "}, "must name a program"),
        ({"alert_magnitude": float("nan")}, "alert_magnitude must be"),
    ],
)
def test_a_wrong_option_is_named_before_the_scan(store, options, message):
    with pytest.raises(SettingsError, match=message):
        scan_with([], store, **options)
    assert not store.exists()


@pytest.mark.parametrize("value", ["\"./notify --to 'a b'\"", '["./notify", "--to", "a b"]'])
def test_a_program_in_the_options_file_is_looked_for_beside_it(tmp_path, value):
    (tmp_path / "scan.toml").write_text(f"on_event = {value}")
    assert Config.load(tmp_path / "scan.toml", {}, {}).on_event == [str(tmp_path / "notify"), "--to", "a b"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_kills_at_random_moments_lose_no_alert(tmp_path):
    printed = subprocess.check_output([sys.executable, killed_alerts.__file__, tmp_path, "20"], text=True)
    wanted = ids(*killed_alerts.EVENTS[1::2])
    assert Listener(tmp_path / "undisturbed.jsonl").ids == wanted
    for stem, kills in map(str.split, printed.splitlines()):
        told = Listener(Path(tmp_path, f"{stem}.jsonl")).ids
        assert sorted(set(told)) == wanted
        assert len(told) <= len(wanted) + int(kills)
