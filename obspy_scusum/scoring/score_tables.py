"""The detections of one or two methods, set against each other and against the known events."""

import functools
from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np
import pandas as pd

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.records import EventKind
from obspy_scusum.results.coverage import to_times
from obspy_scusum.scoring.differences import differences, medians, sources
from obspy_scusum.scoring.known_events import Known, Tolerance
from obspy_scusum.scoring.matching import chance_matches
from obspy_scusum.scoring.repeats import repeated
from obspy_scusum.scoring.verdicts import Timing, alike, chance_seen, judge, partners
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
        self._tolerance = tolerance
        self.times = {method: onsets(detections) for method, detections in found.items()}
        self._allowed = {m: alike(known.events["kind"].tolist(), found[m]) for m in found} if known else {}
        self._verdicts = {
            method: judge(self._timing[method], known.windows, tolerance, allowed)
            for method, allowed in self._allowed.items()
            if known
        }
        self.notes = list(known.notes) if known else []
        if known and len(known.events):
            self.notes.append(
                f"A detection up to {tolerance.margin:g} s outside its window has still seen the "
                f"event; one more than {tolerance.reach:g} s earlier needs a pick from the event's time. "
                "No detection counts for two events."
            )
        if len(found) == 2:
            self.notes.append(
                "Two triggers found the same event if they "
                + "saw the same reference event. Others did if they " * bool(known)
                + f"lie within {tolerance.reach:g} s of each other, or within "
                f"{tolerance.reach + tolerance.margin:g} s while the earlier one is still on."
            )

    @functools.cached_property
    def _timing(self) -> dict[str, Timing]:
        """It reads every pick, which only a comparison needs."""
        return {method: Timing.of(detections) for method, detections in self.found.items()}

    def known_positions(self, method: str) -> np.ndarray:
        """For each of the method's detections, the known event that it saw, or -1."""
        positions = np.full(len(self.times[method]), -1)
        if verdicts := self._verdicts.get(method):
            positions[verdicts.seen_by[verdicts.seen]] = np.flatnonzero(verdicts.seen)
        return positions

    @functools.cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """For each method, its detection in each row of `events`, or -1.

        A known event's row holds just the detections that saw it, so `events` and `reference` always agree.
        """
        if len(self.found) == 1:
            return {method: np.argsort(times, kind="stable") for method, times in self.times.items()}
        (one, first), (other, second) = self._timing.items()
        partner = np.full(len(first.start), -1)
        if self.known:
            mine, theirs = self._verdicts[one], self._verdicts[other]
            partner[mine.seen_by[mine.seen]] = theirs.seen_by[mine.seen]
        new, other_new = (np.flatnonzero(self.known_positions(method) < 0) for method in self.found)
        partner[new] = np.r_[other_new, -1][
            partners(first.only(new), second.only(other_new), self._tolerance)
        ]
        alone = np.setdiff1d(np.arange(len(second.start)), partner)
        order = np.argsort(np.r_[first.start, second.start[alone]], kind="stable")
        return {
            one: np.r_[np.arange(len(partner)), np.full(len(alone), -1)][order],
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
    def leaders(self) -> list[Detection]:
        """For each row of `events`, the detection of the first method that found it."""
        return list(self.leading({method: np.array(found, object) for method, found in self.found.items()}))

    @functools.cached_property
    def repeats(self) -> np.ndarray:
        """For each row of `events`, the earlier row on whose earthquake it is a second trigger, or -1.

        A row that saw a known event is none, and a lone method with no reference is taken at its word.
        """
        suspects = self.leading({method: self.known_positions(method) for method in self.found}) < 0
        is_compared = bool(self.known) or len(self.found) == 2
        return repeated(self.leaders, suspects & is_compared, self._tolerance.moveout)

    def missed(self) -> pd.DataFrame:
        """The rows of `reference` that any method missed: the largest first, but teleseisms last."""
        table = self.reference
        table = table[table[[f"{method}_delay" for method in self.found]].isna().any(axis=1)]
        table = table.sort_values("magnitude", ascending=False, kind="stable")
        return table.sort_values("kind", key=lambda kinds: kinds == "teleseism", kind="stable")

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
        which = self.leading({method: self.known_positions(method) for method in self.found})
        if self.known:
            table["reference_id"] = _take(self.known.events["event_id"].tolist(), which, "str")
            table["magnitude"] = _take(self.known.events["magnitude"].tolist(), which, "float")
        for method, rows in self.rows.items():
            table[f"{method}_id"] = _take([d.event_id for d in self.found[method]], rows, "str")
        if self.known:
            table = table.join(self._details.reindex(which).set_axis(table.index))
        if len(self.rows) == 2:
            (one, rows), (other, other_rows) = self.rows.items()
            leads = sources(self.found[one]).reindex(rows).set_axis(table.index)
            table = table.join(differences(sources(self.found[other]), other_rows, leads))
        kinds = {m: np.array([d.kind or "" for d in found], object) for m, found in self.found.items()}
        table["kind"] = pd.Series(self.leading(kinds), dtype="str")
        if self.known:
            table["reference_kind"] = _take(self.known.events["kind"].tolist(), which, "str")
        if self.known or len(self.rows) == 2:
            table["repeat_of"] = _take([event.event_id for event in self.leaders], self.repeats, "str")
        return table

    @functools.cached_property
    def reference(self) -> pd.DataFrame:
        """The known events, with each method's detection time minus the expected arrival, NaN for a miss."""
        assert self.known
        delays = {f"{method}_delay": self._delays(method) for method in self.found}
        return self.known.events.assign(**delays).join(self._details)

    def _delays(self, method: str) -> np.ndarray:
        assert self.known
        verdicts = self._verdicts[method]
        delays = (np.r_[self.times[method], 0][verdicts.seen_by] - self.known.windows.expected) / SECOND
        return np.where(verdicts.seen, delays, np.nan)

    @functools.cached_property
    def _differences(self) -> dict[str, pd.DataFrame]:
        assert self.known
        return {
            method: differences(sources(self.found[method]), verdicts.seen_by, self.known.events)
            for method, verdicts in self._verdicts.items()
        }

    @functools.cached_property
    def _details(self) -> pd.DataFrame:
        """For each known event, each method's verdict in a word, and how its origin and magnitude differ."""
        words = {}
        for method, verdicts in self._verdicts.items():
            cases = [verdicts.dated, ~verdicts.seen, self._delays(method) < 0]
            words[f"{method}_match"] = np.select(cases, ["dated", "missed", "early"], "late")
        apart = [table.add_prefix(f"{method}_") for method, table in self._differences.items()]
        return pd.concat([pd.DataFrame(words, dtype="str"), *apart], axis=1)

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
        if not self.known:
            return table
        windows, known = self.known.windows, len(self.known.events)
        hits = np.array([self._verdicts[method].dated.sum() for method in methods])
        seen = np.array([self._verdicts[method].seen.sum() for method in methods])
        repeats = np.array([((self.rows[method] >= 0) & (self.repeats >= 0)).sum() for method in methods])
        table = table.assign(
            hits=hits,
            chance_hits=[chance_matches(self.times[m], windows, self.spans) for m in methods],
            missed=known - seen,
            unmatched=counts - seen,
            **quality(hits, counts, known),
            median_delay=[self.reference[f"{method}_delay"].dropna().median() for method in methods],
            seen=seen,
            chance_seen=[
                chance_seen(self._timing[m], windows, self._tolerance, self.spans, self._allowed[m])
                for m in methods
            ],
            misdated=seen - hits,
            **{f"seen_{name}": values for name, values in quality(seen, counts, known).items()},
            **self._counts_by_kind(),
            repeats=repeats,
            new=counts - seen - repeats,
        )
        table = table.join(pd.DataFrame([medians(self._differences[m]) for m in methods], table.index))
        return table.fillna({"located": 0}).astype({"located": int}) if "located" in table else table

    def _counts_by_kind(self) -> dict[str, list[int]]:
        """How many known events of each kind each method saw and missed, unless none is distant."""
        assert self.known
        kinds = self.known.events["kind"].to_numpy()
        present = [kind for kind in get_args(EventKind) if (kinds == kind).any()]
        counts = {}
        for kind in present if present != ["local"] else ():
            seen = [verdicts.seen[kinds == kind] for verdicts in self._verdicts.values()]
            counts[f"{kind}_seen"] = [int(own.sum()) for own in seen]
            counts[f"{kind}_missed"] = [int((~own).sum()) for own in seen]
        return counts

    def recall_by_magnitude(self, width: float) -> pd.DataFrame:
        """For each bin from `magnitude` up, the known `events`, and the shares dated and seen.

        Teleseisms are left out, since a missed one says nothing of how complete the list is nearby.
        """
        # Rounded first, or a magnitude of 0.3 would fall in the bin from 0.2 when the width is 0.1.
        bins = (np.floor((self.reference["magnitude"] / width).round(9)) * width).round(9)
        dated = {method: verdicts.dated for method, verdicts in self._verdicts.items()}
        seen = {f"{method}_seen": verdicts.seen for method, verdicts in self._verdicts.items()}
        near = self.reference["kind"] != "teleseism"
        groups = pd.DataFrame(dated | seen)[near].groupby(bins[near], dropna=False)
        return pd.concat([groups.size().rename("events"), groups.mean()], axis=1).reset_index()
