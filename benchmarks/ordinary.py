"""The default settings on deep, regional, distant and great earthquakes and on blasts, beside STA/LTA's.

    python benchmarks/ordinary.py [RECORD...]

found    known events that have a row dated near their first arrival
right    of the known events with a place: those whose row gives that place, or a teleseism's direction
false    origins far from the known place, and origins near the network for a teleseism
repeats  further rows while a known event's waves cross the network; some are real aftershocks
"""

import logging
import sys
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from obspy.geodetics import degrees2kilometers, gps2dist_azimuth, locations2degrees
from records import epoch_seconds, folder, waveforms

import obspy_scusum as scusum

RECORDS = (
    "palu-2018",
    "iberia-2015",
    "antilles-2010",
    "byron-2019",
    "germany-20020722",
    "germany-20030222",
    "germany-20041205",
    "hawaii-2019",
    "colombia-vmm-2017",
    "ilar-2017",
    "socal-teleseism-2012",
    "yellowknife-2012",
    "pnw-blast-20200306",
    "pnw-blast-20210818",
    "pnw-blast-20220203",
    "pnw-blast-20220601",
)
TELESEISM_KM = 2000.0  # from the nearest station
EARLY_S, LATE_S, TELESEISM_LATE_S = 5.0, 5.0, 15.0  # by which a row may miss the first arrival
# An origin may be off by so many km, or by this share of its distance or of its depth.
EPICENTRE_KM, EPICENTRE_SHARE = 15.0, 0.3
DEPTH_KM, DEPTH_SHARE = 25.0, 0.25
FALSE_FACTOR = 3.0  # times what an epicentre is allowed
BACK_AZIMUTH_DEG = 20.0
NEAR_NETWORK_KM = 1000.0
TRAIN_LEAD_S, TELESEISM_TRAIN_S, UNPLACED_TRAIN_S = 20.0, 120.0, 30.0
SLOWEST_KM_S = 3.0


@dataclass
class Tally:
    known: int = 0
    found: int = 0
    placed: int = 0
    right: int = 0
    false: int = 0
    repeats: int = 0
    rows: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        return (
            f"found {self.found:2}/{self.known:<2} right {self.right:2}/{self.placed:<2} "
            f"false {self.false} repeats {self.repeats:2} rows {self.rows:3}"
        )


def km(one: Any, other: Any) -> Any:
    return degrees2kilometers(locations2degrees(one.latitude, one.longitude, other.latitude, other.longitude))


@dataclass(frozen=True)
class Known:
    """A `row` of a reference, which may lack a place, and its `first` arrival in seconds since 1970."""

    row: pd.Series
    first: float
    stations: pd.DataFrame

    @property
    def is_placed(self) -> bool:
        return bool(pd.notna(self.row.latitude))

    @property
    def is_teleseism(self) -> bool:
        return bool(km(self.row, self.stations).min() > TELESEISM_KM)

    def is_dated_by(self, event: scusum.Detection) -> bool:
        late_s = TELESEISM_LATE_S if self.is_teleseism else LATE_S
        return -EARLY_S <= event.time.timestamp - self.first <= late_s

    def is_crossing_at(self, event: scusum.Detection) -> bool:
        if not self.is_placed:
            train_s = UNPLACED_TRAIN_S
        elif self.is_teleseism:
            train_s = TELESEISM_TRAIN_S
        else:
            train_s = np.hypot(km(self.row, self.stations).max(), self.row.depth_km) / SLOWEST_KM_S
        return -TRAIN_LEAD_S <= event.time.timestamp - self.first <= train_s

    def verdict(self, event: scusum.Detection) -> Tally:
        """Whether the solution of the `event` is right, false or neither."""
        origin, depth_km = event.origin, self.row.depth_km
        if self.is_teleseism:
            if origin and km(origin, self.stations).min() < NEAR_NETWORK_KM:
                return Tally(false=1)
            return Tally(right=int(event.kind == "teleseism" and self._lies_toward(event.back_azimuth_deg)))
        if not (self.is_placed and origin):
            return Tally()
        path_km = np.hypot(km(self.row, self.stations).min(), depth_km)
        misses = km(self.row, origin) / max(EPICENTRE_KM, EPICENTRE_SHARE * path_km)
        has_depth = abs(origin.depth_km - depth_km) <= max(DEPTH_KM, DEPTH_SHARE * depth_km)
        return Tally(right=int(misses <= 1 and has_depth), false=int(misses > FALSE_FACTOR))

    def _lies_toward(self, back_azimuth_deg: float | None) -> bool:
        centre = self.stations.latitude.mean(), self.stations.longitude.mean()
        true = gps2dist_azimuth(*centre, self.row.latitude, self.row.longitude)[1]
        return (
            back_azimuth_deg is not None
            and abs((back_azimuth_deg - true + 180) % 360 - 180) <= BACK_AZIMUTH_DEG
        )


def tally(events: list[scusum.Detection], reference: pd.DataFrame, stations: pd.DataFrame) -> Tally:
    """Each known event takes the best of the free rows that are dated near it."""
    firsts = epoch_seconds(reference["first_arrival"])
    known = [Known(reference.iloc[k], first, stations) for k, first in enumerate(firsts)]
    total = Tally(known=len(known), placed=sum(own.is_placed for own in known), rows=len(events))
    free = list(events)
    for own in known:
        if best := max(filter(own.is_dated_by, free), key=lambda event: event.score, default=None):
            free.remove(best)
            total += Tally(found=1) + own.verdict(best)
    return total + Tally(repeats=sum(any(own.is_crossing_at(event) for own in known) for event in free))


def scored(name: str, method: str = "scusum") -> Tally:
    place = folder(name)
    listed = next(path for path in (place / "stations.xml", place / "stations.csv") if path.exists())
    result = scusum.detect(waveforms(name), method=method, stations=listed, progress=False)
    return tally(result.detections, pd.read_csv(place / "reference.csv"), pd.read_csv(place / "stations.csv"))


def main(names: list[str]) -> None:
    print(f"{'':21} {'Spectral-CUSUM':51} | STA/LTA")
    ours, theirs = Tally(), Tally()
    for name in names:
        own, other = scored(name), scored(name, "stalta")
        print(f"{name:21} {own} | {other}", flush=True)
        ours, theirs = ours + own, theirs + other
    print(f"{'all':21} {ours} | {theirs}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(sys.argv[1:] or list(RECORDS))
