"""The rows of benchmarks/constants.py really change their constants."""

import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from obspy_scusum.features import energy

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
SCRIPT = runpy.run_path(str(BENCHMARKS / "constants.py"))
SOFTENED = """
import constants, numpy
constants.change("features.energy.SOFT", 2.0)
from obspy_scusum.features.energy import soften
z = numpy.array([10.0])
soften(z)
print(z[0])
"""


@pytest.mark.parametrize(("constant", "steps"), (SCRIPT["LEARNED"] | SCRIPT["GRID"]).items())
def test_each_constant_is_defined_where_it_is_named_and_lies_between_its_steps(constant, steps):
    path, _, name = constant.rpartition(".")
    module = import_module(f"obspy_scusum.{path}")
    below, above = steps
    assert below < getattr(module, name) < above
    SCRIPT["changed"](Path(module.__file__).read_text(), name, below)


def test_a_change_reaches_derived_numbers_and_refuses_an_imported_name():
    source = '"""A module."""\nfrom math import pi\nLOW, HIGH = 1, 2\nSPAN = HIGH - LOW\n'
    names = {}
    exec(compile(SCRIPT["changed"](source, "HIGH", 5), "module", "exec"), names)
    assert names["SPAN"] == 4
    with pytest.raises(LookupError):
        SCRIPT["changed"](source, "pi", 3)


def test_a_change_reaches_a_kernel_that_is_already_compiled():
    z = np.array([10.0])
    energy.soften(z)
    assert z[0] == pytest.approx(energy.SOFT * np.arcsinh(10 / energy.SOFT))
    printed = subprocess.check_output([sys.executable, "-c", SOFTENED], cwd=BENCHMARKS)
    assert float(printed) == pytest.approx(2 * np.arcsinh(10 / 2))
