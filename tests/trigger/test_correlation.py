"""Slow signals, on the graph of correlations between stations."""

from pathlib import Path

import numpy as np
import pytest
from support.synthetic import T0, noise, onsets, streamed

import obspy_scusum as scusum

RATE = 100


def share(stream, stations, start, end, part=0.4, seed=1):
    """Give `stations` one signal, each at its own lag and polarity, with no change in their power."""
    common = 100 * np.random.default_rng(seed).standard_normal((end - start + 1) * RATE)
    for k in stations:
        own = stream[k].data[start * RATE : end * RATE]
        own[:] = np.sqrt(1 - part) * own + (-1) ** k * np.sqrt(part) * common[3 * k :][: len(own)]
    return stream


@pytest.mark.parametrize("shared_power", [False, True])
@pytest.mark.parametrize(("preset", "late"), [("geyser", 2), ("volcano", 9)])
def test_a_coherent_signal_with_no_rise_in_power(preset, late, shared_power):
    stream = share(noise(7, 1200), range(4), 700, 820, part=0.6)
    found = scusum.detect(stream, preset, settings={"shared_power": shared_power})
    assert onsets(found) == pytest.approx([700], abs=late)
    assert found[0].duration == pytest.approx(120, abs=2 * late)
    assert set(list(found[0].weights)[:4]) == {f"XX.S{k}" for k in range(4)}
    assert not found[0].picks
    assert not scusum.detect(stream, preset, method="stalta").detections


def test_membership_that_switches_against_a_correlated_background():
    stream = share(share(noise(6, 1200), [0, 1, 2], 0, 700, 0.8), [0, 1, 2], 760, 1200, 0.8)
    assert not scusum.detect(stream, "geyser").detections  # a community that dissolves is no emergence
    for case in (stream, share(stream.copy(), [2, 3, 4], 700, 760, 0.8)):
        found = scusum.detect(case, "geyser", settings={"change": "switching"})
        assert onsets(found) == pytest.approx([700], abs=3)


def test_a_swell_of_power_counts_only_when_shared():
    def swell(stations, **settings):
        stream = noise(5, 1200)
        for trace in stream[:stations]:
            trace.data *= 1 + 3 * np.exp(-(((trace.times() - 700) / 15) ** 2))
        return onsets(scusum.detect(stream, "volcano", settings=settings))

    assert swell(5) == pytest.approx([678], abs=8)
    assert swell(2) == swell(5, shared_power=False) == []


def test_two_stations_and_gaps_do_not_trigger():
    stream = share(noise(6, 1200), [0, 1], 700, 820, part=0.9)
    for trace in stream:
        trace.data[40_000:43_000] = 0
    assert not scusum.detect(stream, "geyser").detections


def test_mixed_rates_streaming_and_calibration():
    stream = share(noise(5, 1200), range(5), 700, 760)
    stream[0].resample(200.0, window=None)
    stream[1].stats.starttime += 0.004
    stream[4].trim(T0 + 100)
    expected = scusum.detect(stream, "geyser")
    assert len(expected) == 1
    assert len(expected[0].weights) == 5
    found = streamed(stream, 13, preset="geyser")
    assert onsets(found) == onsets(expected)
    assert found[0].score == pytest.approx(expected[0].score, rel=1e-4)
    assert scusum.detect(stream, "geyser", false_alarms_per_day=100).threshold < 4.5


def swarm(events):
    """Noise with volcanic earthquakes, as (onset, size): scattered waves with a long coda."""
    stream = noise(5, 1200)
    for trace in stream:
        since = trace.times() - np.array([onset for onset, _ in events])[:, None]
        codas = np.where(since >= 0, np.exp(-abs(since) / 10), 0)
        trace.data *= 1 + np.array([size for _, size in events]) @ codas
    return stream


@pytest.mark.parametrize(
    "events",
    [
        [(700, 20), (736, 100)],  # the sum has not yet fallen when the large one comes
        [(700, 100), (744, 40), (788, 60)],
        [(700, 100), (760, 8)],  # within `dead_time` of the first one's end
        [(700, 100)],
    ],
)
def test_each_event_of_a_swarm_has_its_own_row(events):
    stream = swarm(events)
    found = scusum.detect(stream, "volcano")
    assert onsets(found) == pytest.approx([onset for onset, _ in events], abs=4)
    assert onsets(streamed(stream, 37, preset="volcano")) == onsets(found)


def test_within_the_dead_time_the_stronger_event_is_kept():
    stream = swarm([(700, 10), (748, 200)])
    assert onsets(scusum.detect(stream, "volcano", settings={"dead_time": 80})) == pytest.approx([748], abs=4)


def test_a_calibration_of_the_released_volcano_preset_still_serves():
    path = Path(__file__).parent / "stored/calibration_volcano_v1.json"
    found = scusum.detect(swarm([(700, 20)]), "volcano", calibration=path)
    assert found.threshold == scusum.Calibration.load(path).threshold()
    assert onsets(found.with_threshold(6)) == pytest.approx([700], abs=4)
