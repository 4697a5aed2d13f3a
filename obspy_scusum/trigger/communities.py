"""Learned communities, and their file."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from obspy_scusum.paths import PathLike
from obspy_scusum.settings import Settings
from obspy_scusum.trigger import json_file

if TYPE_CHECKING:
    import pandas as pd

VERSION = 1
SHAPING = ("feature", "freqmin", "freqmax", "step", "smoothing", "background", "moveout")
ACTIVE = 0.4  # an event lasts while some station is above this share of the peak


def profile_lead(settings: Settings) -> int:
    """Steps of a profile that lie before the first arrival: the quiet that an event starts from."""
    return settings.steps(settings.moveout / 8)


def profile_length(settings: Settings) -> int:
    return profile_lead(settings) + settings.steps(settings.moveout)


@dataclass(frozen=True, eq=False)
class Community:
    """The stations that one source area lights up, and when.

    Attributes
    ----------
    name : str
    events : int
        How many events it was learned from.
    stations : tuple of str
        ``NET.STA``.
    profile : ndarray, (station, step)
        The mean feature of those events.
    step : float
        Seconds between the columns of `profile`.
    first : int
        The column that holds the first arrival.
    """

    name: str
    events: int
    stations: tuple[str, ...]
    profile: np.ndarray
    step: float
    first: int

    @functools.cached_property
    def duration(self) -> int:
        """Steps from the first arrival to the last."""
        last = np.flatnonzero(self.profile.max(axis=0) >= ACTIVE * self.profile.max())[-1]
        return max(int(last) + 1 - self.first, 1)

    @functools.cached_property
    def weights(self) -> dict[str, float]:
        """Each station's part in the score; the squares sum to one."""
        sizes = np.linalg.norm(self.profile, axis=1)
        return dict(zip(self.stations, (sizes / np.linalg.norm(sizes)).tolist(), strict=True))

    @functools.cached_property
    def delays(self) -> dict[str, float]:
        """Seconds from the first arrival in the network to that at each station."""
        peaks = self.profile[:, self.first :].max(axis=1, keepdims=True)
        # Low enough to catch a weak P wave, but above what noise leaves in a profile.
        arrivals = np.argmax(
            self.profile[:, self.first :] >= np.minimum(np.maximum(0.2 * peaks, 0.4), peaks), axis=1
        )
        return dict(zip(self.stations, np.round(arrivals * self.step, 9).tolist(), strict=True))


Value = Annotated[float, Field(ge=-100, le=100)]


class _Member(json_file.Record):
    name: str = Field(min_length=1, max_length=100)
    events: int = Field(ge=1)
    profile: dict[str, list[Value]] = Field(min_length=1)


class _File(json_file.Record):
    settings: dict[str, str | float]
    autocorrelation: list[Value] = Field(min_length=1)
    communities: list[_Member] = Field(min_length=1, max_length=64)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.settings) != set(SHAPING):
            raise ValueError(f"settings must hold {', '.join(SHAPING)}")
        step, moveout = float(self.settings["step"]), float(self.settings["moveout"])
        if not (0.001 <= step <= moveout <= 1e6 and self.autocorrelation[0] > 0):
            raise ValueError("step, moveout or autocorrelation is impossible")
        length = profile_length(self.grid)
        for member in self.communities:
            if any(len(row) != length or not max(row) > max(min(row), 0) for row in member.profile.values()):
                raise ValueError(f"each profile of {member.name} must have {length} values and a peak")
        return self

    @property
    def grid(self) -> Settings:
        return Settings.model_construct(
            step=float(self.settings["step"]), moveout=float(self.settings["moveout"])
        )


class Communities(Sequence[Community]):
    """What `learn` found: a sequence of `Community`, with the noise and the settings that they belong to."""

    def __init__(
        self, members: Sequence[Community], autocorrelation: np.ndarray, settings: dict[str, Any]
    ) -> None:
        self._members = tuple(members)
        self.autocorrelation = autocorrelation
        self._settings = {name: settings[name] for name in SHAPING}
        self.lead, self.length = members[0].first, members[0].profile.shape[1]

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, index: Any) -> Any:
        return self._members[index]

    def __iter__(self) -> Iterator[Community]:
        return iter(self._members)

    def __repr__(self) -> str:
        parts = ", ".join(f"{c.name} ({c.events} events, {len(c.stations)} stations)" for c in self)
        return f"{len(self)} {'community' if len(self) == 1 else 'communities'}: {parts}"

    def check(self, settings: Settings) -> None:
        """Raise SettingsError unless `settings` give the feature that these were learned on."""
        json_file.require_same("communities", self._settings, settings)

    @functools.cached_property
    def digest(self) -> str:
        """A short fingerprint, the same before saving and after loading."""
        parts = [self.autocorrelation.tobytes()]
        for member in self:
            parts += [repr((member.name, member.stations)).encode(), member.profile.astype("<f4").tobytes()]
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each station of each community: its weight, and its delay in seconds."""
        import pandas as pd

        rows = [
            (c.name, c.events, name, c.weights[name], c.delays[name]) for c in self for name in c.stations
        ]
        return pd.DataFrame(rows, columns=["community", "events", "station", "weight", "delay"])

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` and ``--communities`` read."""
        members = [
            _Member(
                name=c.name,
                events=c.events,
                profile=dict(zip(c.stations, c.profile.astype(float).round(2).tolist(), strict=True)),
            )
            for c in self
        ]
        record = _File(
            settings=self._settings, autocorrelation=self.autocorrelation.tolist(), communities=members
        )
        json_file.write(path, "communities", VERSION, record)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or ``scusum learn`` wrote."""
        record = json_file.read(path, "communities", VERSION, _File)
        step, first = record.grid.step, profile_lead(record.grid)
        members = [
            Community(
                m.name,
                m.events,
                tuple(m.profile),
                np.array(list(m.profile.values()), np.float32),
                step,
                first,
            )
            for m in record.communities
        ]
        return cls(members, np.array(record.autocorrelation), record.settings)


def as_communities(given: "Communities | PathLike | None", settings: Settings) -> Communities | None:
    """Load `given` if it is a path, and check it against `settings`."""
    if given is None:
        return None
    communities = given if isinstance(given, Communities) else Communities.load(given)
    communities.check(settings)
    return communities
