"""Late data, dead stations and failing sources."""

import dataclasses
import functools
from dataclasses import replace

import pytest
from obspy import Stream, Trace
from support import located, synthetic
from support.fdsn_server import QUICK, FaultyServer
from support.scans import END, IDS, MIDNIGHT, START, Spy, assert_same_events, dump, fixed_scan, sds, without

from obspy_scusum import Settings, detecting
from obspy_scusum.events.detection import event_id
from obspy_scusum.events.trains import TrainFilter
from obspy_scusum.features.extractor import memory
from obspy_scusum.options import Setup
from obspy_scusum.scan import chunk as chunk_module
from obspy_scusum.scan import read_store
from obspy_scusum.scan.chunk import widened
from obspy_scusum.sources import FDSNSource


@pytest.fixture
def run(store):
    return functools.partial(fixed_scan, store=store, stations=IDS, starttime=START, endtime=END, chunk=300)


def statuses(store):
    return list(read_store(store).chunks["status"])


@pytest.mark.parametrize("stations", [IDS, None], ids=["listed", "wildcard"])
@pytest.mark.parametrize(
    ("late", "span"),
    [
        (["S4"], ()),
        (["S4"], (START - 1000, MIDNIGHT + 480)),
        (["S0", "S1", "S2"], (MIDNIGHT - 140, MIDNIGHT - 30)),
        (["S0", "S1", "S2"], (MIDNIGHT - 600, MIDNIGHT - 500)),  # hides an event of the chunk before
        (["S0", "S1", "S2", "S3", "S4"], (MIDNIGHT - 300, END + 1000)),
    ],
)
def test_late_data_ends_in_the_store_of_data_on_time(
    run, night, store, tmp_path, clock, stations, late, span
):
    first = run(without(night, late, *span), stations=stations)
    assert first.gaps or (stations is None and not span)  # nothing tells of a station never heard of
    clock.wait(6)
    assert run(night, stations=stations).gaps == 0
    run(night, store=tmp_path / "on-time", stations=stations)
    assert dump(store) == dump(tmp_path / "on-time")


def test_only_what_is_lacking_is_asked_for_and_only_for_late_days(run, night, store, clock):
    source = Spy(without(night, ["S4"]))
    assert run(source).gaps == 6
    for days, gaps, requests in ((6, 6, 6), (2, 0, 6), (1, 0, 0)):
        source.asked.clear()
        clock.wait(days)
        summary = run(source)
        assert (summary.gaps, summary.scanned, source.asked) == (gaps, 0, [(IDS[4],)] * requests)
    chunks = read_store(store).chunks
    assert set(zip(chunks["status"], chunks["reason"], chunks["retry"], strict=True)) == {
        ("partial", "no data for XX.S4..HHZ", False)
    }
    assert run(night).scanned == 0
    assert run(night, late_days=30).scanned == 6
    assert set(statuses(store)) == {"done"}


def test_a_station_that_is_dead_for_good_is_no_longer_waited_for(store, clock):
    def night(day, stations):
        start = MIDNIGHT + 86_400 * day
        clock.now = start + 7200
        source.stream += synthetic.noise(stations, 1000, 50.0, start=start - 600)
        source.asked.clear()
        return fixed_scan(source, store, IDS, start, start + 120, late_days=2)

    source = Spy(Stream())
    assert [night(day, 4 if day else 5).gaps for day in range(6)] == [0, 1, 1, 0, 0, 0]
    assert len(source.asked) == 1
    assert statuses(store) == ["done", "partial", "partial", "done", "done", "done"]
    assert read_store(store).chunks["reason"].iloc[-1] == "no longer waited for: XX.S4..HHZ"
    night(6, 5)  # it is back, and may yet send the last days
    assert statuses(store)[-3:] == ["partial", "partial", "done"]


def test_a_short_gap_is_retried_but_raises_no_alarm(run, night, store):
    assert run(without(night, ["S4"], MIDNIGHT + 100, MIDNIGHT + 110)).gaps == 0
    chunk = read_store(store).chunks.iloc[3]
    assert (chunk["status"], chunk["reason"], chunk["retry"]) == (
        "partial",
        "gaps in XX.S4..HHZ (10 s)",
        True,
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda stream: Stream(), "no usable waveforms"),
        (lambda stream: stream[:2], "too few stations"),
        (lambda stream: stream.slice(MIDNIGHT + 10, MIDNIGHT + 20), "too little data"),
        (lambda stream: stream.slice(START, MIDNIGHT - 5), "fewer than 3 stations are live"),
        (
            lambda stream: Stream([Trace(0 * trace.data, trace.stats) for trace in stream]),
            "too few live stations",
        ),
    ],
)
def test_no_data_never_reads_as_no_events(run, night, store, change, reason):
    assert run(change(night), starttime=MIDNIGHT, endtime=MIDNIGHT + 300).gaps == 1
    (chunk,) = read_store(store).chunks.itertuples()
    assert (chunk.status, chunk.retry) == ("no data", True)
    assert chunk.reason.startswith(reason)


def test_a_source_that_has_dropped_data_costs_no_event(run, night, store):
    run(without(night, ["S4"]))
    before = read_store(store).detections
    assert run(without(night, ["S0", "S1"])).scanned == 0
    assert read_store(store).detections == before


@pytest.mark.parametrize("moves", [+0.4, -0.4], ids=["neither claims it", "both claim it"])
def test_an_onset_that_moves_across_a_border_between_runs_is_listed_once(
    run, night, store, monkeypatch, moves
):
    def with_onset(time):
        def moved(*arguments):
            result = real(*arguments)
            change = {"time": time, "event_id": event_id("scusum", time)}
            result.detections = [
                dataclasses.replace(d, **change) if abs(d.time - MIDNIGHT) < 1 else d for d in result
            ]
            return result

        monkeypatch.setattr(detecting, "run", moved)

    real = detecting.run
    with_onset(MIDNIGHT + moves)
    run(night, endtime=MIDNIGHT)
    with_onset(MIDNIGHT - moves)
    run(night)
    assert [d.time for d in read_store(store, MIDNIGHT - 9, MIDNIGHT + 9).detections] == [MIDNIGHT - moves]


@pytest.mark.parametrize("fault", [204, 404, 413, 429, 503, "stall", "cut", "cut-at-record", "html"])
def test_a_faulty_server_loses_and_repeats_nothing(run, night, store, expected, fault):
    options = {"starttime": MIDNIGHT - 300, "endtime": MIDNIGHT, "stations": IDS}
    with FaultyServer(night) as server:
        source = FDSNSource(
            server.url, gate=QUICK, backoff=0, retries=0, timeout=0.2 if fault == "stall" else 30
        )
        server.always = fault
        assert run(source, **options).gaps == 1
        assert statuses(store) != ["done"]
        server.always = None
        assert run(FDSNSource(server.url, gate=QUICK), **options).gaps == 0
    assert statuses(store) == ["done"]
    assert_same_events(read_store(store).detections, [d for d in expected if -300 <= d.time - MIDNIGHT < 0])


def test_a_damaged_record_is_said_and_costs_no_event(run, night, store, expected, caplog):
    with FaultyServer(night) as server:
        server.always = "damaged"
        source = FDSNSource(server.url, gate=QUICK, retries=0)
        summary = run(source, starttime=MIDNIGHT - 300, endtime=MIDNIGHT, stations=IDS)
    assert (summary.gaps, summary.events) == (0, sum(-300 <= d.time - MIDNIGHT < 0 for d in expected))
    assert "damaged records" in caplog.text


def test_a_server_that_is_down_is_left_in_peace_and_never_given_up(run, night, store, clock, expected):
    with FaultyServer(night) as server:
        source = FDSNSource(server.url, gate=QUICK, backoff=0, retries=0)
        server.always = 503
        assert run(source, chunk=100).gaps == 16
        assert (len(server.queries), statuses(store)) == (5, ["failed"] * 5 + ["pending"])
        clock.wait(400)
        server.always = None
        assert run(source, starttime=None, late_days=0).gaps == 0
    assert_same_events(read_store(store).detections, expected)


def test_an_outage_does_not_use_up_the_wait_for_late_data(run, night, store, clock):
    with FaultyServer(without(night, ["S4"])) as server:
        source = FDSNSource(server.url, gate=QUICK, backoff=0, retries=0)
        run(source, chunk=3600)
        before = dump(store)
        clock.wait(8)
        server.always = 503
        assert run(source).gaps == 2
        assert dump(store) == before
        server.always, server.stream = None, night
        assert run(source).scanned == 2


def test_a_forbidden_station_costs_the_others_nothing(run, night, store, clock):
    with FaultyServer(night) as server:
        server.station_faults["S4"] = 403
        source = FDSNSource(server.url, gate=QUICK, backoff=0, retries=0)
        assert run(source, late_days=0).gaps == 6
        contents = read_store(store)
        assert len(contents.detections) == 10
        assert all("XX.S4..HHZ" in reason and "403" in reason for reason in contents.chunks["reason"])
        clock.wait(8)
        run(source, late_days=0)
        assert run(source, late_days=0).gaps == 0


def test_a_damaged_file_is_named_and_read_again_once_mended(cli, night, tmp_path, store, expected):
    archive = sds(night, tmp_path / "sds")
    file = next(archive.glob("2023/XX/S1/*/*"))
    good = file.read_bytes()
    file.write_bytes(b"not miniSEED" * 100)
    flags = ["scan", "--sds", archive, "--store", store, "--start", START, "--end", END, "--no-learn"]
    code, _, err = cli(*flags)
    assert (code, file.name in err) == (3, True)
    ids = [event.event_id for event in read_store(store).detections]
    file.write_bytes(good)
    assert cli(*flags)[0] == 0
    with_those_ids = [replace(event, event_id=name) for event, name in zip(expected, ids, strict=True)]
    assert_same_events(read_store(store).detections, with_those_ids)


def test_a_login_reaches_neither_the_store_nor_the_log(run, store, monkeypatch, caplog):
    class Leaky:
        def fetch(self, stations, starttime, endtime):
            raise RuntimeError("https://ann:first-secret@example.invalid refused second-secret")

        def __repr__(self):
            return "third-secret"

    monkeypatch.setenv("SCUSUM_FDSN_PASSWORD", "second-secret")
    run(Leaky())
    assert "example.invalid refused" in caplog.text
    assert "secret" not in caplog.text
    assert b"secret" not in store.read_bytes()


def test_a_note_is_logged_once_and_not_for_each_chunk(run, night, caplog):
    stream = night.copy()
    stream[0].data[:] = 0
    assert run(stream).scanned == 6
    assert caplog.text.count("dead or too short") == 1


def test_a_rescan_at_the_data_s_edge_does_not_depend_on_the_margins_that_were_counted(
    run, night, store, monkeypatch, caplog
):
    stream = night.slice(START, END)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(chunk_module, "margins", lambda settings: (360.0, 20.0))
        run(stream)
    assert run(stream, rescan=True).scanned == 6 and "holds less" not in caplog.text
    assert run(stream.slice(START + 20), rescan=True).scanned < 6 and "holds less" in caplog.text


def test_the_wide_scale_s_margins_are_read_only_with_coordinates():
    lead, lag = widened((0, 0), Setup.resolve(stations=located.inventory()))
    narrow = widened((0, 0), Setup.resolve(settings={"wide": False}))
    assert widened((0, 0), Setup.resolve(stations=IDS)) == narrow and lag > narrow[1]
    assert -lead >= memory(Settings()) * 1e9 + TrainFilter(Settings(), is_wide=True).lead_ns


def test_coordinates_in_headers_get_the_wide_margins_too(store, monkeypatch):
    def spying(stream, *arguments, real=detecting.run):
        starts.append(stream[0].stats.starttime)
        return real(stream, *arguments)

    stream, starts = synthetic.noise(4, 1400, 50.0, start=START - 1200), []
    for trace in stream:
        site = located.SITES[f"XX.{trace.stats.station}"]
        trace.stats.sac = {"stla": site.latitude, "stlo": site.longitude}
    monkeypatch.setattr(detecting, "run", spying)
    fixed_scan(stream, store, None, START, START + 20, threshold=1000)
    lead, _ = widened((0, 0), Setup.resolve(stations=located.inventory()))
    assert [start - START for start in starts] == [pytest.approx(lead / 1e9, abs=0.1)]
