"""What a run tells its operator, and when cron mails it."""

from dataclasses import replace

import pytest
from support import reports
from support.planted import SECONDS, planting, quiet, scan_with, sized
from support.scans import fixed_scan, sds
from support.synthetic import T0, noise

from obspy_scusum import open_store
from obspy_scusum.report import pictures
from obspy_scusum.scan import read_store, report_store
from obspy_scusum.sources.base import ALL_TIME
from obspy_scusum.store import schema
from obspy_scusum.store.outlines import Outlines

SMALL = replace(sized(50, 1.0, 100), kind="local", flags=("few_picks",))
LARGE = replace(sized(250, 4.2, 9000), kind="local")
FAR = replace(reports.plainly_named(reports.teleseism(350)), amplitude=1e6)
LOUD = sized(450, amplitude=20_000)
EVENTS = [SMALL, LARGE, FAR, LOUD]


def lines_of(text):
    return {line[:11].strip(): line[11:] for line in text.splitlines()}


def test_the_digest_has_what_is_new_and_only_once(store):
    first = scan_with(EVENTS, store)
    lines = lines_of(first.digest)
    assert lines["new"] == "4 events: 2 local, 1 teleseismic, 1 of unknown kind"
    assert lines["largest"].startswith("2024-03-01T10:04:10  ML 4.2, 17.100°S 179.800°E, depth 5.0")
    assert "no magnitude, amplitude 20000" in lines["louder"] and not first.urgent
    assert lines["searched"] == "10 min of 10 min (100%)"
    open_store(store).mark(LARGE.event_id, "confirmed")
    lines = lines_of(scan_with(EVENTS, store, rescan=True).digest)
    assert (lines["new"], lines["review"]) == ("no events", "3 in the store await it, 2 flagged as doubtful")


def test_news_that_was_not_told_comes_again(store):
    with pytest.raises(ZeroDivisionError):
        scan_with([LARGE], store, alert_magnitude=4, on_digest=lambda summary: 1 / 0)
    again, later = (scan_with([LARGE], store, alert_magnitude=4) for _ in range(2))
    assert LARGE.event_id in lines_of(again.digest)["ALERT"]
    assert (again.urgent, later.urgent) == (True, False)


@pytest.mark.parametrize(
    ("flags", "printed"),
    [
        ([], ""),
        (["--alert-magnitude", 5], ""),
        (["--alert-magnitude", 4], "ALERT      2024-03-01T10:04:10  ML 4.2"),
        (["--on-event", "no-such-program-anywhere"], "ERROR      2 alerts wait"),
    ],
)
def test_only_an_urgent_digest_is_printed_and_the_log_has_each(cli, store, tmp_path, flags, printed):
    source = "--sds", sds(quiet(), tmp_path / "sds"), "--start", T0, "--end", T0 + SECONDS
    with planting([SMALL, LARGE]):
        code, out, err = cli("scan", *source, "--store", store, "--threshold", 1000, *flags)
    assert (code, bool(out), printed in out) == (0, bool(printed), True)
    assert "new        2 events: 2 local" in err


def test_a_flat_station_is_an_outage_that_is_mailed_once(store):
    stream = noise(4, 2400, 50.0, start=T0 - 500)
    stream[3].data[:] = 7
    runs = [fixed_scan(stream, store, None, T0, T0 + end, threshold=1000) for end in (600, 1200, 1800)]
    assert all("OUTAGE     no data from XX.S3" in run.digest for run in runs)
    assert [run.urgent for run in runs] == [True, False, False]


def test_status_and_the_report_name_the_events_that_stand(cli, store, tmp_path, monkeypatch):
    scan_with(EVENTS, store)
    lines = lines_of(cli("status", store)[1])
    assert lines["events"].endswith("with 16 P and 12 S picks")
    assert lines["latest"].endswith(LOUD.event_id) and lines["largest"].endswith(LARGE.event_id)
    assert lines["loudest"].endswith(LOUD.event_id)
    open_store(store).mark(LARGE.event_id, "rejected")
    lines = lines_of(cli("status", store)[1])
    assert lines["largest"].endswith(SMALL.event_id)
    assert lines["review"] == "3 awaiting it, 0 confirmed, 1 rejected"
    monkeypatch.setattr(pictures, "_picture", lambda *_: "")
    report_store(store, tmp_path / "r.html")
    assert "Events 3 " in reports.words(tmp_path / "r.html")


def test_an_outline_is_the_whole_event(store):
    scan_with([*EVENTS, reports.plainly_named(reports.regional(550))], store)
    whole = read_store(store).detections
    with schema.connect(store) as db:
        assert [event.pick_count for event in Outlines(db, ALL_TIME).events] == [8, 8, 4, 8, 8]
        assert [vars(replace(event)) for event in Outlines(db, ALL_TIME).events] == list(map(vars, whole))
