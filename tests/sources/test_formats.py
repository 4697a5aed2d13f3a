"""Files in formats other than miniSEED, and archives that bend the rules."""

import gzip
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import obspy
import pytest
from support.archives import END, START, counts, samples

from obspy_scusum.errors import ScusumError
from obspy_scusum.messages import library_messages
from obspy_scusum.sources import FileSource, SDSSource, StationList, read_waveforms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ALL = StationList("*.*")


def obspys(name):
    path = Path(obspy.__file__).parent / "io" / name.replace("/", "/tests/data/")
    if not path.exists():
        pytest.skip("this ObsPy came without its sample files")
    return path


@pytest.mark.parametrize("rate", [128.0, 150.0, 3000.0, 75.19, 100.0, 1 / 0.003, 0.1])
def test_a_sac_rate_is_not_rounded_to_microseconds(tmp_path, rate, caplog):
    counts(["A"], ["HHZ"], seconds=10, rate=rate).write(str(tmp_path / "a.sac"), "SAC")
    assert read_waveforms(tmp_path)[0].stats.sampling_rate == pytest.approx(rate, rel=1e-12)
    assert not caplog.text


@pytest.mark.parametrize("by", ["name", "header"])
def test_a_blank_sac_component_is_taken_from_the_header_or_the_name(tmp_path, by):
    record = counts(["A"], ["Z", "N", "E"])
    for number, (trace, angles) in enumerate(zip(record.copy(), [(0, 0), (90, 0), (90, 90)], strict=True)):
        name, trace.stats.channel = f"A.{trace.stats.channel if by == 'name' else number}.sac", ""
        if by == "header":
            trace.stats.sac = dict(zip(("cmpinc", "cmpaz"), angles, strict=True))
        trace.write(str(tmp_path / name), "SAC")
    assert samples(read_waveforms(tmp_path)) == samples(record)


@pytest.mark.parametrize("form", ["SEGY", "SU"])
def test_the_traces_of_shots_become_stations(tmp_path, form, caplog):
    shots = counts("ABC", ["Z"], START, 2, 250.0) + counts("ABC", ["Z"], START + 60, 2, 250.0)
    for trace in shots:
        trace.data = trace.data.astype(np.float32)
    shots.write(str(tmp_path / "shots"), form)
    assert [trace.stats.station for trace in read_waveforms(tmp_path)] == sorted(["T001", "T002", "T003"] * 2)
    assert "shots: its traces have no station codes" in caplog.text
    assert len(FileSource(tmp_path).fetch(StationList("*.T002"), START, END).stream) == 2


@pytest.mark.parametrize(
    ("name", "ids", "said"),
    [
        ("seg2/20130107_103041000.CET.3c.cont.0.seg2.gz", [f".DMT-BANK..{c}" for c in "XYZ"], "DMT-BANK"),
        ("win/10030302.00", [".a100..", ".a101.."], "each channel counts as a station"),
        ("pdas/p1246001.108", [".p1246001.."], "no station code"),
        ("reftek/221935615_00000000", [".TL02..DS 10", ".TL02..DS 11"], "might be truncated"),
    ],
)
def test_missing_codes_and_obspys_warnings_are_told_with_the_file(name, ids, said, caplog):
    path = obspys(name)
    assert [trace.id for trace in read_waveforms(path)] == ids
    (message,) = caplog.messages
    assert said in message
    assert path.name in message
    assert "skipped" not in message


@pytest.mark.parametrize(
    "names",
    [
        ["sh/QFILE-TEST.QHD", "sh/QFILE-TEST.QBN"],
        ["css/test_css.wfdisc", "css/201101311155.10.be.w", "css/201101311155.10.le.w"],
    ],
)
def test_samples_beside_their_header_file_are_not_called_skipped(tmp_path, names, caplog):
    for name in names:
        shutil.copy(obspys(name), tmp_path)
    assert samples(read_waveforms(tmp_path)) == samples(obspy.read(str(obspys(names[0]))))
    assert not caplog.text


def test_a_cut_file_is_blamed_and_not_the_span(tmp_path):
    counts(["A"], ["HHZ"]).write(tmp_path / "cut.txt", "TSPAIR")
    (tmp_path / "cut.txt").write_bytes((tmp_path / "cut.txt").read_bytes()[:4000].rpartition(b"\n")[0])
    for span in ((None, None), (START, END)):
        with pytest.raises(ScusumError, match=r"no usable waveforms in .*cut.txt"):
            read_waveforms(tmp_path, None, *span)


def archived(root, name):
    record = counts(["AAA"], ["HHZ"], START + 120)
    path = root / "2020" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    record.write(path, "MSEED")
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(path.read_bytes()))
    return record, path


@pytest.mark.parametrize(
    "name",
    ["HHZ.D/XX.AAA..HHZ.D.2020.001" + suffix for suffix in (".mseed", ".gz", "_1")]
    + ["HHZ/XX.AAA..HHZ.2020.001", "HHZ.D/XX.AAA.--.HHZ.D.2020.1"],
)
def test_day_files_with_suffixes_are_read_among_other_files(tmp_path, name, caplog):
    record, path = archived(tmp_path, f"XX/AAA/{name}")
    for extra in ("README", "XX.AAA..HHZ.D.2020.001.md5", "._" + path.name):
        path.with_name(extra).write_text("not a waveform")
    fetched = SDSSource(tmp_path).fetch(ALL, START, START + 999)
    assert (samples(fetched.stream), fetched.failed, caplog.text) == (samples(record), {}, "")


@pytest.mark.parametrize(
    "name", ["XX/AAA/HHZ.D/new_year.mseed", "XX/AAA/XX.AAA..HHZ.D.2020.001", "001/AAA.mseed"]
)
def test_a_file_that_is_passed_over_is_named(tmp_path, name):
    _, path = archived(tmp_path, name)
    assert f"passed over {path}" in SDSSource(tmp_path).fetch(ALL, START, END).summary()


def test_a_misnamed_file_is_named_when_other_stations_have_data(tmp_path, caplog):
    archived(tmp_path, "XX/AAA/HHZ.D/XX.AAA..HHZ.D.2020.001")
    _, path = archived(tmp_path, "XX/BBB/HHZ.D/new_year.mseed")
    assert len(SDSSource(tmp_path).fetch(ALL, START, END).stream) == 1
    assert f"passed over {path}" in caplog.text


def test_another_threads_warning_is_not_put_down_to_the_file():
    with (
        pytest.warns(UserWarning, match="theirs"),
        library_messages() as messages,
        ThreadPoolExecutor() as pool,
    ):
        pool.submit(warnings.warn, "theirs").result()
        warnings.warn("ours", stacklevel=1)
    assert messages == ["ours"]
