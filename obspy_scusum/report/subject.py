"""What a report is about, whether it comes from a record, a comparison or a store."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from obspy import Stream

from obspy_scusum.events.detection import Detection
from obspy_scusum.metadata.sites import Site
from obspy_scusum.metadata.velocity import VelocityModel
from obspy_scusum.report.data_gaps import Coverage
from obspy_scusum.scoring.score_tables import Scoring
from obspy_scusum.settings import Settings


@dataclass(frozen=True)
class Subject:
    """The first method of `scoring` is the main one. Every count is of its events, unless it says otherwise.

    Attributes
    ----------
    waveforms : callable
        Gives an event's filtered traces, or None if there are none.
    horizontals : callable or None
        The same for the horizontals, which a store does not keep.
    sites : dict
        The stations that have coordinates.
    velocity : VelocityModel or None
        None if the trigger did not locate.
    rates : dict
        Method to its false alarms per day, where that was measured.
    versions : DataFrame or None
        Those of a store's trigger, if it has any. They take the place of the main method's rate.
    """

    title: str
    scoring: Scoring
    coverage: Coverage
    waveforms: Callable[[Detection], Stream | None]
    sites: Mapping[str, Site]
    velocity: VelocityModel | None
    rates: Mapping[str, float]
    versions: pd.DataFrame | None = None
    curve: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    horizontals: Callable[[Detection], Stream] | None = None
    health: pd.DataFrame | None = None

    @property
    def settings(self) -> Settings:
        return self.coverage.settings

    @property
    def method(self) -> str:
        return next(iter(self.scoring.found))

    @property
    def events(self) -> Sequence[Detection]:
        return self.scoring.found[self.method]

    @property
    def leaders(self) -> list[Detection]:
        return self.scoring.leaders

    @functools.cached_property
    def locating(self) -> set[str]:
        """The methods that try to give their events origins."""
        methods = {method for method, found in self.scoring.found.items() if any(d.origin for d in found)}
        if self.velocity and len(self.sites) >= self.settings.min_stations:
            methods.add(self.method)
        return methods
