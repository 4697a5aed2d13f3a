"""A reference catalogue, with the window in which each of its events should be detected."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from obspy import Catalog, UTCDateTime
from obspy.geodetics import degrees2kilometers, locations2degrees

from obspy_scusum.earth.frame import Frame
from obspy_scusum.earth.wide_grid import REACH_KM
from obspy_scusum.errors import SettingsError
from obspy_scusum.events.records import LOCAL_KM
from obspy_scusum.features.wide import has_wide_scale
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.reference import read_reference
from obspy_scusum.metadata.sites import Places
from obspy_scusum.results.coverage import inside, to_ns, to_times
from obspy_scusum.scoring.first_arrivals import LONGEST_TRAVEL_S, first_p_seconds
from obspy_scusum.scoring.matching import Windows
from obspy_scusum.settings import Settings
from obspy_scusum.sources import fetch_reference
from obspy_scusum.sources.fdsn.address import is_service, service_url
from obspy_scusum.times import SECOND

Reference: TypeAlias = Catalog | pd.DataFrame | PathLike

BEFORE, AFTER = 15, 35  # steps of the energy feature; a detection on the S wave alone comes late
CORRELATION = 0.2  # of those, for the correlation feature with its much longer steps
VELOCITY = 6.0  # km/s, P waves in the upper crust
DOUBT = 0.15  # the share of a travel time by which it may be wrong
MOST_DOUBT_S = 5.0  # since the mantle varies less than the crust
TELESEISM_DOUBT_S = 10.0  # its onset is emergent, and its depth in a catalogue is often a guess
# What a service is also asked for: km beyond the stations, or None for anywhere, and the lowest magnitude.
DISTANT_QUERIES = ((500.0, 3.0), (REACH_KM, 4.0), (None, 5.5))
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
    distant: bool = False  # whether the trigger searches for distant events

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
            return cls(
                BEFORE * unit, AFTER * unit, settings.moveout, velocity, False, has_wide_scale(settings)
            )
        try:
            before, after = (math.nan, math.nan) if isinstance(window, str) else map(float, window)
        except (TypeError, ValueError):
            before = after = math.nan
        if not (0 <= before <= MAX_WINDOW and 0 <= after <= MAX_WINDOW and before + after > 0):
            raise SettingsError(
                "window must be two numbers from 0 to 3600, not both 0: the seconds before and after the "
                f"expected arrival, as in (1.5, 3.5); got {window!r}"
            )
        return cls(before, after, settings.moveout, velocity, True, has_wide_scale(settings))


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
            reference, asked = _fetch(reference, spans, tolerance, places)
            notes.append(asked)
        distances = _nearest(reference, places)
        kinds = _kinds(distances)
        windows, bases = _windows(reference, distances, kinds == "teleseism", tolerance)
        kept = inside(windows.expected, spans)
        for basis in dict.fromkeys(bases[kept]):
            count = int((bases[kept] == basis).sum())
            notes.append(f"For {_events(count)}, a detection is dated correctly from {basis}.")
        if (kinds[kept] == "teleseism").any():
            notes.append(
                "Teleseisms count in the totals, and each kind is also given apart. They are left out of "
                "the recall by magnitude. A local detection never matches one."
            )
        if not kept.any():
            notes.append("No reference event lies in the time that the data covers; times are read as UTC.")
        if not kept.all():
            notes.append(f"Not counted: {_events(int((~kept).sum()))} outside the time that the data covers.")
        events = reference.drop(columns="first_arrival", errors="ignore").assign(
            distance_km=distances,
            arrival=to_times(windows.expected),
            kind=pd.Series(kinds, reference.index, "str"),
            back_azimuth_deg=_back_azimuths(reference, places),
        )
        return cls(events[kept].reset_index(drop=True), Windows(*(times[kept] for times in windows)), notes)


def _kinds(distances_km: np.ndarray) -> np.ndarray:
    """As the trigger would name them, and "" where the distance is unknown."""
    cases = [distances_km <= LOCAL_KM, distances_km <= REACH_KM, distances_km > REACH_KM]
    return np.select(cases, ["local", "regional", "teleseism"], "")


def _windows(
    reference: pd.DataFrame, distances_km: np.ndarray, is_teleseism: np.ndarray, tolerance: Tolerance
) -> tuple[Windows, np.ndarray]:
    """Each event's window, and the words for how it was set."""
    arrivals = reference.get("first_arrival", pd.Series(pd.NaT, reference.index))
    given = arrivals.notna().to_numpy()
    depths_km = np.nan_to_num(reference["depth_km"].to_numpy())
    paths_km = np.hypot(distances_km, depths_km)
    straight = ~given & (paths_km <= LOCAL_KM)
    curved = ~given & (paths_km > LOCAL_KM)
    unplaced = ~(given | straight | curved)

    travel_s = np.where(straight, paths_km / tolerance.velocity, 0.0)
    travel_s[curved] = first_p_seconds(distances_km[curved], depths_km[curved])
    expected = np.where(given, to_ns(arrivals), to_ns(reference["time"]) + _ns(travel_s))
    widens = not tolerance.fixed
    doubt_s = np.where(is_teleseism, TELESEISM_DOUBT_S, np.minimum(DOUBT * travel_s, MOST_DOUBT_S)) * widens
    low = expected - _ns(tolerance.before + doubt_s)
    high = expected + _ns(tolerance.after + doubt_s + tolerance.moveout * widens * unplaced)

    def span(more_before: float = 0.0, more_after: float = 0.0) -> str:
        before, after = tolerance.before + more_before * widens, tolerance.after + more_after * widens
        return f"{before:g} s before to {after:g} s after"

    ray = "the origin time plus the travel time to the nearest station"
    widened = f", widened by {DOUBT:.0%} of that travel time" * widens
    wide = span(TELESEISM_DOUBT_S, TELESEISM_DOUBT_S)
    bases = [
        (given & is_teleseism, f"{wide} the reference's first arrival of a teleseism"),
        (given, f"{span()} the reference's first arrival"),
        (is_teleseism, f"{wide} the P or PKP wave of a teleseism, by iasp91"),
        (straight, f"{span()} {ray} at {tolerance.velocity:g} km/s{widened}"),
        (curved, f"{span()} {ray} on a round Earth{widened}" + f", up to {MOST_DOUBT_S:g} s" * widens),
        (
            unplaced,
            f"{span(0, tolerance.moveout)} the origin time, since the event or the stations have no "
            "coordinates",
        ),
    ]
    words = np.select([chosen for chosen, _ in bases], [np.array(text, object) for _, text in bases], "")
    return Windows(expected, low, high), words


def _back_azimuths(events: pd.DataFrame, places: Places) -> np.ndarray:
    """Degrees east of north from the network's centre to each epicentre, or NaN."""
    if not places:
        return np.full(len(events), np.nan)
    centre = Frame.around(*np.array(list(places.values())).T)
    east, north = centre.to_km(events["latitude"].to_numpy(), events["longitude"].to_numpy()).T
    return np.degrees(np.arctan2(east, north)) % 360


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


def _fetch(service: str, spans: np.ndarray, tolerance: Tolerance, places: Places) -> tuple[pd.DataFrame, str]:
    """All events up to one moveout beyond the stations, and larger ones farther; and what was asked for."""
    if not places:
        raise SettingsError("none of the stations with data has coordinates, which an event service needs")
    north, east = np.array(list(places.values())).T
    centre = Frame.around(north, east)
    width_km = degrees2kilometers(locations2degrees(north, east, centre.latitude, centre.longitude).max())
    near_km = float(width_km + tolerance.moveout * tolerance.velocity)
    queries: list[tuple[float | None, float | None]] = [(near_km, None)]
    asked = f"The event service was asked for events within {near_km:.0f} km of the network's centre"
    for beyond_km, magnitude in DISTANT_QUERIES if tolerance.distant else ():
        radius_km = beyond_km and float(width_km + beyond_km)
        queries.append((radius_km, magnitude))
        where = f"within {radius_km:,.0f} km" if radius_km else "anywhere"
        asked += f"; from magnitude {magnitude:g} {where}"
    if not len(spans):
        return read_reference(Catalog()), f"{asked}."
    start, end = UTCDateTime(ns=int(spans.min())), UTCDateTime(ns=int(spans.max()))
    answers = []
    for radius_km, least in queries:
        circle: dict[str, Any] = {}
        travel_s = LONGEST_TRAVEL_S
        if radius_km:
            circle = {"latitude": centre.latitude, "longitude": centre.longitude, "radius_km": radius_km}
            travel_s = 2 * tolerance.moveout + radius_km / tolerance.velocity
        answers.append(fetch_reference(service, start - travel_s, end, min_magnitude=least, **circle))
    events = pd.concat(answers).drop_duplicates(["event_id", "time"])
    return events.sort_values("time", kind="stable", ignore_index=True), f"{asked}."
