import pickle

import pandas as pd
import pytest

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.metadata.velocity import VelocityModel, read_velocity

LAYERS = VelocityModel((-1, 4.5), (5, 6.5), (2.5, 3.25))


@pytest.mark.parametrize("given", [6, 6.0, "6", " 6,0", VelocityModel([0], [6], [3])])
def test_one_speed(given):
    assert read_velocity(given, 2) == VelocityModel((0.0,), (6.0,), (3.0,))


@pytest.mark.parametrize(
    "text",
    [
        "depth_km,vp_km_s,vs_km_s\n-1,5,2.5\n4.5,6.5,3.25\n",
        "My model\nDepth (km);Vp (km/s)\r\n-1;5\r\n4,5;6,5\r\n",
        "# vs vp depth\n2.5 5 -1\n- 6.5 4.5\n",
    ],
)
def test_tables(tmp_path, text):
    (tmp_path / "layers.csv").write_text(text)
    assert read_velocity(tmp_path / "layers.csv", 2) == LAYERS


def test_a_data_frame_and_a_pickle():
    model = read_velocity(pd.DataFrame({"depth_km": [-1, 4.5], "vp_km_s": [5, 6.5]}), 2)
    assert {pickle.loads(pickle.dumps(model))} == {LAYERS}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,5500,3200", "line 2.*not m/s"),
        ("0,5,3\n5000,6,3.5", "line 3.*not m"),
        ("5,5,3\n0,6,3.5", "highest down"),
        ("0,5,3\n0,6,3.5", "repeated"),
        ("#DIV/0!,5,3\n4,6,3.5", "line 2.*not a plain number"),
        ("0,3,5", "swapped"),
        ("0,,3", "P speed is missing"),
        ("", "a row for each layer"),
    ],
)
def test_bad_tables(tmp_path, rows, message):
    (tmp_path / "layers.csv").write_text(f"depth_km,vp_km_s,vs_km_s\n{rows}\n")
    with pytest.raises(ScusumError, match=message):
        read_velocity(tmp_path / "layers.csv", 1.73)


@pytest.mark.parametrize("given", [6000, 0, "nan", "missing.csv", None, True])
def test_bad_speeds(given):
    with pytest.raises(SettingsError):
        read_velocity(given, 1.73)
