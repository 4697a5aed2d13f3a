"""The events' record sections, packed for the page's script to draw."""

import base64
import json
from typing import Any

from obspy import Stream, Trace

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import PHASES
from obspy_scusum.report.chart_data import plain_numbers
from obspy_scusum.report.event_table import EventTable
from obspy_scusum.report.facts import facts_of
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.event_waveforms import (
    band_of,
    by_station,
    distance_label,
    is_crowded,
    lanes_of,
    most_telling,
    shrink,
)
from obspy_scusum.times import SECOND

STATIONS = 12
POINTS = 900  # about two for each pixel of the viewer


def packed_sections(subject: Subject, table: EventTable, room: int) -> dict[int, dict[str, Any]]:
    """By row, for as many events as fit in `room` bytes: the largest and the most doubtful in turn."""
    packed = {}
    for row in table.order:
        event = table.rows[row].event
        if not (stream := subject.waveforms(event)) or not (lanes := _lanes(subject, event, stream)):
            continue
        section = {
            "facts": facts_of(event, subject.sites, event.method in subject.locating),
            "lanes": lanes,
            "band": "{:g}\N{EN DASH}{:g}".format(*band_of(event, subject.settings)),
            "axis": distance_label(event),
            "even": is_crowded(event, [lane["km"] for lane in lanes]),
        }
        room -= len(to_json({row: section}))
        if room < 0:
            break
        packed[row] = section
    return packed


def to_json(data: Any) -> str:
    """Safe inside a script element, which only a "<" can end."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _lanes(subject: Subject, event: Detection, stream: Stream) -> list[dict[str, Any]]:
    """Times are seconds after the event's, and `picks` and `predicted` are pairs for P and S."""
    traces, lanes = by_station(stream), []
    has_s = any(pick.phase == "S" for pick in event.all_phases)
    horizontals = by_station(subject.horizontals(event)) if subject.horizontals and has_s else {}
    for lane in most_telling(lanes_of(event, traces, subject.sites, subject.velocity), STATIONS):
        horizontal = horizontals.get(lane.station)
        lanes.append(
            {
                "name": lane.station,
                "km": plain_numbers([lane.distance_km], 3)[0],
                **_packed(traces[lane.station], event),
                "horizontal": _packed(horizontal, event) if horizontal else None,
                "picks": plain_numbers([lane.picks.get(phase) for phase in PHASES], 3),
                "predicted": plain_numbers([lane.predicted.get(phase) for phase in PHASES], 3),
            }
        )
    return lanes


def _packed(trace: Trace, event: Detection) -> dict[str, Any]:
    snippet = shrink(trace, POINTS)
    return {
        "id": snippet.seed_id,
        "start": round((snippet.start_ns - event.time.ns) / SECOND, 4),
        "delta": snippet.delta,
        "samples": base64.b64encode(snippet.samples).decode(),
    }
