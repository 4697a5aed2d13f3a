import pandas as pd
import pytest
from support.synthetic import T0, record

from obspy_scusum.comparing import compare

TIMES = (40, 80, 120, 160, 200, 240)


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
