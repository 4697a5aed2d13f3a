"""The detection settings, and the presets made from them."""

import difflib
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from obspy_scusum.errors import SettingsError

MAX_STEPS = 100_000  # no window may hold more feature steps than this
SPANS = ("smoothing", "background", "hold", "window", "dead_time", "moveout", "warm_up", "max_duration")
# Memory and time grow with these, so a search takes fewer steps of them than a stored run may state.
MAX_SEARCH_STEPS = {"moveout": 5000, "hold": 2000, "smoothing": 1000, "background": 20_000, "lta": 20_000}
MAX_PERIOD_STEPS = 10_000  # of the band's low corner, which sets how long the filter takes to settle
MAX_EIGEN_STEPS = 32  # in the window, where each step solves an eigenproblem of that size


def _positive(default: float, description: str) -> Any:
    return Field(default, gt=0, le=1e6, description=description)


class Settings(BaseModel):
    """Everything that decides which events are found. The defaults are the `local` preset.

    Times are in seconds and frequencies in Hz. `scusum settings` prints each field with its meaning.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    feature: Literal["energy", "correlation"] = Field(
        "energy", description="watch each station's rise in energy, or the correlation between stations"
    )
    freqmin: float = _positive(6.0, "low corner of the band-pass, Hz")
    freqmax: float = _positive(22.0, "high corner of the band-pass, Hz")
    step: float = Field(0.1, ge=0.001, le=600, description="time between feature vectors, s")
    smoothing: float = _positive(0.6, "time over which energy or cross-spectra are averaged, s")
    background: float = _positive(1.5, "memory of the level that a rise in energy is measured from, s")
    noise_window: float = _positive(300.0, "trailing window that sets each station's noise scale, s")
    warm_up: float = _positive(15.0, "data that a station needs before it counts, s")

    hold: float = _positive(2.0, "time that a rise is held, so that arrivals at stations overlap, s")
    rank: int = Field(1, ge=1, le=32, description="eigenvectors used, the paper's m")
    window: float = _positive(0.6, "future window that the eigenvectors come from, s")
    subspace: Literal["window", "tracking"] = Field(
        "window", description="take the eigenvectors from the window, or track them on the Grassmannian"
    )
    drift: float = _positive(3.0, "subtracted at each step, in noise standard deviations above the mean")
    threshold: float = Field(
        4.5,
        ge=0,
        description="lowest score that is an event; raised to suit the noise unless you choose another",
    )
    min_stations: int = Field(3, ge=2, le=100, description="stations that must agree")
    dead_time: float = _positive(4.5, "STA/LTA and correlation: onsets this close belong to one event, s")
    max_duration: float = _positive(60.0, "an event lasts at most this long, first P to last S, s")
    moveout: float = _positive(18.0, "time that an event takes to cross the network, S wave included, s")
    max_communities: int = Field(12, ge=1, le=64, description="most source areas that are learned")
    min_pick_snr: float = _positive(2.2, "lowest amplitude ratio, after over before, that gives a pick")
    wide: bool = Field(
        True, description="with coordinates, also search for regional, deep and distant earthquakes"
    )
    ground: Literal["crust", "uniform"] = Field(
        "crust", description="where no velocity model is given: the layers of an ordinary crust, or one speed"
    )
    vp: float = Field(6.0, ge=0.1, le=10, description="that speed, or the crust's near 10 km deep, km/s")
    vp_vs: float = Field(1.73, gt=1, le=10, description="P speed over S speed")
    ml_spreading: float = Field(1.11, ge=0, le=5, description="ML: factor of log10 of the distance in km")
    ml_attenuation: float = Field(0.00189, ge=-0.1, le=1, description="ML: factor of the distance in km")
    ml_constant: float = Field(-2.09, ge=-10, le=10, description="ML: constant, for amplitudes in nm")
    ml_max_km: float = _positive(600.0, "ML: greatest distance at which those hold, km")
    md: bool = Field(False, description="give a duration magnitude, Md, where no station has a response")
    md_duration: float = Field(2.0, gt=0, le=10, description="Md: factor of log10 of the duration in s")
    md_distance: float = Field(0.0035, ge=-0.1, le=1, description="Md: factor of the distance in km")
    md_constant: float = Field(-0.87, ge=-10, le=10, description="Md: constant")

    change: Literal["emergence", "switching"] = Field(
        "emergence", description="correlation only: correlation appears, or moves to other stations"
    )
    shared_power: bool = Field(
        True, description="correlation only: in emergence, a joint rise in power counts too"
    )
    max_lag: float = _positive(1.0, "correlation only: largest delay between two stations, s")

    stalta: Literal["recursive", "classic"] = Field("recursive", description="kind of STA/LTA")
    sta: float = _positive(0.5, "STA/LTA short window, s")
    lta: float = _positive(10.0, "STA/LTA long window, s")
    stalta_on: float = Field(3.5, ge=0, description="STA/LTA ratio that turns a station on: its threshold")
    stalta_off: float = _positive(1.0, "STA/LTA ratio that turns a station off")

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise SettingsError("; ".join(_explain(item) for item in error.errors())) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for low, high in (("freqmin", "freqmax"), ("sta", "lta"), ("warm_up", "noise_window")):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(
                    f"{low} ({getattr(self, low):g}) must be below {high} ({getattr(self, high):g})"
                )
        for name in (*SPANS, "noise_window"):
            if not 0.999 <= getattr(self, name) / self.step <= MAX_STEPS:
                raise ValueError(
                    f"{name} ({getattr(self, name):g} s) must be from 1 to {MAX_STEPS:,} times "
                    f"the step ({self.step:g} s)"
                )
        if self.steps(self.window) > 256:
            raise ValueError(f"window ({self.window:g} s) may hold at most 256 steps of {self.step:g} s")
        if self.steps(self.background) < 2:
            raise ValueError(f"background ({self.background:g} s) must be at least two steps")
        if self.feature == "energy":
            if self.subspace == "window" and self.rank > self.steps(self.window):
                raise ValueError(f"rank ({self.rank}) exceeds the {self.steps(self.window)} steps in window")
        elif self.subspace == "tracking":
            raise ValueError("subspace 'tracking' works with the energy feature only")
        elif self.max_lag > self.step / 2:
            raise ValueError(f"max_lag ({self.max_lag:g} s) may be at most half the step ({self.step:g} s)")
        elif not 8 <= (self.freqmax - self.freqmin) * self.step <= 4096:
            raise ValueError("for correlation, (freqmax - freqmin) x step must be from 8 to 4096")
        return self

    @classmethod
    def from_preset(
        cls, preset: str = "local", overrides: "Settings | Mapping[str, Any] | None" = None
    ) -> Self:
        """The named preset with some fields replaced. Of a `Settings`, those it was given are taken."""
        if preset not in PRESETS:
            raise SettingsError(f"unknown preset {preset!r}; choose from {', '.join(PRESETS)}")
        if isinstance(overrides, Settings):
            overrides = overrides.model_dump(exclude_unset=True)
        if not isinstance(overrides, Mapping | None):
            raise SettingsError(f"settings must be a Settings or a dict, not {type(overrides).__name__}")
        given = {str(name): value for name, value in (overrides or {}).items()}
        chosen = cls(**cls(**PRESETS[preset] | given).model_dump())
        _check_cost(chosen)
        return chosen

    def steps(self, seconds: float) -> int:
        """The whole number of feature steps, at least one, nearest to `seconds`."""
        return max(1, round(seconds / self.step))

    @property
    def step_ns(self) -> int:
        """The step in nanoseconds. Step k starts k steps after 1970-01-01, for every record."""
        return round(self.step * 1e9)


def _check_cost(settings: Settings) -> None:
    """Refuse what no search could finish. It is no part of `Settings`, so that every store still opens."""
    step = settings.step
    for name, most in MAX_SEARCH_STEPS.items():
        if settings.steps(getattr(settings, name)) > most:
            raise SettingsError(
                f"{name} ({getattr(settings, name):g} s) is over the limit of {most:,} steps, "
                f"which is {most * step:g} s. Lower it, or use a longer step."
            )
    if settings.freqmin * step * MAX_PERIOD_STEPS < 0.999:
        raise SettingsError(
            f"freqmin ({settings.freqmin:g} Hz) is under the limit of one cycle in {MAX_PERIOD_STEPS:,} "
            f"steps, which is {1 / (MAX_PERIOD_STEPS * step):g} Hz. Raise it, or use a longer step."
        )
    solves = settings.feature == "energy" and settings.subspace == "window" and settings.rank > 1
    if solves and settings.steps(settings.window) > MAX_EIGEN_STEPS:
        raise SettingsError(
            f"with a rank above 1, window ({settings.window:g} s) is over the limit of {MAX_EIGEN_STEPS} "
            f"steps, which is {MAX_EIGEN_STEPS * step:g} s. Shorten it, or set subspace to 'tracking'."
        )


def _explain(error: Mapping[str, Any]) -> str:
    if not error["loc"]:
        return str(error["msg"]).removeprefix("Value error, ")
    name = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(name.lower(), Settings.model_fields, 1)
        return f"unknown setting {name!r}" + (f" (did you mean {close[0]!r}?)" if close else "")
    return f"{name} = {error['input']!r}: {error['msg'].lower()}"


PRESETS: dict[str, dict[str, Any]] = {
    "local": {},
    "regional": {
        "freqmin": 1.5, "freqmax": 8.0, "step": 0.25, "smoothing": 1.0, "background": 3.0,
        "noise_window": 600.0, "warm_up": 30.0, "hold": 10.0, "window": 1.5, "dead_time": 20.0,
        "max_duration": 180.0, "moveout": 60.0, "sta": 1.5, "lta": 25.0,
    },
    "icequake": {
        "freqmin": 20.0, "freqmax": 80.0, "step": 0.02, "smoothing": 0.08, "background": 0.4,
        "noise_window": 60.0, "warm_up": 3.0, "hold": 0.3, "window": 0.12, "dead_time": 0.3,
        "max_duration": 12.0, "moveout": 2.2, "threshold": 7.0, "sta": 0.1, "lta": 2.0,
        "ground": "uniform", "vp": 3.84, "vp_vs": 1.95, "wide": False,
    },
    "volcano": {
        "feature": "correlation", "freqmin": 1.0, "freqmax": 5.0, "step": 4.0, "smoothing": 8.0,
        "background": 60.0, "noise_window": 1200.0, "warm_up": 100.0, "hold": 4.0, "window": 8.0,
        "dead_time": 30.0, "max_duration": 600.0, "moveout": 12.0, "max_lag": 2.0, "drift": 1.5,
        "sta": 8.0, "lta": 100.0, "stalta_on": 2.0,
    },
    "geyser": {
        "feature": "correlation", "freqmin": 3.0, "freqmax": 40.0, "step": 1.0, "smoothing": 2.0,
        "background": 15.0, "noise_window": 600.0, "warm_up": 60.0, "hold": 1.0, "window": 2.0,
        "dead_time": 8.0, "max_duration": 300.0, "moveout": 2.0, "max_lag": 0.25, "drift": 2.0,
        "sta": 1.0, "lta": 30.0,
    },
}  # fmt: skip
