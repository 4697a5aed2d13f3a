"""What the viewer is told of one event, or of a time at which there may be one. Times are s since 1970."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.earth.frame import Frame
from obspy_scusum.events.detection import MANUAL, Detection
from obspy_scusum.events.flags import PRELIMINARY
from obspy_scusum.events.records import PHASES, PhasePick
from obspy_scusum.report.chart_data import event_charts, plain_numbers
from obspy_scusum.report.facts import facts_of
from obspy_scusum.report.reasons import meanings
from obspy_scusum.report.sections import STATIONS
from obspy_scusum.report.wording import clock, length
from obspy_scusum.results.event_waveforms import (
    Lane,
    band_of,
    by_station,
    distance_label,
    is_crowded,
    lanes_of,
    usual_window,
)
from obspy_scusum.review.traces import packed
from obspy_scusum.store.opened import Store
from obspy_scusum.times import SECOND

MAX_NEIGHBOURS = 50
LEAST_BEFORE_MOVEOUTS = 0.25  # of noise, in which an earlier onset than the picked one may hide


def event_view(store: Store, event: Detection) -> dict[str, Any]:
    sites = store.sites
    lanes = lanes_of(event, store.stations, sites, store.velocity)
    pages = [lanes[k : k + STATIONS] for k in range(0, len(lanes), STATIONS)]
    least_before_s = LEAST_BEFORE_MOVEOUTS * store.settings.moveout
    windows = [usual_window(event, page, store.settings) for page in pages]
    windows = [(max(before, least_before_s), after) for before, after in windows]
    facts = [
        ("Doubts", "; ".join(meanings([event]).values())),
        *facts_of(event, sites, is_locating=bool(sites)),
        ("Automatic", _automatic(event)),
    ]
    decisions = [own for own in store.history(event.event_id) if own.action != "undo" and not own.undone_by]
    return _waveform_view(store, event, lanes, windows) | {
        "id": event.event_id,
        "revision": event.revision,
        "title": _title(event.time) + (f" · {event.magnitude.label}" if event.magnitude else ""),
        "facts": facts,
        "charts": event_charts([event], sites)["events"],
        "status": event.status,
        "preliminary": PRELIMINARY in event.flags,
        "event_type": event.event_type if event.event_type_certainty == "known" else "",
        "suspected": event.event_type if event.event_type_certainty == "suspected" else "",
        "comment": event.comment,
        "decisions": [
            {"number": own.number, "text": f"{own.summary} ({own.author}, {clock(own.time.ns)})"}
            for own in decisions
        ],
        "sketches": {
            name: [packed(trace)] for name, trace in by_station(store.sketches(event.event_id)).items()
        },
    }


def time_view(store: Store, time: UTCDateTime) -> dict[str, Any]:
    """The stations are in the order of the nearest event in time, whose source a missed one often shares."""
    nearest, stations = store.nearest(time), list(store.stations)
    if nearest:
        stations = [lane.station for lane in lanes_of(nearest, stations, store.sites, None)]
    blank = Detection("", time, 0.0, time, 0.0, store.method, MANUAL, {})
    lanes = [Lane(name, None, {}, {}) for name in stations]
    moveout_s = store.settings.moveout
    windows = [(moveout_s, 2 * moveout_s) for _ in lanes[::STATIONS]]
    view = _waveform_view(store, blank, lanes, windows)
    return view | {
        "id": None,
        "title": f"Around {_title(time)}",
        "facts": [],
        "decisions": [],
        "sketches": {},
    }


def _waveform_view(
    store: Store, event: Detection, lanes: Sequence[Lane], windows: Sequence[tuple[float, float]]
) -> dict[str, Any]:
    """The section shows one page of stations at a time, and each page has a window of its own."""
    zero = event.time.ns / SECOND
    picks = {(pick.station, pick.phase): pick for pick in event.all_phases}
    before, after = np.max([(1.0, 1.0), *windows], axis=0).tolist()
    near = store.page(
        limit=MAX_NEIGHBOURS, status="all", starttime=event.time - before, endtime=event.time + after
    )
    return {
        "zero": zero,
        "spans": [(zero - before, zero + after) for before, after in windows],
        "band": band_of(event, store.settings),
        "axis": distance_label(event),
        "even": is_crowded(event, [lane.distance_km for lane in lanes[:STATIONS]]),
        "stations": [
            {
                "name": lane.station,
                "page": k // STATIONS,
                "km": plain_numbers([lane.distance_km], 3)[0],
                "picks": [_pick(picks.get((lane.station.upper(), phase))) for phase in PHASES],
                "predicted": plain_numbers([zero + lane.predicted.get(phase, np.nan) for phase in PHASES], 4),
            }
            for k, lane in enumerate(lanes)
        ],
        "neighbours": [
            {"time": other.time.ns / SECOND, "label": other.magnitude.label if other.magnitude else ""}
            for other in near.events
            if other.event_id != event.event_id
        ],
    }


def _pick(pick: PhasePick | None) -> dict[str, Any] | None:
    if not pick:
        return None
    return {
        "time": pick.time_ns / SECOND,
        "id": pick.seed_id,
        "residual": plain_numbers([pick.residual_s], 4)[0],
        "author": pick.author,
    }


def _title(time: UTCDateTime) -> str:
    rounded_ns = round(time.ns, -7)
    return f"{clock(rounded_ns)}.{rounded_ns % SECOND // 10**7:02}"


def _automatic(event: Detection) -> str:
    """How the solution that was replaced differs from the present one."""
    if not event.automatic:
        return ""
    then, now, size = event.automatic.origin, event.origin, event.automatic.magnitude
    parts = ["no origin"]
    if then and now:
        away_km = np.hypot(*Frame(now.latitude, now.longitude).to_km([then.latitude], [then.longitude])[0])
        parts = [f"{length(away_km)} from here", f"depth {then.depth_km:z.1f} km", f"RMS {then.rms_s:.2f} s"]
    elif then:
        parts = ["had an origin"]
    return ", ".join([*parts, size.label] if size else parts)
