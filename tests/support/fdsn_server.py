"""A loopback FDSN server, with dataselect, station and event services, that fails on demand.

    with FaultyServer(stream) as server:
        server.faults += [503, "cut"]        # for the next two queries
        server.always = "html"               # for every query after those
        FDSNSource(server.url, gate=QUICK, backoff=0).fetch(...)

A fault is an HTTP status, None for a good reply, or one of: stall, stall-body, trickle, cut,
cut-unframed, cut-at-record, unframed, html, empty, drop, damaged, redirect,
slow-headers, slow-chunk, endless-redirect, endless-401.
`stream` may be replaced at any time, to make data arrive late.
"""

import io
import itertools
import threading
import time
from fnmatch import fnmatchcase
from http.server import ThreadingHTTPServer
from urllib.parse import parse_qsl

import pymseed
from obspy import Stream, UTCDateTime
from obspy.core.event import Catalog, Event, Origin
from obspy.geodetics import locations2degrees
from support.fdsn_handler import RECORD, Handler

from obspy_scusum.sources import Gate

QUICK = Gate(connections=16, per_second=10_000)


class FaultyServer:
    def __init__(self, stream=(), coordinates=None, events=()):
        self.stream = Stream(list(stream))
        self.coordinates = coordinates or {}  # "NET.STA": (latitude, longitude)
        self.events = list(events)  # (id, time, latitude, longitude, depth in km, magnitude)
        self.inventory = None  # served at level=response
        self.faults = []
        self.always = None
        self.station_faults = {}  # station code: the fault of any request for waveforms that covers it
        self.response_faults = {}  # the same for responses, with HTTP statuses only
        self.retry_after = None
        self.max_seconds = None  # over all lines of a request; beyond it, 413
        self.max_events = 20_000  # in a reply; a higher limit gets 400
        self.no_data = 204
        self.login = None  # (user, password) for queryauth
        self.token = None  # for which /auth gives `login`
        self.restricted = set()  # station codes that are left out in silence, unless logged in
        self.lacks = set()  # of "queryauth" and "auth", which then answer 404
        self.moved_to = None  # the URL to which everything is redirected
        self.method_faults = {}  # "POST" or "GET": dataselect's status for it
        self.unknown_parameters = set()  # of the event service, which answers 400 to them
        self.ignored_parameters = set()
        self.over_max_events = 400  # or "cap", to send the first `max_events` without a word
        self.epochs = {}  # "NET.STA": [(start, end, latitude, longitude)], sent whatever time is asked
        self.rate_limit = None  # (queries, seconds); beyond it, 429
        self.excuse = "on purpose"  # the text of an error
        self.seen = []  # (method, path, headers, query) of every request
        self.encode = version_2  # a trace to its records
        self.delay = 0.0
        self.queries = []  # the text of each query
        self.arrivals = []  # and its time.monotonic()
        self.most_at_once = 0
        self._active = 0
        self._lock = threading.Lock()
        self._closing = threading.Event()

    def __enter__(self):
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._http.owner = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._http.shutdown()
        self._http.server_close()

    def answer(self, kind, query, logged_in=False):
        """The fault and the good body for one query."""
        with self._lock:
            self.queries.append(query)
            self.arrivals.append(time.monotonic())
            self._active += 1
            self.most_at_once = max(self.most_at_once, self._active)
            fault = self.faults.pop(0) if self.faults else self.always
            if self.rate_limit:
                most, seconds = self.rate_limit
                fault = 429 if sum(t > self.arrivals[-1] - seconds for t in self.arrivals) > most else fault
        time.sleep(self.delay)
        with self._lock:
            self._active -= 1
            if kind == "dataselect":
                lines = _lines(query)
                body = self._dataselect(lines, set() if logged_in else self.restricted)
                for code, own in self.station_faults.items():
                    fault = own if any(fnmatchcase(code, line[1]) for line in lines) else fault
            else:
                body = getattr(self, f"_{kind}")(query)
        if isinstance(body, int):
            return fault or body, b""
        return fault or (None if body else self.no_data), body

    def _dataselect(self, lines, hidden):
        spans = [(UTCDateTime(line[4]), UTCDateTime(line[5])) for line in lines]
        if self.max_seconds and sum(end - start for start, end in spans) > self.max_seconds:
            return 413
        body = io.BytesIO()
        for line, (start, end) in zip(lines, spans, strict=True):
            pattern = ".".join(line[:4]).replace("--", "")
            for trace in self.stream:
                if trace.stats.station in hidden:
                    continue
                # Like a real server's whole records, the reply is not trimmed to the request.
                if fnmatchcase(trace.id, pattern) and (part := trace.slice(start - 1, end + 1)):
                    body.write(self.encode(part))
        return body.getvalue()

    def _station(self, query):
        asked = dict(parse_qsl(query))
        if asked.get("level") == "response":
            body, names = io.BytesIO(), asked["station"].split(",")
            if faults := [fault for code, fault in self.response_faults.items() if code in names]:
                return faults[0]
            if self.inventory:
                chosen = self.inventory.select(network=asked["network"])
                for network in chosen:
                    network.stations = [
                        s for s in network if any(fnmatchcase(s.code, name) for name in names)
                    ]
                chosen.write(body, format="STATIONXML")
            return body.getvalue()
        rows = []
        for seed_id, rate in {trace.id: trace.stats.sampling_rate for trace in self.stream}.items():
            network, station, _, channel = seed_id.split(".")
            always = ("2000-01-01T00:00:00", "", *self.coordinates.get(f"{network}.{station}", (0, 0)))
            named = all(
                any(fnmatchcase(code, pattern) for pattern in asked.get(key, "*").split(","))
                for key, code in (("network", network), ("channel", channel))
            )
            for start, end, latitude, longitude in self.epochs.get(f"{network}.{station}", [always]):
                if named and _in_circle(asked, latitude, longitude):
                    codes = seed_id.replace(".", "|")
                    rows.append(
                        f"{codes}|{latitude}|{longitude}|0|0|0|-90|Sensor|1|1|M/S|{rate}|{start}|{end}"
                    )
        header = (
            "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | Azimuth | "
            "Dip | SensorDescription | Scale | ScaleFreq | ScaleUnits | SampleRate | StartTime | EndTime"
        )
        return _table(header, rows)

    def _event(self, query):
        asked = {key: value for key, value in parse_qsl(query) if key not in self.ignored_parameters}
        if self.unknown_parameters & asked.keys() or ("maxradius" in asked) != ("minradius" in asked):
            return 400
        first, limit = int(asked.get("offset", 1)) - 1, int(asked.get("limit", 10**9))
        start, end = UTCDateTime(asked["starttime"]), UTCDateTime(asked["endtime"])
        rows = [
            f"{name}|{UTCDateTime(when).isoformat()}|{latitude}|{longitude}|{depth}|ci|ci|ci|{name}|ml|{size}|ci|Here"
            for name, when, latitude, longitude, depth, size in sorted(
                self.events, key=lambda event: event[1], reverse=asked.get("orderby") != "time-asc"
            )
            if start <= UTCDateTime(when) <= end
            and size >= float(asked.get("minmagnitude", -10))
            and _in_circle(asked, latitude, longitude)
        ]
        if first < 0:
            return 400
        if min(limit, len(rows)) > self.max_events and self.over_max_events != "cap":
            return self.over_max_events
        rows = rows[first : first + min(limit, self.max_events)]
        if asked.get("format") != "text":
            return _quakeml(rows)
        header = (
            "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
            "MagType|Magnitude|MagAuthor|EventLocationName"
        )
        return _table(header, rows)


def version_2(trace):
    body = io.BytesIO()
    trace.stats.pop("mseed", None)
    trace.write(body, format="MSEED", reclen=RECORD)
    return body.getvalue()


def version_3(trace):
    channels, stats = pymseed.MS3TraceList(), trace.stats
    name = pymseed.nslc2sourceid(*trace.id.split("."))
    channels.add_data(name, trace.data, "i", stats.sampling_rate, starttime=stats.starttime.ns)
    return b"".join(channels.generate(max_record_length=RECORD, format_version=3))


def _lines(query):
    """A dataselect query's lines, whether it came as a POST or as a GET."""
    if "=" not in query:
        return [line.split() for line in query.splitlines()]
    asked = dict(parse_qsl(query))
    names = ("network", "station", "location", "channel", "starttime", "endtime")
    return list(itertools.product(*(asked[name].split(",") for name in names)))


def _quakeml(rows):
    body, catalog = io.BytesIO(), Catalog()
    for name, when, latitude, longitude, *_ in (row.split("|") for row in rows):
        origin = Origin(time=when, latitude=latitude, longitude=longitude)
        catalog.append(Event(resource_id=f"smi:local/{name}", origins=[origin]))
    if rows:
        catalog.write(body, format="QUAKEML")
    return body.getvalue()


def _table(header, rows):
    return "".join(f"{row}\n" for row in [header, *rows]).encode() if rows else b""


def _in_circle(asked, latitude, longitude):
    if "maxradius" not in asked:
        return True
    centre = float(asked["latitude"]), float(asked["longitude"])
    return locations2degrees(*centre, latitude, longitude) <= float(asked["maxradius"])
