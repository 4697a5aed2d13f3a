"""From candidates to sightings: the stations and their weights, the alarm time, and unguided P picks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.compiled.jit import thread_map
from obspy_scusum.earth.grid import GridSource, WideSource
from obspy_scusum.events.detection import Detection, event_id
from obspy_scusum.events.flags import score_flags
from obspy_scusum.events.picking.unguided import pick_station
from obspy_scusum.events.records import Arrival
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.network import Network
from obspy_scusum.options import Setup
from obspy_scusum.trigger.candidates import (
    CLEAR_RISE_SIGMAS,
    PICK_LEEWAY_STEPS,
    PICK_SIGNAL_STEPS,
    Candidate,
    SeekWide,
)
from obspy_scusum.trigger.kernels import peaks_between

LEAST_FEATURE_TO_PICK = 2.0  # standard deviations; a station that stays under this is not picked
# A station's mean edge is diluted by the stations outside the community, so it is judged more mildly.
EDGE_LIMIT_SHARE = 0.75


class Sighting(NamedTuple):
    """A detection that is not yet located or sized, and what fits it best on each scale."""

    detection: Detection
    source: GridSource | None
    wide_source: WideSource | None = None
    seek_wide: SeekWide | None = None


@dataclass
class Describer:
    """Describes the candidates of one trigger on one network."""

    network: Network
    setup: Setup
    picks_all: bool = True  # else only the candidates that have no source

    def describe(self, candidates: list[Candidate], activity: Features, threshold: float) -> list[Sighting]:
        """The sightings for the candidates that reach `threshold`. `activity` covers their surroundings."""
        chosen = [item for item in candidates if item.score >= threshold]
        if not chosen:
            return []
        shown, expected = np.stack([_showing(item, activity.stations) for item in chosen], axis=1)
        starts, ends = self._search_spans(chosen, expected - activity.first, activity.first)
        peaks, tops = peaks_between(activity.values, starts, ends)
        weights = self._weights(shown if chosen[0].showing else peaks, threshold)
        is_picked = np.array([[self.picks_all or not item.source] for item in chosen])
        picks = self._pick(
            activity, (peaks >= LEAST_FEATURE_TO_PICK) & is_picked, starts, tops + PICK_SIGNAL_STEPS
        )
        by_station = _heaviest_first(weights, activity.stations)
        return [
            Sighting(
                self._detection(item, own_weights, arrivals, threshold),
                item.source,
                item.wide_source,
                item.seek_wide,
            )
            for item, own_weights, arrivals in zip(chosen, by_station, picks, strict=True)
        ]

    def _detection(
        self, item: Candidate, weights: dict[str, float], arrivals: list[Arrival], threshold: float
    ) -> Detection:
        settings = self.network.settings
        calibration = self.setup.calibration
        time = UTCDateTime(ns=item.onset * settings.step_ns)
        return Detection(
            event_id=event_id(self.setup.method, time),
            time=time,
            score=item.score,
            alarm_time=UTCDateTime(ns=self._alarm(item, threshold) * settings.step_ns),
            duration=round((item.end - item.onset) * settings.step, 9),
            method=self.setup.method,
            community=item.community,
            weights=weights,
            arrivals=tuple(sorted(arrivals, key=lambda arrival: arrival.time_ns)),
            false_alarms_per_day=calibration.rate(item.score) if calibration else None,
            flags=score_flags(item.score, threshold),
        )

    def _search_spans(
        self, chosen: list[Candidate], expected: np.ndarray, first: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """As (event, station), the columns between which to look: near the `expected` one, if any."""
        settings = self.network.settings
        onsets = np.array([[item.onset - first] for item in chosen])
        ends = np.array([[item.end - first] for item in chosen])
        if settings.feature == "energy":
            ends = onsets + np.clip(
                ends - onsets, settings.steps(settings.dead_time), settings.steps(settings.moveout)
            )
        unknown = np.isnan(expected)
        starts = np.where(unknown, onsets, expected) - PICK_LEEWAY_STEPS
        ends = np.where(unknown, ends, expected + PICK_LEEWAY_STEPS)
        return starts.astype(np.int64), ends.astype(np.int64)

    def _weights(self, peaks: np.ndarray, threshold: float) -> np.ndarray:
        """Each clear station's peak, capped as the trigger caps them."""
        settings = self.network.settings
        peaks = np.nan_to_num(peaks)
        rank = min(settings.min_stations, peaks.shape[1])
        limit = np.sort(peaks, axis=1)[:, -rank, None]
        level = CLEAR_RISE_SIGMAS if self.setup.method == "scusum" else max(threshold, settings.stalta_off)
        least = limit if settings.feature == "energy" else EDGE_LIMIT_SHARE * limit
        return np.where(peaks >= np.minimum(level, least), np.minimum(peaks, limit).clip(0), 0.0)

    def _alarm(self, item: Candidate, threshold: float) -> int:
        settings = self.network.settings
        if item.climb is None:
            return item.known
        first, scores = item.climb
        alarm = max(first + int((scores >= threshold).argmax()), item.onset) + 1
        if self.setup.method == "scusum" and settings.subspace == "window":
            alarm += settings.steps(settings.window)
        return alarm

    def _pick(
        self, activity: Features, wanted: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> list[list[Arrival]]:
        """The arrivals of each event. The arrays are (event, station), in columns of `activity`."""
        settings = self.network.settings
        picks: list[list[Arrival]] = [[] for _ in wanted]
        if settings.feature != "energy":  # emergent signals have no onset to pick
            return picks
        spans = (np.stack([starts, ends], axis=2) + activity.first) * settings.step_ns

        def station(row: int) -> list[tuple[int, Arrival]]:
            events = np.flatnonzero(wanted[:, row]).tolist()
            found = pick_station(self.network.sensors(activity.stations[row]), spans[events, row], settings)
            return [(events[k], arrival) for k, arrival in found.items()]

        for found in thread_map(station, np.flatnonzero(wanted.any(axis=0)).tolist()):
            for event, arrival in found:
                picks[event].append(arrival)
        return picks


def _heaviest_first(weights: np.ndarray, stations: tuple[str, ...]) -> list[dict[str, float]]:
    """For each row, the stations that have any weight, scaled so that the squares sum to one."""
    norms = np.sqrt((weights**2).sum(axis=1, keepdims=True)) + 1e-30
    weights = weights / norms
    orders = np.argsort(-weights.round(6), axis=1, kind="stable")
    return [
        {stations[k]: row[k] for k in order if row[k] > 0}
        for row, order in zip(weights.tolist(), orders.tolist(), strict=True)
    ]


def _showing(item: Candidate, stations: tuple[str, ...]) -> np.ndarray:
    """Two rows over `stations`: the peak that each showed, and the step at which P is expected, or NaN."""
    out = np.full((2, len(stations)), np.nan)
    if showing := item.showing:
        rows = slice(None) if showing.stations == stations else rows_of(showing.stations, stations)
        out[:, rows] = showing.peaks, showing.expected
    return out
