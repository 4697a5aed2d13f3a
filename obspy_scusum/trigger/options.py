"""The options that define a trigger, checked together before any waveform is touched."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, cast, get_args

from obspy_scusum.errors import SettingsError
from obspy_scusum.paths import PathLike
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.calibration import Calibration, Method, checked_rate
from obspy_scusum.trigger.communities import Communities, as_communities

Overrides = Settings | Mapping[str, Any] | None


@dataclass(frozen=True)
class Setup:
    """Settings, method, communities and calibration that are known to belong together."""

    settings: Settings
    method: Method
    communities: Communities | None
    calibration: Calibration | None
    threshold: float | None  # None while it waits for a calibration on the record itself
    rate: float | None  # false alarms per day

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
            calibration = (
                calibration if isinstance(calibration, Calibration) else Calibration.load(calibration)
            )
            calibration.check(chosen, method, members)
        if threshold is not None:
            threshold = checked_threshold(threshold)
        elif calibration is not None:
            threshold = calibration.threshold(rate)
        elif rate is None:
            threshold = chosen.threshold if method == "scusum" else chosen.stalta_on
        return cls(chosen, cast(Method, method), members, calibration, threshold, rate)


def checked_threshold(threshold: float) -> float:
    return Settings(threshold=threshold).threshold
