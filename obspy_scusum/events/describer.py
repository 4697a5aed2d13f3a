"""From candidates to detections: the stations and their weights, the alarm time, and the picks."""

from dataclasses import dataclass

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.events.detection import Detection, event_id
from obspy_scusum.events.picker import Arrival, pick_station
from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.network import Network
from obspy_scusum.jit import thread_map
from obspy_scusum.trigger.blind import CLEAR
from obspy_scusum.trigger.calibration import Calibration, Method
from obspy_scusum.trigger.candidates import BLIND, Candidate
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.kernels import peaks_between
from obspy_scusum.trigger.pick_windows import LEEWAY, SIGNAL

HINT = 2.0  # a station whose feature stays under this is not searched for an onset


@dataclass
class Describer:
    """Describes the candidates of one trigger on one network."""

    network: Network
    method: Method = "scusum"
    communities: Communities | None = None
    calibration: Calibration | None = None

    def describe(self, candidates: list[Candidate], activity: Features, threshold: float) -> list[Detection]:
        """The detections for the candidates that reach `threshold`. `activity` covers their surroundings."""
        settings = self.network.settings
        chosen = [item for item in candidates if item.score >= threshold]
        if not chosen:
            return []
        weights, starts, ends = self._search_spans(chosen, activity)
        peaks, tops = peaks_between(activity.values, starts, ends)
        weights = np.where(
            np.isnan(weights), self._blind_weights(peaks, threshold), weights * ~np.isnan(peaks)
        )
        weights /= np.sqrt((weights**2).sum(axis=1, keepdims=True)) + 1e-30
        heaviest = np.argsort(-weights.round(6), axis=1, kind="stable")
        picks = self._pick(activity, peaks >= HINT, starts, tops + SIGNAL)
        detections = []
        for item, row, order, arrivals in zip(
            chosen, weights.tolist(), heaviest.tolist(), picks, strict=True
        ):
            time = UTCDateTime(ns=item.onset * settings.step_ns)
            community, alarm = self._name_and_alarm(item, threshold)
            detections.append(
                Detection(
                    event_id=event_id(self.method, time),
                    time=time,
                    score=item.score,
                    alarm_time=UTCDateTime(ns=alarm * settings.step_ns),
                    duration=round((item.end - item.onset) * settings.step, 9),
                    method=self.method,
                    community=community,
                    weights={activity.stations[k]: row[k] for k in order if row[k] > 0},
                    arrivals=tuple(sorted(arrivals, key=lambda arrival: arrival.time_ns)),
                    false_alarms_per_day=self.calibration.rate(item.score) if self.calibration else None,
                )
            )
        return detections

    def _search_spans(
        self, chosen: list[Candidate], activity: Features
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As (event, station): the weights, NaN if blind, and the columns between which to look."""
        settings = self.network.settings
        onsets, ends, kinds = np.array([(item.onset, item.end, item.community) for item in chosen]).T[
            :, :, None
        ]
        if settings.feature == "energy":
            last = np.clip(
                ends - onsets, settings.steps(settings.dead_time), settings.steps(settings.moveout)
            )
        else:
            last = ends - onsets
        # The last row, which BLIND indexes, is for events with no community.
        weights, delays = np.full((2, len(self.communities or ()) + 1, len(activity.stations)), np.nan)
        for k, member in enumerate(self.communities or ()):
            rows = rows_of(member.stations, activity.stations)
            weights[k] = 0
            weights[k, rows[rows >= 0]] = np.array(list(member.weights.values()))[rows >= 0]
            delays[k, rows[rows >= 0]] = np.array(list(member.delays.values()))[rows >= 0] / member.step
        expected = np.rint(delays[kinds[:, 0]])
        starts = np.where(np.isnan(expected), 0, expected).astype(np.int64) - LEEWAY
        last = np.where(np.isnan(expected), last, expected + LEEWAY).astype(np.int64)
        return weights[kinds[:, 0]], onsets - activity.first + starts, onsets - activity.first + last

    def _blind_weights(self, peaks: np.ndarray, threshold: float) -> np.ndarray:
        """Each clear station's peak, capped as the trigger caps them."""
        settings, peaks = self.network.settings, np.nan_to_num(peaks)
        limit = np.sort(peaks, axis=1)[:, -min(settings.min_stations, peaks.shape[1]), None]
        level = CLEAR if self.method == "scusum" else max(threshold, settings.stalta_off)
        # A station's mean edge is diluted by the stations outside the community, so it is judged more mildly.
        least = limit if settings.feature == "energy" else 0.75 * limit
        return np.where(peaks >= np.minimum(level, least), np.minimum(peaks, limit).clip(0), 0.0)

    def _name_and_alarm(self, item: Candidate, threshold: float) -> tuple[str, int]:
        settings = self.network.settings
        if self.communities and item.community != BLIND:
            return self.communities[item.community].name, item.onset + settings.steps(settings.moveout)
        first, scores = next(climb for climb in item.climbs if climb[1].max() >= threshold)
        alarm = max(first + int((scores >= threshold).argmax()), item.onset) + 1
        if self.method == "stalta":
            return "", alarm
        return "blind", alarm + (settings.steps(settings.window) if settings.subspace == "window" else 0)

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
