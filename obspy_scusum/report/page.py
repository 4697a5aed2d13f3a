"""Fills the report's template, and writes it."""

import base64
import hashlib
from importlib import resources
from typing import Any

import jinja2

from obspy_scusum.files import PathLike, atomic_path
from obspy_scusum.report import pictures, wording
from obspy_scusum.report.answers import answers
from obspy_scusum.report.chart_data import chart_data
from obspy_scusum.report.event_table import event_table
from obspy_scusum.report.sections import packed_sections, to_json
from obspy_scusum.report.subject import Subject
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.results.tables import as_text
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.scoring.scorecard import titled

VERSION = 2
PAGE_BYTES = 10_000_000  # waveforms fill what the rest leaves of this; most mail servers take it
SCRIPTS = ("drawing.js", "map.js", "sizes.js", "section.js", "table.js", "review.js")


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def write_page(subject: Subject, path: PathLike) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        duration=wording.duration, nearest_second=wording.nearest_second, counted=wording.count
    )
    script = '"use strict";\n' + "\n".join(map(_asset, SCRIPTS))
    table = event_table(subject)
    charts = chart_data(subject, table)
    values = {
        "version": VERSION,
        "style": _asset("style.css"),
        "script": script,
        # The page's policy lets this one script run, and nothing be fetched.
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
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
        "directed": any(charts["events"]["bearing"]),
        "megabytes": f"{PAGE_BYTES / 1e6:g}",
        "versions": [] if subject.versions is None else as_text(subject.versions).to_dict("records"),
        "pictures": pictures.of_coverage(subject),
        **_comparison(subject),
    }
    template = environment.get_template("page.html")

    def render(sections: dict[int, Any]) -> bytes:
        return template.render(values, pictured=len(sections), sections=to_json(sections)).encode(
            errors="replace"
        )

    # The margin is for the sentence that counts the sections.
    page = render(packed_sections(subject, table, PAGE_BYTES - len(render({})) - 1000))
    with atomic_path(path) as scratch:
        scratch.write_bytes(page)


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
    """The reference events that no method found, the largest first, but teleseisms after the others."""
    if not scoring.known:
        return []
    table = scoring.reference
    table = table[table[[f"{method}_delay" for method in scoring.found]].isna().all(axis=1)]
    table = table.sort_values("magnitude", ascending=False, kind="stable")
    table = table.sort_values("kind", key=lambda kinds: kinds == "teleseism", kind="stable")
    return as_text(table).to_dict("records")
