"""Whatever the bytes, a reader gives a sound result or raises this package's own error."""

import datetime as dt
import io
from contextlib import suppress

import obspy
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from support.archives import counts

from obspy_scusum.errors import ScusumError
from obspy_scusum.files import read_toml
from obspy_scusum.sources import parse_time, read_reference, read_stations, read_waveforms
from obspy_scusum.sources.base import subtract

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)
MARKS = [
    *"\"',;|\t\n\r#.*-<>=[\\ 0\u00a0\u0663\u00b2\ufeff",
    "9" * 30,
    "1e999",
    "time",
    "station",
    "&#0;",
    "../",
]


def written(thing, form, **options):
    buffer = io.BytesIO()
    thing.write(buffer, format=form, **options)
    return buffer.getvalue()


RECORDS = written(counts(["A"], ["HHZ"], seconds=10), "MSEED", reclen=256)


@st.composite
def mangled(draw, *samples):
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        new = draw(st.sampled_from(MARKS).map(str.encode) | st.binary(max_size=3))
        data = data[:at] + new + data[at + draw(st.sampled_from([0, len(new), len(new), 9, 10**6])) :]
    return data


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fuzzed"


@seeded
@given(
    mangled(
        b'net,sta,loc,cha,lat,lon\nCI,CCC,00,"HHZ",35.5,-117.2\nWY,YDC,--,EH?,44,-111\n',
        b"#Network | Station | Latitude | Longitude\nWY|YDC|44.7|-111.2\n",
        b"CI.CCC..HH?\nWY.YDC # near\n",
        written(obspy.read_inventory().select(station="FUR", channel="HHZ"), "STATIONXML", level="channel"),
    )
)
def test_station_lists(path, data):
    path.write_bytes(data)
    with suppress(ScusumError):
        stations = read_stations(path)
        assert all(pattern.count(".") == 3 and not set(pattern) & set("/\\ \n=<") for pattern in stations)
        assert all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in stations.coordinates.values())


@seeded
@given(
    mangled(
        b'time,lat,lon,depth,mag,place\n2019-07-04T17:33:49.0Z,35.7,-117.5,10.5,6.4,"a, b"\n',
        b"year month day hour minute second\n2019 7 4 17 33 49.5\n2019 7 3 1 2 3\n",
        b"Date;Time;first_arrival\n16.07.2019;17:33:49,5;2019-197T17:33:51\n",
        written(obspy.read_events()[:1], "QUAKEML"),
    )
)
def test_catalogues(path, data):
    path.write_bytes(data)
    with suppress(ScusumError):
        frame = read_reference(path)
        assert frame.time.notna().all() and frame.time.is_monotonic_increasing
        assert not (frame.latitude.abs() > 90).any()


@seeded
@given(mangled(b'# nightly\nfdsn = "IRIS"\nstart = 2019-07-04T00:00:00Z\n[detect]\nband = [2.0, 15]\n'))
def test_settings(path, data):
    path.write_bytes(data)
    with suppress(ScusumError):
        assert "\ufffd" not in repr(read_toml(path))


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@seeded
@example(RECORDS[:8] + b"\xd4" + RECORDS[9:72] + b"\x7f" + RECORDS[73:])  # a bad code in a bad record
@given(mangled(RECORDS))
def test_miniseed(path, data):
    path.write_bytes(data)
    with suppress(ScusumError):
        assert all(0 < len(trace.data) == trace.stats.npts for trace in read_waveforms(path))


@seeded
@given(mangled(b"2019-07-04T17:33:49.25+02:00", b"Jul 4, 2019 5:33 pm", b"20190704T173349", b"16/07/2019"))
def test_times(data):
    with suppress(ScusumError):
        assert 1699 <= parse_time(data.decode(errors="replace")).year <= 2251


@seeded
@given(st.datetimes(dt.datetime(1900, 1, 1), dt.datetime(2200, 1, 1)), st.integers(-720, 840))
def test_iso_times_agree_with_the_standard_library(moment, east):
    local = moment.replace(tzinfo=dt.timezone(dt.timedelta(minutes=east)))
    since = local - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    assert parse_time(local.isoformat()).ns == since // dt.timedelta(microseconds=1) * 1000


SPANS = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=5)


@seeded
@given(SPANS, SPANS)
def test_subtracting_spans_agrees_with_sets(spans, taken):
    def points(some):
        return {point for start, end in some for point in range(start, end)}

    assert points(subtract(spans, taken)) == points(spans) - points(taken)
