"""`detect`, `learn` and `calibrate`: the trigger on a whole Stream."""

import logging
import math
from typing import Any

from obspy import Stream, UTCDateTime

from obspy_scusum.drivers.record import Record
from obspy_scusum.errors import ScusumError, SettingsError, TooLittleData
from obspy_scusum.files import PathLike
from obspy_scusum.messages import progress_bar
from obspy_scusum.metadata.velocity import Velocity
from obspy_scusum.options import Overrides, Setup, Stations
from obspy_scusum.results.result import Result
from obspy_scusum.times import parse_time
from obspy_scusum.training.calibration import Calibration
from obspy_scusum.trigger.communities import Communities, StationCorrections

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
    stations: Stations | None = None,
    velocity: Velocity | None = None,
    locate: bool = True,
) -> Result:
    """Find the events that several stations saw.

    Parameters
    ----------
    stream : Stream
        Raw waveforms, with any gaps, rates and components. It is never changed.
    preset : {"local", "regional", "icequake", "volcano", "geyser"}
        The band and the time scales. "local" suits earthquakes, volcanic ones too, and "volcano" tremor.
    learn : bool
        Learn from the clearest events when each source area's waves reach each station, and search again
        for those patterns, which are called communities. With coordinates, learn station corrections too.
        Unless a threshold or a rate is stated, also raise the threshold to suit this record's noise.
        No community is learned when `communities` or a `calibration` is given.
    method : {"scusum", "stalta"}
        Spectral-CUSUM, or ObsPy's STA/LTA coincidence trigger on the same cleaned data.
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
    stations : Inventory, StationList, path or bundled name
        The stations' coordinates, and their responses if magnitudes are wanted. Without it, SAC headers are
        used. With coordinates, events get S picks and origins. Stations that it lacks still count.
    velocity : float, path or DataFrame
        A P speed in km/s, or a table ``depth_km,vp_km_s,vs_km_s`` of layer tops. By default the preset's.
    locate : bool
        False ignores coordinates.

    Raises
    ------
    SettingsError
        For an unknown or impossible option.
    ScusumError
        When nothing is usable, the stations are too few, or the record is too short.
    """
    setup = Setup.resolve(
        preset,
        settings,
        method=method,
        threshold=threshold,
        communities=communities,
        calibration=calibration,
        false_alarms_per_day=false_alarms_per_day,
        stations=stations,
        velocity=velocity,
        locate=locate,
    )
    span = _nanoseconds(starttime, -math.inf), _nanoseconds(endtime, math.inf)
    if span[0] >= span[1]:
        raise SettingsError(f"starttime ({starttime}) must be before endtime ({endtime})")
    result = run(stream, setup, learn, span, progress)
    is_limited = span != (-math.inf, math.inf)
    if is_limited and (result.availability["seconds"] > 0).sum() < setup.settings.min_stations:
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
    corrections: StationCorrections | None = None,
) -> Result:
    """`detect`, with its options resolved already and its span in nanoseconds."""
    record = _record(stream, setup, progress, corrections)
    remarks = []
    if setup.communities:
        known = {name for member in setup.communities for name in member.stations}
        if len(known & set(record.network.stations)) < setup.settings.min_stations:
            remarks.append(
                "the communities (learned source areas) are for other stations, so they can find no events"
            )
    threshold, asides = record.prepare(learn and can_learn(setup), progress)
    result = Result(record, threshold, span, (*remarks, *asides))
    for note in result.notes:
        if note not in setup.notes:
            log.log(logging.INFO if note in asides else logging.WARNING, "%s", note)
    return result


def can_learn(setup: Setup) -> bool:
    return setup.method == "scusum" and setup.settings.feature == "energy" and not setup.communities


def spectral_cusum_trigger(
    stream: Stream,
    preset: str = "local",
    learn: bool = True,
    *,
    settings: Overrides = None,
    threshold: float | None = None,
    stations: Stations | None = None,
    velocity: Velocity | None = None,
    locate: bool = True,
) -> list[dict[str, Any]]:
    """`detect`, with the events as the dicts that ObsPy's ``coincidence_trigger`` returns."""
    result = detect(
        stream,
        preset,
        learn,
        settings=settings,
        threshold=threshold,
        stations=stations,
        velocity=velocity,
        locate=locate,
    )
    return result.to_dicts()


def learn(
    stream: Stream,
    preset: str = "local",
    *,
    settings: Overrides = None,
    progress: bool = True,
    stations: Stations | None = None,
    velocity: Velocity | None = None,
    locate: bool = True,
) -> Communities:
    """Learn the source areas in `stream`, to search other records for weak events from them.

    Each is a community: the pattern in which its waves reach the stations. The options are as for `detect`.
    With coordinates, the result also carries station corrections. Raises ScusumError if the record has too
    few clear events.
    """
    setup = Setup.resolve(preset, settings, stations=stations, velocity=velocity, locate=locate)
    return learn_with(stream, setup, progress)


def learn_with(stream: Stream, setup: Setup, progress: bool = True) -> Communities:
    """`learn`, with its options resolved already."""
    record = _record(stream, setup, progress)
    learned = record.find_communities()
    if isinstance(learned, str):
        _tell(record)
        raise ScusumError(f"no community (source area) was learned: {learned}")
    record.use_communities(learned)
    record.use_corrections(record.find_corrections(setup.settings.threshold))
    _tell(record)
    return learned.with_corrections(record.corrections)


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
    stations: Stations | None = None,
    velocity: Velocity | None = None,
    locate: bool = True,
) -> Calibration:
    """Measure how often the noise in `stream` reaches each score, on copies with the stations time-shifted.

    Give it the same preset, settings, `communities`, `stations` and `velocity` as the trigger that will use
    it. Raises ScusumError if the record is too short to measure `false_alarms_per_day`. By default that rate
    is 1, or on a short record the lowest round rate that can be measured. The same `seed` gives the same
    calibration.
    """
    setup = Setup.resolve(
        preset,
        settings,
        method=method,
        communities=communities,
        false_alarms_per_day=false_alarms_per_day,
        stations=stations,
        velocity=velocity,
        locate=locate,
    )
    return calibrate_with(stream, setup, seed, progress)


def calibrate_with(stream: Stream, setup: Setup, seed: int, progress: bool = True) -> Calibration:
    """`calibrate`, with its options resolved already."""
    if not isinstance(seed, int) or seed < 0:
        raise SettingsError(f"seed must be a whole number from 0 up, not {seed!r}")
    record = _record(stream, setup, progress)
    _tell(record)
    with progress_bar("Calibration", progress) as tick:
        return record.noise.calibrate(seed, tick)


def _record(
    stream: Stream, setup: Setup, progress: bool, corrections: StationCorrections | None = None
) -> Record:
    with progress_bar("Features", progress) as tick:
        return Record(stream, setup, tick, corrections)


def _tell(record: Record) -> None:
    for note in record.network.describe_notes():
        log.warning("%s", note)
