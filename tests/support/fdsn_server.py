"""A loopback FDSN server, with dataselect, station and event services, that fails on demand.

    with FaultyServer(stream) as server:
        server.faults += [503, "cut"]        # for the next two queries
        server.always = "html"               # for every query after those
        FDSNSource(server.url, gate=QUICK, backoff=0).fetch(...)

A fault is an HTTP status, None for a good reply, or one of: stall, stall-body, trickle, cut,
cut-unframed, cut-at-record, unframed, html, empty, drop, damaged, redirect.
`stream` may be replaced at any time, to make data arrive late.
"""

import hashlib
import io
import re
import threading
import time
from contextlib import suppress
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from obspy import Stream, UTCDateTime
from obspy.geodetics import locations2degrees

from obspy_scusum.sources import Gate

QUICK = Gate(connections=16, per_second=10_000)
RECORD = 512


class FaultyServer:
    def __init__(self, stream=(), coordinates=None, events=()):
        self.stream = Stream(list(stream))
        self.coordinates = coordinates or {}  # "NET.STA": (latitude, longitude)
        self.events = list(events)  # (id, time, latitude, longitude, depth in km, magnitude)
        self.inventory = None  # served at level=response
        self.faults = []
        self.always = None
        self.station_faults = {}  # station code: the fault of any request that names it
        self.retry_after = None
        self.max_seconds = None  # over all lines of a request; beyond it, 413
        self.max_events = 20_000  # in a reply; a higher limit gets 400
        self.no_data = 204
        self.login = None  # (user, password) for queryauth
        self.delay = 0.0
        self.queries = []  # the text of each query
        self.arrivals = []  # and its time.monotonic()
        self.most_at_once = 0
        self._active = 0
        self._lock = threading.Lock()
        self._closing = threading.Event()

    def __enter__(self):
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.owner = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._http.shutdown()
        self._http.server_close()

    def answer(self, kind, query):
        """The fault and the good body for one query."""
        with self._lock:
            self.queries.append(query)
            self.arrivals.append(time.monotonic())
            self._active += 1
            self.most_at_once = max(self.most_at_once, self._active)
            fault = self.faults.pop(0) if self.faults else self.always
        time.sleep(self.delay)
        with self._lock:
            self._active -= 1
            body = getattr(self, f"_{kind}")(query)
        fault = next((own for code, own in self.station_faults.items() if f" {code} " in query), fault)
        if isinstance(body, int):
            return fault or body, b""
        return fault or (None if body else self.no_data), body

    def _dataselect(self, query):
        lines = [line.split() for line in query.splitlines()]
        spans = [(UTCDateTime(line[4]), UTCDateTime(line[5])) for line in lines]
        if self.max_seconds and sum(end - start for start, end in spans) > self.max_seconds:
            return 413
        body = io.BytesIO()
        for line, (start, end) in zip(lines, spans, strict=True):
            pattern = ".".join(line[:4]).replace("--", "")
            for trace in self.stream:
                # Like a real server's whole records, the reply is not trimmed to the request.
                if fnmatchcase(trace.id, pattern) and (part := trace.slice(start - 1, end + 1)):
                    part.stats.pop("mseed", None)
                    part.write(body, format="MSEED", reclen=RECORD)
        return body.getvalue()

    def _station(self, query):
        asked = dict(parse_qsl(query))
        if asked.get("level") == "response":
            body = io.BytesIO()
            if self.inventory:
                self.inventory.select(network=asked["network"]).write(body, format="STATIONXML")
            return body.getvalue()
        rows = []
        for seed_id, rate in {trace.id: trace.stats.sampling_rate for trace in self.stream}.items():
            network, station, _, channel = seed_id.split(".")
            latitude, longitude = self.coordinates.get(f"{network}.{station}", (0, 0))
            named = all(
                any(fnmatchcase(code, pattern) for pattern in asked.get(key, "*").split(","))
                for key, code in (("network", network), ("channel", channel))
            )
            if named and _in_circle(asked, latitude, longitude):
                codes = seed_id.replace(".", "|")
                rows.append(
                    f"{codes}|{latitude}|{longitude}|0|0|0|-90|Sensor|1|1|M/S|{rate}|2000-01-01T00:00:00|"
                )
        header = (
            "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | Azimuth | "
            "Dip | SensorDescription | Scale | ScaleFreq | ScaleUnits | SampleRate | StartTime | EndTime"
        )
        return _table(header, rows)

    def _event(self, query):
        asked = dict(parse_qsl(query))
        first, limit = int(asked.get("offset", 1)) - 1, int(asked.get("limit", 10**9))
        start, end = UTCDateTime(asked["starttime"]), UTCDateTime(asked["endtime"])
        rows = [
            f"{name}|{UTCDateTime(when).isoformat()}|{latitude}|{longitude}|{depth}|ci|ci|ci|{name}|ml|{size}|ci|Here"
            for name, when, latitude, longitude, depth, size in sorted(
                self.events, key=lambda event: event[1]
            )
            if start <= UTCDateTime(when) <= end
            and size >= float(asked.get("minmagnitude", -10))
            and _in_circle(asked, latitude, longitude)
        ]
        if first < 0 or min(limit, len(rows)) > self.max_events:
            return 400
        header = (
            "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
            "MagType|Magnitude|MagAuthor|EventLocationName"
        )
        return _table(header, rows[first : first + limit])


def _table(header, rows):
    return "".join(f"{row}\n" for row in [header, *rows]).encode() if rows else b""


def _in_circle(asked, latitude, longitude):
    if "maxradius" not in asked:
        return True
    centre = float(asked["latitude"]), float(asked["longitude"])
    return locations2degrees(*centre, latitude, longitude) <= float(asked["maxradius"])


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        with suppress(ConnectionError):
            self._serve(urlsplit(self.path).query)

    def do_POST(self):
        with suppress(ConnectionError):
            self._serve(self.rfile.read(int(self.headers["Content-Length"])).decode())

    def _serve(self, query):
        owner = self.server.owner
        path = urlsplit(self.path).path
        route = re.fullmatch("/fdsnws/(dataselect|station|event)/1/(version|query|queryauth)", path)
        if not route:
            return self._send(404, b"<html>Not found</html>")
        if route[2] == "version":
            return self._send(200, b"1.1.0\n")
        if route[2] == "queryauth" and not self._is_logged_in(owner.login):
            return self._send(401, b"", {"WWW-Authenticate": 'Digest realm="FDSN", nonce="1"'})
        fault, body = owner.answer(route[1], query)
        half = len(body) // 2 // RECORD * RECORD
        match fault:
            case None:
                self._send(200, body)
            case int():
                wait = {"Retry-After": owner.retry_after} if owner.retry_after else {}
                self._send(fault, b"" if fault == 204 else f"Error {fault}: on purpose".encode(), wait)
            case "stall":
                owner._closing.wait()
            case "stall-body" | "trickle":
                self._send(200, body[:100], length=len(body))
                while not owner._closing.wait(0.02):
                    self.wfile.write(b"0" if fault == "trickle" else b"")
            case "cut":
                self._send(200, body[:half], length=len(body))
            case "cut-unframed" | "cut-at-record" | "unframed":
                size = {"cut-unframed": half + 100, "cut-at-record": half, "unframed": None}[fault]
                self._send(200, body[:size], length=False)
            case "html":
                self._send(200, b"<!DOCTYPE html>\n<html><body>Down for maintenance</body></html>\n" * 5)
            case "empty":
                self._send(200, b"")
            case "damaged":
                self._send(200, body[:half] + b"\xff" * RECORD + body[half + RECORD :])
            case "redirect":
                self._send(301, b"", {"Location": self.path})
            case _:
                assert fault == "drop", f"unknown fault {fault}"

    def _send(self, status, body, headers=None, length=None):
        self.send_response(status)
        if length is not False:
            self.send_header("Content-Length", str(length or len(body)))
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _is_logged_in(self, login):
        def md5(text):
            return hashlib.md5(text.encode()).hexdigest()

        user, password = login or ("", "")
        right = md5(f"{md5(f'{user}:FDSN:{password}')}:1:{md5(f'{self.command}:{self.path}')}")
        return f'response="{right}"' in self.headers.get("Authorization", "")
