"""False alarms per day against score, counted on time-shifted copies of the user's own features."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from obspy_scusum.errors import ScusumError, SettingsError
from obspy_scusum.features.block import Features
from obspy_scusum.paths import PathLike
from obspy_scusum.settings import Settings
from obspy_scusum.trigger import json_file
from obspy_scusum.trigger.candidates import Candidate
from obspy_scusum.trigger.communities import Communities
from obspy_scusum.trigger.time_shifts import run_or_mask, shifted

VERSION = 2  # version 1 has no `grid`
MOST_COPIES = 200  # more would only recombine the same noise
WANTED_ALARMS, LEAST_ALARMS = 40, 5  # counted at the rate asked
ROUND_RATES = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)
Positive = Annotated[float, Field(gt=0)]
Method = Literal["scusum", "stalta"]
_STALTA = {"stalta", "sta", "lta", "stalta_off"}


class Calibration(json_file.Record):
    """How often noise alone reaches each score.

    Attributes
    ----------
    method : {"scusum", "stalta"}
    false_alarms_per_day : float
        The rate that it was made for, which sets the threshold unless another is given.
    scores, rates : list of float
        Rising scores, and the false alarms per day that reach each.
    days : float
        Days of time-shifted noise that were searched.
    grid : bool
        Whether the trigger searched a grid of sources.
    """

    method: Method
    false_alarms_per_day: Positive
    scores: list[float] = Field(min_length=1)
    rates: list[Positive]
    days: Positive
    settings: dict[str, str | bool | float]
    communities: str | None  # their digest
    grid: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            len(self.scores) != len(self.rates)
            or (np.diff(self.scores) <= 0).any()
            or (np.diff(self.rates) > 0).any()
        ):
            raise ValueError("scores must rise, with one rate each, and rates must not")
        return self

    def __repr__(self) -> str:
        return (
            f"Calibration of {self.method} on {self.days:.3g} days of shifted noise: threshold "
            f"{self.threshold():.2f} for {self.false_alarms_per_day:g} false alarms per day"
        )

    __str__ = __repr__

    def threshold(self, false_alarms_per_day: float | None = None) -> float:
        """The score that noise reaches this often. A rate too low to have been measured is an error."""
        rate = (
            self.false_alarms_per_day if false_alarms_per_day is None else checked_rate(false_alarms_per_day)
        )
        if rate < self.false_alarms_per_day and rate * self.days < LEAST_ALARMS * 0.999:
            raise ScusumError(
                f"this calibration reaches down to {LEAST_ALARMS / self.days:.2g} false alarms per day, "
                f"not {rate:g}: calibrate again for that rate"
            )
        return float(np.interp(-math.log(rate), -np.log(self.rates), self.scores))

    def rate(self, score: float) -> float:
        """False alarms per day at or above `score`. Past the highest score of the noise, an upper bound."""
        return float(np.exp(np.interp(score, self.scores, np.log(self.rates))))

    def check(self, settings: Settings, method: str, communities: Communities | None) -> None:
        """Raise SettingsError unless this was made for the same trigger."""
        if method != self.method:
            raise SettingsError(f"the calibration is for the method {self.method}, not {method}")
        json_file.require_same("calibration", self.settings, settings)
        if self.communities != (communities.digest if communities else None):
            made = "with other communities" if communities else "with communities, and none were given"
            raise SettingsError(
                f"the calibration was made {made if self.communities else 'without communities'}: "
                "give `calibrate` the same communities as the trigger"
            )

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` and ``--calibration`` read."""
        json_file.write(path, "calibration", VERSION, self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or ``scusum calibrate`` wrote."""
        return json_file.read(path, "calibration", VERSION, cls)


def checked_rate(rate: float) -> float:
    if not (isinstance(rate, int | float | np.number) and 0 < rate < math.inf):
        raise SettingsError(f"false_alarms_per_day must be a number above 0, not {rate!r}")
    return float(rate)


def quiet_part(features: Features, events: list[Candidate], settings: Settings) -> Features:
    """The steps with enough live stations, without `events`, which would inflate the count."""
    keep = features.live_counts >= settings.min_stations
    before, after = settings.steps(settings.hold), settings.steps(settings.moveout)
    for event in events:
        onset, end = event.onset - features.first, event.end - features.first
        keep[max(onset - before, 0) : max(end + before, onset + after, 0)] = False
    return Features(features.stations, 0, features.values[:, run_or_mask(keep)])


def shifted_copies(
    quiet: Features, settings: Settings, rate: float | None, seed: int, tick: Callable[[float], None]
) -> tuple[Iterator[Features], float, float]:
    """As many copies as it takes to measure `rate`, the days in each, and the rate, chosen here if None."""
    seconds = quiet.values.shape[1] * settings.step
    if settings.feature == "correlation":  # each copy learns its background afresh
        seconds = max(seconds - settings.warm_up, 0)
    # Offsets closer than an event's length give much the same copy.
    most = min(MOST_COPIES, int(seconds / (settings.moveout + settings.dead_time)))
    days = seconds / 86400
    if rate is None:
        rate = next((r for r in ROUND_RATES if r * most * days >= LEAST_ALARMS), ROUND_RATES[-1])
    if rate * most * days < LEAST_ALARMS:
        lowest = (
            f"it can measure no rate below {LEAST_ALARMS / (most * days):.2g} per day"
            if most
            else "it has no quiet part"
        )
        raise ScusumError(
            f"the record is too short for {rate:g} false alarms per day: with {seconds / 60:.1f} minutes "
            f"between events, {lowest}. Use a longer record or a higher rate."
        )
    count = min(max(math.ceil(WANTED_ALARMS / (rate * days)), 4), most)

    def copies() -> Iterator[Features]:
        rng = np.random.default_rng(seed)
        for _ in range(count):
            yield shifted(quiet, rng)
            tick(1 / count)

    return copies(), days, rate


def tabulate(
    scores: np.ndarray,
    rates: np.ndarray,
    days: float,
    rate: float,
    method: Method,
    settings: Settings,
    communities: Communities | None,
    grid: bool,
) -> Calibration:
    """The calibration for rising `scores` and their `rates`, with the settings that they depend on."""
    if method == "stalta":
        names = _STALTA | {"freqmin", "freqmax", "step", "min_stations", "dead_time"}
    else:
        names = (
            set(Settings.model_fields)
            - _STALTA
            - {"threshold", "stalta_on", "min_pick_snr", "max_communities", "ground", "vp", "vp_vs"}
            - {"ml_spreading", "ml_attenuation", "ml_constant"}
        )
    return Calibration(
        method=method,
        false_alarms_per_day=rate,
        scores=scores.tolist(),
        rates=rates.tolist(),
        days=days,
        settings=settings.model_dump(include=names),
        communities=communities.digest if communities else None,
        grid=grid,
    )
