"""`scusum live` against the tests' SeedLink server on loopback.

    python benchmarks/live.py [announce] [fates] [cpu] [memory]

announce  andorra-2022 at true speed, for a minute: when --on-event hears of its ML 3.5.
fates     What becomes of the announcements on real records, with a look every 10 s.
cpu       ridgecrest-0704, 66 channels, for 20 minutes of its aftershocks, after 16 hours in the day's files.
memory    Three days of 8 made-up stations and a dead one, with an event each hour.

The first three need SCUSUM_RECORDS. In the last three the clock jumps over each pause.
"""

import json
import logging
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from unittest import mock

import obspy
from obspy import UTCDateTime

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from support import located
from support.live.replays import Replay, Stepper, wait_until
from support.live.seedlink_server import Packet, SeedLinkServer, packets_of
from support.sized import with_responses
from support.synthetic import T0

import obspy_scusum as scusum
from obspy_scusum.live.recorder import Recorder
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.scan import coordinator, follow, scan

HOUR_NS = 3600 * 10**9
FIRST_ARRIVAL = UTCDateTime("2022-02-01T02:03:01.9")
FATES = [  # the record, when to begin if not at its start, and for how many minutes
    ("palu-2018", None, 15),
    ("socal-teleseism-2012", None, 15),
    ("andorra-2022", "2022-02-01T01:55", 40),
    ("ridgecrest-0704", "2019-07-04T17:30", 15),
]


def announce(folder: Path) -> None:
    place = Path(os.environ["SCUSUM_RECORDS"], "andorra-2022")
    stream, stations = obspy.read(place / "waveforms.mseed"), place / "stations.xml"
    for length in (512, 4096):
        own = folder / str(length)
        own.mkdir()
        heard = own / "heard"
        with SeedLinkServer(packets_of(stream, length), lambda: 0) as server:
            flags = ["--seedlink", server.address, "--stations", stations, "--archive", own / "sds"]
            flags += ["--store", own / "live.sqlite", "--alert-magnitude", 3, "--on-event", f"tee {heard}"]
            with Replay(flags, own / "log", follow.LOOK_EVERY_S) as replay:
                clock = server.clock = replay.start(FIRST_ARRIVAL - 45, FIRST_ARRIVAL + 3600, 1)
                row = json.loads(wait_until(lambda path=heard: path.exists() and path.read_text(), 180))
                delay = (clock() - FIRST_ARRIVAL.ns) / 1e9
                replay.signal("SIGTERM")
        facts = ", ".join(
            f"{name} {row[name]}" for name in ("magnitude", "latitude", "longitude", "preliminary")
        )
        print(f"{length}-byte records: heard {delay:.1f} s after the first arrival; {facts}")


def moved(packet: Packet, hours: int) -> Packet:
    """The same record, so many hours later."""
    start = UTCDateTime(ns=packet.start + hours * HOUR_NS)
    stamp = start.year.to_bytes(2, "big") + start.julday.to_bytes(2, "big") + bytes([start.hour])
    times = (time_ns + hours * HOUR_NS for time_ns in packet[:3])
    return Packet(*times, packet.station, packet.channel, packet.payload[:20] + stamp + packet.payload[25:])


def in_steps(
    folder: Path,
    packets: list[Packet],
    stations: StationList,
    stepper: Stepper,
    measure: Callable[[UTCDateTime], None],
    **options: object,
) -> None:
    """Record and follow as the command does. At each step the recorder gets the time that it needs."""
    last_sent = {}
    with SeedLinkServer(packets, stepper) as server:
        recorder = Recorder(server.address, folder / "sds", stations, packets[0].start)
        add = recorder.archive.add

        def counted_add(heading, payload):
            is_new = add(heading, payload)
            last_sent["end"] = heading.end
            return is_new

        def each_step(now: UTCDateTime) -> None:
            newest = packets[server.count_by(now.ns) - 1].end
            wait_until(lambda: last_sent.get("end", 0) >= newest - 1000)
            measure(now)

        stepper.each_step, recorder.archive.add = each_step, counted_add
        pace = {"LOOK_EVERY_S": 0, "MOST_LOOKING_SHARE": float("inf")}
        with (
            mock.patch.object(coordinator, "clock", stepper),
            mock.patch.multiple(follow, **pace),
            # One look a step, as in true time, where a chunk takes less than the pause between looks.
            mock.patch.object(follow.Follower, "_look", once_a_step(follow.Follower._look, stepper)),
            recorder.running(stepper),
        ):
            each_step(stepper.now)
            usual = {"chunk": follow.CHUNK, "latency": follow.LATENCY, "follow": True, "stop": stepper}
            scan(folder / "sds", folder / "live.sqlite", stations, **usual | options)


def once_a_step(look: Callable, stepper: Stepper) -> Callable:
    looked = [0]

    def look_once(follower: follow.Follower) -> None:
        if looked[0] != stepper():
            looked[0] = stepper()
            look(follower)

    return look_once


def fates(folder: Path) -> None:
    for name, first, minutes in FATES:
        place, own = Path(os.environ["SCUSUM_RECORDS"], name), folder / name
        (own / "sds").mkdir(parents=True)
        stream = obspy.read(place / "waveforms.mseed")
        begin = UTCDateTime(first) if first else min(trace.stats.starttime for trace in stream) + 60
        packets = packets_of(stream.slice(begin - 1800, begin + 60 * minutes + 600))
        until = min(begin + 60 * minutes, UTCDateTime(ns=packets[-1].end))
        stepper = Stepper(begin, until + 3600, 10)

        def hurry(now: UTCDateTime, stepper: Stepper = stepper, until: UTCDateTime = until) -> None:
            stepper.step_s = 10 if now < until else 1200

        stations = read_stations(max(place.glob("stations.*")))  # StationXML, if there is any
        in_steps(own, packets, stations, stepper, hurry, on_event=["true"])
        with closing(sqlite3.connect(own / "live.sqlite")) as db:
            rows = db.execute("SELECT event_id, state, message FROM alerts ORDER BY id").fetchall()
        early = {key: json.loads(text) for key, state, text in rows if state == "preliminary"}
        final = {key: json.loads(text) for key, state, text in rows if state == "final" and key in early}
        withdrawn = [early[key]["magnitude"] for key, state, _ in rows if state == "withdrawn"]
        pairs = [(early[key]["magnitude"], row["magnitude"]) for key, row in final.items()]
        sized = [pair for pair in pairs if None not in pair]
        print(f"{name}: {len(early)} announced, {len(final)} made final, {len(withdrawn)} withdrawn")
        print(f"  magnitudes of the withdrawn: {[size and round(size, 1) for size in withdrawn]}")
        if sized:
            change = statistics.median(abs(then - now) for then, now in sized)
            print(f"  median change of magnitude {change:.2f}")
        if final:
            key = max(final, key=lambda key: final[key]["magnitude"] or -9)
            facts = ("kind", "magnitude", "latitude", "longitude")
            print("  the largest:", *([row[key][fact] for fact in facts] for row in (early, final)))


def cpu(folder: Path) -> None:
    place = Path(os.environ["SCUSUM_RECORDS"], "ridgecrest-0704")
    stream = obspy.read(str(place / "*.mseed"))
    stations = read_stations(place / "stations.xml")
    begin = UTCDateTime("2019-07-04T16:00")
    packets = packets_of(stream.slice(begin))
    for seed_id in {trace.id for trace in stream}:
        network, station, _, channel = seed_id.split(".")
        own = (packet for packet in packets if packet[3:5] == (f"{network}_{station}", channel))
        hour = [packet.payload for packet in own if begin.ns <= packet.start < begin.ns + HOUR_NS]
        path = folder.joinpath("sds", "2019", network, station, f"{channel}.D", f"{seed_id}.D.2019.185")
        path.parent.mkdir(parents=True)
        path.write_bytes(b"".join(data[:24] + bytes([k]) + data[25:] for k in range(16) for data in hour))
    first, times = begin + 6300, {}
    stepper = Stepper(first - 20, first + 1200, follow.LOOK_EVERY_S)
    in_steps(folder, packets, stations, stepper, lambda now: times.update({now.ns: time.process_time()}))
    used = times[(first + 1200).ns] - times[first.ns]
    store = scusum.open_store(folder / "live.sqlite")
    early = sum("preliminary" in event.flags for event in store.detections)
    channels = len({packet[3:5] for packet in packets})
    print(
        f"{channels} channels: {used:.1f} CPU s in 1,200 s, or {used / 1200:.1%} of a core, server included"
    )
    print(f"{len(store)} events, of which {early} are still preliminary")


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory(folder: Path) -> None:
    hour = packets_of(located.sequence([(3, -2, 8, 1000)], seconds=3600, rate=50.0, components="Z"), 4096)
    packets = sorted(moved(packet, hours) for hours in range(-2, 73) for packet in hour)
    listed = read_stations(with_responses()).coordinates | {"XX.DEAD": (-17.1, 179.9)}
    stations = StationList([f"{name}..HHZ" for name in listed], listed)

    def measure(now: UTCDateTime) -> None:
        if (now - T0) % (6 * 3600) == 0:
            print(
                f"{(now - T0) / 3600:3.0f} h  {resident_mb():5.0f} MB  {time.process_time():5.0f} CPU s",
                flush=True,
            )

    in_steps(folder, packets, stations, Stepper(T0, T0 + 3 * 86_400, 120), measure, velocity=located.MODEL)
    store = folder / "live.sqlite"
    print(f"{len(scusum.open_store(store))} events in a store of {store.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    parts = {"announce": announce, "fates": fates, "cpu": cpu, "memory": memory}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
