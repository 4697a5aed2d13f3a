"""The options that define a trigger, checked together before any waveform is touched."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias, cast, get_args

from obspy import Inventory

from obspy_scusum.earth.grid import Geometry
from obspy_scusum.errors import SettingsError
from obspy_scusum.features.wide import has_wide_scale
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.responses import Responses
from obspy_scusum.metadata.sites import moves_of, sites_of
from obspy_scusum.metadata.station_files import read_stations
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.velocity import Velocity, VelocityModel, read_velocity
from obspy_scusum.settings import PRESETS, Settings
from obspy_scusum.training.calibration import Calibration, Method, checked_rate, is_narrow
from obspy_scusum.trigger.communities import Communities, as_communities

log = logging.getLogger(__name__)

WIDE_SEARCH = "the wide search for regional, deep and distant earthquakes"
NARROW_CALIBRATION = (
    f"the calibration was made before there was {WIDE_SEARCH}, so that is left out to keep its rates true. "
    "Calibrate again to get it."
)

Overrides = Settings | Mapping[str, Any] | None
Stations: TypeAlias = PathLike | Inventory | StationList | Iterable[str]


@dataclass(frozen=True)
class Setup:
    """Settings, method, communities, calibration and geometry that are known to belong together."""

    settings: Settings
    method: Method
    communities: Communities | None
    calibration: Calibration | None
    threshold: float | None  # None while it waits for a calibration on the record itself
    rate: float | None  # false alarms per day
    stated: bool  # whether the user chose the threshold or the rate
    geometry: Geometry | None  # None where coordinates are not to be used
    responses: Responses = field(default_factory=dict, repr=False)
    listed: StationList | None = field(default=None, repr=False)  # for the channels that it names
    narrow: bool = False  # see `narrowed`
    notes: tuple[str, ...] = ()  # on what the options rule out; they have been logged

    @classmethod
    def resolve(
        cls,
        preset: str = "local",
        settings: Overrides = None,
        method: str = "scusum",
        threshold: float | None = None,
        communities: Communities | PathLike | None = None,
        calibration: Calibration | PathLike | None = None,
        false_alarms_per_day: float | None = None,
        *,
        stations: Stations | None = None,
        velocity: Velocity | None = None,
        locate: bool = True,
    ) -> Self:
        if method not in get_args(Method):
            raise SettingsError(f"unknown method {method!r}; choose from {', '.join(get_args(Method))}")
        if threshold is not None and false_alarms_per_day is not None:
            raise SettingsError("give a threshold or false_alarms_per_day, not both")
        if method == "stalta" and communities is not None:
            raise SettingsError("communities belong to the method scusum, not to stalta")
        chosen = Settings.from_preset(preset, settings)
        members = as_communities(communities, chosen)
        rate = None if false_alarms_per_day is None else checked_rate(false_alarms_per_day)
        if calibration is not None:
            if not isinstance(calibration, Calibration):
                calibration = Calibration.load(calibration)
            calibration.check(chosen, method, members)
        stated = any(x is not None for x in (threshold, rate, calibration)) or states_threshold(
            settings, chosen
        )
        own = VelocityModel.crust if chosen.ground == "crust" else VelocityModel.uniform
        model = own(chosen.vp, chosen.vp_vs) if velocity is None else read_velocity(velocity, chosen.vp_vs)
        if threshold is not None:
            threshold = checked_threshold(threshold)
        elif calibration is not None:
            threshold = calibration.threshold(rate)
        elif rate is None:
            threshold = chosen.threshold if method == "scusum" else chosen.stalta_on
        geometry = Geometry(model, {}) if locate and chosen.feature == "energy" else None
        setup = cls(
            settings=chosen,
            method=cast(Method, method),
            communities=members,
            calibration=calibration,
            threshold=threshold,
            rate=rate,
            stated=stated,
            geometry=geometry,
        )
        if calibration is not None and is_narrow(calibration):
            if setup.is_wide:
                log.warning(NARROW_CALIBRATION)
                setup = replace(setup, notes=(NARROW_CALIBRATION,))
            setup = setup.narrowed()
        return setup if stations is None else setup.at(stations)

    def narrowed(self) -> Self:
        """The same with the search of the releases before the wide scale, in which no stations share a site.

        Either change moves the scores of noise, and so would spoil a threshold or a rate from that time.
        """
        return replace(self, settings=self.settings.model_copy(update={"wide": False}), narrow=True)

    def at(self, stations: Stations) -> Self:
        """The same, with the coordinates and responses of `stations`."""
        listed = read_stations(stations)
        if not self.geometry:
            return replace(self, listed=listed)
        geometry = replace(self.geometry, sites=sites_of(listed), moves=moves_of(listed))
        if geometry.sites:
            self.check_velocity()
        return replace(self, geometry=geometry, responses=listed.responses, listed=listed)

    def check_velocity(self) -> None:
        """Refuse a calibration made on another model's grid. Call it once there are coordinates to search."""
        made_with = self.calibration.velocity if self.calibration else None
        if made_with and self.grid and made_with != self.grid.model:
            raise SettingsError(
                "the calibration was made with another velocity model, so its rates do not hold on this "
                "grid: give `calibrate` the same velocity as the trigger"
            )

    @property
    def grid(self) -> Geometry | None:
        """The geometry that is searched. A calibration made without the grid holds only without it."""
        allowed = self.method == "scusum" and (self.calibration is None or self.calibration.grid)
        return self.geometry if allowed else None

    @property
    def is_wide(self) -> bool:
        """Whether the wide scale is searched."""
        return bool(self.grid) and has_wide_scale(self.settings)

    def shared_sites(self, stations: Iterable[str]) -> list[list[str]]:
        """The groups of `stations` that the trigger takes as one."""
        return self.grid.shared_sites(stations, self.settings.step) if self.grid and not self.narrow else []


def given_names(settings: Overrides) -> set[str]:
    """The settings that the user gave."""
    return settings.model_fields_set if isinstance(settings, Settings) else set(settings or ())


def states_threshold(settings: Overrides, chosen: Settings) -> bool:
    """Whether the user chose the threshold in `settings`, which led to the `chosen` ones.

    A copy of a preset, as `scusum settings` and `Settings.from_preset` make, names the threshold only because
    it names everything. There it is a choice only if it was changed. A copy is known by naming most settings,
    since an earlier release printed fewer. It does not name its preset, so the nearest one is taken.
    """
    given = given_names(settings)
    if "threshold" not in given:
        return False
    if 2 * len(given) <= len(Settings.model_fields):
        return True

    def likeness(preset: Settings) -> int:
        return sum(getattr(preset, name) == getattr(chosen, name) for name in given)

    return chosen.threshold != max(map(Settings.from_preset, PRESETS), key=likeness).threshold


def checked_threshold(threshold: float) -> float:
    return Settings(threshold=threshold).threshold
