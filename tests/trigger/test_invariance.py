"""Seeded properties: what the events must not depend on."""

import numpy as np
import pytest
from obspy import Stream
from support.synthetic import T0, onsets, packets, record, streamed

import obspy_scusum as scusum
from obspy_scusum.compiled.jit import threads
from obspy_scusum.trigger.engine import margins

SEEDS = range(3)


def made(seed):
    """A record with enough events to learn from, a gap, and mixed rates."""
    rng = np.random.default_rng(seed)
    times = np.arange(40, 880, 60) + rng.uniform(0, 20, 14).round(2)
    stream = record(times, 4.0, seconds=1500, rate=[100, 50, 100, 100, 200, 100], seed=seed)
    stream[2].data[20_000:23_000] = np.nan
    return stream, rng


def facts(detections, shift=0.0):
    """Times and names exactly, and scores to rounding."""
    exact = [
        (
            round(d.time - T0 - shift, 6),
            d.community,
            d.duration,
            [(a.seed_id, round(a.time_ns / 1e9 - T0.timestamp - shift, 4)) for a in d.arrivals],
        )
        for d in detections
    ]
    return exact, pytest.approx([d.score for d in detections], rel=1e-4)


def assert_same(found, expected, shift=0.0):
    assert len(expected) >= 14
    assert facts(found, shift)[0] == facts(expected)[0]
    assert [d.score for d in found] == facts(expected)[1]


@pytest.mark.parametrize("method", ["scusum", "stalta"])
@pytest.mark.parametrize("seed", SEEDS)
def test_order_cuts_gain_polarity_and_threads(seed, method):
    stream, rng = made(seed)
    with threads(1):
        expected = scusum.detect(stream, method=method, threshold=2.5)
    assert bool(expected.communities) == (method == "scusum")
    pieces = []
    for trace in stream:
        trace.data = trace.data * rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 6)
        pieces += packets([trace], rng.uniform(3, 100))
    with threads(4):
        found = scusum.detect(
            Stream([pieces[k] for k in rng.permutation(len(pieces))]), method=method, threshold=2.5
        )
    assert_same(found, expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_shift_by_whole_steps(seed):
    stream, rng = made(seed)
    expected, shift = scusum.detect(stream, threshold=2.5), int(rng.integers(-(10**8), 10**8) | 1) * 10**8
    for trace in stream:
        trace.stats.starttime = type(T0)(ns=trace.stats.starttime.ns + shift)
    assert_same(scusum.detect(stream, threshold=2.5), expected, shift / 1e9)


@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("seconds", [1.93, 17, 250, 1500])
def test_streaming_gives_the_very_same_detections_for_any_packet_size(seconds, learned):
    stream, _ = made(0)
    options = {"threshold": 0, "communities": scusum.learn(stream) if learned else None}
    expected = scusum.detect(stream, learn=False, **options).detections
    assert len(expected) > 14
    assert streamed(stream, seconds, **options) == expected


@pytest.mark.parametrize(
    "settings",
    [{"rank": 2}, {"subspace": "tracking"}, {"subspace": "tracking", "rank": 2}, {"min_stations": 5}],
)
def test_other_triggers_find_the_events_and_stream_alike(settings):
    stream = record()
    found = scusum.detect(stream, settings=settings)
    assert onsets(found) == pytest.approx([60, 120], abs=0.5)
    assert [d.score for d in found] != [d.score for d in scusum.detect(stream)]
    assert streamed(stream, 5, settings=settings) == found.detections


@pytest.mark.parametrize("learned", [False, True])
def test_a_span_with_its_margins_has_the_events_of_the_whole_record(learned):
    stream = record(np.arange(50, 1900, 47.3), 4.0, seconds=2000)
    options = {"learn": False, "threshold": 0, "communities": scusum.learn(stream) if learned else None}
    whole, (lead, lag) = scusum.detect(stream, **options), margins(scusum.Settings())
    parts = [
        scusum.detect(
            stream.slice(T0 + at - lead, T0 + at + 250 + lag),
            starttime=T0 + at,
            endtime=T0 + at + 250,
            **options,
        )
        for at in range(0, 2000, 250)
    ]
    assert_same([found for part in parts for found in part], whole)


def test_the_stream_is_never_changed():
    stream, _ = made(0)
    before = [(trace.data.tobytes(), trace.stats.copy()) for trace in stream]
    scusum.detect(stream).plot()
    scusum.detect(stream, method="stalta")
    assert [(trace.data.tobytes(), trace.stats) for trace in stream] == before
