"""FDSN event text, Nordic, HypoDD and NonLinLoc phase files, written one event at a time.

Nordic has the layout of SEISAN 12, with 80 columns in every line. Tests compare the text with that of
ObsPy's writers, which are too slow for a large catalogue.
"""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from obspy_scusum.errors import abridge
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.quakeml import codes, degree_errors, finite, printable, uri
from obspy_scusum.events.records import PhasePick, Reading
from obspy_scusum.results.formats.labels import Labels
from obspy_scusum.times import iso, moment

log = logging.getLogger(__name__)

_PHASE_TITLES = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ"

KM_PER_DEGREE = 111.2  # as ObsPy's reader of HypoDD files has it
HYPODD_SHALLOWEST_KM = 0.01  # it moves every source above this depth down to it
HYPODD_LARGEST_ERROR = 99.0  # ph2dt writes more as asterisks, at which hypoDD stops
# A pick's weight is inverse to its uncertainty together with this one, which stands for all other errors.
LEAST_UNCERTAINTY_S = 0.05
UNKNOWN_UNCERTAINTY_S = 0.1
_NORDIC_MAGNITUDES = {"ML": "L", "Mw": "W", "Md": "C"}
_NORDIC_DISTANCES = {"regional": "R", "teleseism": "D"}
_EVENT_TEXT_TITLES = (
    "#EventID | Time | Latitude | Longitude | Depth/km | Author | Catalog | Contributor | ContributorID | "
    "MagType | Magnitude | MagAuthor | EventLocationName\n"
)


_WORDS = r"[^.]*\.[\w.-]+\.[^.]*\.[\w-]*"  # a station's code may hold a dot, as Hi-net's do


LabelledPicks = Sequence[tuple[str, PhasePick]]


def fits_in_words(seed_id: str) -> bool:
    """Whether a format whose columns are parted by spaces can hold these codes."""
    return re.fullmatch(_WORDS, seed_id, re.ASCII) is not None


def nordic_event(event: Detection) -> str:
    """A teleseism has no origin, so it gets the time of its first pick, as in SEISAN before locating."""
    origin, magnitude = event.origin, event.magnitude
    time = moment(origin.time_ns if origin else min(pick.time_ns for pick in event.all_phases))
    start = f" {time.year:4} {time.month:2}{time.day:2} {time.hour:2}{time.minute:2} {time.second:2}"
    distance = _NORDIC_DISTANCES.get(event.kind or "", "L")
    heading = f"{start}.{time.microsecond // 100_000} {distance}{_nordic_type(event)}"
    headings = [(heading, "1")]
    if origin:
        rms = finite(origin.rms_s) or 0.0
        used = [pick for pick in event.phases if pick.residual_s is not None] or event.all_phases
        stations = min(len({pick.station for pick in used}), 999) or ""
        sizes = filter(None, (magnitude, magnitude and magnitude.second))
        size = "".join(f"{round(item.value, 2):4.1f}{_NORDIC_MAGNITUDES[item.type]:4}" for item in sizes)
        rough = f"{origin.latitude:7.3f}{origin.longitude:8.3f}{origin.depth_km:5.1f}"
        precise = f"{origin.latitude:9.5f} {origin.longitude:10.5f} {origin.depth_km:8.3f} {rms:6.3f}"
        headings = [
            (f"{heading}{rough}{stations:>8}{rms:4.1f}{size}", "1"),
            (f"{start}.{time.microsecond // 1000:03} {precise}", "H"),
        ]
    # The time of the last action is that of the detection, so that every export gives the same file.
    action = f"Action:ARG {moment(event.alarm_time.ns):%y-%m-%d %H:%M} OP:OBSP STATUS:"
    lines = [
        *headings,
        (f" {action:56}ID:{time:%Y%m%d%H%M%S}", "I"),
        (f" {printable(event.event_id):.78}", "3"),
        (_PHASE_TITLES, "7"),
        *((_pick(pick, time), " ") for pick in event.all_phases),
        *((_amplitude(reading, time), " ") for reading in (magnitude.readings if magnitude else ())),
        ("", " "),
    ]
    return "".join(f"{text:79}{kind}\n" for text, kind in lines)


def _nordic_type(event: Detection) -> str:
    """E for an explosion, P for a probable one, and Q for a confirmed earthquake."""
    is_known = event.event_type_certainty == "known"
    if (event.event_type or "").endswith(("explosion", "blast")):
        return "E" if is_known else "P"
    return "Q" if is_known and event.event_type == "earthquake" else " "


def _phase(seed_id: str, name: str, mode: str, time_ns: int, origin: datetime) -> str:
    """The first 37 columns of a phase line. After midnight the hours go on from 24."""
    network, station, location, channel = codes(seed_id)
    channel = f"{channel[0]} {channel[1]}" if len(channel) == 2 else channel
    time = moment(time_ns)
    hour, seconds = time.hour + 24 * (time.date() > origin.date()), time.second + time.microsecond / 1e6
    clock = f"{hour:2}{time.minute:2} {seconds:6.3f}"
    return f" {station:5}{channel:>3} {network:2}{location:2}  {name:9}{mode}{clock}"


def _pick(pick: PhasePick, origin: datetime) -> str:
    line = _phase(pick.seed_id, pick.phase, " " if pick.author else "A", pick.time_ns, origin)
    if pick.residual_s is None:
        return line
    km, distance = pick.distance_km, ""
    if km is not None:
        distance = f"{km:.2f}" if km < 10 else f"{km:.1f}" if km < 100 else str(int(km))
    azimuth = "" if pick.azimuth_deg is None else int(pick.azimuth_deg)
    return f"{line:63}{f'{pick.residual_s:5.2f}':.5}  {distance:>5} {azimuth:>3}"


def _amplitude(reading: Reading, origin: datetime) -> str:
    """Always with a point, since SEISAN reads 29243 as 2924.3."""
    size, period = f"{reading.amplitude_nm:.5g}", reading.period_s
    if reading.amplitude_nm < 0.1:  # five digits would not fit
        size = f"{reading.amplitude_nm:.5f}"
    elif round(reading.amplitude_nm) >= 1e6:
        size = f"{reading.amplitude_nm:.2e}".replace("e+0", "e").replace("e+", "e")
    elif "e" in size or "." not in size:
        size = f"{reading.amplitude_nm:.0f}."
    line = _phase(reading.seed_id, "IAML", " ", reading.time_ns, origin)
    return f"{line}{size:>7}{period:6.{2 if period < 10 else 1}f}"


def _event_text(event: Detection) -> str:
    origin = event.origin
    assert origin
    name = uri("event", event.event_id).rsplit("/", 1)[1]
    place = f"{origin.latitude:.6f}|{origin.longitude:.6f}|{origin.depth_km:.3f}"
    size = f"{event.magnitude.type}|{event.magnitude.value:.2f}" if event.magnitude else "|"
    return f"{name}|{iso(origin.time_ns):.25}|{place}|||||{size}||\n"


def hypodd_event(event: Detection, picks: LabelledPicks, number: int) -> str:
    """0 stands for what is not known."""
    origin = event.origin
    assert origin
    time, size = moment(origin.time_ns), event.magnitude.value if event.magnitude else 0.0
    errors = KM_PER_DEGREE * (degree_errors(origin)[0] or 0), origin.depth_error_km, origin.rms_s
    error_text = " ".join(f"{min(finite(error) or 0, HYPODD_LARGEST_ERROR):.4f}" for error in errors)
    lines = [
        f"# {time.year} {time.month:2} {time.day:2} {time.hour:2} {time.minute:2} "
        f"{time.second:2}.{time.microsecond:06}  {origin.latitude:.6f} {origin.longitude:.6f} "
        f"{origin.depth_km:.4f}  {size:.2f}  {error_text}   {number:9}\n"
    ]
    for label, pick in picks:
        uncertainty = finite(pick.uncertainty_s)
        spread = math.hypot(
            LEAST_UNCERTAINTY_S, UNKNOWN_UNCERTAINTY_S if uncertainty is None else uncertainty
        )
        travel = round((pick.time_ns - origin.time_ns) / 1e9, 6)
        lines.append(f"{label:6}  {travel:.4f}  {LEAST_UNCERTAINTY_S / spread:.3f}  {pick.phase}\n")
    return "".join(lines)


def nonlinloc_event(event: Detection, picks: LabelledPicks) -> str:
    """A blank line ends the event. The coda's length, the amplitude and the period are not known."""
    lines = []
    for label, pick in picks:
        channel, time = codes(pick.seed_id)[3], moment(pick.time_ns)
        lines.append(
            f"{label:6} ?    {channel or '?':4} ? {pick.phase:6} ? "
            f"{time.year}{time.month:02}{time.day:02} {time.hour:02}{time.minute:02} "
            f"{time.second + time.microsecond * 1e-6:7.4f} GAU {finite(pick.uncertainty_s) or 0:9.2e} "
            "-1.00e+00 -1.00e+00 -1.00e+00\n"
        )
    return f"PUBLIC_ID {uri('event', event.event_id)}\n{''.join(sorted(lines))}\n"


def _labelled(event: Detection, labels: Labels) -> LabelledPicks:
    return [(labels[pick.seed_id], pick) for pick in event.all_phases]


class Bulletin(NamedTuple):
    title: str
    write: Callable[[Detection, Labels, int], str]  # with its row of events.csv, from 1
    holds: Callable[[Detection], object]
    needs: str
    seed_ids: str  # those that its columns can hold
    titles: str = ""


BULLETINS = {
    "eventtxt": Bulletin(
        "FDSN event text",
        write=lambda event, labels, row: _event_text(event),
        holds=lambda event: event.origin,
        needs="an origin",
        seed_ids=r"(?s).*",
        titles=_EVENT_TEXT_TITLES,
    ),
    "nordic": Bulletin(
        "Nordic",
        write=lambda event, labels, row: nordic_event(event),
        holds=lambda event: event.origin or (event.kind == "teleseism" and event.all_phases),
        needs="an origin, but for a teleseism",
        seed_ids=r"[\w-]{0,2}\.[\w-]{1,5}\.[\w-]{0,2}\.[\w-]{0,3}",
    ),
    "hypoddpha": Bulletin(
        "HypoDD",
        write=lambda event, labels, row: hypodd_event(event, _labelled(event, labels), row),
        holds=lambda event: event.origin,
        needs="an origin",
        seed_ids=_WORDS,
    ),
    "nlloc_obs": Bulletin(
        "NonLinLoc",
        write=lambda event, labels, row: nonlinloc_event(event, _labelled(event, labels)),
        holds=lambda event: event.all_phases,
        needs="picks",
        seed_ids=_WORDS,
    ),
}


def bulletin(detections: Iterable[Detection], name: str, stations: Iterable[str] = ()) -> Iterator[str]:
    """The file's text. What the format cannot hold is left out, and counted in a warning at the end.

    `stations` are all those of the network, as ``NET.STA``, from which the labels follow.
    """
    kind, labels = BULLETINS[name], Labels(stations)
    checked: set[str] = set()
    unfit: set[str] = set()
    number = lost = unsized = high = 0
    yield kind.titles
    for number, event in enumerate(detections, 1):
        seed_ids = {pick.seed_id for pick in event.all_phases}
        seed_ids |= {reading.seed_id for reading in (event.magnitude.readings if event.magnitude else ())}
        unfit |= {new for new in seed_ids - checked if not re.fullmatch(kind.seed_ids, new, re.ASCII)}
        checked |= seed_ids
        held = _without(event, unfit) if seed_ids & unfit else event
        if kind.holds(held):
            unsized += not held.magnitude
            high += bool(held.origin and held.origin.depth_km < 0)
            yield kind.write(held, labels, number)
        else:
            lost += 1
    if unfit:
        names = abridge(sorted(map(printable, unfit)))
        log.warning("%s cannot hold these codes, so their readings are left out: %s", kind.title, names)
    if lost:
        log.warning(
            "%s holds no event without %s: %d of %s left out. CSV and QuakeML hold them all.",
            kind.title,
            kind.needs,
            lost,
            _count(number, "event"),
        )
    if unsized and name == "hypoddpha":
        log.warning("HypoDD needs a magnitude, so it is written as 0 for %s", _count(unsized, "event"))
    if high and name == "hypoddpha":
        log.warning(
            "HypoDD will move %s from above sea level to %g km deep. The format hypodd keeps their depths.",
            _count(high, "event"),
            HYPODD_SHALLOWEST_KM,
        )
    name_labels(labels, kind.title)


def name_labels(labels: Labels, program: str) -> None:
    if labels.renamed:
        pairs = (f"{station} is {label}" for station, label in labels.renamed.items())
        log.warning("%s needs short labels that differ, so %s", program, abridge(pairs))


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
