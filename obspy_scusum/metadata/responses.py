"""Instrument responses, cut down to what a local magnitude needs, so that they are small to pickle."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from obspy import Inventory, UTCDateTime
from obspy.core.inventory import PolesZerosResponseStage, Response

_UNITS = re.compile(r"(?P<length>M|CM|MM|UM|NM)(?P<speed>/S(?P<again>\*\*2|\^2|2|/S)?)?")
_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_TO_RADIANS = {"LAPLACE (RADIANS/SECOND)": 1.0, "LAPLACE (HERTZ)": 2 * math.pi}


class Instrument(NamedTuple):
    """A channel's analogue response. Its digital filters are taken as flat below the Nyquist frequency."""

    gain: float  # counts per m, m/s or m/s^2, at `frequency`
    order: int  # 0, 1 or 2 for those three
    frequency: float = 1.0
    zeros: tuple[complex, ...] = ()  # rad/s
    poles: tuple[complex, ...] = ()

    def counts_per_metre(self, frequencies: np.ndarray) -> np.ndarray:
        """The complex response to ground displacement."""
        s = 2j * np.pi * frequencies
        return self.gain * s**self.order * self.shape(frequencies) / abs(self.shape(self.frequency))

    def shape(self, frequencies: np.ndarray | float) -> np.ndarray:
        """The zeros over the poles, with no gain."""
        s = 2j * np.pi * np.asarray(frequencies)[..., np.newaxis]
        return np.prod(s - np.array(self.zeros), axis=-1) / np.prod(s - np.array(self.poles), axis=-1)


class Epoch(NamedTuple):
    start_ns: float
    end_ns: float
    instrument: Instrument


Responses: TypeAlias = Mapping[str, tuple[Epoch, ...]]  # by upper-case SEED id


def instrument_at(responses: Responses, seed_id: str, time_ns: int) -> Instrument | None:
    """Of epochs that overlap, the one that began last: an old one is often left open by mistake."""
    name = seed_id.upper()
    if name.startswith(".") and len(alike := [key for key in responses if key.endswith(name)]) == 1:
        (name,) = alike  # the waveforms have no network code
    running = [item for item in responses.get(name, ()) if item.start_ns <= time_ns < item.end_ns]
    return max(running, key=lambda item: item.start_ns).instrument if running else None


def responses_of(inventory: Inventory) -> dict[str, tuple[Epoch, ...]]:
    """The responses of the channels that record ground motion."""
    epochs = defaultdict(list)
    for network in inventory:
        for station in network:
            for channel in station:
                if channel.response and (instrument := _instrument(channel.response)):
                    codes = network.code, station.code, channel.location_code.strip("- "), channel.code
                    epochs[".".join(codes).upper()].append(
                        epoch_of(instrument, channel.start_date, channel.end_date)
                    )
    return {seed_id: tuple(found) for seed_id, found in epochs.items()}


def epoch_of(instrument: Instrument, start: UTCDateTime | None, end: UTCDateTime | None) -> Epoch:
    return Epoch(-math.inf if start is None else start.ns, math.inf if end is None else end.ns, instrument)


def flat_instrument(gain: float | None, units: str | None) -> Instrument | None:
    """From a gain alone. None unless it is a number of counts per unit of ground motion."""
    found = _UNITS.fullmatch(re.sub(r"[\s()]", "", str(units).upper().replace("SEC", "S")))
    if not found or not gain or not math.isfinite(gain):
        return None
    return Instrument(abs(gain) / _METRES[found["length"]], bool(found["speed"]) + bool(found["again"]))


def _instrument(response: Response) -> Instrument | None:
    stages, total = response.response_stages, response.instrument_sensitivity
    if total and total.value:
        flat, frequency = flat_instrument(float(total.value), total.input_units), total.frequency
    elif stages and all(stage.stage_gain for stage in stages):
        gain = math.prod(float(stage.stage_gain) for stage in stages)
        flat, frequency = flat_instrument(gain, stages[0].input_units), stages[0].stage_gain_frequency
    else:
        return None
    if flat is None:
        return None
    zeros, poles = list[complex](), list[complex]()
    for stage in stages:
        if isinstance(stage, PolesZerosResponseStage) and stage.pz_transfer_function_type in _TO_RADIANS:
            zeros += [complex(zero) * _TO_RADIANS[stage.pz_transfer_function_type] for zero in stage.zeros]
            poles += [complex(pole) * _TO_RADIANS[stage.pz_transfer_function_type] for pole in stage.poles]
    full = flat._replace(frequency=float(frequency or 0), zeros=tuple(zeros), poles=tuple(poles))
    with np.errstate(all="ignore"):  # a seismometer's gain that is stated at 0 Hz scales nothing
        return full if 0 < abs(full.shape(full.frequency)) < math.inf else flat
