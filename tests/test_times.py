import datetime as dt

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime

from obspy_scusum.errors import SettingsError
from obspy_scusum.sources import parse_time

MOMENT = UTCDateTime(2019, 7, 4, 17, 33, 49, 250000)


@pytest.mark.parametrize(
    "value",
    [
        "2019-07-04T17:33:49.25Z",
        " 2019/7/4  17:33:49,250 UTC ",
        "2019-07-04 10:33:49.25-07:00",
        "2019-07-04T23:03:49.25+0530",
        "2019-185T17:33:49.25",
        "20190704T173349.25",
        "20190704173349.25",
        "4 Jul 2019 17:33:49.25",
        "July 4, 2019 5:33:49.25 PM",
        MOMENT,
        MOMENT.datetime,
        np.datetime64("2019-07-04T17:33:49.25"),
        pd.Timestamp("2019-07-04 19:33:49.25+02:00"),
    ],
    ids=str,
)
def test_forms_with_one_reading(value):
    assert parse_time(value).ns == MOMENT.ns


@pytest.mark.parametrize(
    "value",
    [
        "2019-07-16",
        "16/07/2019",
        "7/16/2019 12:00 AM",
        "2019-07-15T24:00",
        "2019-07-15T23:59:60",
        dt.date(2019, 7, 16),
    ],
)
def test_midnight(value):
    assert parse_time(value) == UTCDateTime(2019, 7, 16)


@pytest.mark.parametrize(
    "value",
    [
        *(
            "04/07/2019",
            "4.7.2019 17:33",
            "19-07-04",
            "2019",
            "2019-07",
            "1562261629",
            "2001010112",
            "43650.73",
        ),
        *("33:49.2", "2019-02-29", "2019-366", "2019-07-04T25:00", "2019-07-04 10:33 PDT", "2019-07-04-07"),
        *("", None, 1562261629.0, pd.NaT, "9999-01-01"),
    ],
    ids=repr,
)
def test_other_forms_are_refused_with_an_example(value):
    with pytest.raises(SettingsError, match="2019-07-04T17:33:49"):
        parse_time(value)
