"""Fills the report's template, and writes it."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import jinja2

from obspy_scusum.events.quakeml import no_collections
from obspy_scusum.files import PathLike, atomic_path
from obspy_scusum.report import pictures, wording
from obspy_scusum.report.answers import answers
from obspy_scusum.report.chart_data import chart_data
from obspy_scusum.report.event_table import event_table
from obspy_scusum.report.sections import packed_sections, to_json
from obspy_scusum.report.station_health import health_section
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.results.tables import as_text
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.scoring.scorecard import titled

VERSION = 2
PAGE_BYTES = 10_000_000  # waveforms fill what the rest leaves of this; most mail servers take it
SCRIPTS = ("drawing.js", "map.js", "sizes.js", "section.js", "table.js", "page.js")


def asset(name: str, package: str = __package__) -> str:
    return resources.files(package).joinpath(name).read_text(encoding="utf-8")


def templates(*packages: str) -> jinja2.Environment:
    """The report's, and those of `packages` that build on them."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name, "") for name in (__package__, *packages)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        duration=wording.duration, nearest_second=wording.nearest_second, counted=wording.count
    )
    return environment


def frame_values(title: str, scripts: Sequence[str], style: str = "") -> dict[str, Any]:
    """What frame.html needs. The `scripts` and the `style` follow those that every page has."""
    script = "\n".join(['"use strict";', *map(asset, SCRIPTS), *scripts])
    return {
        "title": title,
        "version": VERSION,
        "style": asset("style.css") + style,
        "script": script,
        # The page's policy lets this one script run.
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }


def write_page(subject: Subject, path: PathLike) -> None:
    table = event_table(subject)
    charts = chart_data(subject, table)
    values = {
        **frame_values(subject.title, [asset("report.js")]),
        "subject": subject,
        "coverage": subject.coverage,
        "answers": answers(subject),
        "methods": {method: METHOD_NAMES[method] for method in subject.scoring.found},
        "table": table,
        "row_of": {row.event.event_id: k for k, row in enumerate(table.rows)},
        "located": any(row.event.origin for row in table.rows),
        "charts": to_json(charts),
        "size": charts["size"]["kind"],
        "flags": charts["flags"],
        "any_out": bool(subject.coverage.out),
        "directed": any(charts["events"]["bearing"]),
        "megabytes": f"{PAGE_BYTES / 1e6:g}",
        "versions": [] if subject.versions is None else as_text(subject.versions).to_dict("records"),
        "pictures": pictures.of_coverage(subject),
        "health": health_section(subject.health),
        **_comparison(subject),
    }
    template = templates().get_template("page.html")

    def render(sections: dict[int, Any]) -> Iterator[bytes]:
        """In pieces, since the whole page as text would take several times its size."""
        stream = template.stream(values, pictured=len(sections), sections=to_json(sections))
        stream.enable_buffering(100)
        return (piece.encode(errors="replace") for piece in stream)

    # The margin is for the sentence that counts the sections.
    with no_collections():
        sections = packed_sections(subject, table, PAGE_BYTES - sum(map(len, render({}))) - 1000)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        file.writelines(render(sections))


def _comparison(subject: Subject) -> dict[str, Any]:
    scoring = subject.scoring
    any_known = scoring.known is not None and len(scoring.known.events) > 0
    return {
        "has_reference": scoring.known is not None,
        "summary": [(title, row.tolist()) for title, row in titled(scoring.summary).iterrows()],
        "skill": pictures.against_reference(scoring, subject.curve) if any_known else {},
        "missed": _missed_rows(scoring),
    }


def _missed_rows(scoring: Scoring) -> list[dict[str, str]]:
    """The reference events that any method missed, with its name."""
    if not scoring.known:
        return []
    rows: list[dict[str, str]] = as_text(scoring.missed()).to_dict("records")
    for row in rows:
        names = [METHOD_NAMES[method] for method in scoring.found if row[f"{method}_match"] == "missed"]
        row["missed_by"] = "both" if len(names) == 2 else names[0]
    return rows
