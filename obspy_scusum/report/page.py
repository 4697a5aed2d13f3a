"""Fills the report's template, and writes it."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from obspy import Stream

from obspy_scusum.atomic import atomic_path
from obspy_scusum.paths import PathLike
from obspy_scusum.plots.time_axis import TimeAxis
from obspy_scusum.report import pictures, sections
from obspy_scusum.results.coverage import NO_SPANS, merged, spans_of
from obspy_scusum.results.findings import METHOD_NAMES
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.settings import Settings

VERSION = 1


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@dataclass(frozen=True)
class Page:
    """Everything that a report shows. The tables are those of `write_report`."""

    title: str
    scoring: Scoring
    chunks: pd.DataFrame
    availability: pd.DataFrame
    settings: Settings
    snippets: Mapping[str, Stream]
    curve: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    # Searched spans that hold gaps, of which only the sum is known (ns).
    partly: np.ndarray = field(default_factory=NO_SPANS.copy)
    unplaced: int = 0

    def write(self, path: PathLike) -> None:
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters.update(duration=sections.duration, clock=sections.clock, percent=sections.percent)
        script = _asset("table.js")
        text = environment.from_string(_asset("page.html")).render(
            version=VERSION,
            style=_asset("style.css"),
            script=script,
            # The page's policy lets this one script run, and nothing be fetched.
            digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            title=self.title,
            settings=self.settings.model_dump(),
            **self._coverage(),
            **self._events(),
        )
        with atomic_path(path) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="replace", newline="")

    def _coverage(self) -> dict[str, Any]:
        asked = merged(spans_of(self.chunks))
        time = TimeAxis(asked) if len(asked) else None
        stations, low = sections.station_shares(self.availability)
        return {
            "span": (asked.min(), asked.max()) if time else None,
            "asked": int(np.diff(asked).sum()),
            "searched": int(np.diff(self.scoring.spans).sum()) - self.unplaced,
            "failed": int((self.chunks["status"] == "failed").sum()),
            "problems": sections.problems(self.chunks),
            "notes": self.notes,
            "stations": stations,
            "low": low,
            "availability": pictures.availability(self.availability, time) if time and stations else None,
            "timeline": pictures.timeline(self.scoring, time, self.partly)
            if time and len(self.scoring.spans)
            else None,
        }

    def _events(self) -> dict[str, Any]:
        scoring = self.scoring
        rows = sections.event_rows(scoring)
        pictured = {
            row: pictures.waveforms(event, self.snippets[event.event_id])
            for row, event in sections.strongest(scoring, self.snippets)
            if row in rows
        }
        any_known = scoring.known is not None and len(scoring.known.events) > 0
        return {
            "methods": {method: METHOD_NAMES[method] for method in scoring.found},
            "has_reference": scoring.known is not None,
            "summary": sections.summary_rows(scoring),
            "matching": scoring.notes,
            "skill": pictures.against_reference(scoring, self.curve) if any_known else {},
            "missed": sections.missed_rows(scoring),
            "total": len(scoring.events),
            "rows": rows,
            "pictured": pictured,
        }
