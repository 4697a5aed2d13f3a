"""The table of events, with one row for each earthquake."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.flags import is_doubtful
from obspy_scusum.report.facts import type_of
from obspy_scusum.report.subject import Subject
from obspy_scusum.report.wording import amplitude
from obspy_scusum.results.coverage import to_times
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.results.sizes import Standing, review_order
from obspy_scusum.results.tables import as_text

MAX_EVENTS = 10_000  # rows; a browser grows sluggish beyond
LONGEST_ID = 80

Column: TypeAlias = tuple[bool, list[str]]  # whether it holds numbers, and its cells


class Row(NamedTuple):
    """`kinds` are the choices of the page's filter under which the row shows. `ids` are each method's."""

    event: Detection
    cells: list[str]
    kinds: str
    ids: str


class EventTable(NamedTuple):
    """`headings` say whether their column holds numbers. `order` has the rows that most need a look first."""

    headings: dict[str, bool]
    rows: list[Row]
    order: list[int]
    total: int


def event_table(subject: Subject) -> EventTable:
    """Cut to the largest and the most doubtful events if it is too long."""
    order = _review_order(subject)[:MAX_EVENTS]
    kept = np.sort(np.array(order, int))
    events = [subject.leaders[k] for k in kept]
    scored = as_text(subject.scoring.events.iloc[kept].reset_index(drop=True))
    columns = _columns(subject, events, scored)
    records = scored.to_dict("records")
    kinds = [
        _kinds(event, event.method == subject.method, row) for event, row in zip(events, records, strict=True)
    ]
    ids = [" ".join(row[f"{method}_id"] for method in subject.scoring.found) for row in records]
    table = table_of(events, columns, kinds, ids)
    return table._replace(order=np.searchsorted(kept, order).tolist(), total=len(subject.leaders))


def table_of(
    events: Sequence[Detection], columns: Mapping[str, Column], kinds: Sequence[str], ids: Sequence[str]
) -> EventTable:
    """A row for each event. Empty columns are left out, but for the time."""
    filled = {name: column for k, (name, column) in enumerate(columns.items()) if any(column[1]) or not k}
    cells = map(list, zip(*(texts for _, texts in filled.values()), strict=True))
    return EventTable(
        headings={name: numeric for name, (numeric, _) in filled.items()},
        rows=[Row(*fields) for fields in zip(events, cells, kinds, ids, strict=True)],
        order=list(range(len(events))),
        total=len(events),
    )


def _kinds(event: Detection, main: bool, scored: dict[str, str]) -> str:
    """Only the main method's events count as doubtful or new, so that the filter agrees with the summary."""
    kinds = [scored["found_by"], *["main"] * main, *["doubtful"] * (main and is_doubtful(event.flags))]
    if event.status != "automatic":
        kinds.append(event.status)
    if scored["kind"]:
        kinds.append(scored["kind"])
    if scored.get("repeat_of"):
        kinds.append("repeat")
    elif scored.get("reference_id"):
        kinds.append("known")
    elif "reference_id" in scored:
        kinds.append("new" if main else "other-new")
    return " ".join(kinds)


def _review_order(subject: Subject) -> list[int]:
    """Methods are ranked apart, since their scores differ in kind. The main one gets three turns in four."""
    turns, leaders = {}, subject.leaders
    for method in subject.scoring.found:
        rows = [k for k, event in enumerate(leaders) if event.method == method]
        for rank, k in enumerate(review_order([Standing.of(leaders[k]) for k in rows], MAX_EVENTS)):
            turns[rows[k]] = rank if method == subject.method else 3 * rank + 2.5
    return sorted(turns, key=turns.__getitem__)


def numbers(values: Sequence[float | None], style: str) -> Column:
    return True, ["" if value is None else format(value, style) for value in values]


def source_columns(events: Sequence[Detection]) -> dict[str, Column]:
    """When, how large and where: what every table begins with."""
    origins = [event.origin for event in events]
    times = pd.DataFrame({"time": to_times(np.array([event.time.ns for event in events], np.int64))})
    columns = {
        "Time (UTC)": (False, as_text(times)["time"].tolist()),
        "Magnitude": numbers([e.magnitude.value if e.magnitude else None for e in events], "z.1f"),
        "Type": (False, [event.magnitude.prefix if event.magnitude else "" for event in events]),
    }
    if not any(columns["Magnitude"][1]):
        columns["Amplitude"] = True, [amplitude(e.amplitude) if e.amplitude else "" for e in events]
    if any(event.kind not in (None, "local") for event in events):
        columns["Kind"] = False, [event.kind or "" for event in events]
    return columns | {
        "Latitude": numbers([o.latitude if o else None for o in origins], ".4f"),
        "Longitude": numbers([o.longitude if o else None for o in origins], ".4f"),
        "Depth (km)": numbers([o.depth_km if o else None for o in origins], "z.1f"),
        "Back-azimuth (°)": numbers([event.back_azimuth_deg for event in events], ".0f"),
    }


def _columns(subject: Subject, events: list[Detection], scored: pd.DataFrame) -> dict[str, Column]:
    origins, several = [event.origin for event in events], len(subject.scoring.found) > 1
    columns = source_columns(events)
    for method in subject.scoring.found:
        name = f"{METHOD_NAMES[method]} score" if several else "Score"
        columns[name] = True, scored[f"{method}_score"].tolist()
    if any(event.all_phases for event in events):
        columns["Picks"] = numbers([event.pick_count for event in events], "d")
    if subject.scoring.known:
        columns["Reference"] = False, [_verdict(row) for row in scored.to_dict("records")]
    if "repeat_of" in scored:
        columns["Repeat of"] = False, scored["repeat_of"].tolist()
    columns["Flags"] = False, [" ".join(event.flags) for event in events]
    if not any(origins):
        columns["Duration (s)"] = numbers([event.duration for event in events], ".1f")
        columns["Clearest at"] = False, [" ".join(list(event.weights)[:3]) for event in events]
    if subject.scoring.known:
        columns["Reference magnitude"] = True, scored["magnitude"].tolist()
        columns["Reference id"] = False, [key[:LONGEST_ID] for key in scored["reference_id"]]
    columns["Status"] = False, ["" if event.status == "automatic" else event.status for event in events]
    columns["Event type"] = False, list(map(type_of, events))
    columns["Comment"] = False, [event.comment for event in events]
    columns["Version"] = numbers([event.version for event in events], "d")
    return columns


def _verdict(row: dict[str, str]) -> str:
    """Whether the event is new, known or a repeat, and which methods dated a known event wrongly."""
    wrong = [
        f"{name} {row[f'{method}_match']}"
        for method, name in METHOD_NAMES.items()
        if row.get(f"{method}_match") in ("early", "late")
    ]
    if row["reference_id"]:
        return ", ".join(["known", *wrong])
    return "repeat" if row["repeat_of"] else "new"
