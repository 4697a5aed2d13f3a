"""`compare`: Spectral-CUSUM and STA/LTA on the same Stream."""

import logging
import os
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from obspy import Inventory, Stream

from obspy_scusum.detecting import run
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.sites import Coordinates, Places, places_of, read_places
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.velocity import Velocity, VelocityModel, read_velocity
from obspy_scusum.options import Overrides, Setup, Stations
from obspy_scusum.results.coverage import live_spans, merged
from obspy_scusum.scoring.comparison import Comparison
from obspy_scusum.scoring.known_events import VELOCITY, Known, Reference, Tolerance, open_reference
from obspy_scusum.trigger.communities import Communities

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
    velocity: Velocity = VELOCITY,
    progress: bool = True,
    stations: Stations | None = None,
    locate: bool = True,
) -> Comparison:
    """Run Spectral-CUSUM and STA/LTA on the same cleaned data, and match their events one to one.

    Against a reference, each method is scored twice: on the events that it saw, and on those that it also
    dated correctly. With `stations`, both methods' events are located, and their places compared.

    Parameters
    ----------
    stream : Stream
        Raw waveforms. It is never changed.
    reference : Catalog, DataFrame, path or str, optional
        Known events: a file of QuakeML, FDSN text or CSV, or an FDSN event service such as "USGS", which
        needs coordinates. Only events in the time that the data covers count.
    preset, learn, settings, communities, progress, stations, locate
        As for `detect`. The two thresholds are the settings ``threshold`` and ``stalta_on``.
    false_alarms_per_day : float, optional
        Set both thresholds to this rate, as measured on time-shifted copies of the record.
    coordinates : Inventory, station list or dict, optional
        Where the stations are, for the reference's travel times alone; by default `stations`. A dict maps
        ``NET.STA`` to (latitude, longitude).
    window : (float, float), optional
        Seconds before and after the expected arrival in which a detection is dated correctly. By default
        it follows the preset, (1.5, 3.5) for "local", and is widened where the arrival is uncertain.
    velocity : float, path or DataFrame
        As for `detect`, and by default the preset's. It also dates reference events with no first arrival.

    Raises
    ------
    SettingsError
        For an unknown or impossible option.
    ScusumError
        When the waveforms or the reference's file cannot be used. An event service that fails gives a
        warning instead, and a comparison with no reference.
    """
    given = None if velocity is VELOCITY else velocity  # the default stands for the preset's speed
    listed = None if stations is None else read_stations(stations)
    setup = Setup.resolve(
        preset,
        settings,
        communities=communities,
        false_alarms_per_day=false_alarms_per_day,
        stations=listed,
        velocity=given,
        locate=locate,
    )
    options = ComparisonOptions.resolve(
        setup, reference, listed if coordinates is None else coordinates, window, given
    )
    return options.run(stream, learn, progress)


@dataclass(frozen=True)
class ComparisonOptions:
    """The options of `compare`, checked before any waveform is read."""

    scusum: Setup
    stalta: Setup
    tolerance: Tolerance
    places: Places | StationList  # a list knows where a moved station stood at the data's time
    reference: pd.DataFrame | str | None

    @classmethod
    def resolve(
        cls,
        scusum: Setup,
        reference: Reference | None,
        coordinates: Coordinates | None,
        window: tuple[float, float] | None,
        velocity: Velocity | None,
    ) -> Self:
        settings = scusum.settings
        stalta = Setup.resolve("local", settings, "stalta", false_alarms_per_day=scusum.rate, locate=False)
        # One locator, and the same channels, for both.
        stalta = replace(stalta, geometry=scusum.geometry, responses=scusum.responses, listed=scusum.listed)
        speed = _crustal_speed(read_velocity(settings.vp if velocity is None else velocity, settings.vp_vs))
        tolerance = Tolerance.resolve(settings, window, speed)
        places: Places | StationList
        if isinstance(coordinates, StationList | Inventory | pd.DataFrame | str | os.PathLike):
            places = read_stations(coordinates)
        else:
            places = read_places(coordinates)
        opened = None if reference is None else open_reference(reference, read_places(places))
        return cls(scusum, stalta, tolerance, places, opened)

    def run(self, stream: Stream, learn: bool, progress: bool = True) -> Comparison:
        if isinstance(stream, Iterator):  # it is read twice
            stream = list(stream)
        scusum, stalta = (
            run(stream, setup, learn, progress=progress) for setup in (self.scusum, self.stalta)
        )
        spans = merged(np.concatenate([live_spans(scusum), live_spans(stalta)]))
        if self.reference is None:
            return Comparison(scusum, stalta, spans, self.tolerance, None)
        heard = scusum.availability.query("seconds > 0")["station"]
        places = self.places
        if isinstance(places, StationList) and len(spans):
            places = places.during(spans.min(), spans.max())
        try:
            known = Known.within(self.reference, spans, self.tolerance, places_of(heard, read_places(places)))
        except SettingsError:
            raise
        except ScusumError as error:  # a service that is down must not cost the work done
            remark = f"The reference could not be had, so the events are not scored against it: {error}"
            log.warning("%s", remark)
            return Comparison(scusum, stalta, spans, self.tolerance, None, (remark,))
        if known.events.empty:
            log.warning("no reference event lies in the time that the data covers")
        return Comparison(scusum, stalta, spans, self.tolerance, known)


def _crustal_speed(model: VelocityModel) -> float:
    """The P speed for straight rays: that at 10 km, which most rays to a nearest station pass."""
    return model.vp[max(bisect_right(model.tops, 10.0) - 1, 0)]
