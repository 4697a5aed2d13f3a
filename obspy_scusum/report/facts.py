"""What the viewer says of an event."""

from collections.abc import Mapping

from obspy_scusum.events.detection import MANUAL, Detection
from obspy_scusum.metadata.sites import Site
from obspy_scusum.report.reasons import why_none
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
from obspy_scusum.times import SECOND


def type_of(event: Detection) -> str:
    """A suspected type says so."""
    return (event.event_type or "") + ", suspected" * (event.event_type_certainty == "suspected")


def facts_of(event: Detection, sites: Mapping[str, Site], is_locating: bool) -> list[tuple[str, str]]:
    """Headings and texts. `is_locating` says whether the event's method tries to give origins."""
    facts = [("Kind", str(event.kind))] if event.kind else []
    if (azimuth := event.back_azimuth_deg) is not None:
        direction = f"from the {compass(azimuth)}, back-azimuth {azimuth:.0f}°"
        if event.slowness_s_per_deg is not None:
            direction += f", slowness {event.slowness_s_per_deg:.1f} s/°"
        facts.append(("Direction", direction))
    if origin := event.origin:
        near = from_nearest(origin.latitude, origin.longitude, sites)
        place = f"{position(origin.latitude, origin.longitude)} ± {length(origin.horizontal_error_km)}"
        time = f"{clock(origin.time_ns)[11:]}.{origin.time_ns % SECOND // 10**7:02}"
        picks = f"{origin.p_count} P and {origin.s_count} S picks, RMS {origin.rms_s:.2f} s"
        gap = f"gap {origin.gap_deg:.0f}°" + ", outside the network" * origin.outside_network
        facts += [
            ("Origin", f"{time}, {place}, {depth(origin.depth_km, origin.depth_error_km)}"),
            ("Fit", f"{picks}, {gap}" + (near and f"; {near}")),
        ]
    elif is_locating and not why_none(event, "origin"):  # else its doubts say why
        facts.append(("Origin", "none, and no reason was recorded"))
    if size := event.magnitude:
        spread = "" if size.uncertainty is None else f" ± {max(size.uncertainty, 0.1):.1f}"
        second = f"; {size.second.label}" if size.second else ""
        facts.append(("Size", f"{size.label}{spread} from {count(size.station_count, 'station')}{second}"))
    else:
        loudness = f"amplitude {amplitude(event.amplitude)}, " if event.amplitude else ""
        why = why_none(event, "magnitude") or ("no reason was recorded" if origin else "it has no origin")
        facts.append(("Size", f"{loudness}no magnitude: {why}"))
    if event.community == MANUAL:
        return [*facts, ("Trigger", "none: a reviewer added it"), ("Id", event.event_id)]
    trigger = [f"score {event.score:.1f} on {count(len(event.weights), 'station')}"]
    if event.false_alarms_per_day is not None:
        trigger.append(f"noise reaches it at most {rounded(event.false_alarms_per_day)} times a day")
    if event.community not in ("", "blind", "grid", "wide"):
        trigger.append(f"like the learned source area {event.community}")
    return [*facts, ("Trigger", "; ".join(trigger)), ("Id", event.event_id)]
