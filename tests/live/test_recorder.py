"""The recorder against a SeedLink server on loopback: every sample once, whatever the link does."""

import threading
from contextlib import contextmanager

import pytest
from support.archives import END, START, counts, samples
from support.fdsn_server import version_3
from support.live.replays import Replay, wait_until
from support.live.seedlink_server import Packet, SeedLinkServer, packets_of

import obspy_scusum as scusum
from obspy_scusum.errors import ScusumError
from obspy_scusum.live import link, recorder
from obspy_scusum.live.archive import Archive, heading_of
from obspy_scusum.live.recorder import Recorder
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.scan import coordinator
from obspy_scusum.sources import SDSSource
from obspy_scusum.sources.miniseed import read

STREAM = counts()
LISTED = StationList(["XX.AAA..HH?", "XX.BBB", "XX.CCC..HHZ", "XX.CCC..HHN"])
both_versions = pytest.mark.parametrize("version", [3, 4])


class Clock:
    now = END + 1

    def __call__(self):
        return self.now.ns


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(coordinator, "clock", clock := Clock())
    monkeypatch.setattr(recorder, "FIRST_PAUSE_S", 0.01)
    return clock


@contextmanager
def recording(server, root, stations=LISTED):
    with Recorder(server.address, root, stations, START.ns).running(stop := threading.Event()):
        yield stop


def size_of(root):
    return sum(path.stat().st_size for path in root.glob("2*/**/*.D.*"))


def wait_for_all(server, root, wanted=lambda packet: True):
    due = [packet for packet in server.packets if packet.sent <= server.clock() and wanted(packet)]
    wait_until(lambda: size_of(root) >= sum(len(packet.payload) for packet in due), 20)


def recorded(root):
    return samples(SDSSource(root).fetch(StationList("*.*"), START - 600, END + 600).stream)


@both_versions
@pytest.mark.parametrize(("length", "by_station"), [(512, False), (512, True), (4096, False)])
def test_every_sample_comes_once_through_cuts_and_restarts(tmp_path, clock, version, length, by_station):
    clock.now = START
    with SeedLinkServer(packets_of(STREAM, length), clock, version, by_station) as server:
        with recording(server, tmp_path):
            wait_until(lambda: server.requests)
            for outage in (server.cut, server.cut, server.stop):  # the first, before any packet has come
                outage()
                clock.now += 50
                if outage == server.stop:
                    server.start()
                wait_for_all(server, tmp_path)
        clock.now = END + 1
        with recording(server, tmp_path):
            wait_for_all(server, tmp_path)
    assert recorded(tmp_path) == samples(STREAM)


@both_versions
def test_a_dead_station_makes_no_other_send_its_past_again(tmp_path, version, clock):
    packets = [own for own in packets_of(STREAM) if own.station != "XX_AAA" or own.end < (START + 30).ns]
    with SeedLinkServer(packets, clock, version) as server, recording(server, tmp_path):
        wait_for_all(server, tmp_path)
        server.cut()
        wait_until(lambda: len(server.requests) == 2)
    starts = {request.station: request.start[0] for request in server.requests[1]}
    assert starts["XX_AAA"] < (START + 30).ns and starts["XX_BBB"] > (END - 30).ns


@both_versions
def test_a_server_that_hangs_in_a_packet_is_left(tmp_path, clock, version, monkeypatch):
    monkeypatch.setattr(link, "TIMEOUT_S", 0.3)
    with SeedLinkServer(packets_of(STREAM), clock, version) as server:
        server.stall()
        with recording(server, tmp_path):
            wait_for_all(server, tmp_path)
    assert recorded(tmp_path) == samples(STREAM)


def test_a_server_that_is_down_is_tried_ever_more_seldom_and_named_once(tmp_path, clock, caplog):
    class Counting(threading.Event):
        def wait(self, timeout):
            pauses.append(timeout)

        def is_set(self):
            return len(pauses) == 16

    with SeedLinkServer([], clock) as server:
        pauses = []
    with Recorder(server.address, tmp_path, LISTED, 0).running(stop := Counting()):
        wait_until(stop.is_set)
    assert pauses == [min(0.01 * 2**k, 60) for k in range(16)]
    assert caplog.text.count(f"no link to {server.address}") == 1


@both_versions
def test_a_refused_station_is_named_and_the_others_flow(tmp_path, clock, version, caplog):
    server = SeedLinkServer(packets_of(STREAM), clock, version, refused=["XX_AAA"])
    with server, recording(server, tmp_path):
        wait_for_all(server, tmp_path, lambda packet: packet.station != "XX_AAA")
    assert "the server refuses XX.AAA" in caplog.text
    assert recorded(tmp_path) == samples(STREAM[2:])


def test_an_outage_longer_than_the_servers_buffer_is_said(tmp_path, clock, caplog):
    clock.now = START + 30
    with SeedLinkServer(packets_of(STREAM), clock, ring_s=40) as server:
        with recording(server, tmp_path):
            wait_for_all(server, tmp_path)
        clock.now = END
        with recording(server, tmp_path):
            wait_until(lambda: caplog.text.count("the server has no data of") == 3)


def test_odd_packets_cost_only_themselves(tmp_path, clock, caplog):
    ahead, unlisted, newer = counts(["BBB"], ["HHE"], END + 40, 5), counts(["CCC"], ["HHE"]), STREAM[0]
    good = packets_of(STREAM[1:])
    first = good[0]
    odd = [
        first._replace(station="XX_BBB", payload=b"no record" * 20),
        first._replace(station="XX_AAA", channel="HHZ", payload=version_3(newer.slice(START, START + 9.96))),
        Packet(*first[:4], "HHZ", packets_of(unlisted)[0].payload),
        packets_of(ahead)[0]._replace(sent=first.sent),
    ]
    with SeedLinkServer(odd + good, clock) as server, recording(server, tmp_path):
        wait_for_all(server, tmp_path, lambda packet: packet not in (odd[0], odd[2]))
    assert recorded(tmp_path) == samples(STREAM[1:] + ahead + newer.slice(START, START + 9.96))
    assert "left out a packet of XX_BBB" in caplog.text
    assert "stamped in the future: XX.BBB..HHE, by 44 s" in caplog.text


def test_half_a_record_from_a_power_cut_is_replaced(tmp_path, clock):
    with SeedLinkServer(packets_of(STREAM), clock) as server:
        with recording(server, tmp_path):
            wait_for_all(server, tmp_path)
        path = next(tmp_path.glob("2020/XX/AAA/HHZ.D/*"))
        whole = path.read_bytes()
        path.write_bytes(whole[:-700])
        with recording(server, tmp_path):
            wait_for_all(server, tmp_path)
    assert path.read_bytes() == whole


def test_an_archive_that_cannot_be_written_stops_the_run(tmp_path, clock):
    (tmp_path / "2019").touch()
    with (
        SeedLinkServer(packets_of(STREAM), clock) as server,
        pytest.raises(ScusumError, match="cannot write"),
        recording(server, tmp_path) as stop,
    ):
        assert stop.wait(20)


def test_an_archive_has_one_recorder(tmp_path, clock):
    refusal = pytest.raises(ScusumError, match="another `scusum live`")
    server = SeedLinkServer([], clock)
    with server, recording(server, tmp_path), refusal, recording(server, tmp_path):
        pass


def filled(root, packets, stations=LISTED):
    archive = Archive(root, stations)
    for packet in packets:
        archive.add(heading_of(packet.payload), packet.payload)
    return archive


def test_pruning_takes_only_whole_old_days_of_the_listed_channels(tmp_path):
    archive = filled(tmp_path, packets_of(STREAM), StationList("XX.AAA"))
    before = set(tmp_path.rglob("*.D.*"))
    assert archive.prune(START.ns) == 0
    assert archive.prune(END.ns) == 2
    gone = sorted(path.name for path in before - set(tmp_path.rglob("*.D.*")))
    assert gone == ["XX.AAA..HHN.D.2019.365", "XX.AAA..HHZ.D.2019.365"]


def test_a_growing_file_is_read_whole_though_only_its_end_is_indexed(tmp_path, monkeypatch):
    monkeypatch.setattr(read, "_READ_WHOLE_BYTES", 0)
    stream = counts(["AAA"], ["HHZ"], END, 3000)
    packets = packets_of(stream)
    late, rest = packets[10:20], packets[:10] + packets[20:]
    kept_before = len(read._summaries)
    for part in (rest[:70], rest[70:71], rest[71:], late):
        filled(tmp_path, part)
        held = SDSSource(tmp_path).fetch(LISTED, END, END + 3000).stream
    assert samples(held) == samples(stream)
    assert len(read._summaries) <= kept_before + 1


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ({"--seedlink": None}, 2, "needs --seedlink"),
        ({"--seedlink": ":1"}, 2, "HOST:PORT"),
        ({"--seedlink": "127.0.0.1:port"}, 2, "HOST:PORT"),
        ({"--keep-days": 1}, 2, "keep_days must be"),
        ({"--archive": "no/such"}, 1, "there is no folder"),
        ({"--archive": "."}, 1, "no SDS archive"),
    ],
)
def test_the_command_refuses_bad_options(cli, tmp_path, monkeypatch, clock, flags, status, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").touch()
    with SeedLinkServer([], clock) as server:
        given = {"--seedlink": server.address, "--stations": "XX.AAA", "--archive": "sds"} | flags
        outcome = cli("live", *(word for pair in given.items() if pair[1] for word in pair))
    assert outcome[0] == status and message in outcome[2]
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_the_command_prepares_a_new_store_prunes_and_stops_on_sigterm(tmp_path, night):
    root, store, log = tmp_path / "sds", tmp_path / "live.sqlite", tmp_path / "log"
    first = night[0].stats.starttime
    filled(root, packets_of(counts(["S0"], ["HHZ"], first - 4 * 86_400, 10)))
    (tmp_path / "live.toml").write_text(
        'archive = "sds"\nstore = "live.sqlite"\nkeep_days = 2\nchunk = 300\n'
    )
    with SeedLinkServer(packets_of(night), lambda: 0) as server:
        flags = [tmp_path / "live.toml", "--seedlink", server.address, "--stations", "XX.*"]
        with Replay(flags, log, 0.1) as replay:
            server.clock = replay.start(first + 1800, first + 86_400, 200)
            wait_until(lambda: "deleted 1 day files" in log.read_text(), 60)
            assert replay.signal("SIGTERM") == 0
    assert "learning and calibrating" in log.read_text() and "stopped after" in log.read_text()
    assert len(scusum.open_store(store)) >= 2
