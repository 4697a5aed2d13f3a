"""A SeedLink server on loopback, of version 3 or 4, that replays records as a clock passes their ends.

It follows the FDSN's specification, and what ringserver 4.5.3 does where that leaves a choice.
"""

import fnmatch
import io
import re
import socket
import struct
import threading
import time
from bisect import bisect_right
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.sources.miniseed.index import index_of


class Packet(NamedTuple):
    sent: int  # ns; a record is sent when it is full
    start: int
    end: int
    station: str  # NET_STA
    channel: str
    payload: bytes


def packets_of(stream, length=512):
    """The stream as Steim2 records, in the order in which they fill."""
    packets = []
    for trace in stream:
        written = io.BytesIO()
        whole = trace.copy()
        whole.data = np.rint(whole.data).astype(np.int32)
        whole.write(written, "MSEED", reclen=length, encoding="STEIM2")
        data, stats = written.getvalue(), trace.stats
        for record in index_of(np.frombuffer(data, np.uint8)).records:
            start, at = int(record["start"]), int(record["offset"])
            end = start + round(record["count"] * 1e9 / record["rate"])
            name = f"{stats.network}_{stats.station}"
            packets.append(Packet(end, start, end, name, stats.channel, data[at : at + length]))
    return sorted(packets)


class Request(NamedTuple):
    station: str
    selectors: list
    start: list  # of one time (ns), once it is given


class SeedLinkServer:
    """`clock` gives the time in ns. With `by_station`, a backlog is sent station by station, and each
    station numbers its own packets. `ring_s` is how long a packet is held.
    """

    def __init__(self, packets, clock, version=4, by_station=False, ring_s=1e9, refused=()):
        self.packets, self.clock, self.version = packets, clock, version
        self.by_station, self.ring_s, self.refused = by_station, ring_s, refused
        self.requests = []  # for each connection, its stations' requests
        self.sent = 0
        self.port = 0
        self._stalls = False
        self._first_number = 2**24 - 100  # so that version 3's number wraps
        self._connections = []

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        """After a `stop`, it comes back on the same port with other numbers."""
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, args=(self._listener,), daemon=True).start()

    def stop(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()
        self._first_number = 1

    def cut(self):
        while self._connections:
            with suppress(OSError):
                self._connections.pop().shutdown(socket.SHUT_RDWR)

    def stall(self):
        """Go silent in the middle of the next packet, and leave the connection open."""
        self._stalls = True

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                connection, _ = listener.accept()
                self._connections.append(connection)
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        with connection, suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            version, requests = 3, []
            for verb, *words in _commands(connection):
                reply = "OK"
                if verb == "HELLO":
                    offers = "SLPROTO:4.0 " * (self.version == 4) + "SLPROTO:3.1 CAP"
                    reply = (
                        f"SeedLink v{'4.0' if self.version == 4 else '3.1'} (test) :: {offers}\r\nLoopback"
                    )
                elif verb == "SLPROTO" and self.version == 4:
                    version = 4
                elif verb == "STATION":
                    name = words[0] if version == 4 else f"{words[1]}_{words[0]}"
                    if name in self.refused:
                        reply = "ERROR UNAUTHORIZED restricted" if version == 4 else "ERROR"
                    else:
                        requests.append(Request(name, [], []))
                elif verb == "SELECT":
                    requests[-1].selectors.append(
                        words[0].partition("_")[2].replace("_", "") or words[0][-3:]
                    )
                elif verb == "TIME" and version == 3:
                    requests[-1].start.append(UTCDateTime(*map(int, words[0].split(","))).ns)
                elif verb == "DATA":
                    is_timed = version == 4 and len(words) > 1
                    requests[-1].start.append(UTCDateTime(words[1]).ns if is_timed else self.clock())
                elif verb == "END":
                    self.requests.append(requests)
                    return self._stream(connection, version, requests)
                elif verb != ("USERAGENT" if version == 4 else "CAPABILITIES"):
                    reply = "ERROR UNSUPPORTED unknown command" if version == 4 else "ERROR"
                connection.sendall(f"{reply}\r\n".encode())

    def _stream(self, connection, version, requests):
        starts, numbers = {}, {}

        def is_wanted(packet):
            key = packet.station, packet.channel
            if key not in starts:
                own = [
                    request.start[0]
                    for request in requests
                    if fnmatch.fnmatch(packet.station, request.station)
                    and any(fnmatch.fnmatch(packet.channel, wanted) for wanted in request.selectors or "*")
                ]
                starts[key] = min(own, default=2**63)
            return packet.end > starts[key]

        done, is_backlog = self.count_by(self.clock() - self.ring_s * 1e9), True
        while connection in self._connections:
            due = self.count_by(self.clock())
            batch = list(filter(is_wanted, self.packets[done:due]))
            if is_backlog and self.by_station:
                batch.sort(key=lambda packet: packet.station)
            framed = []
            for packet in batch:
                series = packet.station if self.by_station else ""
                numbers[series] = numbers.get(series, self._first_number) + 1
                framed.append(_framed(packet, numbers[series], version))
            if framed and self._stalls:
                self._stalls = False
                connection.sendall(framed[0][:100])
                while connection.recv(4096):
                    pass
                return
            connection.sendall(b"".join(framed))
            self.sent += len(framed)
            done, is_backlog = due, False
            time.sleep(0.02)

    def count_by(self, time_ns):
        return bisect_right(self.packets, time_ns, key=lambda packet: packet.sent)


def _commands(connection):
    """Each as its words. A command ends in CR, LF or both."""
    rest = b""
    while received := connection.recv(4096):
        *lines, rest = re.split(rb"[\r\n]+", rest + received)
        for words in filter(None, (line.decode("ascii").split() for line in lines)):
            yield [words[0].upper(), *words[1:]]


def _framed(packet, number, version):
    if version == 3:
        return b"SL%06X" % (number % 2**24) + packet.payload
    name, kind = packet.station.encode(), b"3" if packet.payload.startswith(b"MS") else b"2"
    return (
        b"SE"
        + kind
        + b"D"
        + struct.pack("<IQB", len(packet.payload), number, len(name))
        + name
        + packet.payload
    )
