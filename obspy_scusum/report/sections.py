"""The events' record sections, packed for the page's script to draw."""

import base64
import json
from typing import Any

from obspy import Stream, Trace

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import PHASES
from obspy_scusum.report.chart_data import plain_numbers
from obspy_scusum.report.event_table import EventTable
from obspy_scusum.report.reasons import why_none
from obspy_scusum.report.subject import Subject
from obspy_scusum.report.wording import (
    amplitude,
    clock,
    compass,
    count,
    depth,
    from_nearest,
    length,
    position,
    rounded,
)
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
            "facts": _facts(subject, event),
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


def _facts(subject: Subject, event: Detection) -> list[tuple[str, str]]:
    """What the viewer says of an event, under a heading each."""
    facts = [("Kind", str(event.kind))] if event.kind else []
    if (azimuth := event.back_azimuth_deg) is not None:
        direction = f"from the {compass(azimuth)}, back-azimuth {azimuth:.0f}°"
        if event.slowness_s_per_deg is not None:
            direction += f", slowness {event.slowness_s_per_deg:.1f} s/°"
        facts.append(("Direction", direction))
    if origin := event.origin:
        near = from_nearest(origin.latitude, origin.longitude, subject.sites)
        place = f"{position(origin.latitude, origin.longitude)} ± {length(origin.horizontal_error_km)}"
        time = f"{clock(origin.time_ns)[11:]}.{origin.time_ns % SECOND // 10**7:02}"
        picks = f"{origin.p_count} P and {origin.s_count} S picks, RMS {origin.rms_s:.2f} s"
        gap = f"gap {origin.gap_deg:.0f}°" + ", outside the network" * origin.outside_network
        facts += [
            ("Origin", f"{time}, {place}, {depth(origin.depth_km, origin.depth_error_km)}"),
            ("Fit", f"{picks}, {gap}" + (near and f"; {near}")),
        ]
    elif event.method in subject.locating and not why_none(event, "origin"):  # else its doubts say why
        facts.append(("Origin", "none, and no reason was recorded"))
    if size := event.magnitude:
        spread = "" if size.uncertainty is None else f" ± {max(size.uncertainty, 0.1):.1f}"
        second = f"; {size.second.label}" if size.second else ""
        facts.append(("Size", f"{size.label}{spread} from {count(size.station_count, 'station')}{second}"))
    else:
        loudness = f"amplitude {amplitude(event.amplitude)}, " if event.amplitude else ""
        why = why_none(event, "magnitude") or ("no reason was recorded" if origin else "it has no origin")
        facts.append(("Size", f"{loudness}no magnitude: {why}"))
    trigger = [f"score {event.score:.1f} on {count(len(event.weights), 'station')}"]
    if event.false_alarms_per_day is not None:
        trigger.append(f"noise reaches it at most {rounded(event.false_alarms_per_day)} times a day")
    if event.community not in ("", "blind", "grid", "wide"):
        trigger.append(f"like the learned source area {event.community}")
    return [*facts, ("Trigger", "; ".join(trigger)), ("Id", event.event_id)]
