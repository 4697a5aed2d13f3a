"""The one account of what was searched, by station and time, and the one definition of an outage.

A result's notes, a scan's exit status and digest, `scusum status` and the report all read it.
"""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from obspy_scusum.drivers.record import Record
from obspy_scusum.errors import abridge
from obspy_scusum.metadata.stations import StationList, has_wildcard
from obspy_scusum.results.coverage import NO_SPANS, common, elapsed, merged, to_times, total, without
from obspy_scusum.times import DAY, SECOND

NETWORK = ""  # in the place of a station's name: enough stations to search
FOREVER = 2**62

# An outage is more than so many hours lost within any 24: with too few stations, or of one station.
NETWORK_OUTAGE_HOURS = 1
STATION_OUTAGE_HOURS = 3
# In a shorter span a share is enough, unless that is as short as the gaps of any network and not nearly all.
OUTAGE_SHARE = 0.25
ORDINARY_GAP_S = 300
NEARLY_ALL = 0.9


class Gaps(NamedTuple):
    """Time that is lost: all of the `exact` spans, and `vague_ns` somewhere in each of the `vague` ones.

    Vague spans are chunks of which only a sum was kept, as in a store of an earlier format.
    """

    exact: np.ndarray
    vague: np.ndarray = NO_SPANS
    vague_ns: np.ndarray = np.empty(0, np.int64)

    @property
    def length(self) -> int:
        return total(self.exact) + int(self.vague_ns.sum())

    @property
    def spans(self) -> np.ndarray:
        return merged(np.concatenate([self.exact, self.vague]))

    def until(self, times: np.ndarray) -> np.ndarray:
        """The nanoseconds lost by each of `times`. A vague span's are spread over it."""
        lost = elapsed(times, self.exact)
        if len(self.vague):
            sums = np.cumsum(self.vague_ns)
            origin = self.vague[0, 0]
            knots = np.column_stack([sums - self.vague_ns, sums]).ravel()
            lost = lost + np.interp(times - origin, self.vague.ravel() - origin, knots).round().astype(
                np.int64
            )
        return lost

    def within(self, spans: np.ndarray) -> "Gaps":
        """Of a vague span that is cut, only what cannot lie in the part that is left out."""
        inside = elapsed(self.vague[:, 1], spans) - elapsed(self.vague[:, 0], spans)
        certain = self.vague_ns - (np.diff(self.vague).ravel() - inside)
        kept = certain > 0
        vague = np.clip(self.vague[kept], spans.min(), spans.max()) if kept.any() else NO_SPANS
        return Gaps(common(self.exact, spans), vague, certain[kept])


class Outage(NamedTuple):
    """`station` is `NETWORK` for too few stations. `spans` are the gaps of the days that lose too much."""

    station: str
    lost_ns: int
    spans: np.ndarray


class Pieces(NamedTuple):
    """What is known of the `chunks`, which are spans in order.

    `shares` has each chunk's live share, for `NETWORK` and each station. `exact` has for some chunks, by
    position, the live spans of those whose share is neither 0 nor 1.
    """

    chunks: np.ndarray
    shares: Mapping[str, np.ndarray]
    exact: Mapping[int, Mapping[str, np.ndarray]]


@dataclass(frozen=True)
class Account:
    """What became of the `asked` spans.

    Attributes
    ----------
    absent : dict
        For `NETWORK` when there was no search, and for each station when it was not live.
    lost : dict
        The same without the time for which the station list has it closed. A station also loses nothing while
        no other is live, which is the network's loss.
    heard_ns : int
        For how long any station was live.
    is_rough : bool
        Whether the spans cut a vague chunk, so that somewhat more may be lost.
    """

    asked: np.ndarray
    absent: dict[str, Gaps]
    lost: dict[str, Gaps]
    heard_ns: int
    is_rough: bool

    @classmethod
    def of(cls, asked: np.ndarray, pieces: Pieces, closed: Mapping[str, np.ndarray]) -> Self:
        chunks, shares = pieces.chunks, pieces.shares
        lengths = np.diff(chunks).ravel()
        is_vague = np.any([(own > 0) & (own < 1) for own in shares.values()], axis=0)
        is_vague[list(pieces.exact)] = False
        vague, vague_lengths = chunks[is_vague], lengths[is_vague]
        best = np.max(list(shares.values()), axis=0)

        def live(name: str) -> np.ndarray:
            parts = [own[name] for own in pieces.exact.values() if name in own]
            return merged(np.concatenate([chunks[(shares[name] >= 1) & ~is_vague], *parts]))

        def gaps(exact: np.ndarray, lacking: np.ndarray, spans: np.ndarray) -> Gaps:
            lacking_ns = (lacking[is_vague] * vague_lengths).round().astype(np.int64)
            return Gaps(exact, vague[lacking_ns > 0], lacking_ns[lacking_ns > 0]).within(spans)

        lives = {name: live(name) for name in sorted(shares)}
        heard = merged(np.concatenate(list(lives.values())))
        known = without(asked, merged(vague))
        absent, lost = {}, {}
        for name, own in lives.items():
            absent[name] = gaps(without(known, own), 1 - shares[name], asked)
            opened = without(asked, closed.get(name, NO_SPANS))
            if name == NETWORK:
                lost[name] = absent[name].within(opened)
            else:
                lost[name] = gaps(without(heard, own), best - shares[name], opened)
        silence = gaps(without(known, heard), 1 - best, asked)
        inside = elapsed(vague[:, 1], asked) - elapsed(vague[:, 0], asked)
        is_rough = bool(((inside > 0) & (inside < vague_lengths)).any())
        return cls(asked, absent, lost, total(asked) - silence.length, is_rough)

    @property
    def stations(self) -> list[str]:
        return [name for name in self.absent if name != NETWORK]

    @property
    def length(self) -> int:
        return total(self.asked)

    def live_ns(self, name: str = NETWORK) -> int:
        """For how long a station was live, or by default the network searched."""
        return self.length - self.absent[name].length

    def live_spans(self, name: str = NETWORK) -> np.ndarray:
        """When that was. A vague span counts as a whole, unless it lacks all."""
        gaps = self.absent[name]
        empty = gaps.vague[gaps.vague_ns >= np.diff(gaps.vague).ravel()]
        return without(self.asked, merged(np.concatenate([gaps.exact, empty])))

    def availability(self) -> pd.DataFrame:
        """For each `station`, spans from `start` to `end` with its live `fraction`: 0 or 1 unless vague."""
        names, spans, fractions = [], [NO_SPANS], [np.empty(0)]
        for name in self.stations:
            gaps = self.absent[name]
            whole = without(self.asked, gaps.spans)
            spans += [whole, gaps.exact, gaps.vague]
            shares = 1 - gaps.vague_ns / np.diff(gaps.vague).ravel()
            fractions += [np.ones(len(whole)), np.zeros(len(gaps.exact)), shares]
            names += [name] * (len(whole) + len(gaps.exact) + len(gaps.vague))
        starts, ends = np.concatenate(spans).T
        columns = {"start": to_times(starts), "end": to_times(ends), "station": pd.Series(names, dtype="str")}
        return pd.DataFrame(columns).assign(fraction=np.concatenate(fractions))

    @functools.cached_property
    def outages(self) -> list[Outage]:
        """The network's first, and then the stations', the longest first."""
        found = []
        for name, gaps in self.lost.items():
            starts = gaps.spans[:, 0]
            too_much = gaps.until(starts + DAY) - gaps.until(starts) > self._ordinary_ns(name)
            if too_much.any():
                days = merged(np.column_stack([starts, starts + DAY])[too_much])
                spans = gaps.spans[elapsed(starts + 1, days) > elapsed(starts, days)]
                lost_ns = int((gaps.until(spans[:, 1]) - gaps.until(spans[:, 0])).sum())
                found.append(Outage(name, lost_ns, spans))
        return sorted(found, key=lambda outage: (outage.station != NETWORK, -outage.lost_ns, outage.station))

    def _ordinary_ns(self, name: str) -> float:
        hours, whole = NETWORK_OUTAGE_HOURS, self.length
        if name != NETWORK:
            hours, whole = STATION_OUTAGE_HOURS, self.heard_ns
        return min(
            hours * 3600 * SECOND, max(OUTAGE_SHARE * whole, ORDINARY_GAP_S * SECOND), NEARLY_ALL * whole
        )

    @property
    def searched_text(self) -> str:
        """Such as "18 min of 5.5 h (5.4%)". The share is rounded down, so that 100% means all."""
        per_mille = 1000 * self.live_ns() // max(self.length, 1)
        text = f"{time_text(self.live_ns())} of {time_text(self.length)} ({per_mille / 10:g}%)"
        return f"at most {text}" if self.is_rough else text

    @property
    def notes(self) -> list[str]:
        """The outages, for a result. Every station that was never live has one."""
        return [f"outage: {outage_text(self.outages)}; searched {self.searched_text}"] if self.outages else []


def outage_text(outages: Iterable[Outage]) -> str:
    told, stations = [], []
    for outage in outages:
        if outage.station == NETWORK:
            told.append(f"too little data to search for {time_text(outage.lost_ns)}")
        else:
            stations.append(f"{outage.station} for {time_text(outage.lost_ns)}")
    if stations:
        told.append(f"no data from {abridge(stations)}")
    return "; ".join(told)


def time_text(nanoseconds: int) -> str:
    seconds = nanoseconds / SECOND
    if seconds >= 3600:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"


def station_of(seed_id: str) -> str:
    return seed_id.rsplit(".", 2)[0]


def is_named(pattern: str) -> bool:
    """Whether a station list's pattern asks for one station, and not for whichever there are."""
    return not has_wildcard(pattern.split(".")[1])


def unheard_stations(listed: StationList, seed_ids: Iterable[str]) -> list[str]:
    """Those that the list names, and to which none of the channels belongs."""
    heard = {station_of(pattern) for seed_id in seed_ids for pattern in listed.matching(seed_id)}
    return sorted({station_of(pattern) for pattern in listed if is_named(pattern)} - heard)


def closed_spans(listed: StationList, min_stations: int) -> dict[str, np.ndarray]:
    """When the list's dates close each station that it names, and for `NETWORK` leave too few to search."""
    if not listed.periods:
        return {}
    always = np.array([[-FOREVER, FOREVER]])
    opened = {}
    for name in sorted({station_of(pattern) for pattern in listed if is_named(pattern)}):
        spans = [
            [int(max(start, -FOREVER)), int(min(end, FOREVER))] for start, end in listed.open_spans(name)
        ]
        opened[name] = np.array([span for span in spans if span[0] < span[1]], np.int64).reshape(-1, 2)
    if len(opened) >= min_stations and all(map(is_named, listed)):
        opened[NETWORK] = common(*opened.values(), least=min_stations)
    closed = {name: without(always, spans) for name, spans in opened.items()}
    return {name: spans for name, spans in closed.items() if len(spans)}


def record_account(record: Record, span: tuple[float, float]) -> Account:
    """Over `span` (ns). Where that is infinite, the record's first or last data ends it."""
    settings, listed = record.setup.settings, record.setup.listed
    parts: dict[str, list[np.ndarray]] = {name: [] for name in (NETWORK, *record.network.stations)}
    for block in record.activity:
        masks = [block.live_counts >= settings.min_stations, *block.live]
        for name, mask in zip((NETWORK, *block.stations), masks, strict=True):
            edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
            parts[name].append((block.first + edges.reshape(-1, 2)) * settings.step_ns)
    live = {name: np.concatenate(own) for name, own in parts.items()}
    whole = np.array([[record.activity[0].first, record.activity[-1].end]]) * settings.step_ns
    start, end = (own if abs(edge) > FOREVER else int(edge) for edge, own in zip(span, whole[0], strict=True))
    asked = np.array([[start, end]], np.int64) if start < end else NO_SPANS
    closed = closed_spans(listed, settings.min_stations) if listed else {}
    unheard = unheard_stations(listed, record.network.channels) if listed else []
    running = [name for name in unheard if len(without(asked, closed.get(name, NO_SPANS)))]
    shares = {name: np.zeros(1) for name in (*live, *running)}
    closed |= {name: closed[name.upper()] for name in live if name.upper() in closed}
    return Account.of(asked, Pieces(whole, shares, {0: live}), closed)
