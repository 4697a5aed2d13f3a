"""FDSN event text, Nordic, HypoDD and NonLinLoc phase files, written one event at a time.

Nordic has the layout of SEISAN 12, with 80 columns in every line. Tests compare the text with that of
ObsPy's writers, which are too slow for a large catalogue.
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from obspy_scusum.errors import abridge
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import codes, degree_errors, finite, printable, uri
from obspy_scusum.events.records import PhasePick, Reading
from obspy_scusum.times import iso, moment

log = logging.getLogger(__name__)

_PHASE_TITLES = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ"

KM_PER_DEGREE = 111.2  # as ObsPy's reader of HypoDD files has it
_EVENT_TEXT_TITLES = (
    "#EventID | Time | Latitude | Longitude | Depth/km | Author | Catalog | Contributor | ContributorID | "
    "MagType | Magnitude | MagAuthor | EventLocationName\n"
)


_WORDS = r"[^.]*\.[\w.-]+\.[^.]*\.[\w-]*"  # a station's code may hold a dot, as Hi-net's do


def nordic_event(event: Detection, number: int) -> str:
    origin, magnitude = event.origin, event.magnitude
    assert origin
    time, rms = moment(origin.time_ns), finite(origin.rms_s) or 0.0
    start = f" {time.year:4} {time.month:2}{time.day:2} {time.hour:2}{time.minute:2} {time.second:2}"
    used = [pick for pick in event.phases if pick.residual_s is not None] or event.all_phases
    stations = min(len({codes(pick.seed_id)[1] for pick in used}), 999) or ""
    size = f"{round(magnitude.value, 2):4.1f}L" if magnitude else ""
    rough = f"{origin.latitude:7.3f}{origin.longitude:8.3f}{origin.depth_km:5.1f}"
    precise = f"{origin.latitude:9.5f} {origin.longitude:10.5f} {origin.depth_km:8.3f} {rms:6.3f}"
    # The time of the last action is that of the detection, so that every export gives the same file.
    action = f"Action:ARG {moment(event.alarm_time.ns):%y-%m-%d %H:%M} OP:OBSP STATUS:"
    lines = [
        (f"{start}.{time.microsecond // 100_000} L {rough}{stations:>8}{rms:4.1f}{size}", "1"),
        (f"{start}.{time.microsecond // 1000:03} {precise}", "H"),
        (f" {action:56}ID:{time:%Y%m%d%H%M%S}", "I"),
        (f" {printable(event.event_id):.78}", "3"),
        (_PHASE_TITLES, "7"),
        *((_pick(pick, time), " ") for pick in event.all_phases),
        *((_amplitude(reading, time), " ") for reading in (magnitude.readings if magnitude else ())),
        ("", " "),
    ]
    return "".join(f"{text:79}{kind}\n" for text, kind in lines) + "\n"


def _phase(seed_id: str, name: str, mode: str, time_ns: int, origin: datetime) -> str:
    """The first 37 columns of a phase line. After midnight the hours go on from 24."""
    network, station, location, channel = codes(seed_id)
    channel = f"{channel[0]} {channel[1]}" if len(channel) == 2 else channel
    time = moment(time_ns)
    hour, seconds = time.hour + 24 * (time.date() > origin.date()), time.second + time.microsecond / 1e6
    clock = f"{hour:2}{time.minute:2} {seconds:6.3f}"
    return f" {station:5}{channel:>3} {network:2}{location:2}  {name:9}{mode}{clock}"


def _pick(pick: PhasePick, origin: datetime) -> str:
    line = _phase(pick.seed_id, pick.phase, "A", pick.time_ns, origin)
    if pick.residual_s is None:
        return line
    km, distance = pick.distance_km, ""
    if km is not None:
        distance = f"{km:.2f}" if km < 10 else f"{km:.1f}" if km < 100 else str(int(km))
    azimuth = "" if pick.azimuth_deg is None else int(pick.azimuth_deg)
    return f"{line:63}{f'{pick.residual_s:5.2f}':.5}  {distance:>5} {azimuth:>3}"


def _amplitude(reading: Reading, origin: datetime) -> str:
    size, period = f"{reading.amplitude_nm:.5g}", reading.period_s
    if reading.amplitude_nm < 0.1:  # five digits would not fit
        size = f"{reading.amplitude_nm:.5f}"
    elif "e" in size:
        size = f"{reading.amplitude_nm:.1e}"
    line = _phase(reading.seed_id, "IAML", " ", reading.time_ns, origin)
    return f"{line}{size:>7}{period:6.{2 if period < 10 else 1}f}"


def _event_text(event: Detection, number: int) -> str:
    origin = event.origin
    assert origin
    name = uri("event", event.event_id).rsplit("/", 1)[1]
    place = f"{origin.latitude:.6f}|{origin.longitude:.6f}|{origin.depth_km:.3f}"
    size = f"ML|{event.magnitude.value:.2f}" if event.magnitude else "|"
    return f"{name}|{iso(origin.time_ns):.25}|{place}|||||{size}||\n"


def _hypodd(event: Detection, number: int) -> str:
    """0 stands for what is not known."""
    origin = event.origin
    assert origin
    time, size = moment(origin.time_ns), event.magnitude.value if event.magnitude else 0.0
    errors = KM_PER_DEGREE * (degree_errors(origin)[0] or 0), origin.depth_error_km, origin.rms_s
    error_text = " ".join(f"{finite(error) or 0:.4f}" for error in errors)
    lines = [
        f"# {time.year} {time.month:2} {time.day:2} {time.hour:2} {time.minute:2} "
        f"{time.second:2}.{time.microsecond:06}  {origin.latitude:.6f} {origin.longitude:.6f} "
        f"{origin.depth_km:.4f}  {size:.2f}  {error_text}   {number:9}\n"
    ]
    for pick in event.all_phases:
        travel = round((pick.time_ns - origin.time_ns) / 1e9, 6)
        lines.append(f"{codes(pick.seed_id)[1]:6}  {travel:.4f}  1.0  {pick.phase}\n")
    return "".join(lines)


def _nonlinloc(event: Detection, number: int) -> str:
    """A blank line ends the event. The coda's length, the amplitude and the period are not known."""
    lines = []
    for pick in event.all_phases:
        (_, station, _, channel), time = codes(pick.seed_id), moment(pick.time_ns)
        lines.append(
            f"{station:6} ?    {channel or '?':4} ? {pick.phase:6} ? "
            f"{time.year}{time.month:02}{time.day:02} {time.hour:02}{time.minute:02} "
            f"{time.second + time.microsecond * 1e-6:7.4f} GAU {finite(pick.uncertainty_s) or 0:9.2e} "
            "-1.00e+00 -1.00e+00 -1.00e+00\n"
        )
    return f"PUBLIC_ID {uri('event', event.event_id)}\n{''.join(sorted(lines))}\n"


class Bulletin(NamedTuple):
    title: str
    write: Callable[[Detection, int], str]  # with its row of events.csv, from 1
    needs: str  # "origin" or "picks"
    seed_ids: str  # those that its columns can hold
    titles: str = ""


BULLETINS = {
    "eventtxt": Bulletin("FDSN event text", _event_text, "origin", r"(?s).*", _EVENT_TEXT_TITLES),
    "nordic": Bulletin("Nordic", nordic_event, "origin", r"[\w-]{0,2}\.[\w-]{1,5}\.[\w-]{0,2}\.[\w-]{0,3}"),
    "hypoddpha": Bulletin("HypoDD", _hypodd, "origin", _WORDS),
    "nlloc_obs": Bulletin("NonLinLoc", _nonlinloc, "picks", _WORDS),
}


def bulletin(detections: Iterable[Detection], name: str) -> Iterator[str]:
    """The file's text. What the format cannot hold is left out, and counted in a warning at the end."""
    kind = BULLETINS[name]
    checked: set[str] = set()
    unfit: set[str] = set()
    number = lost = unsized = 0
    yield kind.titles
    for number, event in enumerate(detections, 1):
        seed_ids = {pick.seed_id for pick in event.all_phases}
        seed_ids |= {reading.seed_id for reading in (event.magnitude.readings if event.magnitude else ())}
        unfit |= {new for new in seed_ids - checked if not re.fullmatch(kind.seed_ids, new, re.ASCII)}
        checked |= seed_ids
        held = _without(event, unfit) if seed_ids & unfit else event
        if held.origin if kind.needs == "origin" else held.all_phases:
            unsized += not held.magnitude
            yield kind.write(held, number)
        else:
            lost += 1
    if unfit:
        names = abridge(sorted(map(printable, unfit)))
        log.warning("%s cannot hold these codes, so their readings are left out: %s", kind.title, names)
    if lost:
        log.warning(
            "%s holds no event without %s: %d of %s left out. CSV and QuakeML hold them all.",
            kind.title,
            "an origin" if kind.needs == "origin" else "picks",
            lost,
            _count(number, "event"),
        )
    if unsized and name == "hypoddpha":
        log.warning("HypoDD needs a magnitude, so it is written as 0 for %s", _count(unsized, "event"))


def _without(detection: Detection, seed_ids: set[str]) -> Detection:
    magnitude = detection.magnitude
    if magnitude:
        readings = tuple(item for item in magnitude.readings if item.seed_id not in seed_ids)
        magnitude = magnitude._replace(readings=readings)
    return replace(
        detection,
        arrivals=tuple(item for item in detection.arrivals if item.seed_id not in seed_ids),
        phases=tuple(item for item in detection.phases if item.seed_id not in seed_ids),
        magnitude=magnitude,
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
