"""The account of what was searched, as the page shows it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obspy_scusum.errors import abridge
from obspy_scusum.plots.time_axis import TimeAxis
from obspy_scusum.report.wording import count, duration
from obspy_scusum.results.account import NETWORK, Account, Pieces
from obspy_scusum.results.coverage import NO_SPANS, common, elapsed, merged, spans_of, to_ns, without
from obspy_scusum.settings import Settings
from obspy_scusum.times import SECOND

SEARCHED = ("done", "partial")
WHOLE = 0.98  # of a chunk
UNSEARCHED = "a gap, the warm-up, or too few live stations"
ABSENT = "absent, flat or still warming up"


@dataclass(frozen=True)
class Coverage:
    """`chunks` is a scan's table of them, which gives the reasons for gaps. A record has none.

    `drawn` is what the time axes show, if not all that was asked for.
    """

    account: Account
    settings: Settings
    chunks: pd.DataFrame | None = None
    drawn: np.ndarray | None = None

    @property
    def asked(self) -> np.ndarray:
        return self.account.asked

    @functools.cached_property
    def spans(self) -> np.ndarray:
        """Those that were searched. The `gappy` ones among them were searched only in part."""
        return self.account.live_spans()

    @functools.cached_property
    def availability(self) -> pd.DataFrame:
        return self.account.availability()

    @functools.cached_property
    def time(self) -> TimeAxis | None:
        return TimeAxis(self.asked if self.drawn is None else self.drawn) if len(self.asked) else None

    @property
    def length(self) -> int:
        return self.account.length

    @property
    def searched(self) -> int:
        """Nanoseconds."""
        return self.account.live_ns()

    @property
    def gappy(self) -> np.ndarray:
        """The spans with gaps of which only the sum is known, where that is more than a warm-up."""
        gaps = self.account.absent[NETWORK]
        shares = gaps.vague_ns / np.diff(gaps.vague).ravel()
        return gaps.vague[(shares > 1 - WHOLE) & (shares < 1)]

    def searched_between(self, edges: np.ndarray) -> np.ndarray:
        """The nanoseconds searched from each of the rising `edges` to the next."""
        return np.diff(elapsed(edges, self.asked) - self.account.absent[NETWORK].until(edges))

    @property
    def stations(self) -> list[str]:
        return self.account.stations

    @functools.cached_property
    def lacking(self) -> dict[str, int]:
        """The nanoseconds that each station with gaps has lost, the worst first."""
        lost = {name: self.account.lost[name].length for name in self.stations}
        return {
            name: lost[name] for name in sorted(lost, key=lambda name: -lost[name]) if lost[name] >= SECOND
        }

    @functools.cached_property
    def out(self) -> list[str]:
        """The stations that had an outage."""
        return [outage.station for outage in self.account.outages if outage.station != NETWORK]

    @property
    def failed(self) -> int:
        return 0 if self.chunks is None else int((self.chunks["status"] == "failed").sum())

    @functools.cached_property
    def outages(self) -> list[str]:
        """Sentences for the banner, and none if only ordinary gaps are missing."""
        said = [f"{count(self.failed, 'chunk')} failed."] if self.failed else []
        if not self.searched:
            return ["No data was searched, so nothing can be said about events.", *said]
        if self.failed or any(outage.station == NETWORK for outage in self.account.outages):
            lost = duration(self.length - self.searched)
            said.insert(0, f"{lost} went unsearched, so events in that time are not listed.")
        if self.out:
            names = abridge([f"{name} ({duration(self.account.lost[name].length)})" for name in self.out], 4)
            said.append(
                f"{count(len(self.out), 'station')} of {len(self.stations)} lacked usable data: {names}."
            )
        return said

    @property
    def level(self) -> str:
        if not self.searched or self.failed:
            return "bad"
        return "warn" if self.outages else "good"

    @functools.cached_property
    def problems(self) -> list[dict[str, Any]]:
        """The gaps of the network and of each station: failures first, and then the longest.

        Last come the chunks that were searched without some channel.
        """
        rows = self._odd_chunks()
        explained = np.array([(r["start"], r["end"]) for r in rows if r["status"] != "partial"], np.int64)
        missing = without(self.account.absent[NETWORK].exact, merged(explained.reshape(-1, 2)))
        unscanned = NO_SPANS if self.chunks is None else without(missing, merged(spans_of(self.chunks)))
        rows += self._rows(unscanned, "", "not scanned", "no scan was asked for this span")
        rows += self._rows(without(missing, unscanned), "", "not searched", UNSEARCHED)
        for name in self.stations:
            rows += self._rows(common(self.account.lost[name].exact, self.spans), name, "down", ABSENT)
        return sorted(
            rows,
            key=lambda row: (
                row["status"] != "failed",
                row["status"] == "partial",
                row["start"] - row["end"],
            ),
        )

    def _rows(self, spans: np.ndarray, station: str, status: str, reason: str) -> list[dict[str, Any]]:
        """A single step is no gap: a record's last one is only begun."""
        return [
            {"start": start, "end": end, "station": station, "status": status, "reason": reason}
            for start, end in spans.tolist()
            if end - start > self.settings.step_ns
        ]

    def _odd_chunks(self) -> list[dict[str, Any]]:
        """Those that are not done. Neighbours with one status and reason are joined."""
        if self.chunks is None:
            return []
        chunks = self.chunks[self.chunks["status"] != "done"].sort_values("start")
        rows: list[dict[str, Any]] = []
        for (start, end), status, reason in zip(
            spans_of(chunks).tolist(), chunks["status"], chunks["reason"].fillna(""), strict=True
        ):
            if rows and (rows[-1]["end"], rows[-1]["status"], rows[-1]["reason"]) == (start, status, reason):
                rows[-1]["end"] = end
            else:
                rows.append({"start": start, "end": end, "station": "", "status": status, "reason": reason})
        return rows


def account_of_tables(chunks: pd.DataFrame, availability: pd.DataFrame, min_stations: int) -> Account:
    """From the first chunk to the last. The tables give only shares, so their gaps are vague."""
    chunks = chunks.sort_values("start")
    spans = spans_of(chunks)
    fractions = availability.assign(start=to_ns(availability["start"])).pivot_table(
        "fraction", "start", "station", fill_value=0.0
    )
    fractions = fractions.reindex(spans[:, 0], fill_value=0.0)
    shares = {str(name): column.to_numpy(float) for name, column in fractions.items()}
    # At best, the stations that are needed were live together.
    rising = np.sort([*np.zeros((min_stations, len(spans))), *shares.values()], axis=0)
    shares[NETWORK] = rising[-min_stations] * chunks["status"].isin(SEARCHED).to_numpy()
    asked = np.array([[spans.min(), spans.max()]]) if len(spans) else NO_SPANS
    return Account.of(asked, Pieces(spans, shares, {}), {})
