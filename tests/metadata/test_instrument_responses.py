"""Every kind of response against ObsPy's evaluation of a sound one."""

import pickle

import numpy as np
import pytest
from obspy import Inventory, read, read_inventory
from obspy.core.inventory import Channel, Network, Station
from obspy.core.inventory import response as seed

from obspy_scusum.metadata.responses import instrument_at, motion_of, responses_of, why_no_instrument

HERTZ = np.array([0.05, 0.3, 1, 3, 10, 30])
POLES = [2 * np.pi * 4.5 * complex(-0.5, side * 0.866) for side in (1, -1)]
VOLTS, COUNTS_PER_VOLT, AT_HZ = 80.0, 4e5, 20.0
TIMING = {"input_sample_rate": 100, "factor": 1, "offset": 0, "delay": 0, "correction": 0}
DECIMATION = {f"decimation_{name}": value for name, value in TIMING.items()}


def unscaled(hertz):
    s = 2j * np.pi * hertz
    return s**2 / (s - POLES[0]) / (s - POLES[1])


def geophone():
    kind, factor = "LAPLACE (RADIANS/SECOND)", 1 / abs(unscaled(AT_HZ))
    stages = [
        seed.PolesZerosResponseStage(1, VOLTS, AT_HZ, "M/S", "V", kind, AT_HZ, [0j, 0j], POLES, factor),
        seed.CoefficientsTypeResponseStage(
            2, COUNTS_PER_VOLT, AT_HZ, "V", "COUNTS", "DIGITAL", numerator=[], denominator=[], **DECIMATION
        ),
    ]
    total = seed.InstrumentSensitivity(VOLTS * COUNTS_PER_VOLT, AT_HZ, "M/S", "COUNTS")
    return seed.Response(instrument_sensitivity=total, response_stages=stages)


def listed(*responses):
    stations = [
        Station(f"S{k}", 0, 0, 0, [Channel("EHN", "", 0, 0, 0, 0, response=own)])
        for k, own in enumerate(responses)
    ]
    return responses_of(Inventory([Network("XX", stations)]))


def check(response, sound=None, is_remarked=False):
    instrument = instrument_at(listed(response), "XX.S0..EHN", 0)
    exact = (sound or geophone()).get_evalresp_response_for_frequencies(HERTZ, "DISP")
    assert instrument.counts_per_metre(HERTZ) / exact == pytest.approx(np.ones(len(HERTZ)), abs=0.02)
    assert bool(instrument.remark) == is_remarked


def test_real_responses_agree_with_evalresp_and_pickle_small():
    inventory, frequencies = read_inventory(), np.array([0.02, 0.3, 1, 3])
    responses = responses_of(inventory)
    for seed_id in ("BW.RJOB..EHN", "GR.FUR..HHE"):
        time = read()[0].stats.starttime
        exact = inventory.get_response(seed_id, time).get_evalresp_response_for_frequencies(
            frequencies, "DISP"
        )
        ours = instrument_at(responses, seed_id, time.ns).counts_per_metre(frequencies)
        assert abs(ours) == pytest.approx(abs(exact), rel=0.05)
    assert len(pickle.dumps(responses)) < len(pickle.dumps(inventory)) / 5


@pytest.mark.parametrize(
    ("name", "value", "is_remarked"),
    [
        ("value", VOLTS * COUNTS_PER_VOLT, False),
        ("value", COUNTS_PER_VOLT, True),
        ("value", None, False),
        ("input_units", "M/S**2", True),
        ("input_units", "NM/S", True),
        ("input_units", "UNKNOWN", False),
        ("frequency", 1.0, True),
        ("frequency", 0.0, False),
    ],
)
def test_whole_stages_overrule_a_total(name, value, is_remarked):
    response = geophone()
    setattr(response.instrument_sensitivity, name, value)
    check(response, is_remarked=is_remarked)


def test_the_total_gives_the_gain_where_the_stages_are_not_whole():
    no_digitiser, no_gain, place_holder, no_units, gain_in_factor = (geophone() for _ in range(5))
    del no_digitiser.response_stages[1]
    no_gain.response_stages[0].stage_gain = None
    place_holder.response_stages[1].stage_gain = 1
    no_units.response_stages[0].input_units = None
    gain_in_factor.response_stages[0].stage_gain = 1
    gain_in_factor.response_stages[0].normalization_factor *= VOLTS
    for response in (no_digitiser, no_gain, place_holder, no_units, gain_in_factor):
        check(response)


@pytest.mark.parametrize("has_total", [True, False])
@pytest.mark.parametrize("share_in_list", [1, VOLTS])
def test_a_list_stage_in_any_order_and_below_its_range(has_total, share_in_list):
    response, hertz = geophone(), np.geomspace(50, 0.06, 90)
    values = share_in_list * unscaled(hertz) / abs(unscaled(AT_HZ))
    rows = zip(hertz, abs(values), np.angle(values, deg=True), strict=True)
    response.response_stages[0] = seed.ResponseListResponseStage(
        1,
        VOLTS / share_in_list,
        AT_HZ,
        "M/S",
        "V",
        response_list_elements=[seed.ResponseListElement(*row) for row in rows],
    )
    if not has_total:
        response.instrument_sensitivity = None
    check(response)


def test_a_polynomial_digitiser():
    response = geophone()
    terms = [0.01, 1 / COUNTS_PER_VOLT]
    response.response_stages[1] = seed.PolynomialResponseStage(
        2, None, None, "V", "COUNTS", 0, 50, -20, 20, 0, terms
    )
    response.instrument_sensitivity = None
    check(response)


def test_poles_in_hertz_and_an_analogue_ratio_of_polynomials():
    in_hertz, as_ratio = geophone(), geophone()
    in_hertz.response_stages[0].pz_transfer_function_type = "LAPLACE (HERTZ)"
    in_hertz.response_stages[0].poles = [pole / 2 / np.pi for pole in POLES]
    as_ratio.response_stages[0] = seed.CoefficientsTypeResponseStage(
        1,
        VOLTS,
        AT_HZ,
        "M/S",
        "V",
        "ANALOG (RADIANS/SECOND)",
        numerator=[0, 0, 1],
        denominator=list(np.poly(POLES).real[::-1]),
    )
    check(in_hertz)
    check(as_ratio)


def test_a_loggers_digital_high_pass():
    response = geophone()
    response.response_stages.append(
        seed.CoefficientsTypeResponseStage(
            3,
            1,
            AT_HZ,
            "COUNTS",
            "COUNTS",
            "DIGITAL",
            numerator=[0.99, -0.99],
            denominator=[1, -0.98],
            **DECIMATION,
        )
    )
    check(response, sound=response)


def test_an_impossible_response_costs_only_its_channel():
    broken, unread = geophone(), geophone()
    broken.response_stages[0].poles = [complex("nan")]
    unread.response_stages[0].stage_gain_frequency = "high"
    responses = listed(broken, unread, geophone())
    assert [bool(instrument_at(responses, f"XX.S{k}..EHN", 0)) for k in range(3)] == [False, False, True]
    assert why_no_instrument(responses, "XX.S0..EHN", 0) == "stage 1 of its response holds impossible numbers"
    assert "cannot be evaluated" in why_no_instrument(responses, "XX.S1..EHN", 0)
    assert why_no_instrument(responses, "YY.S2..EHN", 0).endswith("only under the network XX")


@pytest.mark.parametrize(
    ("spellings", "size", "order"),
    [
        ("M|m|meters|Metre|M - Displacement in Meters", 1, 0),
        (
            "M/S|m/sec|M/SEC|meter/second|metres per second|m s-1|m*s^-1|m·s⁻¹|(M/S)"
            "|M/S - Velocity in Meters Per Second",
            1,
            1,
        ),
        (
            "M/S**2|M/(S**2)|M/SEC**2|M/(SEC**2)|M/S/S|m/s^2|m/s2|m/s²|m s-2|M/SEC/SEC"
            "|meters per second squared",
            1,
            2,
        ),
        ("NM/S|nm/sec|nanometers/second", 1e-9, 1),
        ("µm/s|μm/s|UM/S|micrometer/s|microns/sec", 1e-6, 1),
        ("MM/S|millimetres/s", 1e-3, 1),
        ("CM/S**2|CM/(SEC**2)|gal|Gals|cm/s/s", 0.01, 2),
        ("mGal", 1e-5, 2),
        ("g|G", 9.80665, 2),
        ("mg|milli-g", 0.00980665, 2),
        ("%g", 0.0980665, 2),
    ],
)
def test_units_in_any_spelling(spellings, size, order):
    for units in spellings.split("|"):
        assert motion_of(units) == (pytest.approx(size), order), units


@pytest.mark.parametrize(
    "units", [None, "", "PA", "V", "COUNTS", "M/M", "RAD/S", "M**3/M**3", "MBAR", "S", "MS"]
)
def test_other_units_are_no_ground_motion(units):
    assert motion_of(units) is None
