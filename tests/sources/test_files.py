import gzip
import itertools
import pickle

import numpy as np
import pytest
from obspy import Stream, Trace
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from support.archives import END, START, counts, samples

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.sources import (
    ClientSource,
    FDSNSource,
    FileSource,
    SDSSource,
    StationList,
    as_source,
    files,
    read_waveforms,
)
from obspy_scusum.sources.sds import write_archive


@pytest.fixture
def folder(tmp_path, record):
    folder = tmp_path / "my [data]"
    (folder / "deep").mkdir(parents=True)
    record[:3].write(folder / "three.mseed", reclen=512)
    record[3].write(str(folder / "deep" / "one.sac"), format="SAC")
    record[4].write(folder / "deep" / "one.txt", format="SLIST")
    record[5].write(tmp_path / "plain", format="MSEED")
    (folder / "packed.mseed.gz").write_bytes(gzip.compress((tmp_path / "plain").read_bytes()))
    return folder


@pytest.fixture
def archive(tmp_path, record):
    write_archive(tmp_path / "sds", record)
    return tmp_path / "sds"


def test_folders_globs_and_links_give_each_file_once(folder, record, monkeypatch, caplog):
    (folder / "deep" / "loop").symlink_to(folder)
    monkeypatch.chdir(folder)
    assert samples(read_waveforms([folder, "*.mseed", "deep/one.*"])) == samples(record)
    assert samples(read_waveforms("t*.mseed")) == samples(record[:3])
    assert not caplog.text


def test_bad_files_are_named_and_the_rest_is_used(folder, record, caplog):
    bad = {
        "empty.mseed": b"",
        "notes.txt": b"Battery changed.\n" * 30,
        "stub.mseed": (folder / "three.mseed").read_bytes()[:300],
        "cut.sac": (folder / "deep" / "one.sac").read_bytes()[:2000],
        "cut.txt": (folder / "deep" / "one.txt").read_bytes()[:2000],
        "random.bin": np.random.default_rng(0).bytes(5000),
        "stream.pickle": pickle.dumps(record),
    }
    for name, content in bad.items():
        (folder / name).write_bytes(content)
    (folder / "dangling").symlink_to("nowhere")
    assert samples(read_waveforms(folder)) == samples(record)
    assert len(caplog.records) == len(bad) + 1
    assert all(name in caplog.text for name in [*bad, "dangling"])


@pytest.mark.parametrize("extra", [1, 128, 256, 511])
def test_a_cut_file_gives_its_whole_records_and_is_named(folder, record, caplog, extra):
    path = folder / "three.mseed"
    path.write_bytes(path.read_bytes()[: 5 * 512 + extra])
    (trace,) = read_waveforms(path)
    assert 900 < len(trace) < 1300
    assert np.array_equal(trace.data, record[0].data[: len(trace)])
    assert "three.mseed: it is cut" in caplog.text


def test_nothing_usable_says_why(folder, tmp_path):
    (tmp_path / "void").mkdir()
    (tmp_path / "junk").write_text("junk")
    for arguments, why in [
        ((tmp_path / "absent",), "no such file"),
        ((tmp_path / "*.absent",), "no such file"),
        ((tmp_path / "void",), "no files"),
        ((tmp_path / "junk",), "no usable waveforms"),
        ((folder, StationList("YY.*")), "matches none of XX.AAA..HHN"),
        ((folder, None, END + 5), "reach from 2019-12-31T23:58"),
        ((folder, None, END, START), "later than the start"),
    ]:
        with pytest.raises(ScusumError, match=why):
            read_waveforms(*arguments)


def test_log_channels_are_left_out(tmp_path, record):
    text = Trace(np.frombuffer(b"GPS locked", "S1").copy(), {"channel": "LOG", "starttime": START})
    text.write(tmp_path / "log.mseed", encoding="ASCII")
    record.write(tmp_path / "data.mseed")
    assert samples(read_waveforms(tmp_path)) == samples(record)


def test_too_many_samples_are_refused_before_any_is_decoded(archive, monkeypatch):
    assert len(read_waveforms(archive, None, START, START + 10, max_samples=1200)) == 6
    read = files.read_file
    monkeypatch.setattr(files, "read_file", lambda path, span, headonly: headonly and read(path, span, True))
    with pytest.raises(ScusumError, match="scusum scan"):
        read_waveforms(archive, None, START, START + 10, max_samples=1199)


def test_traces_decades_apart_are_not_padded(tmp_path, record):
    both = record + counts(start=START - 40 * 365 * 86400)
    both.write(tmp_path / "both.mseed")
    source = FileSource(tmp_path)
    fetched = source.fetch(StationList("*.*"), source.starttime, source.endtime)
    assert samples(fetched.stream) == samples(read_waveforms(tmp_path)) == samples(both)


@pytest.mark.parametrize("kind", ["folder", "archive", "record"])
def test_sources_agree_and_adjoining_spans_share_no_sample(request, kind, record):
    source = pickle.loads(pickle.dumps(as_source(request.getfixturevalue(kind))))
    stations = StationList(["xx.aaa", "XX.?B?.--.HH?", "XX.CCC", "XX.GONE"])
    edges = [START + t for t in (-5, 33.33, 120, 120.01, 200.05, 300)]
    parts = [source.fetch(stations, start, end) for start, end in itertools.pairwise(edges)]
    assert samples([trace for part in parts for trace in part.stream]) == samples(record)
    assert {(part.missing, bool(part.failed)) for part in parts} == {(("XX.GONE.*.*",), False)}
    assert samples(record) == samples(counts())


def test_file_source_opens_only_what_it_needs(folder, stations):
    source = FileSource(folder)
    (folder / "deep" / "one.sac").unlink()
    assert not source.fetch(StationList("XX.AAA"), START, END).failed
    assert not source.fetch(stations, END + 1, END + 2).failed
    fetched = source.fetch(StationList("XX.BBB..HHN"), START, END)
    assert (list(fetched.failed), fetched.missing) == (["XX.BBB..HHN"], ())


def test_sds_finds_what_spills_past_midnight_and_does_not_merge(tmp_path):
    record = counts(["AAA"], ["HHZ"], seconds=600) + counts(["AAA"], ["HHZ"], START + 600, rate=50.0)
    record[1].data = record[1].data.astype(np.float32)
    path = tmp_path / "2019/XX/AAA/HHZ.D/XX.AAA..HHZ.D.2019.365"
    path.parent.mkdir(parents=True)
    with path.open("wb") as file:
        for trace in record:
            trace.write(file, format="MSEED")
    fetched = SDSSource(tmp_path).fetch(StationList("XX.*"), START + 500, START + 700)
    assert samples(fetched.stream) == samples(record, START + 500, START + 700)


def test_a_corrupt_sds_file_fails_its_channel_only(archive, stations):
    next(archive.rglob("XX.BBB..HHZ.D.2020.001")).write_bytes(b"\xff" * 4096)
    fetched = SDSSource(archive).fetch(stations, START + 130, END)
    assert (len(fetched.stream), list(fetched.failed), fetched.missing) == (5, ["XX.BBB..HHZ"], ())
    assert not SDSSource(archive).fetch(stations, START, START + 60).failed


def test_a_lost_archive_is_failed_not_missing(archive, stations, folder):
    source = SDSSource(archive)
    archive.rename(archive.with_name("elsewhere"))
    assert tuple(source.fetch(stations, START, END).failed) == stations.patterns
    for root in (archive, folder):
        with pytest.raises(ScusumError, match="no SDS archive"):
            SDSSource(root)


def test_odd_codes_are_read_but_never_written_as_a_path(tmp_path):
    odd = counts(["../..", "<b>"], ["HHZ"])
    odd.write(tmp_path / "odd.mseed")
    assert samples(read_waveforms(tmp_path, StationList("*.*"))) == samples(odd)
    with pytest.raises(ScusumError, match="file name"):
        write_archive(tmp_path / "sds", odd)


class MoodyClient:
    def get_waveforms(self, network, station, location, channel, start, end):
        if station == "BBB":
            raise FDSNNoDataException("none")
        if station == "CCC":
            raise TimeoutError("too slow")
        return counts().select(network, station, location, channel) if station == "AAA" else Stream()


def test_a_clients_no_data_is_told_from_its_failure(record):
    stations = StationList(["XX.AAA", "XX.AAA..HHZ", "XX.BBB", "XX.CCC", "XX.DDD"])
    fetched = as_source(MoodyClient()).fetch(stations, START + 1, START + 2)
    assert samples(fetched.stream) == samples(record[:2], START + 1, START + 2)
    assert fetched.missing == ("XX.BBB.*.*", "XX.DDD.*.*")
    assert fetched.failed == {"XX.CCC.*.*": "TimeoutError: too slow"}


def test_as_source_knows_each_kind(server, folder, archive):
    origins = [
        server.url,
        "IRIS",
        Client(server.url, _discover_services=False),
        archive,
        [folder],
        MoodyClient(),
    ]
    kinds = [FDSNSource, FDSNSource, FDSNSource, SDSSource, FileSource, ClientSource]
    assert [type(as_source(origin)) for origin in origins] == kinds
    assert as_source(origins[2]).url == as_source(server.url).url
    with pytest.raises(SettingsError, match="int"):
        as_source(3)


def test_a_client_with_a_login_is_not_pickled(server):
    source = as_source(Client(server.url, user="me", password="s3cret", _discover_services=False))
    with pytest.raises(SettingsError, match="login"):
        pickle.dumps(source)
