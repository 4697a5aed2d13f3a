"""`detect`, `learn` and `calibrate`: the trigger on a whole Stream."""

import logging
import math
from dataclasses import replace
from typing import Any

from obspy import Stream, UTCDateTime

from obspy_scusum.drivers.record import Record
from obspy_scusum.errors import ScusumError, SettingsError, TooLittleData
from obspy_scusum.paths import PathLike
from obspy_scusum.progress import progress_bar
from obspy_scusum.results.result import Result
from obspy_scusum.times import parse_time
from obspy_scusum.trigger.calibration import Calibration
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.options import Overrides, Setup

log = logging.getLogger(__name__)


def detect(
    stream: Stream,
    preset: str = "local",
    learn: bool = True,
    *,
    method: str = "scusum",
    settings: Overrides = None,
    threshold: float | None = None,
    communities: Communities | PathLike | None = None,
    calibration: Calibration | PathLike | None = None,
    false_alarms_per_day: float | None = None,
    starttime: UTCDateTime | None = None,
    endtime: UTCDateTime | None = None,
    progress: bool = True,
) -> Result:
    """Find the events that several stations saw.

    Parameters
    ----------
    stream : Stream
        Raw waveforms, with any gaps, rates and components. It is never changed.
    preset : {"local", "regional", "icequake", "volcano", "geyser"}
    learn : bool
        Learn communities from the surest events, and search again with them. Nothing is learned when
        `communities` or a `calibration` is given.
    method : {"scusum", "stalta"}
    settings : dict or Settings
        Replaces some of the preset's settings, as in ``{"freqmin": 2, "min_stations": 4}``.
    threshold : float
        The lowest score that is listed. 0 lists every candidate.
    communities, calibration : object or path
        From `learn` and `calibrate`.
    false_alarms_per_day : float
        Sets the threshold, from `calibration` or else from time-shifted copies of this record.
    starttime, endtime : UTCDateTime
        List only the events from `starttime` up to `endtime`. The data around them still serves as warm-up.
    progress : bool
        Show a bar on a terminal when the work is long.

    Raises
    ------
    SettingsError
        For an unknown or impossible option.
    ScusumError
        When nothing is usable, the stations are too few, or the record is too short.
    """
    setup = Setup.resolve(preset, settings, method, threshold, communities, calibration, false_alarms_per_day)
    span = _nanoseconds(starttime, -math.inf), _nanoseconds(endtime, math.inf)
    if span[0] >= span[1]:
        raise SettingsError(f"starttime ({starttime}) must be before endtime ({endtime})")
    result = run(stream, setup, learn, span, progress)
    if (
        span != (-math.inf, math.inf)
        and (result.availability["seconds"] > 0).sum() < setup.settings.min_stations
    ):
        raise TooLittleData(
            f"too few live stations from {starttime or 'the start'} to {endtime or 'the end'}"
        )
    return result


def _nanoseconds(time: UTCDateTime | None, otherwise: float) -> float:
    return otherwise if time is None else parse_time(time).ns


def run(
    stream: Stream,
    setup: Setup,
    learn: bool,
    span: tuple[float, float] = (-math.inf, math.inf),
    progress: bool = True,
) -> Result:
    """`detect`, with its options resolved already and its span in nanoseconds."""
    record, remarks = _record(stream, setup, progress), list[str]()
    if setup.communities:
        known = {name for member in setup.communities for name in member.stations}
        if len(known & set(record.network.stations)) < setup.settings.min_stations:
            remarks.append("the communities are for other stations, so only the blind pass can find events")
    elif learn and setup.method == "scusum" and setup.settings.feature == "energy":
        reason = "the calibration is for the blind pass" if setup.calibration else record.learn()
        if reason:
            remarks.append(f"blind pass only: {reason}")
    if (level := setup.threshold) is None:
        made = _calibrate(record, 0, progress)
        record.setup, level = replace(record.setup, calibration=made), made.threshold()
    result = Result(record, level, span, tuple(remarks))
    for note in result.notes:
        log.log(logging.INFO if note.startswith("blind pass") else logging.WARNING, "%s", note)
    return result


def spectral_cusum_trigger(
    stream: Stream,
    preset: str = "local",
    learn: bool = True,
    *,
    settings: Overrides = None,
    threshold: float | None = None,
) -> list[dict[str, Any]]:
    """`detect`, with the events as the dicts that ObsPy's ``coincidence_trigger`` returns."""
    return detect(stream, preset, learn, settings=settings, threshold=threshold).to_dicts()


def learn(
    stream: Stream, preset: str = "local", *, settings: Overrides = None, progress: bool = True
) -> Communities:
    """Learn communities from the surest events in `stream`. Raises ScusumError if there are too few."""
    record = _record(stream, Setup.resolve(preset, settings), progress)
    reason = record.learn()
    _tell(record)
    if not record.setup.communities:
        raise ScusumError(f"no community was learned: {reason}")
    return record.setup.communities


def calibrate(
    stream: Stream,
    preset: str = "local",
    *,
    false_alarms_per_day: float | None = None,
    method: str = "scusum",
    settings: Overrides = None,
    communities: Communities | PathLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Calibration:
    """Measure how often the noise in `stream` reaches each score, on copies with the stations time-shifted.

    The trigger is the blind pass, with `communities` if they are given. Raises ScusumError if the record
    is too short to measure `false_alarms_per_day`. With no rate given it is 1, or on a short record the
    lowest round rate that can be measured. The same `seed` gives the same calibration.
    """
    if not isinstance(seed, int) or seed < 0:
        raise SettingsError(f"seed must be a whole number from 0 up, not {seed!r}")
    setup = Setup.resolve(preset, settings, method, None, communities, None, false_alarms_per_day)
    record = _record(stream, setup, progress)
    _tell(record)
    return _calibrate(record, seed, progress)


def _record(stream: Stream, setup: Setup, progress: bool) -> Record:
    with progress_bar("Features", progress) as tick:
        return Record(stream, setup, tick)


def _calibrate(record: Record, seed: int, progress: bool) -> Calibration:
    with progress_bar("Calibration", progress) as tick:
        return record.calibrate(seed, tick)


def _tell(record: Record) -> None:
    for note in record.network.describe_notes():
        log.warning("%s", note)
