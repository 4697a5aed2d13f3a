"""The wide scale's nodes: against a plain NumPy twin, in any blocks, and on a wave that only they show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.sources import add_wave
from support.synthetic import T0, noise

from obspy_scusum import Settings
from obspy_scusum.features import wide
from obspy_scusum.features.energy import P_NODE, WIDE_P_NODE, soften
from obspy_scusum.features.extractor import Extractor
from obspy_scusum.features.network import Network
from obspy_scusum.features.rises import JUMP_STATE
from obspy_scusum.features.scaling import NoiseScale, standardise

WIDTH, MEMORY, STRIDE = 4, 15, 4
NODES = np.array([0, 1, 1])  # a vertical and two horizontals


def jumps_twin(energy):
    logs, level = np.log(np.convolve(energy, np.ones(WIDTH), "valid")), 0.0
    out = np.full(len(energy), np.nan)
    for k in range(len(logs) - WIDTH):
        level += (logs[k] - level) / min(k + 1, MEMORY)
        out[k + 2 * WIDTH - 1] = logs[k + WIDTH] - level if k else np.nan
    return out


def rises_twin(energies):
    """From (channel, band, step)."""
    jumps = np.apply_along_axis(jumps_twin, 2, energies)
    return np.log([np.exp(jumps[node == NODES].mean(axis=0)).mean(axis=0) for node in range(2)])


def test_joint_rises_equal_their_twin_and_pass_over_a_dead_channel():
    energies = np.random.default_rng(0).gamma(3, size=(3, 2, 200))
    rows = np.vstack([*energies, np.full((2, 200), np.nan)])
    states = np.zeros((8, JUMP_STATE + 2 * WIDTH))
    parts = [
        wide.joint_rises(part.copy(), np.append(NODES, 1), states, MEMORY)
        for part in np.hsplit(rows, [3, 90])
    ]
    assert_allclose(np.hstack(parts), rises_twin(energies), atol=1e-9)


@pytest.mark.parametrize("first", [1000, 1001, 1003])
def test_a_node_holds_the_standard_rise_of_the_last_whole_wide_step(first):
    energies = np.random.default_rng(1).gamma(3, size=(3, 2, 800))
    skipped = -first % STRIDE
    whole = energies[..., skipped:][..., : (800 - skipped) // STRIDE * STRIDE]
    twin = np.full((2, 800 + STRIDE), np.nan, np.float32)
    for node, rises in enumerate(rises_twin(whole.reshape(3, 2, -1, STRIDE).sum(axis=3))):
        values = np.empty(len(rises), np.float32)
        standardise(rises, (first + skipped) // STRIDE, NoiseScale.over(100, 20), values)
        soften(values)
        twin[node, skipped + STRIDE - 1 :][: STRIDE * len(values)] = values.repeat(STRIDE)

    states = np.zeros((6, 1 + JUMP_STATE + 2 * WIDTH))
    states[:, 0] = np.nan if skipped else 0
    scales, held = (NoiseScale.over(100, 20), NoiseScale.over(100, 20)), np.full(2, np.nan, np.float32)
    out = np.empty((2, 800), np.float32)
    for low, high in [(0, 1), (1, 3), (3, 402), (402, 800)]:
        bands = (energies[:, band, low:high].copy() for band in range(2))
        wide._extract(
            *bands, NODES, states, first + low, STRIDE, MEMORY, scales, held, tuple(out[:, low:high])
        )
    assert np.isfinite(out[:, 200:]).all()
    assert_allclose(out, twin[:, :800], atol=1e-5)


def features(stream, ends, is_wide=True):
    """As (station, step, node), in blocks that end so many steps after T0."""
    network = Network(Settings())
    for trace in stream:
        network.add(trace)
    for channel in network.channels.values():
        channel.settle()
    first = T0.ns // network.settings.step_ns
    extractor = Extractor(network, first, is_wide)
    return np.hstack([extractor.advance(first + end).values for end in ends])


@pytest.fixture(scope="module")
def stream():
    """Mixed rates, a gap, a spike, and a wave of 1 to 2 Hz at 150 s."""
    stream, rng = noise(4, 200, [20, 40, 100, 100], "ZNE"), np.random.default_rng(0)
    for trace in stream:
        add_wave(trace, 150, 2, (1, 2), 5, rng)
    stream[3].data[2000:2400] = np.nan
    stream[6].data[7000] = 1e6
    return stream


@pytest.mark.parametrize("seed", range(3))
def test_the_nodes_do_not_depend_on_where_blocks_are_cut(stream, seed):
    cuts = np.unique(np.random.default_rng(seed).integers(1, 2000, 6 * 4**seed)).tolist()
    whole = features(stream, [2000])
    assert np.isfinite(whole[:, 1000:1990]).all()
    assert_allclose(features(stream, [*cuts, 2000]), whole, atol=1e-4)


def test_the_wide_nodes_leave_the_others_as_they_are(stream):
    assert_allclose(features(stream, [2000])[..., :WIDE_P_NODE], features(stream, [2000], False), atol=1e-6)


def test_a_low_wave_shows_on_the_wide_nodes_alone(stream):
    peaks = features(stream, [2000])[:, 1500:1540].max(axis=1).mean(axis=0)
    assert peaks[WIDE_P_NODE] > 4 > peaks[P_NODE]
