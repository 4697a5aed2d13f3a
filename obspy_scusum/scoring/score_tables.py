"""The detections of one or two methods, set against each other and against the known events."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from obspy_scusum.events.detection import Detection
from obspy_scusum.results.coverage import to_times
from obspy_scusum.scoring.known_events import Known, Tolerance
from obspy_scusum.scoring.matching import Windows, chance_matches, match
from obspy_scusum.times import SECOND


def onsets(detections: Sequence[Detection]) -> np.ndarray:
    return np.array([detection.time.ns for detection in detections], np.int64)


def quality(hits: np.ndarray, detections: np.ndarray, known: int) -> dict[str, np.ndarray]:
    """Recall, precision and F1, which are NaN where there is nothing to divide by."""
    with np.errstate(invalid="ignore"):
        return {"recall": hits / known, "precision": hits / detections, "f1": 2 * hits / (detections + known)}


def _take(values: Sequence[object], positions: np.ndarray, kind: str) -> pd.Series:
    """`values` at `positions`, missing at -1."""
    return pd.Series(values, dtype=kind).reindex(positions).reset_index(drop=True)


class Scoring:
    """The tables behind a comparison and a report. `found` and `thresholds` are keyed by method."""

    def __init__(
        self,
        found: Mapping[str, Sequence[Detection]],
        thresholds: Mapping[str, float],
        spans: np.ndarray,
        tolerance: Tolerance,
        known: Known | None,
    ) -> None:
        self.found, self.thresholds, self.spans, self.known = found, thresholds, spans, known
        self.times = {method: onsets(detections) for method, detections in found.items()}
        self.notes = list(known.notes) if known else []
        self._matches = {m: match(times, known.windows) for m, times in self.times.items()} if known else {}
        self._reach = max(tolerance.before, tolerance.after)
        if len(found) == 2:
            self.notes.append(
                f"Two triggers found the same event if they lie within {self._reach:g} s of each other"
                + (", or else match the same reference event." if known else ".")
            )

    def known_positions(self, method: str) -> np.ndarray:
        """For each of the method's detections, the known event that it matches, or -1."""
        positions = np.full(len(self.times[method]), -1)
        if (matches := self._matches.get(method)) is not None:
            positions[matches[matches >= 0]] = np.flatnonzero(matches >= 0)
        return positions

    @functools.cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """For each method, its detection in each row of `events`, or -1."""
        if len(self.found) == 1:
            return {method: np.argsort(times, kind="stable") for method, times in self.times.items()}
        (one, first), (other, second) = self.times.items()
        reach = round(self._reach * SECOND)
        partner = match(second, Windows(first, first - reach, first + reach))
        if self.known:  # only after the times, since a wide window can give one known event to two events
            shared = (self._matches[one] >= 0) & (self._matches[other] >= 0)
            mine, theirs = self._matches[one][shared], self._matches[other][shared]
            free = (partner[mine] < 0) & ~np.isin(theirs, partner)
            partner[mine[free]] = theirs[free]
        alone = np.setdiff1d(np.arange(len(second)), partner)
        order = np.argsort(np.r_[first, second[alone]], kind="stable")
        return {
            one: np.r_[np.arange(len(first)), np.full(len(alone), -1)][order],
            other: np.r_[partner, alone][order],
        }

    def leading(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """For each row of `events`, the value of the first method that found it."""
        out: np.ndarray | None = None
        for method, rows in reversed(self.rows.items()):
            out = np.empty(len(rows), values[method].dtype) if out is None else out
            out[rows >= 0] = values[method][rows[rows >= 0]]
        assert out is not None
        return out

    @functools.cached_property
    def events(self) -> pd.DataFrame:
        """One row for each event that any method found."""
        names = self.leading({method: np.full(len(t), method, object) for method, t in self.times.items()})
        names[np.sum([rows >= 0 for rows in self.rows.values()], axis=0) == 2] = "both"
        table = pd.DataFrame(
            {"time": to_times(self.leading(self.times)), "found_by": pd.Series(names, dtype="str")}
        )
        for method, rows in self.rows.items():
            table[f"{method}_score"] = _take([d.score for d in self.found[method]], rows, "float")
        if len(self.rows) == 2:
            first, second = (np.r_[self.times[m], 0][rows] for m, rows in self.rows.items())
            table["time_difference"] = np.where(names == "both", (second - first) / SECOND, np.nan)
        if self.known:
            matched = [np.r_[self.known_positions(m), -1][rows] for m, rows in self.rows.items()]
            # Where the methods disagree the first decides, so that no known event is listed twice.
            which = np.where((matched[0] >= 0) | np.isin(matched[-1], matched[0]), matched[0], matched[-1])
            table["reference_id"] = _take(self.known.events["event_id"].tolist(), which, "str")
            table["magnitude"] = _take(self.known.events["magnitude"].tolist(), which, "float")
        for method, rows in self.rows.items():
            table[f"{method}_id"] = _take([d.event_id for d in self.found[method]], rows, "str")
        return table

    @functools.cached_property
    def reference(self) -> pd.DataFrame:
        """The known events, with each method's detection time minus the expected arrival, NaN for a miss."""
        assert self.known
        table = self.known.events.copy()
        for method, matches in self._matches.items():
            delay = (np.r_[self.times[method], 0][matches] - self.known.windows.expected) / SECOND
            table[f"{method}_delay"] = np.where(matches >= 0, delay, np.nan)
        return table

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each method."""
        methods = list(self.found)
        counts = np.array([len(self.found[method]) for method in methods])
        table = pd.DataFrame(index=pd.Index(methods, name="method"))
        table = table.assign(
            threshold=[float(self.thresholds.get(m, np.nan)) for m in methods], detections=counts
        )
        if len(methods) == 2:
            table["alone"] = [int((self.events["found_by"] == method).sum()) for method in methods]
        if self.known:
            delays, known = [self.reference[f"{m}_delay"].dropna() for m in methods], len(self.known.events)
            hits = np.array([len(delay) for delay in delays])
            table = table.assign(
                hits=hits,
                chance_hits=[chance_matches(self.times[m], self.known.windows, self.spans) for m in methods],
                missed=known - hits,
                unmatched=counts - hits,
                **quality(hits, counts, known),
                median_delay=[delay.median() for delay in delays],
            )
        return table

    def recall_by_magnitude(self, width: float) -> pd.DataFrame:
        """For each bin from `magnitude` up, the known `events` and each method's recall."""
        # Rounded first, or a magnitude of 0.3 would fall in the bin from 0.2 when the width is 0.1.
        bins = (np.floor((self.reference["magnitude"] / width).round(9)) * width).round(9)
        hits = pd.DataFrame({method: self.reference[f"{method}_delay"].notna() for method in self.found})
        groups = hits.groupby(bins, dropna=False)
        return pd.concat([groups.size().rename("events"), groups.mean()], axis=1).reset_index()
