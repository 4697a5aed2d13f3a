import numpy as np
import pytest

from obspy_scusum.earth.travel_times import FLAT_DISTANCE_KM, rays, travel_times
from obspy_scusum.metadata.velocity import VelocityModel

CRUST = VelocityModel((0, 30), (6, 8), (3.5, 4.5))


def plain_first_arrival(tops, speeds, distance, source, receiver):
    """The least over turning depths of max_p (p x + sum h sqrt(1/v^2 - p^2)), by trying many p."""
    edges, speeds = np.array([-1e9, *tops[1:], 1e9]), np.array(speeds)
    times = []
    for turn in [source, *(top + side for top in tops[1:] for side in (-1e-9, 1e-9))]:
        legs = sum(np.diff(np.clip(edges, *sorted((end, turn)))) for end in (source, receiver))
        slowness = np.sin(np.linspace(0, np.pi / 2, 4000))[:, None] / speeds[legs > 0].max()
        vertical = np.sqrt(np.maximum(1 / speeds**2 - slowness**2, 0))
        times.append((slowness[:, 0] * distance + vertical @ legs).max())
    return min(times)


def test_one_layer_broadcasts():
    times = travel_times(VelocityModel.uniform(5, 2), [[0], [4]], [2, 2, 2], -1)
    assert times.shape == (2, 3, 2)
    assert times[:, 0] == pytest.approx(np.array([[0.6, 1.2], [1, 2]]))


def test_textbook_times():
    assert travel_times(CRUST, 0, 38, -3) == pytest.approx([33 / 6 + 1, 33 / 3.5 + 8 / 4.5])
    assert travel_times(CRUST, 60, 0, 0)[0] == pytest.approx(10)
    assert travel_times(CRUST, 150, 10, 0)[0] == pytest.approx(150 / 8 + 50 * np.sqrt(1 / 36 - 1 / 64))
    assert travel_times(CRUST, 80, 30, 30)[0] == pytest.approx(10)
    assert travel_times(CRUST, 0, 5, 5)[0] == 0


@pytest.mark.parametrize("vp", [(3, 5.5, 6.2, 8), (5, 6.5, 4, 7), (7, 4, 4, 5)])
def test_near_the_source_it_agrees_with_a_plain_search(vp):
    model = VelocityModel((0, 2, 10, 25), vp, tuple(np.array(vp) / [2, 1.7, 1.8, 1.75]))
    random = np.random.default_rng(1)
    distances, receivers = FLAT_DISTANCE_KM * 10 ** random.uniform(-3, 0, 60), random.uniform(-3, 12, 60)
    sources = np.r_[random.uniform(-2, 40, 54), 2, 10, 25, 2 + 1e-12, 10 + 1e-6, 25 - 1e-9]
    times = travel_times(model, distances, sources, receivers)
    for found, *pair in zip(times, distances, sources, receivers, strict=True):
        expected = [plain_first_arrival(model.tops, speeds, *pair) for speeds in (model.vp, model.vs)]
        assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("vp", [(5, 5, 5, 5), (3, 5.5, 6.2, 8), (5, 6.5, 4, 7), (7, 4, 4, 5)])
@pytest.mark.parametrize(("deepest", "farthest", "relief"), [(40, 100, 1), (90, 320, 0)])
def test_rays_have_the_times_and_their_slopes(vp, deepest, farthest, relief):
    """On the round Earth, the slopes leave out the little that a station's height adds."""
    model = VelocityModel((0, 2, 10, 25), vp, tuple(np.array(vp) / [2, 1.7, 1.8, 1.75]))
    random = np.random.default_rng(2)
    sources = random.uniform([-5, -5, -2], [5, 5, deepest], (20, 3))
    places = random.uniform([-1, -1, -3], [1, 1, 12], (20, 6, 3)) * [1, 1, relief]
    places[..., :2] *= farthest ** random.uniform(0, 1, (20, 6, 1))

    def times(moved):
        offsets = places - moved[:, None]
        return travel_times(model, np.hypot(offsets[..., 0], offsets[..., 1]), moved[:, 2:], places[..., 2])

    slopes = [(times(sources + nudge) - times(sources - nudge)) / 2e-3 for nudge in 1e-3 * np.eye(3)]
    found = rays(model, sources, places, np.ones((20, 6, 2), bool))
    assert found[..., 3] == pytest.approx(times(sources))
    assert found[..., :3] == pytest.approx(np.stack(slopes, axis=3), abs=1e-3)
