"""The numbers from which the page's script draws the map, the depth section and the sizes."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import Hypocentre
from obspy_scusum.metadata.sites import Site
from obspy_scusum.plots.geography import error_ellipse, unwrapped
from obspy_scusum.report.event_table import EventTable
from obspy_scusum.report.reasons import meanings
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.bearings import centre_of, far_bearings
from obspy_scusum.results.coverage import gaps, merged
from obspy_scusum.results.sizes import frequencies, sizes_of
from obspy_scusum.times import SECOND

MAX_SHADED = 500


def plain_numbers(values: Sequence[float | None] | np.ndarray, digits: int) -> Any:
    """As nested lists with None for NaN, which JSON lacks."""
    numbers = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist()


def chart_data(subject: Subject, table: EventTable) -> dict[str, Any]:
    """The frequencies are of all the main method's events, also where the table is cut."""
    events = [row.event for row in table.rows]
    charts = event_charts(events, subject.sites, subject.coverage.out)
    return charts | {"frequencies": frequency_chart(subject.events), "time": _time(subject)}


def event_charts(
    events: Sequence[Detection], stations: Mapping[str, Site], out: Collection[str] = ()
) -> dict[str, Any]:
    """The lists under "events" follow `events`. Longitudes run on past 180°. Stations may be `out`."""
    sizes = sizes_of(events)
    places = np.array([e.origin[1:4] if e.origin else (np.nan,) * 3 for e in events]).reshape(-1, 3)
    sites = np.array(list(stations.values())).reshape(-1, 3)
    known = sites if len(sites) else places[~np.isnan(places[:, 0])]
    bearings = far_bearings(events, stations)
    middle = Frame.around(known[:, 0], known[:, 1]).longitude if len(known) else 0
    for array in (places, sites):
        array[:, 1] = unwrapped(array[:, 1], middle)
    return {
        "events": {
            "time": plain_numbers([event.time.ns / SECOND for event in events], 2),
            "origin_time": plain_numbers(
                [e.origin.time_ns / SECOND if e.origin else None for e in events], 2
            ),
            "level": plain_numbers(sizes.levels, 3),
            "share": plain_numbers(sizes.shares, 2),
            "place": [None if place[0] is None else place for place in plain_numbers(places, 5)],
            "errors": [_errors(event.origin) if event.origin else None for event in events],
            "bearing": [plain_numbers(bearings[k], 1) if k in bearings else None for k in range(len(events))],
        },
        "centre": [centre_of(stations).latitude, middle] if stations else None,
        "flags": meanings(events),
        "size": {"kind": sizes.kind, "label": sizes.label},
        "stations": [
            {"name": name, "place": place, "out": name in out}
            for name, place in zip(stations, plain_numbers(sites, 5), strict=True)
        ],
    }


def _errors(origin: Hypocentre) -> list[float | None]:
    """The ellipse's half axes (km) and azimuth, and the depth's error (km)."""
    values = (*error_ellipse(origin), origin.depth_error_km)
    return [None if value is None or not math.isfinite(value) else round(value, 4) for value in values]


def frequency_chart(events: Sequence[Detection]) -> dict[str, Any]:
    sizes = sizes_of(events)
    levels, counts, cumulative, fit = frequencies(sizes)
    return {
        "kind": sizes.kind,
        "label": sizes.label,
        "bins": plain_numbers(np.column_stack([levels, counts, cumulative]), 2),
        "fit": fit
        and {"text": str(fit), "ends": [(m, fit.at_least(m)) for m in (fit.completeness, levels[-1])]},
    }


def _time(subject: Subject) -> dict[str, Any] | None:
    coverage = subject.coverage
    if not coverage.time:
        return None
    parts = coverage.time.parts
    missing = gaps(coverage.spans, int(parts.min()), int(parts.max()))
    return {
        "parts": plain_numbers(parts / SECOND, 2),
        "missing": _longest(missing),
        "partly": _longest(merged(coverage.gappy)),
    }


def _longest(spans: np.ndarray) -> Any:
    return plain_numbers(spans[np.argsort(-np.diff(spans).ravel())[:MAX_SHADED]] / SECOND, 2)
