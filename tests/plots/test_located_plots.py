"""The map, the record section and the sizes, on a network across the date line."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.located import FRAME, MODEL, PLACES, add_arrivals, arrivals, inventory
from support.synthetic import T0, noise

from obspy_scusum import detect, plots
from obspy_scusum.earth.frame import Frame
from obspy_scusum.plots.canvas import PHASE_COLOURS
from obspy_scusum.results.event_waveforms import lanes_of, most_telling
from obspy_scusum.results.sizes import Sizes, frequencies

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
SOURCES = np.array([(3, -2, 8, 45), (9, 5, 5, 85)])  # on either side of the date line


@pytest.fixture(scope="module")
def result():
    stream = noise(stations=8, seconds=120, components="ZNE")
    for source, amplitude in zip(SOURCES, (10, 40), strict=True):
        add_arrivals(stream, arrivals(source), amplitude)
    return detect(stream, stations=inventory(), velocity=MODEL, learn=False)


def test_the_section_has_picks_and_predictions_at_each_station_s_distance(result):
    ax = result.plot_event(0, window=(1, 14)).axes[0]
    distances = np.hypot(*(PLACES[:, :2] - SOURCES[0, :2]).T)
    order, start = np.argsort(distances), result[0].time - T0
    assert ax.get_xlim() == (-1, 14) and "km" in ax.get_ylabel()
    assert [text.get_text() for text in ax.texts] == [f"XX.S{k}" for k in order]
    for k, (phase, colour) in enumerate(PHASE_COLOURS.items()):
        truth = np.column_stack([arrivals(SOURCES[0])[order, k] - start, distances[order]])
        marks = [line for line in ax.lines if line.get_label() == "_pick" and line.get_color() == colour]
        (curve,) = [line for line in ax.lines if line.get_label() == f"{phase} predicted"]
        for drawn in (np.array([mark.get_xydata().mean(axis=0) for mark in marks]), curve.get_xydata()):
            assert (np.abs(drawn - truth) < (0.1, 0.5)).all()


def test_the_section_can_be_spaced_evenly_and_holds_the_last_s_by_default(result):
    ax = result.plot_event(0, distance=False).axes[0]
    assert len(ax.get_yticks()) == 8 and ax.get_yticklabels()[0].get_text() == "XX.S0"
    assert ax.get_xlim()[1] > arrivals(SOURCES[0]).max() - (result[0].time - T0)


def test_a_station_with_no_pick_gets_the_model_s_times_and_shows_if_it_is_near(result):
    event = result[0]
    phases = tuple(pick for pick in event.phases if pick.station not in ("XX.S0", "XX.S1"))
    lanes = lanes_of(replace(event, phases=phases), result.stations, result.sites, result.velocity)
    assert lanes[0].station == "XX.S0" and not lanes[0].picks
    expected = arrivals(SOURCES[0])[0] - (event.time - T0)
    assert list(lanes[0].predicted.values()) == pytest.approx(expected, abs=0.1)
    assert {lane.station for lane in lanes} - {lane.station for lane in most_telling(lanes, 7)} == {"XX.S1"}
    few = most_telling(lanes, 5)
    assert few[:3] == lanes[:3] and few[-1] == lanes[-1] and len(few) == 5


def test_the_map_is_in_one_piece_and_true_to_scale(result):
    figure = result.plot_map()
    figure.draw_without_rendering()
    top, section = figure.axes
    east, north = top.collections[0].get_offsets().data.T
    assert FRAME.to_km(north, east) == pytest.approx(SOURCES[::-1, :2], abs=0.5)  # the larger lies below
    assert section.collections[0].get_offsets()[:, 1].tolist() == pytest.approx([5, 8], abs=1)
    assert np.ptp(top.get_xlim()) < 1 and section.get_xlim() == top.get_xlim()
    pixels = top.transData.transform(top.lines[0].get_xydata())
    assert np.ptp(pixels, axis=0) / np.ptp(pixels[:, 0]) == pytest.approx(
        np.ptp(PLACES[:, :2], axis=0) / np.ptp(PLACES[:, 0]), rel=0.01
    )
    assert np.ptp(result.plot_map("events").axes[0].get_xlim()) < np.ptp(top.get_xlim()) / 2


def test_a_map_with_no_events_shows_the_stations_on_given_axes(result):
    ax = Figure().subplots()
    plots.plot_map(result.with_threshold(1e6), "events", axes=ax).draw_without_rendering()
    assert ax.get_title("left") == "No events" and len(ax.lines[0].get_xdata()) == 8


def test_the_largest_is_by_size(result):
    assert result.largest is result[1] and result.with_threshold(1e6).largest is None
    drawn = plots.plot_magnitudes(result).axes[0].collections[0].get_offsets()[:, 1]
    assert drawn.tolist() == [event.amplitude for event in result]


@pytest.mark.parametrize("b", [0.8, 1.3])
def test_the_b_value_is_recovered_above_completeness(b):
    rng = np.random.default_rng(0)
    magnitudes = rng.exponential(1 / b / np.log(10), 100_000)
    recorded = magnitudes[magnitudes > rng.normal(1, 0.1, len(magnitudes))]
    _, counts, cumulative, fit = frequencies(Sizes("magnitude", np.r_[recorded, np.nan]))
    assert cumulative[0] == counts.sum() == len(recorded)
    assert fit.b == pytest.approx(b, abs=0.05) and 1.2 <= fit.completeness < 1.5
    assert frequencies(Sizes("magnitude", recorded[:40])).fit is None


def test_the_map_has_error_ellipses_and_keeps_names_inside(result):
    result = copy.copy(result)
    errors = {"major_error_km": 3.0, "minor_error_km": 1.0, "major_azimuth_deg": 60.0}
    result.detections = [replace(result[0], origin=result[0].origin._replace(**errors))]
    figure = result.plot_map()
    figure.draw_without_rendering()
    top = figure.axes[0]
    ((outline,),) = [lines.get_segments() for lines in top.collections if lines.get_gid() == "ellipses"]
    east, north = Frame(*result[0].origin[1:3]).to_km(outline[:, 1], outline[:, 0]).T
    radii = np.hypot(east, north)
    assert (radii.min(), radii.max()) == pytest.approx((1, 3), abs=0.02)
    assert np.degrees(np.arctan2(east, north))[radii.argmax()] % 180 == pytest.approx(60, abs=1)
    corners = np.concatenate([text.get_window_extent().get_points() for text in top.texts])
    assert len(top.texts) == 8 and all(top.bbox.contains(*corner) for corner in corners)
