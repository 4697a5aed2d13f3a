"""Channels as ObsPy's readers and national networks name them."""

import numpy as np
import pytest
from obspy import Inventory, Stream, Trace
from obspy.core import inventory
from support.synthetic import T0, add_burst, noise

import obspy_scusum as scusum
from obspy_scusum.features.network import CLASH, GUESSED, NO_VERTICAL, NOT_GROUND, SPARE, Network, is_vertical
from obspy_scusum.settings import Settings
from obspy_scusum.sources import StationList, read_stations


def trace(name, **header):
    location, _, channel = name.rpartition(".")
    codes = {"network": "XX", "station": "A", "location": location, "channel": channel}
    return Trace(np.arange(200), codes | {"sampling_rate": 100} | header)


def grouped(traces, listed=None):
    """Each sensor's channels, with a star on the vertical, and the kinds of note."""
    network = Network(Settings(), listed)
    for item in traces:
        network.add(trace(item) if isinstance(item, str) else item)
    for channel in network.channels.values():
        channel.settle()
    sensors = network.sensors("XX.A")
    assert len({sensor[0].sensor for sensor in sensors}) == len(sensors)
    names = [[c.seed_id[5:].lstrip(".") + "*" * is_vertical(c) for c in sensor] for sensor in sensors]
    return " | ".join(",".join(sensor) for sensor in names), set(network.all_notes())


@pytest.mark.parametrize(
    ("sensors", "notes"),
    [
        ("HHZ*,HHE,HHN | HNZ*,HNE,HNN", []),
        ("z*,e,n", []),
        ("bhz*,bhe,bhn", []),
        ("S Z*,S E,S N", []),
        ("SBZ*,SBE,SBN", []),
        ("U*,E,N", []),
        ("wU*,wE,wN", []),
        ("UB*,EB,NB", []),
        ("UD*,EW,NS", []),
        ("UD1*,EW1,NS1 | UD2*,EW2,NS2", [SPARE]),
        ("V*,L,T", []),
        ("Z*,X,Y", []),
        ("UP*,090,360", []),
        ("Vertical*,East,North", []),
        ("BHZ_00*,BHE_00,BHN_00", []),
        ("Z*,H1,H2", []),
        ("UD*,H1,H2", []),
        ("V*,H1,H2", []),
        ("z_comp*,e_comp,n_comp", []),
        ("HHZ*,HH1,HH2 | HH4*", [GUESSED, SPARE]),
        ("HNZ*,HN2,HN3", []),
        ("SHZ*,SH1,SH2,SH3*,SHE,SHN", []),
        ("03.HHZ*,01.HHE,02.HHN", []),
        ("03.HHZ*,01.HHE,02.HHN | 13.HHZ*,11.HHE,12.HHN", []),
        ("00.HHZ* | 10.HHZ*,10.HH1,10.HH2", []),
        ("SHZ* | HHE,HHN", []),
        ("HH3*,HH1,HH2", [GUESSED]),
        ("EH0*,EH1,EH2", [GUESSED]),
        ("DP2*,DP3,DP4", [GUESSED]),
        ("001*,002,003", [GUESSED]),
        ("0*,1,2 | 3*,4,5", [GUESSED, SPARE]),
        ("HHU*,HHV,HHW", [GUESSED]),
        ("*", [GUESSED]),
        ("HH1,HH2", [NO_VERTICAL]),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_sensors_and_their_verticals(sensors, notes, order):
    names = sensors.replace("*", "").replace(" | ", ",").split(",")
    assert grouped(names[::order]) == (sensors, set(notes))


def described(*channels):
    listed = [inventory.Channel(code, "", 1, 2, 0, 0, dip=dip) for code, dip in channels]
    return read_stations(Inventory([inventory.Network("XX", [inventory.Station("A", 1, 2, 0, listed)])]))


def test_a_dip_or_a_header_says_which_numbered_channel_is_vertical():
    wanted = ("HH1*,HH2,HH3", set())
    assert grouped(["HH1", "HH2", "HH3"], described(("HH1", -90), ("HH2", 0), ("HH3", 0))) == wanted
    assert grouped([trace("HH1", sac={"cmpinc": 0}), "HH2", "HH3"]) == wanted
    assert grouped([trace("HH1", kinemetrics_evt={"chan_id": "Z"}), "HH2", "HH3"]) == wanted


@pytest.mark.parametrize(
    "code", ["HDF", "bdf", "EDH", "HDO", "HJZ", "BS1", "HKO", "HFZ", "HHH", "HHP", "H", "AUX0"]
)
def test_other_quantities_are_used_only_when_named(code):
    for listed in (None, StationList("XX.A"), StationList("XX.A.*.?H?"), described(("HHZ", -90), (code, 0))):
        assert grouped([code, "HHZ"], listed) == ("HHZ*", {NOT_GROUND})
    assert code in grouped([code, "HHZ"], StationList(["XX.A..HHZ", f"XX.A..{code}"]))[0]


def test_traces_that_share_an_id_are_named_unless_they_agree():
    other = trace("HHZ")
    assert grouped(["HHZ", other])[1] == set()
    other.data = -other.data
    assert grouped(["HHZ", other])[1] == {CLASH}


def shaken(channel, at, seed):
    stream = noise(4, 100, 50.0, "Z", seed)
    for item in stream:
        item.stats.channel = channel
        add_burst(item, T0 + at, 15, np.random.default_rng(seed))
    return stream


def test_p_is_picked_on_a_vertical_of_another_name():
    stream = shaken("UD", 70, 0) + shaken("NS", 73, 1) + shaken("EW", 73, 2)
    (event,) = scusum.detect(stream, learn=False, progress=False)
    assert {pick.seed_id[-2:] for pick in event.arrivals} == {"UD"}
    assert abs(event.time - (T0 + 70)) < 0.2


def test_an_air_wave_is_an_event_only_if_pressure_is_all_that_is_given():
    air, options = shaken("HDF", 70, 0), {"learn": False, "progress": False}
    ground = Stream([item.slice(None, T0 + 50) for item in noise(4, 100, 50.0, "Z", 1)])
    assert len(scusum.detect(ground + air, **options)) == 0
    assert len(scusum.detect(ground + air, stations="*.*.*.HDF", **options)) == 1
    alone = scusum.detect(air, **options)
    assert (len(alone), "not ground motion" in alone.notes[0]) == (1, True)
    with pytest.raises(scusum.ScusumError, match="name it in the station list"):
        scusum.detect(air, stations="*.*", **options)


def test_dots_in_any_code_leave_one_station_with_its_vertical():
    network = Network(Settings())
    for channel in ("H.E", "H.Z"):
        network.add(
            Trace(np.arange(200), {"station": "N.ABCH", "location": "1.0", "channel": channel, "delta": 0.01})
        )
    ((vertical, _),) = network.sensors(".N.ABCH")
    assert (vertical.seed_id, vertical.sensor.rsplit(".", 2)[0]) == (".N.ABCH.1_0.H_Z", ".N.ABCH")
