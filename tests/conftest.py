import os
from pathlib import Path

import matplotlib
import pytest

from obspy_scusum.cli import main

matplotlib.use("agg")


@pytest.fixture(scope="session")
def records():
    """The folder of real records, one subfolder each (see docs/benchmarks.md)."""
    folder = os.environ.get("SCUSUM_RECORDS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SCUSUM_RECORDS does not name a folder of real records")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run `scusum` in this process; gives (exit status, standard output, standard error)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return stop.value.code, out, err

    return run
