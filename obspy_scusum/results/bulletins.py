"""FDSN event text, Nordic, HypoDD and NonLinLoc phase files, from ObsPy's writers."""

import io
import logging
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from obspy import Catalog
from obspy.core.event import Comment, Event, Pick

from obspy_scusum.errors import abridge
from obspy_scusum.events.detection import Detection, printable
from obspy_scusum.library_messages import library_messages

log = logging.getLogger(__name__)

Numbered = dict[int, Detection]  # by row of events.csv, from 1


def _written(events: list[Event], name: str, **options: object) -> str:
    """Some of the writers take a file's name only. Their warnings are of what `bulletin` has said."""
    with tempfile.TemporaryDirectory() as folder, library_messages():
        path = Path(folder) / "events"
        Catalog(events).write(str(path), format=name, **options)
        return path.read_text()


def _event_text(detections: Numbered) -> str:
    return _written([item.to_event() for item in detections.values()], "EVENTTXT")


def _hypodd(detections: Numbered) -> str:
    if missing := sum(not item.magnitude for item in detections.values()):
        log.warning("HypoDD needs a magnitude, so it is written as 0 for %s", _count(missing, "event"))
    numbers = {item.event_id: str(number) for number, item in detections.items()}
    return _written([item.to_event() for item in detections.values()], "HYPODDPHA", eventid_map=numbers)


def _nonlinloc(detections: Numbered) -> str:
    """ObsPy writes one event at a time. NonLinLoc takes many, each ended by a blank line."""
    content = io.BytesIO()
    for item in detections.values():
        Catalog([item.to_event()]).write(content, format="NLLOC_OBS")
        content.write(b"\n")
    return content.getvalue().decode()


def _nordic(detections: Numbered) -> str:
    parts = []
    for item in detections.values():
        event = _for_nordic(item)
        header, precise, rest = _written([event], "NORDIC", nordic_format="NEW").split("\n", 2)
        # ObsPy drops the leading zeros of the microseconds, which makes 0.05 s into 0.5 s on both lines.
        seconds = f"{event.origins[0].time.second:2d}.{event.origins[0].time.microsecond // 1000:03d}"
        parts.append(
            f"{header[:16]}{seconds[:4]}{header[20:]}\n{precise[:16]}{seconds}{precise[22:]}\n{rest}"
        )
    return "".join(parts)


def _for_nordic(detection: Detection) -> Event:
    """Nordic needs a pick for each amplitude, has no place for a ratio, and has short lines."""
    event = detection.to_event()
    event.comments = [Comment(text=detection.event_id)]
    event.amplitudes = [amplitude for amplitude in event.amplitudes if amplitude.type == "AML"]
    for amplitude in event.amplitudes:
        pick = Pick(
            time=amplitude.time_window.reference,
            waveform_id=amplitude.waveform_id,
            phase_hint="IAML",
            evaluation_mode="automatic",
        )
        amplitude.pick_id = pick.resource_id
        event.picks.append(pick)
    return event


class Bulletin(NamedTuple):
    title: str
    write: Callable[[Numbered], str]
    needs: str  # "origin" or "picks"
    seed_ids: str  # those that its columns can hold


_WORDS = r"[^.]*\.[\w-]+\.[^.]*\.[\w-]*"
BULLETINS = {
    "eventtxt": Bulletin("FDSN event text", _event_text, "origin", r"(?s).*"),
    "nordic": Bulletin("Nordic", _nordic, "origin", r"[\w-]{0,2}\.[\w-]{1,5}\.[\w-]{0,2}\.[\w-]{0,3}"),
    "hypoddpha": Bulletin("HypoDD", _hypodd, "origin", _WORDS),
    "nlloc_obs": Bulletin("NonLinLoc", _nonlinloc, "picks", _WORDS),
}


def bulletin(detections: Sequence[Detection], name: str) -> str:
    """The file's text. What the format cannot hold is left out, and counted in a warning."""
    kind = BULLETINS[name]
    seed_ids = {pick.seed_id for item in detections for pick in item.all_phases}
    seed_ids |= {one.seed_id for item in detections if item.magnitude for one in item.magnitude.readings}
    if unfit := {seed_id for seed_id in seed_ids if not re.fullmatch(kind.seed_ids, seed_id, re.ASCII)}:
        names = abridge(sorted(map(printable, unfit)))
        log.warning("%s cannot hold these codes, so their readings are left out: %s", kind.title, names)
        detections = [_without(item, unfit) for item in detections]
    held = {
        number: item
        for number, item in enumerate(detections, 1)
        if (item.origin if kind.needs == "origin" else item.all_phases)
    }
    if lost := len(detections) - len(held):
        log.warning(
            "%s holds no event without %s: %d of %s left out. CSV and QuakeML hold them all.",
            kind.title,
            "an origin" if kind.needs == "origin" else "picks",
            lost,
            _count(len(detections), "event"),
        )
    return kind.write(held)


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
