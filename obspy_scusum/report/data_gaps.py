"""How much of the span was searched, and whether what is missing amounts to an outage."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from obspy_scusum.errors import abridge
from obspy_scusum.plots.time_axis import TimeAxis
from obspy_scusum.report.wording import count, duration
from obspy_scusum.results.coverage import NO_SPANS, elapsed, merged, spans_of
from obspy_scusum.settings import Settings
from obspy_scusum.times import DAY, SECOND

# An outage costs more than these seconds in a day, or more than this share of a shorter span.
NETWORK_OUTAGE, STATION_OUTAGE = (600, 0.05), (3600, 0.1)
WHOLE = 0.98  # of a chunk
ORDINARY = 150  # s that are never an outage; a short gap also costs a warm-up


@dataclass(frozen=True)
class Coverage:
    """`chunks` and `availability` are the tables of `write_report`.

    Attributes
    ----------
    spans : array
        Those that were searched, wholly or in part.
    partly, shares : array
        The spans among them that hold gaps of which only the sum is known, and the share that each lacks.
    drawn : array or None
        What the time axes show, if not all the chunks.
    """

    chunks: pd.DataFrame
    availability: pd.DataFrame
    settings: Settings
    spans: np.ndarray
    partly: np.ndarray = field(default_factory=NO_SPANS.copy)
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))
    drawn: np.ndarray | None = None

    @functools.cached_property
    def asked(self) -> np.ndarray:
        return merged(spans_of(self.chunks))

    @functools.cached_property
    def time(self) -> TimeAxis | None:
        return TimeAxis(self.asked if self.drawn is None else self.drawn) if len(self.asked) else None

    @property
    def length(self) -> int:
        return int(np.diff(self.asked).sum())

    @property
    def searched(self) -> int:
        """Nanoseconds."""
        return int(self.searched_between(self.asked[[0, -1], [0, 1]])[0]) if len(self.asked) else 0

    @property
    def gappy(self) -> np.ndarray:
        """The `partly` searched spans that lack more than a warm-up."""
        return self.partly[self.shares > 1 - WHOLE]

    def searched_between(self, edges: np.ndarray) -> np.ndarray:
        """The nanoseconds searched from each of the rising `edges` to the next."""
        lacking = np.diff(self.partly).ravel() * self.shares
        bins = np.searchsorted(edges, self.partly[:, 0], side="right")
        return np.diff(elapsed(edges, self.spans)) - np.bincount(bins, lacking, len(edges) + 1)[1:-1]

    @functools.cached_property
    def _losses(self) -> pd.DataFrame:
        """The nanoseconds that each station (column) lacks on each day, while the best one was live."""
        table, spans = self.availability, spans_of(self.availability)
        behind = table.groupby("start")["fraction"].transform("max") - table["fraction"]
        days = (spans[:, 0] - (spans.min() if len(spans) else 0)) // DAY
        return (behind * np.diff(spans).ravel()).groupby([days, table["station"]]).sum().unstack()

    @property
    def stations(self) -> list[str]:
        return sorted(self.availability["station"].unique())

    @functools.cached_property
    def lacking(self) -> dict[str, float]:
        """The nanoseconds that each station with gaps lacks, the worst first."""
        totals = self._losses.sum().sort_values(ascending=False, kind="stable")
        return dict(totals[totals >= SECOND].items())

    @functools.cached_property
    def out(self) -> list[str]:
        """The stations that had an outage."""
        limit = min(self._limit(*STATION_OUTAGE), 0.75 * self.searched)
        return [name for name in self.lacking if self._losses[name].max() > limit]

    def _limit(self, seconds: float, share: float) -> float:
        ordinary = max(ORDINARY, 2.5 * max(self.settings.warm_up, self.settings.lta))
        return max(min(seconds * SECOND, share * self.length), ordinary * SECOND)

    @functools.cached_property
    def outages(self) -> list[str]:
        """Sentences for the banner, and none if only ordinary gaps are missing."""
        failed = int((self.chunks["status"] == "failed").sum())
        said = [f"{count(failed, 'chunk')} failed."] if failed else []
        if not self.searched:
            return ["No data was searched, so nothing can be said about events.", *said]
        days = np.arange(self.asked.min(), self.asked.max() + DAY, DAY)
        missing = np.diff(elapsed(days, self.asked)) - self.searched_between(days)
        if failed or missing.max() > self._limit(*NETWORK_OUTAGE):
            lost = duration(self.length - self.searched)
            said.insert(0, f"{lost} went unsearched, so events in that time are not listed.")
        if self.out:
            names = abridge([f"{name} ({duration(self.lacking[name])})" for name in self.out], 4)
            said.append(
                f"{count(len(self.out), 'station')} of {len(self.stations)} lacked usable data: {names}."
            )
        return said

    @property
    def level(self) -> str:
        if not self.searched or (self.chunks["status"] == "failed").any():
            return "bad"
        return "warn" if self.outages else "good"

    @functools.cached_property
    def problems(self) -> list[dict[str, Any]]:
        """The chunks that are not done, failures first. Neighbours with one status and reason are joined."""
        chunks = self.chunks[self.chunks["status"] != "done"].sort_values("start")
        rows: list[dict[str, Any]] = []
        for (start, end), status, reason in zip(
            spans_of(chunks).tolist(), chunks["status"], chunks["reason"].fillna(""), strict=True
        ):
            if rows and (rows[-1]["end"], rows[-1]["status"], rows[-1]["reason"]) == (start, status, reason):
                rows[-1]["end"] = end
            else:
                rows.append({"start": start, "end": end, "status": status, "reason": reason})
        return sorted(rows, key=lambda row: (row["status"] != "failed", row["status"] == "partial"))
