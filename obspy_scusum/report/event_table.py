"""The table of events, with one row for each earthquake."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from obspy_scusum.events.detection import Detection
from obspy_scusum.report.subject import Subject
from obspy_scusum.report.wording import amplitude
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.results.sizes import Standing, review_order
from obspy_scusum.results.tables import as_text

MAX_EVENTS = 10_000  # rows; a browser grows sluggish beyond
LONGEST_ID = 80


class Row(NamedTuple):
    """`kinds` are the choices of the page's filter under which the row shows."""

    event: Detection
    cells: list[str]
    kinds: str


class EventTable(NamedTuple):
    """`headings` say whether their column holds numbers. `order` has the rows that most need a look first."""

    headings: dict[str, bool]
    rows: list[Row]
    order: list[int]
    total: int


def event_table(subject: Subject) -> EventTable:
    """Cut to the largest and the most doubtful events if it is too long. Empty columns are left out."""
    order = _review_order(subject)[:MAX_EVENTS]
    kept = np.sort(np.array(order, int))
    events = [subject.leaders[k] for k in kept]
    scored = as_text(subject.scoring.events.iloc[kept].reset_index(drop=True))
    columns = {name: column for name, column in _columns(subject, events, scored).items() if any(column[1])}
    kinds = [
        _kinds(event.method == subject.method, bool(event.flags), row)
        for event, row in zip(events, scored.to_dict("records"), strict=True)
    ]
    cells = zip(*(texts for _, texts in columns.values()), strict=True)
    return EventTable(
        {name: numeric for name, (numeric, _) in columns.items()},
        [Row(event, list(texts), kind) for event, texts, kind in zip(events, cells, kinds, strict=True)],
        np.searchsorted(kept, order).tolist(),
        len(subject.leaders),
    )


def _kinds(main: bool, doubtful: bool, scored: dict[str, str]) -> str:
    """Only the main method's events count as doubtful, so that the filter agrees with the summary."""
    kinds = [scored["found_by"], *["main"] * main, *["doubtful"] * (main and doubtful)]
    if scored["kind"]:
        kinds.append(scored["kind"])
    if "reference_id" in scored:
        kinds.append("known" if scored["reference_id"] else "new")
    return " ".join(kinds)


def _review_order(subject: Subject) -> list[int]:
    """Methods are ranked apart, since their scores differ in kind. The main one gets three turns in four."""
    turns = {}
    for method in subject.scoring.found:
        rows = [k for k, event in enumerate(subject.leaders) if event.method == method]
        for rank, k in enumerate(review_order([Standing.of(subject.leaders[k]) for k in rows])):
            turns[rows[k]] = rank if method == subject.method else 3 * rank + 2.5
    return sorted(turns, key=turns.__getitem__)


def _columns(
    subject: Subject, events: list[Detection], scored: pd.DataFrame
) -> dict[str, tuple[bool, list[str]]]:
    origins, several = [event.origin for event in events], len(subject.scoring.found) > 1

    def numbers(values: list[float | None], style: str) -> tuple[bool, list[str]]:
        return True, ["" if value is None else format(value, style) for value in values]

    columns = {
        "Time (UTC)": (False, scored["time"].tolist()),
        "Magnitude": numbers(
            [event.magnitude.value if event.magnitude else None for event in events], "z.1f"
        ),
        "Type": (False, [event.magnitude.prefix if event.magnitude else "" for event in events]),
    }
    if not any(columns["Magnitude"][1]):
        columns["Amplitude"] = True, [amplitude(e.amplitude) if e.amplitude else "" for e in events]
    if any(event.kind not in (None, "local") for event in events):
        columns["Kind"] = False, [event.kind or "" for event in events]
    columns |= {
        "Latitude": numbers([o.latitude if o else None for o in origins], ".4f"),
        "Longitude": numbers([o.longitude if o else None for o in origins], ".4f"),
        "Depth (km)": numbers([o.depth_km if o else None for o in origins], "z.1f"),
        "Back-azimuth (°)": numbers([event.back_azimuth_deg for event in events], ".0f"),
    }
    for method in subject.scoring.found:
        name = f"{METHOD_NAMES[method]} score" if several else "Score"
        columns[name] = True, scored[f"{method}_score"].tolist()
    if any(event.all_phases for event in events):
        columns["Picks"] = numbers([len(event.phases or event.arrivals) for event in events], "d")
    if subject.scoring.known:
        columns["Reference"] = False, [_verdict(row) for row in scored.to_dict("records")]
    columns["Flags"] = False, [" ".join(event.flags) for event in events]
    if not any(origins):
        columns["Duration (s)"] = numbers([event.duration for event in events], ".1f")
        columns["Clearest at"] = False, [" ".join(list(event.weights)[:3]) for event in events]
    if subject.scoring.known:
        columns["Reference magnitude"] = True, scored["magnitude"].tolist()
        columns["Reference id"] = False, [key[:LONGEST_ID] for key in scored["reference_id"]]
    columns["Version"] = numbers([event.version for event in events], "d")
    return columns


def _verdict(row: dict[str, str]) -> str:
    """Whether the event is new or known, and which methods dated a known event wrongly."""
    wrong = [
        f"{name} {row[f'{method}_match']}"
        for method, name in METHOD_NAMES.items()
        if row.get(f"{method}_match") in ("early", "late")
    ]
    return ", ".join(["known", *wrong]) if row["reference_id"] else "new"
