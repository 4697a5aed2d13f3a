"""Floors under the figures of benchmarks/ordinary.py, and its scoring on events that are made by hand."""

import importlib
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from support.sources import Quake, network, teleseism
from support.synthetic import T0

from obspy_scusum import Detection
from obspy_scusum.events.records import Hypocentre

with mock.patch.object(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path]):
    ordinary = importlib.import_module("ordinary")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_deep_distant_and_great_earthquakes_are_each_listed_once(records):
    tallies = {name: ordinary.scored(name) for name in ordinary.RECORDS}
    total = sum(tallies.values(), ordinary.Tally())
    lines = "\n".join(f"{name}: {own}" for name, own in tallies.items())
    assert (total.known, total.placed) == (33, 23)
    assert total.found >= 30, lines
    assert total.right >= 19, lines
    assert total.false == 0, lines
    assert total.repeats <= 5, lines
    assert tallies["palu-2018"].rows == tallies["palu-2018"].right == 1


def row(seconds, place=None, **facts):
    origin = place and Hypocentre(0, place.latitude, place.longitude, place.depth_km, *[0] * 8)
    return replace(Detection("", T0 + seconds, 9, T0, 1, "scusum", "", {}, origin=origin), **facts)


DEEP, FAR = Quake(0, 0, 150), teleseism(355, 50)


@pytest.mark.parametrize(
    ("known", "rows", "found_right_false_repeats"),
    [
        (DEEP, [row(101, Quake(30, 0, 170))], (1, 1, 0, 0)),
        (DEEP, [row(101, Quake(0, 0, 10)), row(120), row(300)], (1, 0, 0, 1)),
        (DEEP, [row(101, Quake(200, 0, 150))], (1, 0, 1, 0)),
        (DEEP, [row(110, DEEP)], (0, 0, 0, 1)),
        (FAR, [row(110, kind="teleseism", back_azimuth_deg=5)], (1, 1, 0, 0)),
        (FAR, [row(110, kind="teleseism", back_azimuth_deg=40)], (1, 0, 0, 0)),
        (FAR, [row(100, DEEP)], (1, 0, 1, 0)),
    ],
)
def test_the_scoring(known, rows, found_right_false_repeats):
    place = {"latitude": known.latitude, "longitude": known.longitude, "depth_km": known.depth_km}
    reference = pd.DataFrame([place | {"first_arrival": str(T0 + known.onset_s)}])
    tally = ordinary.tally(rows, reference, network(6, 40))
    assert (tally.found, tally.right, tally.false, tally.repeats) == found_right_false_repeats
