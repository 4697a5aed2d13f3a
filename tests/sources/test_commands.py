import functools
import subprocess
import sys

import pymseed
import pytest
from support.archives import END, START, counts, samples
from support.fdsn_server import QUICK

from obspy_scusum import sources
from obspy_scusum.cli.inputs import load_stream
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.sources.sds import write_archive

SPAN = {"start": str(START), "end": str(END)}


@pytest.fixture
def fetch(cli, server, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "FDSNSource", functools.partial(sources.FDSNSource, gate=QUICK, retries=0))
    return functools.partial(
        cli, "fetch", "--fdsn", server.url, "--out", tmp_path, "--start", START, "--end", END
    )


def test_fetch_writes_what_every_reader_reads(fetch, server, record, tmp_path):
    status, out, err = fetch("--stations", "XX.AAA,XX.BBB,XX.CCC,XX.GONE")
    assert (status, out) == (0, "")
    assert "no data for XX.GONE" in err
    assert samples(load_stream([str(tmp_path)])) == samples(record)
    assert samples(load_stream(sds=tmp_path, **SPAN)) == samples(record)
    assert samples(load_stream(fdsn=server.url, cache=tmp_path, stations="XX.AAA", **SPAN)) == samples(
        record[:2]
    )
    assert len(server.queries) == 1


@pytest.mark.parametrize(
    ("seed_id", "source_id"),
    [
        ("XX.SIXLET..HHZ", "XX_SIXLET__H_H_Z"),
        ("XX2020.AAA..HHZ", "XX2020_AAA__H_H_Z"),
        ("XX.AAA.001.HHZ", "XX_AAA_001_H_H_Z"),
        ("XX.AAA..H_HH_Z", "XX_AAA__H_HH_Z"),
        ("XX.SIXLET..HZ", "XX_SIXLET___H_Z"),
    ],
)
def test_fetch_keeps_codes_that_are_too_long_for_miniseed_2(fetch, server, tmp_path, seed_id, source_id):
    def encode(trace):
        channels, stats = pymseed.MS3TraceList(), trace.stats
        channels.add_data(
            f"FDSN:{source_id}", trace.data, "i", stats.sampling_rate, starttime=stats.starttime.ns
        )
        return b"".join(channels.generate(max_record_length=512, format_version=3))

    server.stream, server.encode = counts(["AAA"], ["HHZ"]), encode
    server.stream[0].id = seed_id
    assert fetch("--stations", seed_id)[0] == 0
    assert samples(sources.read_waveforms(tmp_path)) == samples(server.stream)


@pytest.mark.parametrize("seed_id", [f"XX.{'A' * 60}..HHZ", "XX.LONG_NAME..HHZ", "XX.AAA..HHZ1"])
def test_codes_that_would_not_be_read_back_are_refused(tmp_path, seed_id):
    (trace,) = counts(["AAA"], ["HHZ"])
    trace.id = seed_id
    with pytest.raises(ScusumError, match="fit neither"):
        write_archive(tmp_path, [trace])


def test_fetch_by_radius(fetch, tmp_path):
    assert fetch("--latitude", 35, "--longitude", -117, "--radius-km", 20)[0] == 0
    assert sorted(path.name for path in tmp_path.glob("2020/XX/*")) == ["AAA", "BBB"]


def test_exit_status_tells_gaps_from_failure(fetch, server, record, tmp_path):
    server.always = 503
    status, _, err = fetch("--stations", "XX.*", "--end", END + 30 * 86400)
    assert (status, len(server.queries)) == (1, 3)
    assert "HTTP 503" in err
    server.always, server.station_faults = None, {"BBB": 403}
    status, _, err = fetch("--network", "XX")
    assert status == 3
    assert "could not get XX.BBB..HHN, XX.BBB..HHZ" in err
    server.station_faults = {}
    assert fetch("--network", "XX")[0] == 0
    assert samples(load_stream([str(tmp_path)])) == samples(record)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ((), "needs --stations"),
        (("--stations", "jellystone"), "yellowstone"),
        (("--stations", "demo", "--network", "XX"), "not both"),
        (("--network", "XX", "--start", "04/07/2019"), "ambiguous"),
        (("--network", "XX", "--end", "2019-01-01"), "later than"),
        (("--radius-km", 5), "latitude"),
    ],
)
def test_wrong_usage(fetch, server, arguments, advice):
    status, _, err = fetch(*arguments)
    assert (status, server.queries) == (2, [])
    assert advice in err


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"paths": ["a"], "sds": "b"},
        {"sds": "b"},
        {"paths": ["a"], "cache": "b"},
        {"paths": ["a"], "radius_km": 1},
    ],
)
def test_options_that_do_not_fit_together(options):
    with pytest.raises(SettingsError):
        load_stream(**options)


def test_one_line_names_what_is_missing(record, tmp_path, caplog):
    record.write(tmp_path / "all.mseed")
    assert len(load_stream([str(tmp_path)], stations="XX.AAA,XX.GONE,XX.LOST")) == 2
    assert caplog.messages == ["no data for XX.GONE.*.*, XX.LOST.*.*"]


def test_no_data_is_an_error(server):
    with pytest.raises(ScusumError, match=r"no data for YY\."):
        load_stream(fdsn=server.url, stations="YY.*", **SPAN)


def test_the_sample_limit_is_met_early(fetch, server, tmp_path, monkeypatch):
    fetch("--stations", "XX.*")
    monkeypatch.setattr(sources.files, "MAX_SAMPLES", 20_000)
    server.stream, server.queries = counts(seconds=7200), []
    for options in (
        {"paths": [str(tmp_path)]},
        {"sds": tmp_path, **SPAN},
        {"fdsn": server.url, "stations": "XX.*", "start": str(START), "end": "2020-01-09"},
        {"fdsn": server.url, "stations": "XX.*", "start": "1990-01-01", "end": "2020-01-09"},
    ):
        with pytest.raises(ScusumError, match="scusum scan"):
            load_stream(**options)
    assert len(server.queries) == 1


def test_the_options_import_nothing_heavy():
    code = "import sys, obspy_scusum.cli.commands.fetch; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("command", ["fetch", "report", "status", "export"])
def test_a_missing_argument_is_named(cli, command):
    """typer before 0.18 lets it through as None, with click 8.5."""
    status, _, err = cli(command)
    assert (status, "Missing" in err) == (2, True)
