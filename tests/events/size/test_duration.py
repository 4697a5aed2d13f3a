"""Md of made-up codas whose length is known."""

import numpy as np
import pytest
from support.located import PLACES, arrivals, inventory
from support.sized import event_at, sized, with_responses
from support.synthetic import noise

SOURCE = (3.0, -2.0, 8.0, 100.0)


def ringing(*quakes, seconds=300):
    """Each quake is a source, and the seconds after P at which its coda is back at twice the noise."""
    stream, rng = noise(stations=8, seconds=seconds), np.random.default_rng(1)
    for trace in stream:
        power = np.ones(len(trace))
        for source, length in quakes:
            since = trace.times() - arrivals(source)[int(trace.stats.station[1:]), 0]
            power += np.where(since > 0, 3 * 1000 ** (1 - since.clip(0) / length), 0)
        trace.data = 100 * np.sqrt(power) * rng.normal(size=len(trace))
    return stream


def md_of(stream, *sources, **settings):
    return sized(stream, [event_at(source) for source in sources], inventory(), {"md": True} | settings)[0]


@pytest.mark.parametrize("length", [20, 100])
def test_md_follows_its_formula(length):
    (event,) = md_of(ringing((SOURCE, length)), SOURCE)
    km = np.median(np.hypot(*(PLACES[:, :2] - SOURCE[:2]).T))
    assert event.magnitude.value == pytest.approx(2 * np.log10(length) + 0.0035 * km - 0.87, abs=0.15)
    assert (event.magnitude.type, event.magnitude.local, event.flags) == ("Md", None, ())


def test_the_constants_are_settings():
    stream = ringing((SOURCE, 20))
    usual, shifted = (md_of(stream, SOURCE, md_constant=own)[0].magnitude.value for own in (-0.87, 0.13))
    assert shifted - usual == pytest.approx(1)


def test_it_is_given_only_when_asked_for_and_with_no_responses():
    stream = ringing((SOURCE, 20))
    assert md_of(stream, SOURCE, md=False)[0].magnitude is None
    assert sized(stream, [event_at(SOURCE)], with_responses(), {"md": True})[0][0].magnitude.type == "ML"


def test_a_coda_that_is_cut_or_lies_in_another_gives_a_lower_bound():
    (cut_short,) = md_of(ringing((SOURCE, 100), seconds=140), SOURCE)
    assert cut_short.flags == ("lower_bound",)
    later = (*SOURCE[:3], 160.0)
    both = md_of(ringing((SOURCE, 80), (later, 30)), SOURCE, later)
    assert [item.flags for item in both] == [("lower_bound",)] * 2
