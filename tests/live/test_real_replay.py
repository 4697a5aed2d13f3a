"""A real record through `scusum live`, some 300 times faster than it happened, with all that can go wrong."""

import signal
import sqlite3
from contextlib import closing

import obspy
import pytest
from support.archives import samples
from support.live.replays import Replay, wait_until
from support.live.seedlink_server import SeedLinkServer, packets_of

from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.scan import read_store, scan
from obspy_scusum.sources import SDSSource

START, END = obspy.UTCDateTime("2022-02-01T01:20"), obspy.UTCDateTime("2022-02-01T02:40")
SPEED = 300
TRIGGER = {"threshold": 6.0}


def solutions(store):
    """All but the ids: an event that was announced keeps the id of its first onset."""
    events = read_store(store, START, END).detections
    return [
        (
            event.time,
            round(event.score, 3),
            event.flags,
            [pick[:3] for pick in event.all_phases],
            event.origin and (round(event.origin.latitude, 4), round(event.origin.longitude, 4)),
            event.magnitude and round(event.magnitude.value, 2),
        )
        for event in events
    ]


def is_scanned(store):
    with closing(sqlite3.connect(store, timeout=60)) as db:
        return db.execute("SELECT max(end_ns) FROM chunks").fetchone()[0] >= END.ns


@pytest.mark.parametrize(
    ("length", "version", "by_station", "kills"), [(512, 4, False, 10), (4096, 3, True, 0)]
)
def test_the_final_events_are_those_of_a_scan(records, tmp_path, length, version, by_station, kills):
    place = records / "andorra-2022"
    stream, stations = obspy.read(place / "waveforms.mseed"), place / "stations.xml"
    archive, store, log = tmp_path / "sds", tmp_path / "live.sqlite", tmp_path / "log"
    whole = {"stations": stations, "starttime": START, "endtime": END, **TRIGGER}
    warm_up = whole | {"source": place / "waveforms.mseed", "store": tmp_path / "file.sqlite"}
    with SeedLinkServer(packets_of(stream, length), None, version, by_station) as server:
        flags = ["--seedlink", server.address, "--stations", stations, "--archive", archive, "--store", store]
        with Replay([*flags, "--start", START, "--threshold", 6], log, 0.2, warm_up) as replay:
            server.clock = lambda: 0
            clock = server.clock = replay.start(START + 1200, END + 86_400, SPEED * (0.6 if kills else 1))

            def at(minutes):
                wait_until(lambda: clock() >= (START + 60 * minutes).ns)

            steps = [(27, server.cut), (36, server.stop), (49, server.start), (61, server.cut)]
            steps += [(24 + 6.1 * k, lambda: kill(replay)) for k in range(kills)]
            for minutes, step in sorted(steps, key=lambda step: step[0]):
                at(minutes)
                step()
            at(100)
            expected = solutions(tmp_path / "file.sqlite")
            wait_until(lambda: is_scanned(store) and solutions(store) == expected, 60)
            assert replay.signal("SIGTERM") == 0, log.read_text()
    assert len(server.requests) > 2 + kills / 2
    scan(archive, tmp_path / "again.sqlite", **whole)
    assert solutions(store) == solutions(tmp_path / "again.sqlite")
    assert max(magnitude or 0 for *_, magnitude in expected) == pytest.approx(3.5, abs=0.2)
    assert len(expected) > 20
    some = stream.select(station="PAND", component="Z")
    recorded = SDSSource(archive).fetch(read_stations([some[0].id]), START - 600, END).stream
    assert samples(recorded) == samples(some)


def kill(replay):
    assert replay.signal("SIGKILL") == -signal.SIGKILL
