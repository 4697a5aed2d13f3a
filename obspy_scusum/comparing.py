"""`compare`: Spectral-CUSUM and STA/LTA on the same Stream."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from obspy import Stream

from obspy_scusum.detecting import run
from obspy_scusum.metadata.places import Coordinates, Places, places_of, read_places
from obspy_scusum.paths import PathLike
from obspy_scusum.results.coverage import live_spans, merged
from obspy_scusum.scoring.comparison import Comparison
from obspy_scusum.scoring.known_events import VELOCITY, Known, Reference, Tolerance, open_reference
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.options import Overrides, Setup

log = logging.getLogger(__name__)


def compare(
    stream: Stream,
    reference: Reference | None = None,
    preset: str = "local",
    learn: bool = True,
    *,
    settings: Overrides = None,
    communities: Communities | PathLike | None = None,
    false_alarms_per_day: float | None = None,
    coordinates: Coordinates | None = None,
    window: tuple[float, float] | None = None,
    velocity: float = VELOCITY,
    progress: bool = True,
) -> Comparison:
    """Run Spectral-CUSUM and STA/LTA on the same cleaned data, and match their events one to one.

    Parameters
    ----------
    stream : Stream
        Raw waveforms. It is never changed.
    reference : Catalog, DataFrame, path or str, optional
        Known events: a file of QuakeML, FDSN text or CSV, or an FDSN event service such as "USGS", which
        needs `coordinates`. Only events in the time that the data covers count.
    preset, learn, settings, communities, progress
        As for `detect`. The two thresholds are the settings ``threshold`` and ``stalta_on``.
    false_alarms_per_day : float, optional
        Set both thresholds to this rate, as measured on time-shifted copies of the record.
    coordinates : Inventory, station list or dict, optional
        Where the stations are, for travel times. A dict maps ``NET.STA`` to (latitude, longitude).
    window : (float, float), optional
        Seconds before and after the expected arrival in which a detection matches. By default it follows
        the preset, (1.5, 3.5) for "local", and is widened where the arrival is uncertain.
    velocity : float
        Of P waves, km/s, for events that have a location and no first arrival.

    Raises
    ------
    SettingsError
        For an unknown or impossible option.
    ScusumError
        When the waveforms or the reference cannot be used.
    """
    plan = Plan.resolve(
        reference, preset, settings, communities, false_alarms_per_day, coordinates, window, velocity
    )
    return plan.run(stream, learn, progress)


@dataclass(frozen=True)
class Plan:
    """The options of `compare`, checked before any waveform is read."""

    scusum: Setup
    stalta: Setup
    tolerance: Tolerance
    places: Places
    reference: pd.DataFrame | str | None

    @classmethod
    def resolve(
        cls,
        reference: Reference | None,
        preset: str,
        settings: Overrides,
        communities: Communities | PathLike | None,
        rate: float | None,
        coordinates: Coordinates | None,
        window: tuple[float, float] | None,
        velocity: float,
    ) -> Self:
        scusum = Setup.resolve(preset, settings, "scusum", communities=communities, false_alarms_per_day=rate)
        stalta = Setup.resolve(preset, settings, "stalta", false_alarms_per_day=rate)
        tolerance, places = Tolerance.resolve(scusum.settings, window, velocity), read_places(coordinates)
        return cls(
            scusum,
            stalta,
            tolerance,
            places,
            None if reference is None else open_reference(reference, places),
        )

    def run(self, stream: Stream, learn: bool, progress: bool = True) -> Comparison:
        if isinstance(stream, Iterator):  # it is read twice
            stream = list(stream)
        scusum, stalta = (
            run(stream, setup, learn, progress=progress) for setup in (self.scusum, self.stalta)
        )
        spans, known = merged(np.concatenate([live_spans(scusum), live_spans(stalta)])), None
        if self.reference is not None:
            heard = scusum.availability.query("seconds > 0")["station"]
            known = Known.within(self.reference, spans, self.tolerance, places_of(heard, self.places))
            if known.events.empty:
                log.warning("no reference event lies in the time that the data covers")
        return Comparison(scusum, stalta, spans, self.tolerance, known)
