"""`scusum scan`, `status` and `export` as people use them."""

import io
from pathlib import Path

import obspy
import pandas as pd
import pytest
from support.fdsn_server import FaultyServer
from support.scans import END, IDS, MIDNIGHT, START, fixed_scan, sds, without

from obspy_scusum import ScusumError
from obspy_scusum.scan import read_store
from obspy_scusum.scan.config import Config
from obspy_scusum.store import report as store_report

EXAMPLE = Path(__file__).parents[2] / "examples" / "nightly.toml"
PLAIN = (
    'sds = "sds"\nstart = 2024-01-01T00:00:00\nchunk = 600\nstations = "XX.A,XX.B"\n[settings]\nfreqmin = 3\n'
)


def load(folder, content, **flags):
    path = folder / "scan.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Config.load(path, flags, {})


def test_export_gives_the_files_of_detect(cli, flags, store, archive, tmp_path, expected):
    assert cli("scan", *flags, "--with-stalta")[0] == 0
    for method in ([], ["--method", "stalta"]):
        whole = cli("detect", archive, "--no-learn", *method, "--picks", tmp_path / "detect.csv")[1]
        code, out, _ = cli("export", store, *method, "--picks", tmp_path / "export.csv")
        assert code == 0
        pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(text)) for text in (out, whole)), rtol=1e-3)
        pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / n) for n in ("export.csv", "detect.csv")))
    assert (
        cli("export", store, "--start", MIDNIGHT + 100, "--end", MIDNIGHT + 400, "--out", tmp_path / "e.xml")[
            0
        ]
        == 0
    )
    picks = [[pick.time for pick in event.picks] for event in obspy.read_events(tmp_path / "e.xml")]
    assert picks == [[pick.time for pick in event.picks] for event in expected[6:8]]
    assert "nothing in this span has been scanned" in cli("export", store, "--start", "2025-01-01")[2]
    assert cli("export", store, "--method", "other")[0] == cli("export", store, "--picks", store)[0] == 2


def test_status_shows_coverage_gaps_and_counts(cli, night, store):
    stream = without(without(night, ["S4"]), ["S0", "S1"], MIDNIGHT + 300, END + 999)
    fixed_scan(stream, store, IDS, START, END, chunk=300)
    count = len(read_store(store).detections)
    code, out, _ = cli("status", store)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0 and f"events {count} by scusum" in " ".join(lines)
    assert "partial 4 0.33 78.9% 4" in lines and "no data 2 0.09 21.1% 2" in lines
    assert "2023-12-31T23:45:00 to 2024-01-01T00:05:00 partial, to retry: no data for XX.S4..HHZ" in lines
    assert "XX.S4 0.0% never live" in lines and "XX.S0 78.9% last live by 2024-01-01T00:05:00" in lines
    assert "nothing has been scanned" in cli("status", store, "--end", "2020-01-01")[1]
    assert "the span has gaps" in cli("export", store)[2]


@pytest.mark.parametrize("file", [EXAMPLE, Path(__file__).with_name("nightly_v1.toml")])
def test_the_example_runs_from_another_folder_and_writes_its_report(cli, night, tmp_path, expected, file):
    (tmp_path / "nightly.toml").write_text(file.read_text())
    with FaultyServer(night) as server:
        span = ["--start", START, "--end", END]
        code, _, err = cli("scan", tmp_path / "nightly.toml", "--fdsn", server.url, "--network", "XX", *span)
    assert code == 0, err
    contents = read_store(tmp_path / "yellowstone.sqlite")
    assert (contents.settings.min_stations, list(contents.thresholds)) == (4, ["scusum", "stalta"])
    assert "yellowstone.sqlite" in (tmp_path / "yellowstone.html").read_text()


def test_the_example_names_every_option():
    assert all(name in EXAMPLE.read_text() for name in Config.model_fields)


def test_a_failed_report_keeps_the_nights_work(cli, flags, store, tmp_path, expected, monkeypatch):
    monkeypatch.setattr(store_report, "report_store", lambda *arguments: 1 / 0)
    code, _, err = cli("scan", *flags, "--report", tmp_path / "night.html")
    assert (code, "the scan is saved" in err) == (1, True)
    assert len(read_store(store).detections) == len(expected)


def test_gaps_give_exit_status_3_until_they_are_filled(cli, night, tmp_path, store):
    archive = sds(without(night, ["S4"], MIDNIGHT, END + 999), tmp_path / "sds")
    command = ["scan", "--sds", archive, "--store", store, "--start", START, "--end", END]
    assert cli(*command)[0] == cli(*command)[0] == 3
    sds(night, archive)
    assert cli(*command)[0] == 0


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (["--chunk", "0"], "chunk must be a number from 10"),
        (["--chunk", "nan"], "chunk: it must be a finite number"),
        (["--workers", "0"], "workers must be a whole number"),
        (["--workers", "2", "--scheduler", "127.0.0.1:1"], "not both"),
        (["--late-days", "-1"], "late_days must be"),
        (["--fdsn", "http://127.0.0.1:1"], "one of --fdsn NAME and --sds"),
        (["--end", "2020-01-01"], "must be later than the start"),
        (["--start", "2200-01-01", "--end", "2201-01-01"], "in the future"),
        (["--start", "04/07/2019"], "ambiguous"),
        (["--false-alarms-per-day", "1"], "needs a calibration"),
        (["--refresh-days", "-1"], "refresh_days must be"),
        (["--set", "freqmn=1"], "did you mean 'freqmin'"),
        (["--method", "stalta", "--with-stalta"], "alongside"),
        (["--reference", "known.csv"], "needs --report"),
        (["--start", "1819-01-01", "--chunk", "60"], "Check the start"),
    ],
)
def test_wrong_usage_is_named_and_leaves_no_store(cli, flags, store, wrong, message):
    code, _, err = cli("scan", *flags, *wrong)
    assert (code, message in err, store.exists()) == (2, True, False), err


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        ("# réglages\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("chunk = 600", 'Chunk = "600"').replace("[settings]", "[Settings]"),
        PLAIN.replace("2024-01-01T00:00:00", "2024-01-01"),
        PLAIN.replace("2024-01-01T00:00:00", "2023-12-31T17:00:00-07:00"),
        PLAIN.replace("2024-01-01T00:00:00", '"1 Jan 2024"'),
        PLAIN.replace('"XX.A,XX.B"', '["XX.A", "XX.B"]'),
    ],
)
def test_settings_as_people_save_them(tmp_path, content):
    config = load(tmp_path, content)
    assert config == load(tmp_path, PLAIN)
    assert (config.sds, config.start) == (str(tmp_path / "sds"), "2024-01-01T00:00:00.000000Z")
    assert (config.chunk, config.settings, Path(config.store).parent) == (600, {"freqmin": 3}, tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("wokers = 2", "did you mean 'workers'"),
        ("freqmin = 2", r"belongs below a line \[settings\]"),
        ("[settings]\nworkers = 2", "move workers above"),
        ("chunk = true", "chunk: it must be a number"),
        ('chunk = "1h"', "chunk: it must be a valid number"),
        ('sds = "C:\\new"', "single quotes"),
        ('store = ""', "store: it is empty"),
        ("late_days = 1\nlate-days = 2", "given twice"),
        ("version = 2", "format version 2"),
        ("\nchunk = 1,5", "line 2"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, content, message):
    with pytest.raises(ScusumError, match=message):
        load(tmp_path, content)


def test_flags_replace_the_file(tmp_path):
    content = 'fdsn = "IRIS"\ncache = "c"\nworkers = 4\nchunk = 60\nthreshold = 5'
    config = load(tmp_path, content, sds=Path("here"), scheduler="there", chunk=None, threshold=0)
    assert (config.fdsn, config.cache, config.sds) == (None, None, "here")
    assert (config.workers, config.chunk, config.threshold) == (1, 60, 0)


def test_no_value_in_the_file_ends_in_a_traceback(cli, tmp_path):
    values = [
        "-1",
        "0",
        "1e308",
        "inf",
        "true",
        '""',
        '"x"',
        '"~no-such-user/x"',
        f'"{"y" * 5000}"',
        "[]",
        "[[1]]",
    ]
    values += ["{a = 1}", "12:00:00", "0001-01-01", "9999-12-31T23:59:59Z", '"\\u0000"', "9" * 400]
    (tmp_path / "sds").mkdir()
    base = {"sds": '"sds"', "start": "2024-01-01", "end": "2024-01-01T00:01:00"}
    names = [name for name in Config.model_fields if name not in ("scheduler", "fdsn")]  # these would connect
    cases = [(name, value) for name in names for value in values]
    for number, (name, value) in enumerate(cases):
        lines = base | {"store": f'"{number}"', name: value}
        (tmp_path / "scan.toml").write_text("\n".join(f"{key} = {text}" for key, text in lines.items()))
        code, _, err = cli("scan", tmp_path / "scan.toml")
        assert code == 3 or (code in (1, 2) and "error: " in err), (name, value, err)
