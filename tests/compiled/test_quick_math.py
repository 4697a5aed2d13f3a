"""The kernels' own logarithm and exponential."""

import numpy as np
import pytest

from obspy_scusum.compiled.quick_math import quick_exp, quick_log, take_logs


def test_quick_exp_and_log():
    powers = np.linspace(-700, 700, 2001)
    assert [quick_exp(power) for power in powers] == pytest.approx(np.exp(powers), rel=2e-11, abs=0)
    assert 0 <= quick_exp(-np.inf) < 1e-300
    values = np.r_[np.geomspace(1e-300, 1e300, 999), np.linspace(0.5, 2, 200)]
    assert [quick_log(value) for value in values] == pytest.approx(np.log(values), abs=1e-10)


def test_take_logs_is_numpys_log():
    x = np.append(np.geomspace(1e-300, 1e300, 1001), np.linspace(0.5, 2, 1001))
    twin = np.log(x)
    take_logs(x)
    assert x == pytest.approx(twin, rel=0, abs=1e-10)
