"""Teleseisms, and regional and deep events, in the map and the record section."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from support.located import FRAME, MODEL, PLACES, SOURCE, inventory, quake
from support.reports import located, regional, teleseism
from support.synthetic import T0

from obspy_scusum import SettingsError, detect
from obspy_scusum.events.records import Arrival

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
UNDER = (-17.0, 179.95)


@pytest.fixture(scope="module")
def record():
    return detect(quake(SOURCE, seconds=300), stations=inventory(), velocity=MODEL, learn=False)


def showing(record, *events):
    result = copy.copy(record)
    result.detections = list(events)
    return result


def arrows(ax):
    """The tip of each, as km east and north of the stations' centre."""
    east, north = np.array([text.xy for text in ax.texts if text.get_gid() == "arrow"]).T
    return FRAME.to_km(north, east) - PLACES[:, :2].mean(axis=0)


def test_far_events_are_arrows_on_the_rim_and_do_not_stretch_the_map(record):
    near = located(20, place=(*UNDER, 8.0))
    alone = showing(record, near).plot_map().axes[0]
    figure = showing(record, near, teleseism(60), regional(120, place=(-23.0, 179.98, 600.0))).plot_map()
    figure.draw_without_rendering()
    top, section = figure.axes
    assert np.ptp(top.get_xlim()) < 1.3 * np.ptp(alone.get_xlim())
    assert np.degrees(np.arctan2(*arrows(top).T)) % 360 == pytest.approx([300, 180], abs=1)
    assert section.collections[0].get_offsets()[:, 1].tolist() == [8]
    assert top.get_title("left").endswith("1 of them beyond the edge; 1 regional, 1 teleseism")


def test_a_deep_event_leaves_the_crust_visible_in_the_section(record):
    events = [located(20 * k, place=(*UNDER, depth)) for k, depth in enumerate((2.0, 20.0, 600.0))]
    figure = showing(record, *events).plot_map()
    figure.draw_without_rendering()
    section = figure.axes[1]
    to_axes = section.transData + section.transAxes.inverted()
    shallow, crustal, deep = to_axes.transform([(UNDER[1], depth) for depth in (2, 20, 600)])[:, 1]
    assert 0 < deep < crustal < shallow - 0.1 < 0.9


def test_a_teleseism_s_section_follows_its_path_in_the_low_band(record):
    behind_km = PLACES[:, 0].max() - PLACES[:, 0]  # it comes from the east
    times = [(T0 + 100 + km * 8 / 111.195).ns for km in behind_km]
    picks = tuple(Arrival(f"XX.S{k}..HHZ", time, 0.1, 5.0) for k, time in enumerate(times[:5]))
    event = replace(teleseism(100, back_azimuth=90.0, slowness=8.0), arrivals=picks)
    ax = record.plot_event(event).axes[0]
    (front,) = [line for line in ax.lines if line.get_label() == "P predicted"]
    assert front.get_ydata() == pytest.approx(np.sort(behind_km), abs=0.1)
    assert front.get_xdata() == pytest.approx(np.sort(behind_km) * 8 / 111.195, abs=0.02)
    assert "path" in ax.get_ylabel() and ax.get_xlim()[1] > 30
    assert "teleseism, back-azimuth 90°" in ax.get_title("left") and "0.8-4 Hz" in ax.get_title("left")


def test_a_regional_event_s_section_reaches_its_lg_wave_with_the_traces_apart(record):
    event = replace(regional(60, place=(-23.0, 179.95, 10.0)), phases=(), arrivals=())
    event = replace(event, origin=event.origin._replace(time_ns=(event.time - 87).ns))
    ax = record.plot_event(event).axes[0]
    assert ax.get_xlim()[1] > 690 / 3.5 - 87 and len(ax.get_yticks()) == 8


def test_waveforms_in_another_band(record):
    def peak_hz(**band):
        (trace,) = record.waveforms(T0 + 100, T0 + 200, ["XX.S0"], **band)
        power = np.abs(np.fft.rfft(trace.data)) ** 2
        return np.fft.rfftfreq(len(trace), trace.stats.delta) @ power / power.sum()

    assert 1 < peak_hz(band=(0.8, 4)) < 4 < 6 < peak_hz()
    with pytest.raises(SettingsError, match="must be below"):
        peak_hz(band=(4, 1))
