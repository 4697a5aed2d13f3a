"""A local magnitude and the readings behind it, as plain records."""

from typing import NamedTuple


class Reading(NamedTuple):
    """The largest swing of one channel on a Wood-Anderson seismograph of magnification 1."""

    seed_id: str
    time_ns: int
    amplitude_nm: float
    period_s: float
    magnitude: float


class LocalMagnitude(NamedTuple):
    """The network's ML, from the `readings` of `station_count` stations."""

    value: float
    uncertainty: float | None  # the stations' scatter; None for a single station
    station_count: int
    readings: tuple[Reading, ...]
