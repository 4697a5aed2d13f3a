"""A reference catalogue, with the window in which each of its events should be detected."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from obspy import Catalog, UTCDateTime
from obspy.geodetics import degrees2kilometers, locations2degrees

from obspy_scusum.errors import SettingsError
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.reference import read_reference
from obspy_scusum.metadata.sites import Places
from obspy_scusum.results.coverage import inside, to_ns, to_times
from obspy_scusum.scoring.matching import Windows
from obspy_scusum.settings import Settings
from obspy_scusum.sources import fetch_reference
from obspy_scusum.sources.fdsn.address import is_service, service_url
from obspy_scusum.times import SECOND

Reference: TypeAlias = Catalog | pd.DataFrame | PathLike

BEFORE, AFTER = 15, 35  # steps of the energy feature; a detection on the S wave alone comes late
CORRELATION = 0.2  # of those, for the correlation feature with its much longer steps
VELOCITY = 6.0  # km/s, P waves in the upper crust
DOUBT = 0.15  # the share of a straight-ray travel time by which it may be wrong
MAX_WINDOW = 3600.0


def open_reference(reference: Reference, places: Places) -> pd.DataFrame | str:
    """The events of a catalogue, or the checked name of a service, which is asked once the span is known."""
    if not (isinstance(reference, str) and is_service(reference) and not os.path.isfile(reference)):  # noqa: PTH113
        return read_reference(Path(reference) if isinstance(reference, os.PathLike) else reference)
    service_url(reference, "event")
    if not places:
        raise SettingsError(
            "an event service needs to know where the stations are: give a station list with "
            "coordinates, or download a catalogue and give its file as the reference"
        )
    return reference


@dataclass(frozen=True)
class Tolerance:
    """How far a detection may lie from the expected arrival, in seconds, and how that arrival is found."""

    before: float
    after: float
    moveout: float
    velocity: float
    fixed: bool  # set by the user, and so never widened

    @property
    def reach(self) -> float:
        """Two detections as close as this are of one event."""
        return max(self.before, self.after)

    @property
    def margin(self) -> float:
        """How far outside its window a detection may lie and still have seen the event."""
        return max(self.moveout, self.reach)

    @classmethod
    def resolve(
        cls, settings: Settings, window: tuple[float, float] | None = None, velocity: float = VELOCITY
    ) -> Self:
        if not (isinstance(velocity, int | float | np.number) and 0.1 <= velocity <= 20):
            raise SettingsError(f"velocity must be from 0.1 to 20 km/s, not {velocity!r}")
        if window is None:
            unit = settings.step * (1 if settings.feature == "energy" else CORRELATION)
            return cls(BEFORE * unit, AFTER * unit, settings.moveout, velocity, False)
        try:
            before, after = (math.nan, math.nan) if isinstance(window, str) else map(float, window)
        except (TypeError, ValueError):
            before = after = math.nan
        if not (0 <= before <= MAX_WINDOW and 0 <= after <= MAX_WINDOW and before + after > 0):
            raise SettingsError(
                "window must be two numbers from 0 to 3600, not both 0: the seconds before and after the "
                f"expected arrival, as in (1.5, 3.5); got {window!r}"
            )
        return cls(before, after, settings.moveout, velocity, True)


@dataclass(frozen=True)
class Known:
    """The reference events that the data covers, their windows, and sentences that say how these were set."""

    events: pd.DataFrame
    windows: Windows
    notes: list[str]

    @classmethod
    def within(
        cls, reference: pd.DataFrame | str, spans: np.ndarray, tolerance: Tolerance, places: Places
    ) -> Self:
        """From what `open_reference` gave, the events whose arrivals lie in the merged `spans`."""
        notes = []
        if isinstance(reference, str):
            reference, radius = _fetch(reference, spans, tolerance, places)
            notes.append(
                f"The event service was asked for events within {radius:.0f} km of the network's centre."
            )
        origin, distance = to_ns(reference["time"]), _nearest(reference, places)
        arrivals = reference.get("first_arrival", pd.Series(pd.NaT, reference.index))
        given = arrivals.notna().to_numpy()
        located = ~given & ~np.isnan(distance)
        depth = np.nan_to_num(reference["depth_km"].to_numpy())
        travel = np.where(located, np.hypot(distance, depth) / tolerance.velocity, 0.0)
        expected = np.where(given, to_ns(arrivals), origin + _ns(travel))
        doubt, unknown = (0.0, 0.0) if tolerance.fixed else (DOUBT, tolerance.moveout)
        low = expected - _ns(tolerance.before + doubt * travel)
        high = expected + _ns(tolerance.after + doubt * travel + np.where(given | located, 0, unknown))
        kept = inside(expected, spans)
        ray = f"the origin time plus the travel time to the nearest station at {tolerance.velocity:g} km/s"
        for chosen, after, basis in (
            (given, 0.0, "the reference's first arrival"),
            (located, 0.0, ray + f", widened by {doubt:.0%} of that travel time" * bool(doubt)),
            (
                ~given & ~located,
                unknown,
                "the origin time, since the event or the stations have no coordinates",
            ),
        ):
            if count := int((chosen & kept).sum()):
                notes.append(
                    f"For {_events(count)}, a detection is dated correctly from "
                    f"{tolerance.before:g} s before to "
                    f"{tolerance.after + after:g} s after {basis}."
                )
        if not kept.any():
            notes.append("No reference event lies in the time that the data covers; times are read as UTC.")
        if not kept.all():
            notes.append(f"Not counted: {_events(int((~kept).sum()))} outside the time that the data covers.")
        events = reference.drop(columns="first_arrival", errors="ignore")
        events = events.assign(distance_km=distance, arrival=to_times(expected))[kept].reset_index(drop=True)
        return cls(events, Windows(expected[kept], low[kept], high[kept]), notes)


def _events(count: int) -> str:
    return f"{count:,} reference event{'s' * (count != 1)}"


def _ns(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * SECOND).astype(np.int64)


def _nearest(events: pd.DataFrame, places: Places) -> np.ndarray:
    """Kilometres from each epicentre to the nearest station, or NaN."""
    nearest = np.full(len(events), np.nan)
    north, east = events["latitude"].to_numpy(), events["longitude"].to_numpy()
    for place in places.values():
        nearest = np.fmin(nearest, degrees2kilometers(locations2degrees(north, east, *place)))
    return nearest


def _fetch(
    service: str, spans: np.ndarray, tolerance: Tolerance, places: Places
) -> tuple[pd.DataFrame, float]:
    """The events in a circle that reaches one moveout beyond the stations, and its radius in km."""
    if not places:
        raise SettingsError("none of the stations with data has coordinates, which an event service needs")
    north, east = np.array(list(places.values())).T
    # The mean direction, since a mean of longitudes fails across the date line.
    centre = float(north.mean()), float(np.angle(np.exp(1j * np.radians(east)).mean(), deg=True))
    radius = float(degrees2kilometers(locations2degrees(north, east, *centre).max()))
    radius += tolerance.moveout * tolerance.velocity
    if not len(spans):
        return read_reference(Catalog()), radius
    start = UTCDateTime(ns=int(spans.min())) - 2 * tolerance.moveout - radius / tolerance.velocity
    end = UTCDateTime(ns=int(spans.max()))
    return fetch_reference(
        service, start, end, latitude=centre[0], longitude=centre[1], radius_km=radius
    ), radius
