import pytest
from support.synthetic import record

import obspy_scusum as scusum
from obspy_scusum.settings import PRESETS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "locale"}, "unknown preset 'locale'"),
        ({"method": "sta"}, "unknown method 'sta'"),
        ({"threshold": -1}, "threshold = -1"),
        ({"threshold": float("nan")}, "threshold = nan"),
        ({"threshold": 5, "false_alarms_per_day": 1}, "not both"),
        ({"false_alarms_per_day": 0}, "false_alarms_per_day"),
        ({"settings": {"freqmn": 2}}, "unknown setting 'freqmn'.*'freqmin'"),
        ({"settings": {"freqmin": 30}}, r"freqmin \(30\) must be below freqmax"),
        ({"settings": {"rank": 7}}, r"rank \(7\)"),
        ({"settings": {"rank": 1.5}}, "rank = 1.5"),
        ({"settings": {"min_stations": 1}}, "min_stations = 1"),
        ({"settings": {"hold": 0.01}}, "hold"),
        ({"settings": {"step": "fast"}}, "step = 'fast'"),
        ({"settings": {"feature": "correlation"}}, "max_lag"),
        ({"starttime": "noon"}, "noon"),
        ({"settings": 3}, "settings must be"),
        ({"starttime": "2024-03-02", "endtime": "2024-03-01"}, "before endtime"),
    ],
)
def test_an_unknown_or_impossible_value_is_named(options, message):
    with pytest.raises(scusum.SettingsError, match=message):
        scusum.detect(record(), **options)


@pytest.mark.parametrize("given", ["data.mseed", None, [1, 2, 3]])
def test_what_is_not_a_stream_is_named(given):
    with pytest.raises(scusum.SettingsError, match="expected"):
        scusum.detect(given)


def test_overrides_replace_only_what_they_name():
    chosen = scusum.Settings.from_preset("icequake", scusum.Settings(min_stations=4))
    assert (chosen.min_stations, chosen.freqmin) == (4, 20)
    assert scusum.Settings.from_preset("volcano", chosen) == chosen


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_finds_an_event_of_its_own_time_scale(preset):
    rate = {"icequake": 500, "regional": 35, "volcano": 25}.get(preset, 100)
    stream = record(times=(300,), seconds=400)
    for trace in stream:
        trace.stats.sampling_rate = rate
    (found,) = scusum.detect(stream, preset)
    assert found.time - stream[0].stats.starttime == pytest.approx(30_000 / rate, abs=300 / rate)
