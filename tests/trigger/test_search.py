"""Each earthquake is listed once, with coordinates and without."""

import itertools
import weakref

import numpy as np
import pytest
from support.sources import VP, VP_VS, Field
from support.synthetic import T0, add_burst, add_event, noise, onsets, record, streamed

import obspy_scusum as scusum
from obspy_scusum.compiled.jit import threads
from obspy_scusum.drivers import false_alarms
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.scan import read_store, scan
from obspy_scusum.trigger.residual import cut_out
from obspy_scusum.trigger.stacking import grid as grid_kind
from obspy_scusum.trigger.stacking import kind as stacking_kind
from obspy_scusum.trigger.stacking import learned as learned_kind
from obspy_scusum.trigger.stacking.grid_kernels import smear
from obspy_scusum.trigger.stacking.learned_kernels import profile_rows
from obspy_scusum.trigger.stacking.sum_kernels import stack, unscored


def options_of(field, located):
    return field.options() if located else {}


@pytest.mark.parametrize("components", ["ZNE", "Z"])
@pytest.mark.parametrize("located", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_two_equal_events_five_seconds_apart_are_both_listed(seed, located, components):
    field = Field(seed=seed, components=components).add(60).add(65)
    found = scusum.detect(field.stream, threshold=5.5, **options_of(field, located))
    assert onsets(found)[:2] == pytest.approx([60, 65], abs=1.0)
    # With no community, a blind event only guesses where its S waves are, and what is left may be listed.
    assert len(found) <= (2 if located else 3)


def test_close_pairs_of_a_learned_community_are_both_listed():
    field = Field(700)
    for time in (times := [50, 121, 187, 262, 330, 411, 500, 505, 600, 605]):
        field.add(time)
    found = scusum.detect(field.stream)
    assert onsets(found) == pytest.approx(times, abs=0.5)
    assert {event.community for event in found} == {"C1"}


@pytest.mark.parametrize(("located", "size"), [(True, 1), (True, 6), (False, 1)])
def test_a_great_earthquake_with_a_long_coda_is_listed_once(located, size):
    field = Field(300, size).add(60, amplitude=1e4, decay=8)
    assert onsets(scusum.detect(field.stream, **options_of(field, located))) == pytest.approx([60], abs=2.5)


@pytest.mark.parametrize("components", ["ZNE", "Z"])
def test_learning_takes_p_and_s_twenty_seconds_apart_as_one(components):
    field, times = Field(1200, 0.4, components=components), [50, 171, 287, 422, 530, 661, 800, 915, 1060]
    for time in times:
        field.add(time, east=160, north=50)
    assert len(scusum.detect(field.stream, learn=False)) >= 1.5 * len(times)
    found = scusum.detect(field.stream)
    assert onsets(found) == pytest.approx(times, abs=0.5)
    assert 20 < found[0].duration < 27


def test_an_example_that_a_gap_cuts_short_does_not_shorten_its_community():
    field, times = Field(900, 2), [50, 171, 287, 422, 530, 661, 800]
    for k, time in enumerate(times):
        field.add(time, *[(3, -4), (-40, 30)][k % 2])
    for trace in field.stream:
        trace.data[50 * 535 : 50 * 560] = np.nan
    found = scusum.detect(field.stream)
    assert onsets(found) == pytest.approx(times, abs=0.5)
    assert found[0].community != "blind" and found[0].duration > 10


@pytest.mark.parametrize("period", [12, 20, 30])
def test_events_that_keep_time_are_not_learned_as_one(period):
    times = np.arange(30, 680, period)
    assert onsets(scusum.detect(record(times, seconds=700))) == pytest.approx(times, abs=0.5)


@pytest.mark.parametrize(
    "centre",
    [(46, 8), (-17, 179.99), (-89.99, 40), (90, 0)],
    ids=["alps", "date line", "south pole", "north pole"],
)
def test_the_grid_works_anywhere(centre):
    field = Field(centre=centre).add(60, amplitude=1.5).add(120, -50, 20, amplitude=3)
    found = scusum.detect(field.stream, **field.options())
    assert onsets(found) == pytest.approx([60, 120], abs=0.6)
    assert {event.community for event in found} == {"grid"}


@pytest.mark.parametrize("size", [0.1, 4, 10])
def test_the_grid_sizes_itself(size):
    field = Field(300, size).add(60, 3 * size, -4 * size, amplitude=4).add(180, 30 * size, 0, amplitude=4)
    no_mantle = VelocityModel((0, 300), (VP, VP), (VP / VP_VS, VP / VP_VS))  # since the rays are straight
    found = scusum.detect(field.stream, stations=field.stations(), velocity=no_mantle)
    assert onsets(found) == pytest.approx([60, 180], abs=0.8)


def test_the_grid_finds_what_the_blind_pass_misses_and_can_be_turned_off():
    field, times = Field(600), range(40, 580, 60)
    for k, time in enumerate(times):
        field.add(time, 5 * k - 20, 12 - 3 * k, amplitude=0.9)
    with_grid, without = (
        scusum.detect(field.stream, learn=False, locate=locate, **field.options()) for locate in (True, False)
    )
    assert onsets(with_grid) == pytest.approx(times, abs=0.8)
    assert len(without) <= 4
    assert without.detections == scusum.detect(field.stream, learn=False).detections


def test_elevations_and_boreholes_count():
    field = Field(size=0.2)
    field.elevations = dict(zip(field.places, [4000, -3000, 3500, -2500, 4500, -3000, 0, 4000], strict=True))
    field.add(60, 0, 0, amplitude=2)
    (true,) = scusum.detect(field.stream, **field.options())
    field.elevations = dict.fromkeys(field.places, 0.0)
    assert true.score > 1.15 * scusum.detect(field.stream, **field.options())[0].score


def test_mixed_components_and_stations_with_no_coordinates():
    field = Field().add(60).add(120, -10, 10)
    stream = field.stream
    for trace in stream.select(station="S[01]", component="[NE]") + stream.select(
        station="S2", component="Z"
    ):
        stream.remove(trace)
    found = scusum.detect(stream, **field.options(without=("XX.S5", "XX.S6", "XX.S7")))
    assert onsets(found) == pytest.approx([60, 120], abs=0.5)
    assert "no coordinates, so not in the grid: XX.S5, XX.S6, XX.S7" in found.notes


def test_coordinates_come_from_sac_headers():
    field = Field().add(60, amplitude=2)
    expected = scusum.detect(field.stream, **field.options()).detections
    for trace in field.stream:
        trace.stats.sac = dict(zip(("stla", "stlo"), field.places[f"XX.{trace.stats.station}"], strict=True))
    assert expected[0].community == "grid"
    assert scusum.detect(field.stream, velocity=6).detections == expected
    assert streamed(field.stream, 5, velocity=6) != expected  # its packets carry no headers


def test_an_event_that_no_cell_explains_is_still_listed():
    field = Field()
    for k, trace in enumerate(field.stream):  # as slow as sound, on three far stations
        if trace.stats.station in ("S5", "S6", "S7"):
            add_burst(trace, T0 + 60 + 0.3 * (k // 3), 100, field.rng, decay=2)
    assert onsets(scusum.detect(field.stream, **field.options())) == pytest.approx([61.5], abs=4)


def test_an_event_names_only_the_stations_that_showed_it():
    stream = record(range(50, 600, 71), stations=8, seconds=750)
    add_event(stream[:4], 680)
    found = scusum.detect(stream)
    assert [len(event.weights) for event in found] == [8] * 8 + [4]
    assert set(found[-1].weights) == {f"XX.S{k}" for k in range(4)}
    assert found[-1].community == "C1"


@pytest.fixture(scope="module")
def busy():
    """Close events, a gap, a late station and one that is listed but never heard."""
    field = Field(900)
    for time in np.cumsum(field.rng.uniform(4, 60, 25)) + 30:
        field.add(time, *field.rng.choice([-15, 10], 2), amplitude=field.rng.uniform(1, 6))
    for trace in field.stream.select(station="S2"):
        trace.data[15_000:21_000] = np.nan
    field.stream.select(station="S4").trim(T0 + 200)
    field.places["XX.GONE"] = (47.0, 9.0)
    return field.stream, field.options() | {"threshold": 4.0}


@pytest.mark.parametrize(("seconds", "learned"), list(itertools.product([3.7, 200], [False, True])))
def test_streaming_gives_the_same_events_with_the_grid(busy, seconds, learned):
    stream, options = busy
    if learned:
        options = options | {"communities": scusum.learn(stream, stations=options["stations"], velocity=6)}
    expected = scusum.detect(stream, learn=False, **options).detections
    assert len(expected) >= 22
    assert streamed(stream, seconds, **options) == expected


@pytest.mark.parametrize("chunk", [130, 400])
def test_a_scan_gives_the_same_events_with_the_grid(busy, chunk, tmp_path):
    stream, options = busy
    scan(stream, tmp_path / "store", starttime=T0, endtime=T0 + 900, chunk=chunk, learn=False, **options)
    found, expected = read_store(tmp_path / "store").detections, scusum.detect(stream, learn=False, **options)
    assert [(e.event_id, e.community) for e in found] == [(e.event_id, e.community) for e in expected]
    assert [e.score for e in found] == pytest.approx([e.score for e in expected], rel=1e-4)


def every_score(z, taps, steps, floor, among):
    out = unscored(steps, floor)
    stack(
        z, taps, np.tile(np.where(among, np.inf, -np.inf), (steps, 1)).astype(np.float32), steps, True, out, 0
    )
    return out, np.ones((steps, len(taps.caps)), bool)


def every_cell(phases, rows, cells, first, steps, floor, each_step, among):
    taps, _, widths, noise = cells
    z = cut_out(phases, rows, first + taps.earliest - widths[-1], steps + taps.length + 200)
    return every_score(smear(z, widths, noise, 0, steps + taps.length + 32), taps, steps, floor, among)


def every_profile(nodes, rows, profiles, first, steps, floor, each_step, among):
    z = profile_rows(nodes, rows, profiles, first + profiles.taps.earliest, steps)
    return every_score(z, profiles.taps, steps, floor, among)


def afresh(kind, peak, residual, floor):
    residual.notes.clear()
    return RESCORE(kind, peak, residual, floor)


RESCORE = stacking_kind.StackedKind.rescore


@pytest.mark.parametrize(("threshold", "learn"), list(itertools.product([0, 4.0], [False, True])))
def test_the_bounded_search_finds_what_the_exhaustive_one_finds(busy, threshold, learn, monkeypatch):
    stream, options = busy
    quick = scusum.detect(stream, learn=learn, **options | {"threshold": threshold})
    statistic = quick.statistic.data
    monkeypatch.setattr(grid_kind, "cell_scores", every_cell)
    monkeypatch.setattr(learned_kind, "profile_scores", every_profile)
    monkeypatch.setattr(stacking_kind.StackedKind, "rescore", afresh)
    slow = scusum.detect(stream, learn=learn, **options | {"threshold": threshold})
    assert sum(event.community[0] == ("C" if learn else "g") for event in slow) >= 15
    assert quick.detections == slow.detections
    assert np.array_equal(statistic, slow.statistic.data)


def test_learning_scores_the_record_on_the_grid_only_once(busy, monkeypatch):
    stream, options = busy
    scored, pieces = [], grid_kind.GridCommunities.pieces
    monkeypatch.setattr(
        grid_kind.GridCommunities, "pieces", lambda *given: scored.append(1) or pieces(*given)
    )
    result = scusum.detect(stream, **options)
    assert result.communities
    assert len(scored) == 2  # the record, and the shifted copy that its events must outnumber


def test_learning_and_the_noise_share_one_shifted_copy_which_the_result_does_not_keep(busy, monkeypatch):
    stream, options = busy
    copies, shifted = [], false_alarms.shifted

    def watched(features, rng):
        copy = shifted(features, rng)
        copies.append((features.values.tobytes(), weakref.ref(copy)))
        return copy

    monkeypatch.setattr(false_alarms, "shifted", watched)
    for threshold in (None, 4.0):
        copies.clear()
        result = scusum.detect(stream, **options | {"threshold": threshold})
        assert result.communities and bool(result.calibration) == (threshold is None)
        assert [source for source, _ in copies].count(copies[0][0]) == 1
        assert not any(alive() for _, alive in copies)


def test_the_threads_do_not_change_the_events(busy, monkeypatch):
    stream, options = busy
    monkeypatch.setattr(stacking_kind, "PIECE_STEPS", 256)
    with threads(1):
        alone = scusum.detect(stream, **options).detections
    with threads(4):
        assert scusum.detect(stream, **options).detections == alone


def test_one_loud_station_does_not_trigger_the_grid():
    field = Field(1200)
    for time, trace in itertools.product(range(30, 1180, 15), field.stream.select(station="S0")):
        add_burst(trace, T0 + time, 300, field.rng)
    assert not scusum.detect(field.stream, **field.options()).detections
    assert not scusum.detect(noise(8, 300), **field.options()).detections
