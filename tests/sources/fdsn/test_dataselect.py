import socket

import pytest
from obspy import Stream
from obspy.clients.fdsn.header import URL_MAPPINGS
from support.archives import END, START, counts, samples
from support.fdsn_server import QUICK
from support.real_dataselect import real_dataselect

from obspy_scusum.errors import SettingsError
from obspy_scusum.sources import FDSNSource, StationList, read_waveforms
from obspy_scusum.sources.fdsn import service
from obspy_scusum.sources.fdsn.address import service_url

FAULTS = {
    429: "HTTP 429",
    500: "HTTP 500",
    503: "HTTP 503",
    "cut": "cut short",
    "cut-unframed": "cut short",
    "html": "web page",
    "empty": "empty reply",
    "drop": "no answer",
    "stall": "silent",
    "stall-body": "silent",
}


def test_one_bulk_request_gives_the_half_open_span(server, source, stations, record):
    fetched = source().fetch(stations, START + 10, START + 70)
    assert samples(fetched.stream) == samples(record, START + 10, START + 70)
    assert [len(trace) for trace in fetched.stream] == [1200] * 6
    assert (fetched.missing, fetched.failed, len(server.queries)) == ((), {}, 1)


@pytest.mark.parametrize("status", [204, 404])
def test_no_data_is_missing_not_failed(server, source, stations, status):
    server.no_data = status
    fetched = source().fetch(stations, END + 100, END + 200)
    assert (len(fetched.stream), fetched.missing, fetched.failed) == (0, stations.patterns, {})


def test_404_of_a_wrong_address_is_failed_not_missing(server, stations):
    fetched = FDSNSource(server.url + "/typo", gate=QUICK).fetch(stations, START, END)
    assert fetched.missing == ()
    assert "no FDSN service" in fetched.failed["XX.AAA..HH?"]


def test_a_station_left_out_of_the_reply_is_named(source):
    fetched = source().fetch(StationList(["XX.AAA", "XX.GONE"]), START, END)
    assert fetched.summary() == "no data for XX.GONE.*.*"


@pytest.mark.parametrize("fault", [*FAULTS, "redirect", "cut-at-record", "unframed", "damaged"])
def test_a_passing_fault_loses_nothing(server, source, stations, record, fault):
    server.faults = [fault]
    fetched = source(timeout=1 if "stall" in str(fault) else 60).fetch(stations, START, END)
    assert samples(fetched.stream) == samples(record)
    assert (fetched.missing, fetched.failed) == ((), {})


@pytest.mark.parametrize("fault", FAULTS)
def test_a_lasting_fault_is_failed_with_its_reason(server, source, stations, fault):
    server.always = fault
    fetched = source(timeout=0.2 if "stall" in str(fault) else 60).fetch(stations, START, END)
    assert (len(fetched.stream), fetched.missing, tuple(fetched.failed)) == (0, (), stations.patterns)
    assert FAULTS[fault] in fetched.summary()
    assert len(server.queries) <= 3


def test_replies_always_cut_between_records_never_pass_as_whole(server, source, stations):
    server.always = "cut-at-record"
    fetched = source().fetch(stations, START, END)
    assert fetched.missing == ()
    assert tuple(fetched.failed) == stations.patterns


@pytest.mark.parametrize("fault", ["trickle", "slow-headers", "slow-chunk"])
def test_the_deadline_ends_a_trickle(server, source, stations, fault):
    server.always = fault
    assert "within the deadline" in source(deadline=1).fetch(stations, START, END).summary()


@pytest.mark.parametrize("fault", ["endless-redirect", "endless-401"])
def test_a_body_that_is_not_needed_is_not_read(server, source, stations, monkeypatch, fault):
    server.login = ("ann", "secret")
    monkeypatch.setenv("SCUSUM_FDSN_USER", "ann")
    monkeypatch.setenv("SCUSUM_FDSN_PASSWORD", "secret")
    server.faults = [fault]
    assert "deadline" not in source(deadline=20).fetch(stations, START, END).summary()
    assert not server.faults


def test_a_closed_port_is_failed(stations):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        closed = FDSNSource(f"http://127.0.0.1:{held.getsockname()[1]}", gate=QUICK, retries=0)
        assert "refused" in closed.fetch(stations, START, END).summary()


def test_waits_double_and_obey_retry_after(server, source, stations, monkeypatch):
    waits = []
    monkeypatch.setattr(service.time, "sleep", lambda seconds: seconds >= 1 and waits.append(seconds))
    server.faults, server.retry_after = [429, 503, 503, 503, 503], "3"
    assert not source(backoff=1, retries=4).fetch(stations, START, END).failed
    assert waits == [3, 3, 3, 4, 8]


@pytest.mark.parametrize("retry_after", ["86400", "Fri, 01 Jan 2100 00:00:00 GMT"])
def test_a_retry_after_beyond_the_deadline_ends_the_fetch(server, source, stations, retry_after):
    server.always, server.retry_after = 429, retry_after
    assert source().fetch(stations, START, END).failed
    assert len(server.queries) == 1


def test_413_splits_by_line_and_then_by_time(server, source, stations, record):
    server.max_seconds = 100
    fetched = source().fetch(stations, START, END)
    assert (samples(fetched.stream), fetched.failed) == (samples(record), {})


@pytest.mark.parametrize("status", [413, 414])
def test_splitting_ends(server, source, stations, status):
    server.always = status
    assert tuple(source().fetch(stations, START, END).failed) == stations.patterns
    assert len(server.queries) < 10


@pytest.mark.parametrize("fault", [None, "unframed"])
def test_a_reply_over_the_size_limit_is_split(server, source, stations, record, monkeypatch, fault):
    monkeypatch.setattr(service, "MAX_REPLY_BYTES", 20_000)
    server.always = fault
    assert samples(source().fetch(stations, START, END).stream) == samples(record)
    assert len(server.queries) > 6


def test_codes_from_a_server_never_become_a_path(server, source, tmp_path, caplog):
    server.stream = counts(["../..", "/a", "AAA"], ["HHZ"])
    fetched = source(cache=tmp_path / "a" / "b" / "c").fetch(StationList("*.*"), START, START + 10)
    assert [trace.id for trace in fetched.stream] == ["XX.AAA..HHZ"]
    files = [path for path in tmp_path.rglob("*") if path.is_file() and ".scusum" not in path.parts]
    assert files == [tmp_path / "a/b/c/2019/XX/AAA/HHZ.D/XX.AAA..HHZ.D.2019.365"]
    assert "not SEED codes" in caplog.text


def test_names_resolve_without_a_connection():
    earthscope = URL_MAPPINGS["EARTHSCOPE"] + "/fdsnws/dataselect/1"
    assert FDSNSource("IRIS").url == FDSNSource("earthscope").url == earthscope
    assert all(FDSNSource(name).url.startswith(url) for name, url in URL_MAPPINGS.items())
    assert service_url("IRIS", "event") == URL_MAPPINGS["USGS"] + "/fdsnws/event/1"


@pytest.mark.parametrize("tail", ["", "/", "/fdsnws/", "/fdsnws/station/1", "/fdsnws/dataselect/1/query"])
def test_any_part_of_a_url_will_do(tail):
    assert FDSNSource("http://127.0.0.1:8" + tail).url == "http://127.0.0.1:8/fdsnws/dataselect/1"


@pytest.mark.parametrize("name", ["IRSI", "", "ftp://127.0.0.1", "http://", "http://127.0.0.1:port"])
def test_an_unknown_service_lists_the_known(name):
    with pytest.raises(SettingsError, match="EARTHSCOPE"):
        FDSNSource(name)


def test_the_real_server_gives_the_files_samples(tmp_path, record, cli):
    gappy = Stream([*record[1:], record[0].slice(None, START + 50), record[0].slice(START + 80)])
    stations = StationList(["XX.AAA..HH?", "XX.BBB", "XX.CCC..HHZ", "XX.CCC..HHN", "XX.GONE"])
    with real_dataselect(gappy, tmp_path / "server") as url:
        for options in ({}, {"cache": tmp_path / "cache"}):
            fetched = FDSNSource(url, gate=QUICK, **options).fetch(stations, START + 7.02, END - 7)
            assert samples(fetched.stream) == samples(gappy, START + 7.02, END - 7)
            assert (fetched.missing, fetched.failed) == (("XX.GONE.*.*",), {})
        last = FDSNSource(url, gate=QUICK).fetch(stations, END - 0.05, END + 60)
        assert [len(trace) for trace in last.stream] == [1] * 6
        late = FDSNSource(url, gate=QUICK).fetch(stations, END + 60, END + 120)
        assert (late.missing, late.failed) == (stations.patterns, {})
        span = ("--start", START, "--end", END)
        assert cli("fetch", "--fdsn", url, "--stations", "XX.*", *span, "--out", tmp_path / "sds")[0] == 0
    assert samples(read_waveforms(tmp_path / "sds")) == samples(gappy)


def test_a_post_says_that_it_is_plain_text(server, source, stations):
    source().fetch(stations, START, END)
    assert [(method, headers["Content-Type"]) for method, _, headers, _ in server.seen] == [
        ("POST", "text/plain")
    ]


@pytest.mark.parametrize("status", [204, 404, 405, 501])
def test_a_server_that_serves_only_get(server, source, record, status):
    server.method_faults, server.no_data = {"POST": status}, 404 if status == 404 else 204
    stations = StationList(["XX.AA..HHZ", "XX.AAA..HHZ", "XX.BBB..HHZ", "XX.CCC"])
    wanted = record.select(channel="HHZ") + record.select(station="CCC", channel="HHN")
    used = source()
    for start in (START, START + 100):
        fetched = used.fetch(stations, start, start + 100)
        assert samples(fetched.stream) == samples(wanted, start, start + 100)
        assert (fetched.missing, fetched.failed) == (("XX.AA..HHZ",), {})
    assert [method for method, path, *_ in server.seen if "query" in path] == ["POST"] + ["GET"] * 4


@pytest.mark.parametrize("faults", [{}, {"GET": 405}, {"GET": 400}])
def test_get_confirms_no_data_only_until_post_has_brought_some(server, source, stations, faults):
    server.method_faults, used = faults, source()
    assert used.fetch(stations, END + 100, END + 200).missing == stations.patterns
    used.fetch(stations, START, END)
    assert used.fetch(stations, END + 100, END + 200).missing == stations.patterns
    assert [method for method, *_ in server.seen] == ["POST", *["GET"] * (1 + len(faults)), "POST", "POST"]


@pytest.mark.parametrize("fault", [500, 400, "drop"])
def test_a_failed_get_does_not_confirm_no_data(server, source, stations, fault):
    server.method_faults, server.station_faults = {"POST": 204}, {"BBB": fault}
    fetched = source().fetch(stations, START, END)
    assert (len(fetched.stream), fetched.missing, list(fetched.failed)) == (4, (), ["XX.BBB..HH?"])


def test_empty_posts_do_not_renew_the_retries_of_failing_gets(server, source, stations):
    server.method_faults = {"POST": 204, "GET": 503}
    assert tuple(source(deadline=20).fetch(stations, START, END).failed) == stations.patterns
    assert len(server.seen) == 2 * 3
