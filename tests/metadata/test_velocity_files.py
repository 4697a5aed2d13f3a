"""Velocity models as other programs and users keep them."""

from dataclasses import astuple
from importlib import resources

import numpy as np
import pytest
from obspy.taup import TauPyModel

from obspy_scusum.earth import travel_times as earth
from obspy_scusum.earth.round_earth import KM_PER_DEGREE
from obspy_scusum.errors import ScusumError
from obspy_scusum.metadata.velocity import VelocityModel, read_velocity
from obspy_scusum.scan.recipe import _layers

TWO_LAYERS = {
    "tops.nd": "# depth vp vs\n0 5 2.5 2.6\n30 5 2.5 2.6\nmantle\n30 8 4 3.3 1400 600 // the Moho\n",
    "points.txt": "0.0 5 2.5\n30.0 5 2.5\n30.0 8 4\n",
    "no_s.txt": "0.0 5 0\n30.0 5 0\n30.0 8 0\n",
    "points.csv": "depth,vp,vs\n0,5,2.5\n30,5,2.5\n30,8,4\n",
    "own.tvel": "2 layers - P\n2 layers - S\n0 5 2.5 2.6\n30 5 2.5 2.6\n30 8 4 3.3\n",
    "nlloc.in": "VGTYPE P\n#LAYER z Vp Vs\nLAYER 0.0 5.0 0 2.5 0 2.6 0\nLAYER 30 8.0 0 4.0 0 3.3 0 # Moho\n",
    "velest.mod": "Title\n 2  vel,depth,vdamp,phase (f5.2,5x,f7.2,2x,f7.3,3x,a1)\n"
    " 5.00   0.00  001.000  P-VELOCITY MODEL\n 8.00  30.00  001.000\n"
    " 2\n 2.50   0.00  001.000  S-VELOCITY MODEL\n 4.00  30.00  001.000\n",
    "p_only.mod": "\n 2\n 5.00   0.00  1.0\n 8.00  30.00  1.0\n",
    "touching.crh": "1 model\n 5.00 0.00\n 8.0030.00\n",
    "no_points.crh": "Model\n  500    0\n  800 3000\n",
    "crh.txt": "Model\n 5.00  0.00\n 8.00 30.00\n",
    "titled.csv": "Depth (m),Vp (m/s),Vs (m/s)\n0,5000,2500\n30000,8000,4000\n",
    "spaced.txt": "Depth (m) Vp (km/s)\n0 5\n30000 8\n",
    "bare_metres.csv": "depth,vp,vs\n0,5000,2500\n30000,8000,4000\n",
    "mixed.csv": "depth,vp,vs\n0,5000,2500\n30,8000,4000\n",
    "units.csv": "depth;vp;vs\n[m];[km/s];m/s\n0;5,0;2500\n30000;8,0;4000\n",
    "thickness.txt": "H(KM) VP(KM/S) VS(KM/S)\n30 5 2.5\n0 8 4\n",
    "water.csv": "depth,vp,vs\n-3,1.5,0\n0,5,2.5\n30,8,4\n",
    "water.nd": "-3 1.5 0\n0 1.5 0\n0 5 2.5\n30 5 2.5\n30 8 4\n",
}
DISTANCES_KM = np.linspace(0, 100, 21)[:, None]
DEPTHS_KM = np.array([0.5, 2, 5, 10, 19])


@pytest.fixture
def read(tmp_path):
    def read(name, text):
        (tmp_path / name).write_text(text)
        return read_velocity(tmp_path / name, 2)

    return read


@pytest.mark.parametrize("name", TWO_LAYERS)
def test_one_model_in_every_form(read, name):
    assert read(name, TWO_LAYERS[name]) == VelocityModel((0, 30), (5, 8), (2.5, 4))


def test_velest_may_have_other_tops_for_s(read):
    model = read("a.mod", "Title\n2\n5.0 0.0 1\n8.0 30.0 1\n2\n2.0 0.0 1\n3.0 4.0 1\n")
    assert model == VelocityModel((0, 4, 30), (5, 5, 8), (2, 3, 3))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.in", "LAYER 0 4 0.1 2 0.05 2.6 0\n"),
        ("a.nd", "0 4 2\n50 9 4.5\n"),
        ("a.csv", "depth_km,vp,vp_gradient\n0,4,0.1\n"),
    ],
)
def test_a_gradient_gives_the_times_of_circular_rays(read, name, text):
    squares = DISTANCES_KM**2 + DEPTHS_KM**2
    exact = np.arccosh(1 + 0.1**2 * squares / (2 * 4 * (4 + 0.1 * DEPTHS_KM))) / 0.1
    times = earth.travel_times(read(name, text), DISTANCES_KM, DEPTHS_KM, 0)
    assert times == pytest.approx(exact[..., None] * [1, 2], rel=0.005, abs=0.01)


@pytest.mark.parametrize("name", ["ak135.tvel", "prem.nd"])
def test_a_whole_earth_gives_taups_times(name):
    model = read_velocity(resources.files("obspy") / "taup" / "data" / name, 2)
    taup = TauPyModel(name.partition(".")[0])
    for km, depth in [(30, 10), (140, 10), (900, 10), (200, 150), (1500, 500)]:
        first = taup.get_travel_times(depth, km / KM_PER_DEGREE, ["p", "P", "Pn"])[0].time
        assert earth.travel_times(model, km, depth, 0)[0] == pytest.approx(first, rel=0.005)


def test_many_layers_are_thinned_and_keep_their_times(monkeypatch):
    tops = np.linspace(0, 40, 500)
    vp = np.where(tops < 30, 3.5 + 0.6 * np.sqrt(tops), 8.0)
    model = VelocityModel(tops, vp, vp / 1.75)
    assert len(model.tops) <= 40 and VelocityModel(*astuple(model)) == model
    assert _layers([list(tops), list(vp), list(vp / 1.75)]) == _layers(astuple(model))
    monkeypatch.setattr("obspy_scusum.metadata.velocity._MOST_LAYERS", 500)
    whole = earth.travel_times(VelocityModel(tops, vp, vp / 1.75), DISTANCES_KM, DEPTHS_KM, 0)
    assert earth.travel_times(model, DISTANCES_KM, DEPTHS_KM, 0) == pytest.approx(whole, rel=0.005, abs=0.01)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "0 5 2.9\n4 6 3.5\n", "line 1: .*tops, thicknesses or the points"),
        ("a.csv", "depth,vp\n0,2000\n300,3500\n", "metres or in km"),
        ("a.csv", "depth,vp\n0,2.0\n300,3.5\n", "metres or in km"),
        ("a.csv", "depth,vp\nft,m/s\n0,2000\n", "line 2: the depth is in 'ft'"),
        ("a.csv", "depth,vp,vs\n0,3.8,1.9\n1,1.5,0\n2,5,3\n", "line 3: .*liquid"),
        ("a.csv", "depth_m;vp_m_s\n0;4.500\n", "line 2: the P speed 4.500 .*thousands"),
        ("a.csv", 'depth_m,vp\n0,4.5\n"2,500",6\n', "line 3: the depth 2,500 .*thousands"),
        ("a.mod", "Title\n3\n5.0 0.0 1\n8.0 30.0 1\n", "line 2: .*count"),
        ("a.in", "LAYER 0 5 0 3 0 2 0\n2DTO3DTRANS 0 0 0\n", "not of flat layers"),
        ("a.in", "LAYER 0 5 -1 3 0 2 0\nLAYER 9 6 0 3 0 2 0\n", "line 1: the S speed"),
        ("a.nd", "0 5 3\n9 6 3\n4 7 4\n", "line 3: .*highest down"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, name, text, message):
    with pytest.raises(ScusumError, match=message):
        read(name, text)
