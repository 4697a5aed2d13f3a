"""An event's picks, origin and size do not depend on its batch or on the threads."""

import numpy as np
import pytest
from support.located import locator_of, sequence, solve, trial_near
from support.sized import with_responses

import obspy_scusum as scusum
from obspy_scusum.compiled import jit
from obspy_scusum.events.location import locator

SOURCES = np.column_stack(
    [np.random.default_rng(3).uniform([-30, -30, 2], [30, 30, 15], (6, 3)), 30 + 25 * np.arange(6)]
)


@pytest.fixture(scope="module")
def broken():
    """Mixed rates, and gaps that cut some windows short and split one station's record."""
    stream = sequence(SOURCES, rate=[100, 50, 100, 200, 100, 100, 80, 100])
    for k, trace in enumerate(stream.select(station="S[02]")):
        trace.data[3000 + 130 * k :: 2500] = trace.data[3001 + 130 * k :: 2500] = np.nan
        trace.data[3002 + 130 * k :: 2500] = np.nan
    stream.select(station="S4").traces[0].data[6000:9000] = np.nan
    for trace in stream.select(station="S5"):
        trace.data = np.ma.masked_where(abs(trace.times() - 84) < 2, trace.data)
    return stream


def test_a_batch_gives_what_each_event_gives_alone(broken):
    finder = locator_of(broken)
    trials = [trial_near(source + np.array([0, 0, 0, late])) for source in SOURCES for late in (0, -12, 900)]
    solutions = finder.locate(trials)
    assert solutions == [solve(finder, trial) for trial in trials]
    assert [bool(item.origin) for item in solutions] == [True, False, False] * len(SOURCES)


def test_threads_and_batch_sizes_change_nothing(broken, monkeypatch):
    with jit.threads(1):
        whole = scusum.detect(broken, stations=with_responses()).detections
    assert sum(bool(item.magnitude) for item in whole) == len(SOURCES)
    monkeypatch.setattr(jit, "FEWEST_IN_BATCH", 1)
    monkeypatch.setattr(locator, "SAMPLES_AT_ONCE", 10_000)
    with jit.threads(3):
        assert scusum.detect(broken, stations=with_responses()).detections == whole


@pytest.mark.parametrize(
    ("count", "most", "sizes"), [(0, 0, [0]), (5, 9, [5]), (5, 2, [1, 2, 2]), (70, 30, [17, 17, 18, 18])]
)
def test_batches_are_even_and_keep_the_order(count, most, sizes):
    seen = []

    def work(batch):
        seen.append(len(batch))
        return list(batch)

    with jit.threads(2):
        assert jit.in_batches(work, range(count), most) == list(range(count))
    assert sorted(seen) == sizes
