"""Waveforms that are not counts, and responses that do not fit: the right size, or the reason for none."""

import pytest
from obspy.core.inventory import Response
from support.located import quake
from support.sized import GAIN, event_at, flat, measure, sized, with_responses
from support.synthetic import T0


def with_stages():
    response = Response.from_paz([0j, 0j], [-0.037 + 0.037j, -0.037 - 0.037j], GAIN, output_units="COUNTS")
    return with_responses((response, None, None))


@pytest.fixture(scope="module")
def plain():
    return measure(quake(), with_stages()).value


@pytest.mark.parametrize(
    "process",
    [
        lambda stream, listed: stream.remove_response(listed),
        lambda stream, listed: stream.remove_response(listed, output="DISP", water_level=None),
        lambda stream, listed: stream.remove_response(listed, "ACC", None),
        lambda stream, listed: stream.remove_sensitivity(listed),
        lambda stream, listed: stream.detrend().remove_sensitivity(listed).integrate(),
        lambda stream, listed: stream.detrend().taper(0.01),
    ],
)
def test_what_obspy_has_done_to_a_stream_is_allowed_for(plain, process):
    listed = with_stages()
    assert measure(process(quake(), listed), listed).value == pytest.approx(plain, abs=0.05)


def scaled(factor, stations="*"):
    stream = quake()
    for trace in stream.select(station=stations):
        trace.data = trace.data * factor
    return stream


@pytest.mark.parametrize(
    "stream", [lambda: scaled(1 / GAIN), lambda: scaled(1e-4), lambda: quake().normalize()]
)
def test_samples_that_cannot_be_counts_give_no_magnitude_and_the_reason(stream):
    (event,), (note,) = sized(stream(), [event_at()])
    assert (event.magnitude, event.flags) == (None, ("not_counts",))
    assert "give the waveforms in counts: XX.S0..HHE, XX.S0..HHN" in note


def test_two_stations_in_other_units_are_named_and_the_rest_are_used(plain):
    (event,), (note,) = sized(scaled(1e-4, "S[01]"), [event_at()])
    assert (event.magnitude.station_count, event.magnitude.value) == (6, pytest.approx(plain, abs=0.15))
    assert note.endswith("XX.S0..HHE, XX.S0..HHN, XX.S1..HHE, XX.S1..HHN")


def test_a_response_that_ends_in_volts_or_in_metres_fits_such_samples_alone(plain):
    in_volts = flat(1500)
    in_volts.instrument_sensitivity.output_units = "V"
    listed = with_responses((in_volts, None, None))
    assert measure(scaled(1500 / GAIN), listed).value == pytest.approx(plain, abs=0.02)
    assert sized(quake(), [event_at()], listed)[0][0].flags == ("not_counts",)
    in_metres = with_responses((flat(1), None, None))
    assert measure(scaled(1 / GAIN), in_metres).value == pytest.approx(plain, abs=0.02)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("code", "BH1", "only for the codes BH1"),
        ("location_code", "10", "only for the codes 10.HHE 10.HHN 10.HHZ"),
        ("end_date", T0 - 86400, "only for other dates"),
        ("response", None, "no response for the station"),
        ("response", flat(units="PA"), "'PA', which is no unit of ground motion"),
        ("response", flat(0), "has no gain"),
    ],
)
def test_a_station_whose_responses_do_not_fit_is_named_with_the_reason(name, value, reason):
    listed = with_responses()
    for channel in listed[0][2]:
        setattr(channel, name, value)
    (event,), (note,) = sized(quake(), [event_at()], listed)
    assert event.magnitude.station_count == 7
    assert note.endswith(f"{reason}: XX.S2..HHE, XX.S2..HHN")


def test_a_total_that_its_stages_contradict_is_named(plain):
    listed = with_responses((Response.from_paz([], [], GAIN, output_units="COUNTS"), None, None))
    listed[0][0][0].response.instrument_sensitivity.value = 4e5
    (event,), (note,) = sized(quake(), [event_at()], listed)
    assert event.magnitude.value == pytest.approx(plain, abs=0.02)
    assert "total disagrees with its stages, which are used: XX.S0..HHE" in note
