import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from support.synthetic import T0, record

from obspy_scusum.cli import main
from obspy_scusum.comparing import compare

matplotlib.use("agg")

TIMES = (40, 80, 120, 160, 200, 240)  # s, of the events in `stream`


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


@pytest.fixture(scope="session")
def stream():
    return record(TIMES, seconds=300)


@pytest.fixture(scope="session")
def reference():
    """Five of the six events, one that never happened, and one from the day before."""
    arrivals = [T0 + seconds for seconds in (*TIMES[:5], 280, -86_400)]
    return pd.DataFrame(
        {
            "time": [arrival - 2 for arrival in arrivals],
            "first_arrival": arrivals,
            "magnitude": [0.3, 0.4, 1.0, 1.2, None, 0.1, 5],
            "id": list("abcdefg"),
        }
    )


@pytest.fixture(scope="session")
def comparison(stream, reference):
    return compare(stream, reference)
