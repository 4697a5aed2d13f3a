"""Windows cut together are those cut one by one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from obspy_scusum.events.picking.windows import cut, joined
from obspy_scusum.features.channel import Piece, Run
from obspy_scusum.features.cleaning import clean_samples

BOUNDS = np.array([(-300, -200), (-20, 90), (400, 700), (450, 451), (100, 520), (950, 1100), (1200, 1300)])


def run_of(dtype, pieces):
    data = (100 * np.random.default_rng(0).standard_normal(1000)).astype(dtype)
    data[430], data[505:600] = 30_000, 0  # a spike, and a filled gap that one window only just reaches
    first, *others = (
        Piece(k * 10**10 // pieces, 100.0, part) for k, part in enumerate(np.split(data, pieces))
    )
    run = Run(first)
    assert all(map(run.extend, others))
    return run


@pytest.mark.parametrize("pieces", [1, 4])
@pytest.mark.parametrize("dtype", ["i4", "f8", "i2", ">i4"])
def test_cut_and_joined(dtype, pieces):
    run, spacer = run_of(dtype, pieces), np.full(3, np.nan)
    for bounds in (BOUNDS, BOUNDS[3:4], BOUNDS[:0]):
        samples, starts, ends = cut(run, bounds, 0.3)
        for (first, last), start, end in zip(bounds.tolist(), starts, ends, strict=True):
            assert_array_equal(samples[start:end], clean_samples(run, first, last, 0.3)[0])
        parts = [part for first, last in bounds.tolist() for part in (run.take(first, last), spacer)]
        assert_array_equal(joined(run, bounds, 0, 3).samples, np.concatenate([spacer, *parts]))
