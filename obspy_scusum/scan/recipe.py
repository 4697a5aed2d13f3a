"""The trigger of a store, which stays the same from its first chunk to its last, but for what it learns."""

import hashlib
import json
import logging
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any, Self

from obspy_scusum.detecting import can_learn
from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.files import PathLike
from obspy_scusum.metadata.stations import StationList
from obspy_scusum.metadata.velocity import Velocity, VelocityModel
from obspy_scusum.options import WIDE_SEARCH, Overrides, Setup, given_names, states_threshold
from obspy_scusum.scan.preparation import fixed_threshold
from obspy_scusum.settings import Settings
from obspy_scusum.store.read import stored_settings
from obspy_scusum.training.calibration import Calibration
from obspy_scusum.trigger.communities import Communities

log = logging.getLogger(__name__)

WIDE_NEXT = f"this store takes up {WIDE_SEARCH} with its next version; finished spans stay as they are"
WIDE_NEVER = f"this store goes on as it began, without {WIDE_SEARCH}; a new store would have it"


@dataclass(frozen=True)
class Recipe:
    """The `setups` to run on each chunk, the main one first, and the preset and settings as `asked`.

    If it `prepares` itself, a version gives the main setup its communities, calibration and threshold.
    """

    setups: tuple[Setup, ...]
    asked: dict[str, Any]
    prepares: bool

    @classmethod
    def resolve(
        cls,
        stored: dict[str, Any] | None,
        preset: str,
        settings: Overrides,
        method: str,
        threshold: float | None,
        communities: Communities | PathLike | None,
        calibration: Calibration | PathLike | None,
        false_alarms_per_day: float | None,
        with_stalta: bool,
        stations: StationList,
        velocity: Velocity | None,
        locate: bool,
        learn: bool,
    ) -> Self:
        """`stored` is the `description` in the store, if there is one.

        The same request as the store's gives the store's settings, so that an upgrade that tunes a
        preset or adds a setting neither stops a nightly job nor changes its catalogue. For the same
        reason, a store that was begun without a grid, or without preparing itself, goes on so. One that was
        begun without the wide scale gets it only with a new version of its trigger.
        """
        chosen = Settings.from_preset(preset, settings)
        stated = states_threshold(settings, chosen)
        asked = {"preset": preset, "settings": chosen.model_dump(include=given_names(settings))}
        if stored and "velocity" not in stored:
            if locate and len(stations.coordinates) >= chosen.min_stations:
                log.info("this store goes on without origins, as it began; a new store would have them")
            locate = False
        if stored and stored["asked"] == asked and (kept := stored_settings(stored, chosen)) != chosen:
            changes = _changes(kept.model_dump(), chosen.model_dump())
            log.info("the preset %s has changed, and the store keeps its own %s", preset, ", ".join(changes))
            chosen = kept
        if with_stalta and method == "stalta":
            raise SettingsError("STA/LTA can run alongside the method scusum only")
        main = Setup.resolve(
            preset,
            chosen.model_dump(),
            method,
            threshold,
            communities,
            calibration,
            false_alarms_per_day,
            stations=stations,
            velocity=velocity,
            locate=locate,
        )
        unstated = threshold is None and calibration is None and not stated
        could = main.threshold is None or (unstated and can_learn(main))
        prepares = learn and could and (not stored or "prepares" in stored)
        if main.threshold is None and not prepares:
            which = "this store does not prepare itself, so it" if learn else "a scan that does not learn"
            raise SettingsError(
                f"{which} needs a calibration for false_alarms_per_day. Make one with `scusum calibrate`, "
                "or let a new store prepare itself."
            )
        if stored and "wide" not in stored["settings"]:
            if main.is_wide and len(stations.coordinates) >= chosen.min_stations:
                log.info(WIDE_NEXT if prepares else WIDE_NEVER)
            main = main if prepares else main.narrowed()
        beside = Setup.resolve(preset, chosen.model_dump(), "stalta", stations=stations, locate=False)
        return cls((main, beside) if with_stalta else (main,), asked, prepares)

    def at(self, stations: StationList) -> Self:
        """The same, with the coordinates and responses of `stations`."""
        return replace(self, setups=tuple(setup.at(stations) for setup in self.setups))

    @property
    def settings(self) -> Settings:
        return self.setups[0].settings

    @property
    def description(self) -> dict[str, Any]:
        main = self.setups[0]
        # The main threshold of a store that prepares itself becomes the lowest of its versions'.
        preparing = {"prepares": {"false_alarms_per_day": main.rate}} if self.prepares else {}
        return preparing | {
            "asked": self.asked,
            "settings": main.settings.model_dump(exclude={"wide"} if main.narrow else None),
            "thresholds": {setup.method: _threshold(setup) for setup in self.setups},
            "false_alarms_per_day": main.calibration and main.calibration.rate(_threshold(main)),
            "communities": main.communities.digest if main.communities else None,
            "calibration": _digest(main.calibration) if main.calibration else None,
            "velocity": [list(column) for column in astuple(main.geometry.model)] if main.geometry else None,
        }

    def check(self, stored: dict[str, Any], path: Path) -> None:
        """Refuse to add to a store that another trigger began."""
        if unknown := stored["settings"].keys() - Settings.model_fields.keys():
            raise ScusumError(
                f"{path} was begun by a later release, with the setting {min(unknown)}: upgrade obspy_scusum"
            )
        if changes := _changes(_facts(stored, self.settings), _facts(self.description, self.settings)):
            raise SettingsError(
                f"{path} was scanned with other detection settings: {', '.join(changes)}. "
                "Use the same ones, or scan into a new store."
            )


def _facts(description: dict[str, Any], settings: Settings) -> dict[str, Any]:
    return {
        **stored_settings(description, settings).model_dump(),
        "method": " with ".join(description["thresholds"]),
        "lowest score": _lowest_score(description),
        "communities": description["communities"] or "none",
        "calibration": description["calibration"] or "none",
        "velocity model": _layers(description.get("velocity")),
    }


def _layers(stored: list[Any] | None) -> list[list[float]] | str:
    """As a model holds them, since a store may hold the many layers that a model thins."""
    if not stored:
        return "none, with coordinates ignored"
    return [list(column) for column in astuple(VelocityModel(*stored))]


def _threshold(setup: Setup) -> float:
    return fixed_threshold(setup) if setup.threshold is None else setup.threshold


def _lowest_score(description: dict[str, Any]) -> float | str:
    if "prepares" not in description:
        return float(round(next(iter(description["thresholds"].values())), 9))
    rate = description["prepares"]["false_alarms_per_day"]
    return "learned for " + (
        "the default false-alarm rate" if rate is None else f"{rate:g} false alarms a day"
    )


def _changes(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    return [f"{name} {value} (now {now[name]})" for name, value in then.items() if value != now[name]]


def _digest(calibration: Calibration) -> str:
    return hashlib.sha256(json.dumps([calibration.scores, calibration.rates]).encode()).hexdigest()[:16]
