"""A review from beginning to end, as a seismologist makes it."""

import queue
import threading
from contextlib import contextmanager
from dataclasses import replace

import obspy
import pandas as pd
import pytest
from support import located
from support.browser import DOWN, ENTER, ESCAPE, LEFT, PHONE, RIGHT, Page, boxes, chromium, review_process
from support.reviewed import commit, exact, record, shared_run
from support.scans import sds
from support.sized import with_responses
from support.synthetic import T0, noise
from werkzeug.serving import make_server

import obspy_scusum as scusum
from obspy_scusum.review import event_list, server
from obspy_scusum.review.app import make_app
from obspy_scusum.scan import scan

MARKUP = '<img src=x onerror="document.title=1"> &amp; </script>'
SOURCES = [(3.0 - k, k - 4.0, 8.0, 60.0 + 40 * k) for k in range(11)]
MISSED = (3.0, -2.0, 8.0, 520.0)
THRESHOLD = 25.0  # between the score of the missed event and those of the others


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@contextmanager
def serving(store):
    """The page's address, from a thread of this process."""
    running = make_server("127.0.0.1", 0, make_app(store, "token"), threaded=True)
    threading.Thread(target=running.serve_forever, args=[0.02], daemon=True).start()
    try:
        yield f"http://127.0.0.1:{running.port}/?token=token"
    finally:
        running.shutdown()


def scanned(folder, without=None):
    stations = with_responses()
    stations = stations.remove(station=without) if without else stations
    options = {"velocity": located.MODEL, "threshold": THRESHOLD, "learn": False, "workers": 1}
    scan(folder / "sds", folder / "s.sqlite", stations, T0 + 30, T0 + 570, rescan=bool(without), **options)
    return scusum.open_store(folder / "s.sqlite")


def test_every_decision_outlasts_a_restart_and_a_rescan_with_a_station_fewer(browser, cli, tmp_path):
    stream = noise(stations=8, seconds=700, components="ZNE")
    for k, source in enumerate([*SOURCES, MISSED]):
        located.add_arrivals(stream, located.arrivals(source), 2.5 if source == MISSED else 40, seed=k)
    for trace in stream:
        trace.data = (100 * trace.data).round().astype("int32")
    sds(stream, tmp_path / "sds")
    store = scanned(tmp_path)
    ids = [event.event_id for event in store]
    assert len(ids) == len(SOURCES)

    with review_process(store.path, "--author", "day") as process:
        page = Page(browser, process.address)
        page.press("cccr")
        page.press("tquarry", ENTER, "m", MARKUP, ENTER, "c")
        page.press("cmtyped ahead", ENTER, "rccr")
        assert [page.facts["Id"], len(store.select(status="automatic"))] == [ids[10], 1]
        page.press("z")
        assert [page.facts["Id"], page.text("#status")] == [ids[9], "unreviewed"]
        page.press("c")

        # Drag the second station's S a second later. Then add and delete picks by keys, and undo one.
        page.press(DOWN)
        before, dot = page.facts, boxes(browser, "#close-up .ring")
        station = page.find("#station").get_property("value")
        ticks = [
            float(text.replace("\N{MINUS SIGN}", "-")) for text in page.text("#components .x.tick").split("|")
        ]
        grid = boxes(browser, "#components .grid")[: len(ticks), 0]
        second = round((grid[-1] - grid[0]) / (ticks[-1] - ticks[0]))
        left, top, right, bottom = boxes(browser, "#components .mark.S .grip")[0]
        drag = page.actions()
        drag.w3c_actions.pointer_action.move_to_location((left + right) / 2, (top + bottom) / 2)
        drag.click_and_hold().move_by_offset(second, 0).release().perform()
        page.settle()
        moved = store.event(ids[10])
        (pick,) = [own for own in moved.phases if own.author]
        (old,) = [own for own in moved.automatic.phases if own[:2] == pick[:2]]
        assert (pick.station, pick.phase) == (station, "S")
        assert (pick.time_ns - old.time_ns) / 1e9 == pytest.approx(1, abs=0.03)
        assert page.facts["Origin"] != before["Origin"] and moved.origin != moved.automatic.origin
        assert (boxes(browser, "#close-up .ring") != dot).any()
        assert f"S +{pick.residual_s:.2f} s by day" in page.text("#components")
        assert moved.magnitude.label in page.text("#chosen")
        page.press(DOWN, "1x")
        page.press("1...p")
        page.press("z")
        assert len(store.event(ids[10]).phases) == len(moved.phases) - 1

        missed_at = T0 + located.arrivals(MISSED).min()
        for _ in range(2):
            page.press("o", str(missed_at - 1), ENTER)
            assert len(boxes(browser, "#components .trace")) == 3 and len(store) == len(ids)
            page.press("a")
            added = page.facts["Id"]
            assert len(store) == len(ids) + 1 and located.miss_km(store.event(added).origin, MISSED) < 3
            page.press("z")
        page.press("a")
        added = page.facts["Id"]
        assert browser.get_log("browser") == []

    scanned(tmp_path, without="S0")
    with review_process(store.path) as again:
        assert again.address != process.address
        page = Page(browser, again.address)
        assert page.text("#progress") == "1 of 12 events unreviewed" and page.facts["Id"] == ids[10]
        page.press("/", ids[4], ENTER)
        assert page.find("#comment").get_property("value") == MARKUP and MARKUP in page.text("#table td")
        assert not browser.find_elements("css selector", "img") and browser.title == "Review s.sqlite"
    assert not any(pick.station == "XX.S0" for pick in store.event(ids[0]).phases)

    out = ("--out", tmp_path / "events.csv", "--picks", tmp_path / "picks.csv")
    assert cli("export", store.path, "--status", "all", *out)[0] == 0
    events = pd.read_csv(tmp_path / "events.csv", index_col="event_id")
    assert events.index.tolist() == [*ids, added]
    assert "".join(status[0] for status in events["status"]) == "cccrccrcccac"
    assert events.loc[ids[4], ["event_type", "comment"]].tolist() == ["quarry blast", MARKUP]
    assert events.index[events["comment"] == "typed ahead"].tolist() == [ids[6]]
    picks = pd.read_csv(tmp_path / "picks.csv").query("event_id == @ids[10]")
    assert len(picks) == len(moved.phases) - 1
    assert min(abs(obspy.UTCDateTime(time).ns - pick.time_ns) for time in picks["time"]) < 1e6


@pytest.fixture
def store(tmp_path):
    """Twelve events with no source of waveforms. The second and the last are flagged."""
    events = [replace(exact(20 + 30 * k), flags=("low_score",) * (k in (1, 11))) for k in range(12)]
    return commit(tmp_path / "s.sqlite", (0, 600, events))


def test_the_keys_step_through_the_flagged_events_beyond_the_table(browser, store, monkeypatch):
    monkeypatch.setattr(event_list, "LISTED", 4)
    ids = [event.event_id for event in store]
    with serving(store) as address:
        page = Page(browser, address)
        assert page.facts["Id"] == ids[8] and page.text("#earlier") == "8 earlier"
        page.press("v", RIGHT)
        assert page.facts["Id"] == ids[11]
        page.press(LEFT)
        assert page.facts["Id"] == ids[1]
        page.press("rcr")
        assert "last of these events" in page.text("#notice")
        page.press("/", str(store[5].time), ENTER)
        assert page.facts["Id"] == ids[5]
    assert [store.event(ids[k]).status for k in (1, 11)] == ["rejected", "confirmed"]


def test_a_change_from_elsewhere_is_never_overwritten_in_silence(browser, store):
    first = store[0].event_id
    with serving(store) as address:
        page = Page(browser, address)
        page.press("mmine")
        scusum.open_store(store.path, author="night").mark(first, "rejected", comment="theirs")
        page.wait(lambda: "11 of 12" in page.text("#progress"))
        page.press(ENTER)
        assert "Not saved" in page.text("#notice") and "'theirs' (night" in page.text("#notice")
        assert page.find("#comment").get_property("value") == "mine" and page.text("#status") == "rejected"
        page.press("m", ESCAPE)
        assert (store.event(first).status, store.event(first).comment) == ("rejected", "theirs")
        store.mark(first, comment="later")
        page.wait(lambda: "just been changed elsewhere" in page.text("#notice"))
        assert page.find("#comment").get_property("value") == "later"
    page.press("c")
    assert "Not saved" in page.text("#notice") and "does not answer" in page.text("#notice")
    browser.get("about:blank")
    browser.get_log("browser")


def test_what_a_scan_writes_appears_without_a_reload(browser, tmp_path):
    store = commit(tmp_path / "s.sqlite", (0, 100, []))
    with serving(store) as address:
        page = Page(browser, address)
        page.press("c", RIGHT, DOWN, "pfgh")
        assert page.text("#chosen") == "No events yet"
        for k in (1, 2):
            commit(store.path, (100 * k, 100 * k + 100, [exact(100 * k + 20)]))
            page.wait(lambda k=k: len(boxes(browser, "#close-up .event")) == k and "Id" in page.facts)
        assert len(boxes(browser, "#table tbody tr")) == 2 and page.facts["Id"] == store[0].event_id
        assert browser.get_log("browser") == []
        browser.get("about:blank")


def test_with_no_source_a_phone_shows_the_sketches_and_takes_verdicts(browser, tmp_path):
    shared_run().save(tmp_path / "run.sqlite", source=False)
    store = scusum.open_store(tmp_path / "run.sqlite")
    with serving(store) as address:
        page = Page(browser, address, PHONE)
        page.click("#table tbody td")
        assert "out of reach" in page.find("#no-waveforms").text and not page.find("#picking").is_displayed()
        assert len(boxes(browser, "#section .trace")) >= 6 and len(boxes(browser, "#section .pick.S")) >= 6
        page.click("#reject")
        assert [event.status for event in store][:2] == ["rejected", "automatic"]
        assert browser.execute_script("return document.documentElement.scrollWidth") <= PHONE[0]
        browser.back()
        assert browser.current_url == address and not page.find("#viewer").is_displayed()
        browser.get("about:blank")


def test_a_store_with_no_coordinates_opens_as_the_command_opens_it_and_takes_picks(
    browser, tmp_path, monkeypatch
):
    scusum.detect(record(), learn=False).save(tmp_path / "run.sqlite")
    store, opened = scusum.open_store(tmp_path / "run.sqlite"), queue.Queue()
    monkeypatch.setattr("webbrowser.open", opened.put)
    with serving(store) as address:
        server._open(address, tmp_path)
        file = opened.get(timeout=60)
        assert "token=" not in file
        page = Page(browser, file)
        assert browser.current_url == address and "Origin" not in page.facts
        page.press("1", "." * 9, "s")
        assert [pick.phase for pick in store[0].all_phases if pick.author] == ["S"]
        page.press("f+")
        assert "unfiltered" in page.text("#components") and len(boxes(browser, "#components .mark")) == 2
        assert browser.get_log("browser") == []
        browser.get("about:blank")
