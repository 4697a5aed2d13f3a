"""From candidates to detections: the stations and their weights, the alarm time, and the picks."""

from dataclasses import dataclass

import numpy as np
from obspy import UTCDateTime

from obspy_scusum.features.block import Features, rows_of
from obspy_scusum.features.network import Network
from obspy_scusum.jit import thread_map
from obspy_scusum.trigger.blind import CLEAR, FLOOR
from obspy_scusum.trigger.calibration import Calibration, Method
from obspy_scusum.trigger.candidates import BLIND, Candidate
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.detection import Detection, event_id
from obspy_scusum.trigger.kernels import first_rises
from obspy_scusum.trigger.picker import Arrival, pick_station

GUIDED = 2.5  # where a community expects an arrival, a smaller rise is enough to look for it
LEEWAY = 2.5  # how far from the expected delay to look, in units of `smoothing`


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
        members = [self._members(k, activity) for k in range(len(self.communities or ()))]
        seen = [
            self._blind(item, activity, threshold)
            if item.community == BLIND
            else self._learned(item, activity, *members[item.community])
            for item in chosen
        ]
        picks = self._pick(np.array([rises for _, rises in seen]), activity)
        detections = []
        for item, (weights, _), arrivals in zip(chosen, seen, picks, strict=True):
            time = UTCDateTime(ns=item.onset * settings.step_ns)
            rows = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
            unit = (weights[rows] / np.sqrt(weights @ weights)).tolist()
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
                    weights={activity.stations[row]: w for row, w in zip(rows.tolist(), unit, strict=True)},
                    arrivals=tuple(sorted(arrivals, key=lambda arrival: arrival.time_ns)),
                    false_alarms_per_day=self.calibration.rate(item.score) if self.calibration else None,
                )
            )
        return detections

    def _blind(self, item: Candidate, activity: Features, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """Weights from each station's peak, capped as the trigger caps them, and the step of its first rise."""
        settings, count = self.network.settings, len(activity.stations)
        last = max(item.end, item.onset + settings.steps(settings.dead_time))
        if settings.feature == "energy":
            last = min(last, item.onset + settings.steps(settings.moveout))
        else:
            last = item.end
        level = CLEAR if self.method == "scusum" else max(threshold, settings.stalta_off)
        start, end = item.onset - 2 - activity.first, last - activity.first
        peaks, rises = first_rises(activity.values, np.full(count, start), np.full(count, end), level)
        limit = np.sort(peaks)[-min(settings.min_stations, count)]
        excess = np.minimum(peaks, limit) - min(FLOOR, limit / 2)
        return np.where(peaks >= min(level, limit), np.maximum(excess, 0), 0.0), rises

    def _members(self, index: int, activity: Features) -> tuple[np.ndarray, np.ndarray]:
        """A community's weights and delays (steps), in the rows of `activity`."""
        assert self.communities
        member, (weights, delays) = self.communities[index], np.zeros((2, len(activity.stations)))
        rows = rows_of(member.stations, activity.stations)
        weights[rows[rows >= 0]] = np.array(list(member.weights.values()))[rows >= 0]
        delays[rows[rows >= 0]] = np.array(list(member.delays.values()))[rows >= 0]
        return weights, np.rint(delays / member.step).astype(np.int64)

    def _learned(
        self, item: Candidate, activity: Features, weights: np.ndarray, delays: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The community's weights on the live stations, and the first rise near each expected delay."""
        settings, onset = self.network.settings, item.onset - activity.first
        leeway = settings.steps(LEEWAY * settings.smoothing)
        starts, ends = onset + np.maximum(delays - leeway, -leeway), onset + np.maximum(delays, 0) + leeway
        _, rises = first_rises(activity.values, starts, ends, GUIDED)
        _, free = first_rises(
            activity.values, starts, np.full_like(starts, onset + item.end - item.onset), CLEAR
        )
        live = ~np.isnan(activity.values[:, min(max(onset, 0), activity.values.shape[1] - 1)])
        return weights * live, np.where(weights > 0, rises, free)

    def _name_and_alarm(self, item: Candidate, threshold: float) -> tuple[str, int]:
        settings = self.network.settings
        if self.communities and item.community != BLIND:
            member = self.communities[item.community]
            return member.name, item.onset - member.first + self.communities.length
        first, scores = next(climb for climb in item.climbs if climb[1].max() >= threshold)
        alarm = max(first + int(np.argmax(scores >= threshold)), item.onset) + 1
        if self.method == "stalta":
            return "", alarm
        return "blind", alarm + (settings.steps(settings.window) if settings.subspace == "window" else 0)

    def _pick(self, rises: np.ndarray, activity: Features) -> list[list[Arrival]]:
        """`rises` is (event, station): a column of `activity`, or -1."""
        settings = self.network.settings
        picks: list[list[Arrival]] = [[] for _ in rises]
        if settings.feature != "energy":  # emergent signals have no onset to pick
            return picks

        def station(row: int) -> list[tuple[int, Arrival]]:
            events = np.flatnonzero(rises[:, row] >= 0)
            guides = ((rises[events, row] + activity.first) * settings.step_ns).tolist()
            found = pick_station(self.network.sensors(activity.stations[row]), guides, settings)
            return [(int(events[k]), arrival) for k, arrival in found.items()]

        for found in thread_map(station, np.flatnonzero((rises >= 0).any(axis=0)).tolist()):
            for event, arrival in found:
                picks[event].append(arrival)
        return picks
