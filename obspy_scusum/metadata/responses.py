"""Instrument responses, cut down to a gain and a curve, so that they are small to pickle and quick to use."""

import functools
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from obspy import Inventory, UTCDateTime
from obspy.core.inventory import response as seed

from obspy_scusum.errors import raise_machine_fault
from obspy_scusum.messages import one_line

CURVE_HZ = np.geomspace(0.001, 10_000, 7 * 24 + 1)
TOTAL_TOLERANCE = 1.1  # the ratio within which a total agrees with its stages
# Under so many for each m, m/s or m/s^2, a gain is no digitiser's: it describes waveforms in ground units.
LEAST_COUNTS_GAIN = 1e4

_SPELLINGS = [
    (r"MICRONS?", "UM"),
    (r"MICRO-?|\N{GREEK CAPITAL LETTER MU}", "U"),
    (r"NANO-?", "N"),
    (r"MILLI-?", "M"),
    (r"CENTI-?", "C"),
    (r"MET(?:ER|RE)S?", "M"),
    (r"SEC(?:OND)?S?", "S"),
    (r"PER", "/"),
    (r"SQUARED|²", "2"),
    (r"[\s()*^._·]", ""),
    (r"S(?:-1|⁻¹)", "/S"),
    (r"S[-⁻]2|/S/S|/SS", "/S2"),
    (r"GALS", "GAL"),
]
_MOTION = re.compile(r"(?P<prefix>[CMUN%]?)(?:(?P<gravity>G|GAL)|M(?P<speed>/S(?P<squared>2)?)?)")
_PREFIXES = {"": 1.0, "C": 1e-2, "%": 1e-2, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_ACCELERATIONS = {"G": 9.80665, "GAL": 0.01}  # m/s^2
_VOLTS = re.compile(r"(?:[MU\N{GREEK CAPITAL LETTER MU}]|MILLI|MICRO)?V(?:OLTS?)?")
_COUNTS = re.compile(r".*COUNT.*|DU|DN|LSB|BITS?|DIGITS?")

Output: TypeAlias = Literal["counts", "volts", "motion"]


class Instrument(NamedTuple):
    """A channel's response. Its anti-alias filters are taken as flat below the Nyquist frequency."""

    gain: float  # for each m, m/s or m/s^2, where the curve is 1
    order: int  # 0, 1 or 2 for those three
    curve: bytes = b""  # the complex logarithm at `CURVE_HZ`; empty for a gain alone
    output: Output = "counts"
    remark: str = ""  # what the user should know about how it was read

    def counts_per_metre(self, frequencies: np.ndarray) -> np.ndarray:
        """The complex response to ground displacement."""
        return self.gain * (2j * np.pi * frequencies) ** self.order * self.shape(frequencies)

    def shape(self, frequencies: np.ndarray) -> np.ndarray:
        """The response over the `gain`."""
        if not self.curve:
            return np.ones(np.shape(frequencies))
        return np.exp(
            np.interp(np.log(frequencies), np.log(CURVE_HZ), np.frombuffer(self.curve, np.complex64))
        )


class Epoch(NamedTuple):
    start_ns: float
    end_ns: float
    instrument: Instrument | None
    fault: str = ""  # why there is no instrument


Responses: TypeAlias = Mapping[str, tuple[Epoch, ...]]  # by upper-case SEED id


class Motion(NamedTuple):
    """A unit of ground motion."""

    size: float  # in m, m/s or m/s^2
    order: int


def epochs_of(responses: Responses, seed_id: str) -> tuple[Epoch, ...]:
    name = seed_id.upper()
    if name.startswith(".") and len(alike := [key for key in responses if key.endswith(name)]) == 1:
        (name,) = alike  # the waveforms have no network code
    return responses.get(name, ())


def instrument_at(responses: Responses, seed_id: str, time_ns: int) -> Instrument | None:
    """Of epochs that overlap, the one that began last: an old one is often left open by mistake."""
    running = [item for item in epochs_of(responses, seed_id) if item.start_ns <= time_ns < item.end_ns]
    return max(running, key=lambda item: (item.start_ns, not item.fault)).instrument if running else None


def why_no_instrument(responses: Responses, seed_id: str, time_ns: int) -> str:
    """The reason why `instrument_at` gives None, as a clause about the channel."""
    epochs = epochs_of(responses, seed_id)
    for epoch in epochs:
        if epoch.fault and epoch.start_ns <= time_ns < epoch.end_ns:
            return epoch.fault
    if epochs:
        return "the station list has its response only for other dates"
    network, rest = seed_id.upper().split(".", 1)
    station = rest.rsplit(".", 2)[0]
    same_code = [key.split(".", 1) for key in responses if key.split(".", 1)[1].rsplit(".", 2)[0] == station]
    others = {name[len(station) + 1 :].lstrip(".") for code, name in same_code if network in (code, "")}
    if others:
        return f"the station list has responses only for the codes {' '.join(sorted(others)[:9])}"
    if same_code:
        return f"the station list has responses only under the network {same_code[0][0]}"
    return "the station list has no response for the station"


def has_instruments(responses: Responses) -> bool:
    return any(epoch.instrument for epochs in responses.values() for epoch in epochs)


def responses_of(inventory: Inventory) -> dict[str, tuple[Epoch, ...]]:
    """The channels' responses. One that cannot be used has an epoch that says why."""
    epochs = defaultdict(list)
    for network in inventory:
        for station in network:
            for channel in station:
                response = channel.response
                if not response or not (response.response_stages or response.instrument_sensitivity):
                    continue
                seed_id = f"{network.code}.{station.code}.{channel.location_code.strip('- ')}.{channel.code}"
                epochs[seed_id.upper()].append(_epoch(response, channel.start_date, channel.end_date))
    return {seed_id: tuple(found) for seed_id, found in epochs.items()}


def flat_instrument(gain: float | None, units: str | None, output: str | None = None) -> Instrument | None:
    """From a gain alone. None unless it is a number for each unit of ground motion."""
    motion = motion_of(units)
    if not motion or not gain or not math.isfinite(gain):
        return None
    gain = abs(gain) / motion.size
    if _VOLTS.fullmatch(str(output).strip().upper()):
        return Instrument(gain, motion.order, output="volts")
    is_motion = motion_of(output) or gain < LEAST_COUNTS_GAIN
    return Instrument(gain, motion.order, output="motion" if is_motion else "counts")


@functools.lru_cache(256)
def motion_of(units: str | None) -> Motion | None:
    """From any usual spelling, such as ``M/S**2``, ``nm/sec``, ``m s-1``, ``µm/s``, ``g`` or ``gal``."""
    text = re.split(r"\s+-\s+", str(units).upper())[0]  # RESP files add a description
    for spelling, short in _SPELLINGS:
        text = re.sub(spelling, short, text)
    found = _MOTION.fullmatch(text)
    if not found:
        return None
    size = _PREFIXES[found["prefix"]]
    if found["gravity"]:
        return Motion(size * _ACCELERATIONS[found["gravity"]], order=2)
    return Motion(size, order=bool(found["speed"]) + bool(found["squared"]))


class _Unusable(Exception):
    """Its text is a clause about the channel."""


def _epoch(response: seed.Response, start: UTCDateTime | None, end: UTCDateTime | None) -> Epoch:
    span = -math.inf if start is None else start.ns, math.inf if end is None else end.ns
    try:
        with np.errstate(all="ignore"):
            return Epoch(*span, _shared(_instrument(response)))
    except _Unusable as error:
        return Epoch(*span, None, str(error))
    except Exception as error:  # ObsPy leaves None for what it could not read, and evalresp raises anything
        raise_machine_fault(error)
        return Epoch(*span, None, f"its response cannot be evaluated ({one_line(error)})")


@functools.lru_cache(1024)
def _shared(instrument: Instrument) -> Instrument:
    """Equal instruments become one object, which is pickled once."""
    return instrument


def _instrument(response: seed.Response) -> Instrument:
    """The stages give the curve. The total gives the gain, unless whole stages contradict it."""
    stages, total = response.response_stages, response.instrument_sensitivity
    by_total = flat_instrument(total.value, total.input_units, total.output_units) if total else None
    own_units = stages[0].input_units if stages else None
    units = own_units if motion_of(own_units) or not total else total.input_units
    if not motion_of(units):
        raise _Unusable(
            f"its response is for {str(own_units or units)[:40]!r}, which is no unit of ground motion"
        )
    curves = [_stage_curve(response, stage) for stage in stages]
    logarithm = sum((curve.logarithm for curve in curves), np.zeros(len(CURVE_HZ), complex))
    gain = math.prod(curve.gain for curve in curves)
    by_stages = flat_instrument(gain, units, stages[-1].output_units) if stages else None
    if by_stages:
        by_stages = _with_curve(by_stages, logarithm)
    if not by_total:
        if not by_stages:
            raise _Unusable("its response has no gain")
        return by_stages

    # A seismometer's gain that is stated at 0 Hz is that of its passband.
    sensor_hz = stages[0].stage_gain_frequency if stages else None
    total_hz = np.array([float(total.frequency or sensor_hz or _passband_hz(logarithm))])
    stated = abs(by_total.counts_per_metre(total_hz))[0]
    if not by_stages:
        return _scaled(_with_curve(by_total, logarithm), stated, total_hz)
    ratio = stated / abs(by_stages.counts_per_metre(total_hz))[0]
    # Some files keep a stage's gain in its normalisation factor.
    ratios = ratio, ratio / math.prod(curve.excess for curve in curves)
    if any(1 / TOTAL_TOLERANCE < value < TOTAL_TOLERANCE for value in ratios):
        return _scaled(by_stages._replace(output=by_total.output), stated, total_hz)
    if _are_whole(stages, curves):
        return by_stages._replace(remark="its response's total disagrees with its stages, which are used")
    return _scaled(_with_curve(by_total, logarithm), stated, total_hz)


class _Curve(NamedTuple):
    logarithm: np.ndarray  # at `CURVE_HZ`, of a response that is 1 where the gain is stated
    gain: float  # NaN if it is not stated
    excess: float = 1.0  # what the response is there by the stage's own normalisation


def _stage_curve(response: seed.Response, stage: seed.ResponseStage) -> _Curve:
    flat = np.zeros(len(CURVE_HZ), complex)
    if isinstance(stage, seed.PolynomialResponseStage):  # it gives the input in terms of the output
        slope = float(stage.coefficients[1]) if len(stage.coefficients) > 1 else 0.0
        return _Curve(flat, 1 / slope if slope else float(stage.stage_gain or math.nan))
    gain = float(stage.stage_gain or math.nan)
    logarithm = _stage_logarithm(response, stage)
    if logarithm is None:
        return _Curve(flat, gain)
    if not np.isfinite(logarithm).all():
        raise _Unusable(f"stage {stage.stage_sequence_number} of its response holds impossible numbers")
    gain_hz = float(stage.stage_gain_frequency or 0) or _passband_hz(logarithm)
    level = np.interp(np.log(gain_hz), np.log(CURVE_HZ), logarithm.real)
    if isinstance(stage, seed.ResponseListResponseStage):  # its amplitudes count as they are, as in evalresp
        return _Curve(logarithm - level, gain * math.exp(level), excess=math.exp(-level))
    factor = abs(float(getattr(stage, "normalization_factor", 1) or 1))
    return _Curve(logarithm - level, gain, excess=factor * math.exp(level))


def _stage_logarithm(response: seed.Response, stage: seed.ResponseStage) -> np.ndarray | None:
    """The complex logarithm of a stage's response at `CURVE_HZ`. None for a gain or an anti-alias filter.

    Loading evalresp takes a second, so it is left to the rare stages that are more than a formula.
    """
    if isinstance(stage, seed.ResponseListResponseStage):
        return _list_logarithm(stage)
    if isinstance(stage, seed.PolesZerosResponseStage) and (stage.zeros or stage.poles):
        kind = stage.pz_transfer_function_type
        top, bottom = (np.atleast_1d(np.poly(np.array(own, complex))) for own in (stage.zeros, stage.poles))
    elif isinstance(stage, seed.CoefficientsTypeResponseStage) and len(stage.denominator) > 1:
        kind = stage.cf_transfer_function_type
        top, bottom = (np.array(own, float)[::-1] for own in (stage.numerator or [1], stage.denominator))
    else:
        return None
    if kind.startswith("DIGITAL"):
        values = _through_evalresp(response, stage)
    else:
        s = 1j * CURVE_HZ * (1 if "HERTZ" in kind else 2 * np.pi)
        values = np.polyval(top, s) / np.polyval(bottom, s)
    return np.log(abs(values)) + 1j * np.unwrap(np.angle(values))


def _through_evalresp(response: seed.Response, stage: seed.ResponseStage) -> np.ndarray:
    """A recursive digital filter, such as a logger's high-pass. It is held flat from near its Nyquist."""
    number = stage.stage_sequence_number
    rate = stage.decimation_input_sample_rate or response.get_sampling_rates()[number]["input_sampling_rate"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = response.get_evalresp_response_for_frequencies(
            np.minimum(CURVE_HZ, 0.45 * rate), "DEF", number, number, hide_sensitivity_mismatch_warning=True
        )
    return np.asarray(values)


def _list_logarithm(stage: seed.ResponseListResponseStage) -> np.ndarray:
    """Below its first frequency it keeps its slope, as a sensor does, where a spline would run wild."""
    rows = {float(row.frequency): row for row in stage.response_list_elements if row.amplitude > 0}
    hertz = sorted(frequency for frequency in rows if frequency > 0)
    if len(hertz) < 2:
        raise _Unusable("its response is a list of fewer than two frequencies")
    known, wanted = np.log(hertz), np.log(CURVE_HZ)
    levels = np.log([float(rows[frequency].amplitude) for frequency in hertz])
    phases = np.unwrap(np.radians([float(rows[frequency].phase) for frequency in hertz]))
    slope = (levels[1] - levels[0]) / (known[1] - known[0])
    return np.asarray(
        np.interp(wanted, known, levels + 1j * phases) + slope * np.minimum(wanted - known[0], 0)
    )


def _passband_hz(logarithm: np.ndarray) -> float:
    """Where a curve is flattest, among the frequencies at which it is near its top."""
    levels = logarithm.real[CURVE_HZ <= 100]
    slopes = np.where(levels[1:] > levels.max() - 1, abs(np.diff(levels)), np.inf)
    return float(CURVE_HZ[1 + slopes.argmin()])


def _are_whole(stages: list[seed.ResponseStage], curves: list[_Curve]) -> bool:
    """Whether they lead from the ground to counts. A digitiser's gain of 1 only holds a place."""
    ends_in_counts = _COUNTS.fullmatch(str(stages[-1].output_units).strip().upper())
    gains = [curve.gain for curve in curves]
    has_digitiser = math.prod(gains[1:]) != 1 or _COUNTS.fullmatch(str(stages[0].output_units).upper())
    return bool(
        motion_of(stages[0].input_units) and ends_in_counts and has_digitiser and math.prod(gains) != 1
    )


def _with_curve(flat: Instrument, logarithm: np.ndarray) -> Instrument:
    return flat._replace(curve=logarithm.astype(np.complex64).tobytes() if logarithm.any() else b"")


def _scaled(instrument: Instrument, counts_per_metre: float, frequency: np.ndarray) -> Instrument:
    """With the gain that gives this response at one frequency."""
    factor = counts_per_metre / abs(instrument.counts_per_metre(frequency))[0]
    return instrument._replace(gain=float(instrument.gain * factor))
