import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth

from obspy_scusum.earth.frame import Frame


@pytest.mark.parametrize("centre", [(35.7, -117.5), (0, 10), (-17, 180), (-78, -84), (90, 0), (-89.9, 40)])
def test_distances_are_those_on_the_ellipsoid(centre):
    frame = Frame(*centre)
    xy = np.random.default_rng(0).uniform(-210, 210, (20, 2))
    latitudes, longitudes = frame.to_degrees(xy)
    assert frame.to_km(latitudes, longitudes) == pytest.approx(xy, abs=1e-6)
    for i in range(1, len(xy)):
        metres = gps2dist_azimuth(latitudes[i - 1], longitudes[i - 1], latitudes[i], longitudes[i])[0]
        assert np.hypot(*(xy[i] - xy[i - 1])) == pytest.approx(metres / 1000, rel=1e-3)


def test_east_and_north_across_the_antimeridian():
    frame = Frame.around([0, 0], [179.5, -179.5])
    assert abs(frame.longitude) == pytest.approx(180)
    expected = np.array([[-55.66, 0], [55.66, 0], [0, 110.57], [0, 0]])
    assert frame.to_km([0, 0, 1, 0], [179.5, -179.5, 180, 180]) == pytest.approx(expected, abs=0.01)


def test_a_ring_round_the_pole_is_centred_on_it():
    assert Frame.around([-89] * 3, [0, 120, -120]).latitude == pytest.approx(-90)
