"""The folders for NonLinLoc and hypoDD, read back by the rules of those programs."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime, read_events
from obspy.geodetics import gps2dist_azimuth

from obspy_scusum import Detection
from obspy_scusum.earth.grid import Geometry
from obspy_scusum.earth.travel_times import travel_times
from obspy_scusum.errors import ScusumError
from obspy_scusum.events.records import Arrival, Hypocentre, PhasePick
from obspy_scusum.metadata.sites import Site, sites_of
from obspy_scusum.metadata.velocity import VelocityModel, read_velocity
from obspy_scusum.results.formats.export import write_events
from obspy_scusum.results.formats.labels import EventNumbers, Labels
from obspy_scusum.sources import read_stations

START = UTCDateTime(2024, 1, 1)
MODEL = VelocityModel((-3, -1, 4), (4, 5, 6), (2, 2.8, 3.5))
# On a mountain across the date line.
SITES = {
    "XX.A": Site(-17.0, 179.9, -2.0),
    "YY.A": Site(-17.1, -179.9, -2.5),
    "XX.NODE00001": Site(-16.9, -179.95, -1.5),
    "XX.B": Site(-17.15, 179.95, -2.2),
}
GEOMETRY = Geometry(MODEL, SITES)


def times(model, source, site):
    km = gps2dist_azimuth(*source[:2], *site[:2])[0] / 1000
    return travel_times(model, km, source[2], site[2])


def event(seconds, source, late):
    """XX.B's clock is `late`. S picks are the less certain."""
    time, picks = START + seconds, []
    for name, site in SITES.items():
        delay = late if name == "XX.B" else 0.0
        for phase, travel, error in zip("PS", times(MODEL, source, site), (0.01, 0.2), strict=True):
            picks.append(PhasePick(f"{name}..HHZ", phase, (time + travel + delay).ns, error, 9, 0.0, delay))
    origin = Hypocentre(time.ns, *source, 0.1, 1e4, 1.0, 0.1, 90, 4, 4, 4)
    return Detection(
        f"=e,{seconds}", time + 1, 9, time + 2, 3, "scusum", "", {}, (), None, tuple(picks), origin
    )


EVENTS = [
    event(10, (-17.02, 179.99, -0.75), 4.0),
    event(70, (-17.05, -179.98, 6.0), 4.0),
    event(130, (-17.3, 179.7, 30.0), 0.25),
]
ARRIVALS = tuple(Arrival(f"{name}..HHZ", (START + 200).ns, 0.1, 5) for name in (*SITES, "XX.UNPLACED"))
TELESEISM = replace(EVENTS[0], origin=None, phases=(), arrivals=ARRIVALS, kind="teleseism")


def statements(path):
    return [line.split() for line in path.read_text().splitlines() if line.strip() and line[0] != "#"]


def test_nonlinloc_would_find_no_residuals_at_our_origins(tmp_path, caplog):
    write_events([*EVENTS, TELESEISM], tmp_path, "nonlinloc", GEOMETRY)
    assert "1 of 4 events left out" in caplog.text and "unfit: XX.UNPLACED" in caplog.text
    model, sites = read_velocity(tmp_path / "model.in", 2), sites_of(read_stations(tmp_path / "stations.in"))
    delays = {(label, phase): float(late) for _, label, phase, _, late in statements(tmp_path / "delays.in")}
    assert (model, delays) == (MODEL, {("B", "P"): 4, ("B", "S"): 4})
    for block, ours in zip((tmp_path / "phases.obs").read_text().split("\n\n")[:-1], EVENTS, strict=True):
        rows = [line.split() for line in block.splitlines()[1:]]
        assert len({(row[0], row[4]) for row in rows}) == 8
        for label, _, _, _, phase, _, day, minute, second, *_ in rows:
            seen = UTCDateTime(day + minute + "00") + float(second) - delays.get((label, phase), 0)
            travel = times(model, ours.origin[1:4], sites[f"*.{label}"])["PS".index(phase)]
            assert seen - UTCDateTime(ns=ours.origin.time_ns) == pytest.approx(travel, abs=1e-3)


def test_nonlinlocs_grids_hold_every_origin_and_path(tmp_path):
    write_events(EVENTS, tmp_path, "nonlinloc", GEOMETRY)
    lines = statements(tmp_path / "nlloc.in") + statements(tmp_path / "s_times.in")
    assert all((tmp_path / words[1]).exists() for words in lines if words[0] in ("INCLUDE", "LOCFILES"))
    assert [words[3] for words in lines if words[0] == "GTFILES"] == ["P", "S"]
    control = {words[0]: words[1:] for words in lines}

    def edges(name):
        counts, corner, steps = np.array(control[name][:9], float).reshape(3, 3)
        return corner, corner + (counts - 1) * steps

    def point(latitude, longitude, depth_km):
        metres, azimuth, _ = gps2dist_azimuth(*map(float, control["TRANS"][2:4]), latitude, longitude)
        angle = math.radians(azimuth)
        return np.array([metres / 1000 * math.sin(angle), metres / 1000 * math.cos(angle), depth_km])

    (low, high), (section_low, section_high) = edges("LOCGRID"), edges("VGGRID")
    assert all(((low < point(*e.origin[1:4])) & (point(*e.origin[1:4]) < high)).all() for e in EVENTS)
    assert section_low[2] < low[2] == -2.5 and high[2] < section_high[2]
    for site in SITES.values():
        assert np.hypot(*np.maximum(point(*site) - low, high - point(*site))[:2]) < section_high[1]


def test_hypodd_would_find_no_residuals_and_move_nothing(tmp_path, caplog):
    write_events([*EVENTS, TELESEISM], tmp_path, "hypodd", GEOMETRY)
    assert "add -0.8 km to hypoDD's depths" in caplog.text
    control = [line for line in (tmp_path / "hypoDD.inp").read_text().splitlines()[1:] if "*" not in line[:2]]
    sets = int(control[11].split()[3])
    assert (control[:2], control[12 + sets], control[16 + sets :]) == (["", "dt.ct"], "1", ["0"])
    tops, vp, ratios = (np.array(line.split()[:-1], float) for line in control[13 + sets : 16 + sets])
    assert (tops.tolist(), vp.tolist()) == ([0, 4.8], [5, 6])
    assert vp / ratios == pytest.approx(MODEL.vs[1:], abs=1e-3)
    sites = {label: tuple(map(float, numbers)) for label, *numbers in statements(tmp_path / "station.dat")}
    assert np.ptp([longitude for _, longitude, _ in sites.values()]) == pytest.approx(0.2)
    blocks = (tmp_path / "phase.dat").read_text().split("#")[1:]
    for block, ours in zip(blocks, EVENTS, strict=True):
        head, *rows = (line.split() for line in block.splitlines())
        latitude, longitude, depth, _, error = map(float, head[6:11])
        assert depth == pytest.approx(ours.origin.depth_km + 0.8) and error < 100 and len(rows) == 8
        for label, travel, weight, phase in rows:
            site = *sites[label][:2], -sites[label][2] / 1000 - 0.8
            expected = times(MODEL, (latitude, longitude, depth - 0.8), site)["PS".index(phase)]
            assert float(travel) == pytest.approx(expected, abs=1e-3)
            assert weight == {"P": "0.981", "S": "0.243"}[phase]


@pytest.mark.parametrize(("lower_km", "datum_km"), [(1, 0), (6, 4.5)], ids=["on land", "on the sea floor"])
def test_hypodds_datum_is_sea_level_unless_the_stations_lie_below(tmp_path, lower_km, datum_km):
    sites = {name: site._replace(depth_km=site.depth_km + lower_km) for name, site in SITES.items()}
    write_events(EVENTS[1:], tmp_path, "hypodd", Geometry(MODEL, sites))
    assert set(pd.read_csv(tmp_path / "ids.csv")["datum_km"]) == {datum_km}
    assert min(float(words[3]) for words in statements(tmp_path / "station.dat")) >= 0


def test_ids_and_labels_do_not_depend_on_what_is_exported(tmp_path):
    alone = replace(EVENTS[1], phases=EVENTS[1].phases[2:])
    write_events(EVENTS, tmp_path / "all", "hypodd", GEOMETRY)
    write_events([alone], tmp_path / "one", "hypodd", GEOMETRY)
    ids, later = (pd.read_csv(tmp_path / name / "ids.csv", index_col="event_id") for name in ("all", "one"))
    assert later["hypodd_id"].to_dict() == {"'=e,70": ids["hypodd_id"].iloc[1]}
    assert read_events(tmp_path / "one/phase.dat", "HYPODDPHA")[0].resource_id.id.endswith("/757382471")
    labels = pd.read_csv(tmp_path / "one/labels.csv", index_col="station")
    assert labels["label"].to_dict() == {"XX.B": "B", "XX.NODE00001": "DE00001", "YY.A": "YYA"}


def test_labels_and_numbers_never_clash():
    names = ["XX.A", "YY.A", "ZZ.XXA", "XX.1NODE0001", "XX.2NODE0001", "XX.3NODE0001", "XX.4NODE0001", ".A"]
    for labels in (Labels(names), Labels()):
        found = {labels[f"{name}..Z"] for name in names}
        assert len(found) == len(names) and max(map(len, found)) <= 7
    numbers = EventNumbers()
    years = [2000, 2000, 2000, 1980, 2050]
    found = {numbers.of(replace(EVENTS[0], time=UTCDateTime(year, 1, 1))) for year in years}
    assert len(found) == len(years) and all(0 < number < 10**9 for number in found)


@pytest.mark.parametrize("ending", ["pha", "obs"])
def test_a_single_file_keeps_two_networks_apart(tmp_path, caplog, ending):
    write_events(EVENTS[:1], tmp_path / f"events.{ending}", geometry=GEOMETRY)
    assert {words[0] for words in statements(tmp_path / f"events.{ending}")} >= {"XXA", "YYA", "B"}
    assert "XX.A is XXA, YY.A is YYA" in caplog.text
    assert ("will move 1 event" in caplog.text) == (ending == "pha")


@pytest.mark.parametrize("name", ["nonlinloc", "hypodd"])
def test_what_a_folder_lacks_is_named_before_anything_is_written(tmp_path, name):
    for events, path, geometry, message in [
        (EVENTS, None, GEOMETRY, "name a folder"),
        (EVENTS, __file__, GEOMETRY, "name a folder"),
        (EVENTS, tmp_path, None, "coordinates"),
        ([TELESEISM], tmp_path, GEOMETRY, "there are none"),
    ]:
        with pytest.raises(ScusumError, match=message):
            write_events(events, path, name, geometry)
    assert not list(tmp_path.iterdir())
