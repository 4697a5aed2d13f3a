import io
import re
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

import obspy
import pandas as pd
import pytest
import typer
from support.synthetic import record
from typer.testing import CliRunner

import obspy_scusum as scusum
from obspy_scusum.cli.options import with_groups


@pytest.fixture(scope="module")
def waveforms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("waveforms")
    for trace in record(range(50, 900, 100), seconds=1800):
        trace.write(str(folder / f"{trace.id}.mseed"), format="MSEED")
    (folder / "notes.txt").write_text("not a waveform")
    (folder / "empty.mseed").touch()
    return folder


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_demo_prints_data_on_stdout_and_words_on_stderr(cli, tmp_path):
    status, out, err = cli("demo", "--plot", tmp_path / "demo.png")
    assert (status, len(table(out))) == (0, 4)
    assert "4 events" in err
    assert table(out).loc[0, ["latitude", "longitude"]].tolist() == pytest.approx([48.047, 11.646], abs=0.03)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_detect_skips_and_names_bad_files(cli, waveforms, tmp_path):
    status, out, err = cli("detect", waveforms, "--out", tmp_path / "e.xml", "--picks", tmp_path / "p.csv")
    assert (status, out) == (0, "")
    assert "notes.txt" in err and "empty.mseed" in err
    assert (
        len(obspy.read_events(str(tmp_path / "e.xml")))
        == pd.read_csv(tmp_path / "p.csv")["event_id"].nunique()
        == 9
    )


def test_learn_calibrate_detect(cli, waveforms, tmp_path):
    learned, calibration = tmp_path / "communities.json", tmp_path / "calibration.json"
    assert set(table(cli("detect", waveforms, "--no-learn")[1])["community"]) == {"blind"}
    assert set(table(cli("detect", waveforms, "--method", "stalta")[1])["method"]) == {"stalta"}
    assert cli("learn", waveforms, "--out", learned)[0] == 0
    assert (
        cli(
            "calibrate",
            waveforms,
            "--communities",
            learned,
            "--false-alarms-per-day",
            20,
            "--out",
            calibration,
        )[0]
        == 0
    )
    events = table(
        cli("detect", waveforms / "*Z.mseed", "--communities", learned, "--calibration", calibration)[1]
    )
    assert list(events[events["score"] > 8]["community"]) == ["C1"] * 9
    assert events["false_alarms_per_day"].between(0, 20).all()


def test_printed_settings_read_back(cli, tmp_path):
    text = cli("settings", "--preset", "icequake", "--set", "min-stations=4")[1]
    (path := tmp_path / "settings.toml").write_text(text, encoding="utf-16")
    assert "min_stations = 4" in text and "freqmin = 20.0" in text
    assert cli("settings", "--settings", path)[1] == text
    path.write_text("version = 2")
    assert "format version 2" in cli("settings", "--settings", path)[2]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--preset", "moon"], 2, "moon"),
        (["--set", "freqmin"], 2, "NAME=VALUE"),
        (["--set", "freqmin=two"], 2, "freqmin = 'two'"),
        (["--threshold", "-3"], 2, "threshold"),
        (["--out", "events.xlsx"], 2, "events.xlsx"),
        (["--plot", "picture.doc"], 2, "picture.doc"),
        (["--out", "."], 2, "is a folder"),
        (["--out", "a.csv", "--picks", "a.csv"], 2, "different files"),
        (["--communities", "absent.json"], 1, "absent.json"),
        (["--set", "min_stations=9"], 1, "too few stations"),
        (["--false-alarms-per-day", "0.001"], 1, "too short"),
        (["--out", "/dev/null/events.csv"], 1, "cannot write"),
    ],
)
def test_mistakes_end_in_a_message_and_a_status(cli, waveforms, arguments, status, message):
    code, out, err = cli("detect", waveforms, *arguments)
    assert (code, out) == (status, "")
    assert message in err


def test_help_imports_nothing_heavy():
    heavy = {"obspy", "numpy", "numba", "pandas", "pydantic"}
    code = f"import sys, obspy_scusum.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_help_lists_every_command(cli):
    files = Path(scusum.__file__).parent.glob("cli/commands/[a-z]*.py")
    defined = {
        name for file in files for name in re.findall(r"^def ([a-z]+)\(", file.read_text(), re.MULTILINE)
    }
    listed = cli("--help")[1].partition("Commands:")[2]
    assert set(re.findall(r"^  (\w+)", listed, re.MULTILINE)) == defined


def test_a_command_takes_a_group_of_options_as_flags():
    @dataclass
    class Group:
        shared: int = 1
        replaced: int = 2
        hidden: int = 3

    app, calls = typer.Typer(), []

    @app.command()
    @with_groups(without=("hidden",))
    def command(group: Group, replaced: int = 20, own: int = 4):
        calls.append((group, replaced, own))

    assert CliRunner().invoke(app, ["--shared", "10", "--own", "40"]).exit_code == 0
    assert CliRunner().invoke(app, ["--hidden", "30"]).exit_code == 2
    assert calls == [(Group(10, 20, 3), 20, 40)]


def test_every_public_name_resolves():
    assert [getattr(scusum, name).__name__ for name in scusum.__all__] == scusum.__all__


def test_settings_of_format_version_1_still_read(cli):
    stored = Path(__file__).parent / "trigger/stored/settings_v1.toml"
    status, out, _ = cli("settings", "--preset", "volcano", "--settings", stored)
    assert status == 0
    assert tomllib.loads(stored.read_text()).items() <= tomllib.loads(out).items()
