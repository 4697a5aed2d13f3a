"""A scan that follows its source, on a clock that moves a step at each of its pauses."""

import functools
import json
import logging
import shutil
from datetime import timedelta

import pytest
from support import located
from support.fdsn_server import FaultyServer
from support.live.replays import Stepper
from support.scans import Spy, without
from support.sized import with_responses
from support.synthetic import T0, noise

import obspy_scusum as scusum
from obspy_scusum.review.event_list import table_for
from obspy_scusum.scan import coordinator, follow, read_store, scan
from obspy_scusum.sources import FDSNSource

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="the tests' commands need a shell")

# One event lies on a chunk's border. Without the wide scale, margins are short and the tests quick.
SOURCES = [(3.0, -2.0, 8.0, 640.0), (-5.0, 4.0, 6.0, 718.4)]
OPTIONS = {"velocity": located.MODEL, "threshold": 6.0, "settings": {"wide": False}, "chunk": 120}
FIRST_SEEN, ALL_FINAL = 660, 1300


@functools.cache
def record():
    stream = located.sequence(SOURCES, seconds=1500, rate=50.0)
    for trace in stream:
        trace.data = (100 * trace.data).round().astype("int32")
    return stream


@functools.cache
def quiet_record():
    return noise(8, 1500, 50.0, "ZNE")


class Live:
    def __init__(self, folder, monkeypatch):
        self.store, self._heard, self._monkeypatch = folder / "live.sqlite", folder / "heard", monkeypatch
        self.source = Spy(record())
        self.options = OPTIONS | {"on_event": ["sh", "-c", 'cat >> "$0"', str(self._heard)], "latency": 10}
        monkeypatch.setattr(follow, "REMOTE_LOOK_EVERY_S", 0)
        monkeypatch.setattr(follow, "MOST_LOOKING_SHARE", float("inf"))

    def run(self, first, last, step_s=10, each_step=lambda now: None, **options):
        stepper = Stepper(T0 + first, T0 + last, step_s, each_step)
        self._monkeypatch.setattr(coordinator, "clock", stepper)
        options = self.options | options
        return scan(self.source, self.store, with_responses(), follow=True, stop=stepper, **options)

    @property
    def events(self):
        return scusum.open_store(self.store).select(status="all").detections

    @property
    def rows(self):
        return (
            [json.loads(line) for line in self._heard.read_text().splitlines()]
            if self._heard.exists()
            else []
        )

    @property
    def heard(self):
        states = ("preliminary", "withdrawn")
        return [(row["event_id"], next(filter(row.get, states), "final")) for row in self.rows]


@pytest.fixture
def live(tmp_path, monkeypatch):
    return Live(tmp_path, monkeypatch)


def test_an_event_is_announced_at_once_and_made_final_under_its_id(live, tmp_path):
    live.run(640, FIRST_SEEN, step_s=5)
    (early,) = live.events
    assert "preliminary" in early.flags and "preliminary" in str(table_for([early]))
    assert early.origin.time_ns == pytest.approx((T0 + 640).ns, abs=0.3e9)
    assert live.heard == [(early.event_id, "preliminary")]
    assert live.rows[0]["magnitude"] is not None

    live.run(FIRST_SEEN, ALL_FINAL, step_s=40)
    first, second = (event.event_id for event in live.events)
    assert first == early.event_id
    assert live.heard == [(name, state) for state in ("preliminary", "final") for name in (first, second)]
    scan(record(), tmp_path / "plain.sqlite", with_responses(), T0 + 360, T0 + 960, **OPTIONS)
    plain = scusum.open_store(tmp_path / "plain.sqlite").detections
    for one, other in zip(live.events, plain, strict=True):
        assert (one.time, one.flags, one.origin, one.magnitude) == (
            other.time,
            other.flags,
            other.origin,
            other.magnitude,
        )


def test_an_event_that_the_scan_does_not_find_is_withdrawn(live):
    live.run(640, FIRST_SEEN)
    (early,) = live.events
    live.source.stream = quiet_record()
    live.run(FIRST_SEEN, ALL_FINAL, step_s=60)
    assert not live.events
    assert live.heard == [(early.event_id, "preliminary"), (early.event_id, "withdrawn")]


@pytest.mark.parametrize("is_found", [True, False])
@pytest.mark.parametrize("decision", ["verdict", "pick"])
def test_a_decision_on_a_preliminary_event_stays(live, decision, is_found):
    live.run(640, FIRST_SEEN)
    (early,) = live.events
    store = scusum.open_store(live.store, source=record())
    if decision == "verdict":
        store.mark(early.event_id, "confirmed", comment="felt")
    else:
        pick = early.phases[0]
        assert "preliminary" in store.set_pick(early.event_id, pick.seed_id, pick.phase, None).flags
    if not is_found:
        live.source.stream = quiet_record()
    live.run(FIRST_SEEN + 10, ALL_FINAL, step_s=60)
    event = live.events[0]
    assert event.event_id == early.event_id and "preliminary" not in event.flags
    if decision == "verdict":
        assert (event.status, event.comment) == ("confirmed", "felt")
        assert ("not_found_again" in event.flags) != is_found
    else:
        assert (pick.station, pick.phase) not in {(own.station, own.phase) for own in event.phases}
    assert [state for name, state in live.heard if name == early.event_id] == ["preliminary", "final"]


def test_a_preliminary_event_outlasts_a_rescan_of_the_chunk_before_it(live):
    live.run(640, FIRST_SEEN)
    before = live.events
    chunk_end = read_store(live.store).chunks.iloc[-1, 1]
    scan(
        record(),
        live.store,
        with_responses(),
        chunk_end - timedelta(seconds=120),
        chunk_end,
        rescan=True,
        **OPTIONS,
    )
    assert live.events == before and len(before) == 1


def test_only_large_events_are_told_but_each_that_was_told_is_followed_up(live):
    live.run(640, FIRST_SEEN, alert_magnitude=9)
    assert len(live.events) == 1 and not live.heard
    live.run(720, 740, alert_magnitude=-3)
    live.run(740, ALL_FINAL, step_s=60, alert_magnitude=9)
    second = live.events[1].event_id
    assert [state for name, state in live.heard if name == second] == ["preliminary", "final"]


def test_a_silent_station_is_named_and_its_backlog_is_used(live, caplog):
    live.source.stream = without(record(), ["S0"], T0 + 500, T0 + 2000)

    def mend(now):
        if now == T0 + 1300:
            assert ["XX.S0" in event.weights for event in live.events] == [False, False]
            live.source.stream = record()

    with caplog.at_level(logging.WARNING):
        live.run(460, 1420, 60, mend)
    assert caplog.text.count("silent for over 10 minutes: XX.S0\n") == 1
    assert caplog.text.count("sending again: XX.S0\n") == 1
    assert ["XX.S0" in event.weights for event in live.events] == [True, True]


def test_old_gaps_are_asked_for_ever_more_seldom(live):
    live.source.stream = without(record(), ["S0"], T0 - 1, T0 + 2000)
    live.run(800, 1390, 30, chunk=30)
    chunks = len(read_store(live.store).chunks)
    retries = sum(len(patterns) == 3 for patterns in live.source.asked)
    assert chunks < retries < 0.75 * chunks * (chunks - 1) / 2


def test_it_goes_on_after_a_clock_that_was_ahead_is_set_right(live):
    live.source.stream = record().slice(None, T0 + 300)
    live.run(4000, 4000, starttime=T0 + 120, chunk=600)
    live.source.stream = record()
    live.run(1290, 1400, step_s=60)
    assert [state for _, state in live.heard] == ["final", "final"]


def test_a_digest_comes_when_a_day_ends(live, night):
    live.source.stream, digests = night, []
    midnight = night[0].stats.starttime.replace(hour=0, minute=0, second=0) + 86_400 - T0
    live.run(midnight - 200, midnight + 700, 100, on_digest=digests.append)
    assert len(digests) == 1 and "live.sqlite" in digests[0].digest


def test_a_data_centre_can_be_followed(live):
    with FaultyServer(record()) as server:
        live.source = FDSNSource(server.url, requests_per_minute=1e6)
        live.run(600, 1200, step_s=60)
    assert [state for _, state in live.heard] == ["preliminary", "preliminary", "final", "final"]


@pytest.mark.parametrize(
    "flags", [["--end", "2024-01-01"], ["--workers", 2], ["--rescan", "--start", "2024-01-01"]]
)
def test_what_cannot_go_with_following_is_refused(cli, archive, store, flags):
    status, _, error = cli("scan", "--sds", archive, "--store", store, "--follow", *flags)
    assert status == 2 and "a scan that follows" in error and not store.exists()
