"""Input past a stated limit is refused by name, and a machine that runs short does not blame the input."""

import bz2
import errno
import gzip
import io
import json
import lzma
import os
import runpy
import subprocess
import sys
import tarfile
import zipfile
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import obspy
import pymseed
import pytest
from obspy.clients.fdsn import header
from support.synthetic import noise, record

import obspy_scusum as scusum
from obspy_scusum import files
from obspy_scusum.sources import Gate, archives, read_stations, read_waveforms
from obspy_scusum.sources.fdsn import address
from obspy_scusum.sources.waveform_file import read_file
from obspy_scusum.store.context import stored_settings
from obspy_scusum.store.schema import sqlite_uri

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps on memory")

# Runs each statement with 256 MiB and 30 s of CPU time to spare, and prints how it ended.
CAPPED = """
import json, logging, resource, sys
from obspy_scusum import ScusumError, Settings, locate
from obspy_scusum.files import read_toml
from obspy_scusum.sources import read_reference, read_stations, read_waveforms
from obspy_scusum.trigger.communities import Communities

warnings = []
logging.getLogger("obspy_scusum").addHandler(handler := logging.Handler())
handler.emit = lambda record: warnings.append(record.getMessage())
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**28,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(0)[:2])) + 30,) * 2)
for statement in sys.argv[1:]:
    warnings.clear()
    try:
        exec(statement)
    except (ScusumError, MemoryError) as error:
        warnings.append(f"{type(error).__name__}: {error}")
    print(json.dumps(" ".join(warnings)))
"""
REFUSALS = {
    "read_waveforms('zeros.gz')": "zeros.gz: it unpacks to more than the limit of 1 GiB",
    "read_waveforms('sparse.tar')": "sparse.tar: it unpacks to more than the limit of 1 GiB",
    "locate('zeros.gz', 'demo')": "zeros.gz: it unpacks to more than the limit of 1 GiB",
    "read_stations('zeros.gz')": "compressed; unpack it first",
    "read_reference('zeros.gz')": "compressed; unpack it first",
    "read_toml('dotted.toml')": "line 2: a name has more than the limit of 8 dotted parts",
    "read_toml('quoted.toml')": "line 1: a name has more than the limit of 8 dotted parts",
    "read_toml('many.toml')": "limit of 2,000 names",
    "read_toml('nested.toml')": "nested too deeply",
    "read_toml('unended.toml')": "unended.toml, line 1",
    "read_stations('lists.json')": "limit of 2,000,000 lists",
    "Communities.load('lists.json')": "limit of 2,000,000 lists",
    "read_stations('nested.json')": "nested too deeply",
    "read_stations('wide.csv')": "line 2: it is longer than the limit",
    "read_reference('wide.csv')": "line 2: it is longer than the limit",
    "read_waveforms('long.mseed')": "MemoryError",
}


def as_bytes(stream, form):
    file = io.BytesIO()
    stream.write(file, form)
    return file.getvalue()


@pytest.fixture(scope="module")
def endings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    (folder / "zeros.gz").write_bytes(gzip.compress(bytes(2**24)) * 256)  # 4 MB for 4 GiB
    sparse = tarfile.TarInfo("hole")
    sparse.pax_headers = {"GNU.sparse.map": "0,0", "GNU.sparse.size": str(2**33)}
    with tarfile.open(folder / "sparse.tar", "w") as tar:
        tar.addfile(sparse)
    texts = {
        "dotted.toml": "step = 0.1\n" + "a." * 40_000 + "a = 1",
        "quoted.toml": "[" + "'=' . " * 40_000 + "a]",
        "many.toml": "".join(f"a{k}.b.c.d.e.f.g = 1\n" for k in range(40_000)),
        "nested.toml": "a = " + "{a.a.a.a.a.a.a.a = " * 250 + "1" + "}" * 250,
        "unended.toml": 'a = "' + '\\"' * 400_000,
        "lists.json": "[" + "{}," * 4_000_000 + "{}]",
        "nested.json": '{"a":' + "[" * 100_000,
        "wide.csv": "station,time\n" + "ab," * 5_000_000,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    (folder / "long.mseed").write_bytes(as_bytes(noise(1, 10), "MSEED"))
    os.truncate(folder / "long.mseed", 400 * 2**20)  # a hole, which takes no disk
    command = [sys.executable, "-c", CAPPED, *REFUSALS]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return dict(zip(REFUSALS, map(json.loads, done.stdout.splitlines()), strict=True))


@on_linux
@pytest.mark.parametrize("statement", REFUSALS)
def test_a_small_file_cannot_take_all_the_memory(endings, statement):
    assert REFUSALS[statement] in endings[statement]


def tar_of(*contents, mode="w"):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=mode) as tar:
        for number, data in enumerate(contents):
            entry = tarfile.TarInfo(str(number))
            entry.size = len(data)
            tar.addfile(entry, io.BytesIO(data))
    return file.getvalue()


def zip_of(*contents):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir("folder")
        for number, data in enumerate(contents):
            archive.writestr(f"folder/{number}", data)
    return file.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": zip_of,
    "tar.gz": lambda data: tar_of(data, mode="w:gz"),
    "tar.xz": lambda data: tar_of(data, mode="w:xz"),
}


@pytest.mark.parametrize("form", ["MSEED", "SAC"])
@pytest.mark.parametrize("suffix", PACKERS)
def test_each_kind_of_packing_is_read_up_to_the_limit(tmp_path, monkeypatch, suffix, form):
    stream = noise(1, 300)
    stream[0].data = np.ones(30_000, np.float32)
    path = tmp_path / f"packed.{suffix}"
    path.write_bytes(PACKERS[suffix](as_bytes(stream, form)))
    (trace,) = read_waveforms(path)
    assert (trace.id, trace.data.sum()) == (stream[0].id, 30_000)
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 100_000)
    traces, fault = read_file(path)
    assert not traces and "more than the limit" in fault


@pytest.mark.parametrize("pack", [tar_of, zip_of])
def test_an_archive_of_live_waveforms_may_have_any_size_but_not_any_count(tmp_path, monkeypatch, pack):
    packed = pack(*(as_bytes(trace, "SAC") for trace in noise(3, 60)))
    for name in "ab":
        (tmp_path / name).write_bytes(packed)
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 1000)
    assert len(read_waveforms(tmp_path / "a")) == 3
    monkeypatch.setattr(archives, "MAX_MEMBERS", 2)
    assert "limit of 2 files" in read_file(tmp_path / "b")[1]


def test_a_cut_archive_gives_its_whole_members_and_is_named(tmp_path):
    (tmp_path / "cut.tar").write_bytes(tar_of(*(as_bytes(trace, "SAC") for trace in noise(3, 60)))[:60_000])
    traces, fault = read_file(tmp_path / "cut.tar")
    assert len(traces) == 2 and "cut or damaged" in fault


def test_dots_in_text_numbers_and_comments_are_no_dotted_names(tmp_path):
    ids = ",".join(f"XX.S{k}..HHZ" for k in range(3000))
    lines = [
        f"# it's {ids}",
        f'a = "\\"{ids}"',
        f"b = '{ids}\\'",
        f'c = """\n"{ids}""""',
        f"d = '''{ids}'\n'''",
    ]
    lines += [f"e = {ids.split(',')}", f"f = {[0.5] * 20}", "settings.step = 0.1"]
    (tmp_path / "scan.toml").write_text("\n".join(lines))
    assert list(files.read_toml(tmp_path / "scan.toml")) == [*"abcdef", "settings"]


@pytest.mark.parametrize(
    ("allowed", "refused", "message"),
    [
        ({"moveout": 500}, {"moveout": 10_000}, "moveout .* limit of 5,000 steps, which is 500 s"),
        ({"hold": 200}, {"hold": 10_000}, "hold .* limit of 2,000 steps"),
        ({"smoothing": 100}, {"smoothing": 101}, "smoothing .* limit of 1,000 steps"),
        ({"background": 2000}, {"background": 2001}, "background .* limit of 20,000 steps"),
        ({"lta": 2000}, {"lta": 1e6}, "lta .* limit of 20,000 steps"),
        ({"freqmin": 0.001}, {"freqmin": 1e-6}, "freqmin .* which is 0.001 Hz"),
        ({"rank": 32, "window": 3.2}, {"rank": 32, "window": 25.6}, "window .* limit of 32 steps"),
    ],
)
def test_a_setting_past_its_limit_starts_no_search_but_its_store_opens(allowed, refused, message):
    assert scusum.Settings.from_preset("local", allowed).model_dump().items() >= allowed.items()
    with pytest.raises(scusum.SettingsError, match=message):
        scusum.detect(obspy.Stream(), settings=refused)
    assert stored_settings({"settings": refused}).model_dump().items() >= refused.items()


@pytest.mark.parametrize("options", [{"per_second": 1e-9}, {"connections": 10**9}])
def test_a_gate_has_limits(options):
    with pytest.raises(scusum.SettingsError, match="the limits are"):
        Gate(**options)


def failing(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "run short .*No space left"),
        (OSError(errno.EMFILE, "Too many open files"), "run short .*open files"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), None),
        (ImportError("libgse2.so: failed to map segment from shared object"), None),
    ],
)
def test_a_machine_that_runs_short_does_not_blame_a_file(tmp_path, monkeypatch, caplog, error, raised):
    (tmp_path / "sound.zip").write_bytes(zip_of(as_bytes(noise(1, 10), "SAC")))
    obspy.read_inventory().write(tmp_path / "sound.xml", "STATIONXML")
    monkeypatch.setattr(archives.shutil, "copyfileobj", failing(error))
    monkeypatch.setattr("obspy_scusum.metadata.inventories.read_inventory", failing(error))
    for read, name in ((read_waveforms, "sound.zip"), (read_stations, "sound.xml"), (read_stations, "")):
        with pytest.raises(scusum.ScusumError if raised else MemoryError, match=raised) as caught:
            read(tmp_path / name)
        assert "holds no" not in str(caught.value)
    assert not caplog.text


def test_a_decoder_with_no_memory_does_not_blame_the_records(tmp_path, monkeypatch):
    (tmp_path / "sound").write_bytes(as_bytes(noise(1, 10), "MSEED"))
    error = pymseed.PymseedError("Cannot allocate memory for data samples")
    monkeypatch.setattr(pymseed.MS3TraceList, "from_buffer", failing(error))
    with pytest.raises(MemoryError):
        read_waveforms(tmp_path / "sound")


def test_a_kernel_runs_though_its_cache_is_on_a_full_disk(tmp_path, monkeypatch, caplog):
    source = "from obspy_scusum.compiled.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    (tmp_path / "uncached_kernel.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", failing(full))
    assert __import__("uncached_kernel").twice(2) == 4
    assert "No space left on device" in caplog.text and "NUMBA_CACHE_DIR" in caplog.text


def test_control_characters_in_codes_and_names_do_not_reach_the_terminal(cli, tmp_path, monkeypatch):
    stream = record()
    stream[0].stats.station = "\x1b[\nFAKE"
    stream[1].stats.station = "\a\r\nFAKE"
    stream[1].data[:] = 0
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    stream.write("data/sound.sac", "SAC")
    if os.name == "posix":
        (tmp_path / "data" / "\x1b[2J\nFAKE").touch()
    (tmp_path / "known.csv").write_text(f'time,id\n{stream[0].stats.starttime + 58},"\x1b[2J\nFAKE"\n')
    commands = [
        ["detect", "data", "--no-learn", "--store", "run.sqlite"],
        ["compare", "data", "--reference", "known.csv"],
        ["status", "run.sqlite"],
        ["export", "run.sqlite"],
        ["detect", "\x1b[2J\nFAKE"],
    ]
    for command in commands:
        status, out, err = cli(*command)
        assert status == (command[1] == "\x1b[2J\nFAKE"), err
        assert "FAKE" in out + err, command
        for line in (out + err).splitlines():
            assert line.isprintable() and not line.startswith("FAKE"), command


def test_iris_is_known_when_obspy_has_dropped_the_name(monkeypatch):
    monkeypatch.delitem(header.URL_MAPPINGS, "IRIS", raising=False)
    module = runpy.run_path(address.__file__)
    assert module["is_service"]("iris")
    assert module["service_url"]("IRIS", "station") == address.service_url("EARTHSCOPE", "station")
    assert module["service_url"]("IRIS", "event") == address.service_url("USGS", "event")


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (PureWindowsPath(r"\\server\share\a b.sqlite"), "file:////server/share/a%20b.sqlite?mode=rw"),
        (PureWindowsPath(r"C:\scan\a.sqlite"), "file:///C:/scan/a.sqlite?mode=rw"),
        (PurePosixPath("/scan/a?.sqlite"), "file:///scan/a%3F.sqlite?mode=rw"),
    ],
)
def test_a_store_on_a_windows_share_has_no_host_in_its_uri(path, expected):
    assert sqlite_uri(path, "rw") == expected
