"""The numbers from which the page's script draws the map, the depth section and the sizes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obspy_scusum.earth.frame import Frame
from obspy_scusum.plots.geography import unwrapped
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
    return np.ma.masked_invalid(numbers).tolist()


def chart_data(subject: Subject, table: EventTable) -> dict[str, Any]:
    """The lists under "events" follow the table's rows. Longitudes run on past 180°."""
    events = [row.event for row in table.rows]
    sizes = sizes_of(events)
    places = np.array([e.origin[1:4] if e.origin else (np.nan,) * 3 for e in events]).reshape(-1, 3)
    sites = np.array(list(subject.sites.values())).reshape(-1, 3)
    known = sites if len(sites) else places[~np.isnan(places[:, 0])]
    bearings = far_bearings(events, subject.sites)
    middle = Frame.around(known[:, 0], known[:, 1]).longitude if len(known) else 0
    for array in (places, sites):
        array[:, 1] = unwrapped(array[:, 1], middle)
    return {
        "events": {
            "time": plain_numbers([event.time.ns / SECOND for event in events], 2),
            "level": plain_numbers(sizes.levels, 3),
            "share": plain_numbers(sizes.shares, 2),
            "place": [None if place[0] is None else place for place in plain_numbers(places, 5)],
            "bearing": [plain_numbers(bearings[k], 1) if k in bearings else None for k in range(len(events))],
        },
        "centre": [centre_of(subject.sites).latitude, middle] if subject.sites else None,
        "flags": meanings(events),
        "size": {"kind": sizes.kind, "label": sizes.label},
        "stations": [
            {"name": name, "place": place, "out": name in subject.coverage.out}
            for name, place in zip(subject.sites, plain_numbers(sites, 5), strict=True)
        ],
        "frequencies": _frequencies(subject),
        "time": _time(subject),
    }


def _frequencies(subject: Subject) -> dict[str, Any]:
    """Of all the main method's events, also where the table is cut."""
    sizes = sizes_of(subject.events)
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
